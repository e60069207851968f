"""DESHIMA's measurement sets, DEMS, as docs/deshima.md describes them."""
