"""B4R and its XFFTS spectrometer, as docs/b4r-format.md describes them."""
