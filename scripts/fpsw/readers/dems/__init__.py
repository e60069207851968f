"""DESHIMA's measurement sets, DEMS, as docs/reference/deshima.md describes them."""
