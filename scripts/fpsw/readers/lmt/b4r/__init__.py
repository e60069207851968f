"""B4R and its XFFTS spectrometer, as docs/reference/lmt.md describes them."""
