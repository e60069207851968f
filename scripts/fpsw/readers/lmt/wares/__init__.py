"""SEQUOIA and the 1 mm receiver of the LMT, as its WARES spectrometer records them."""
