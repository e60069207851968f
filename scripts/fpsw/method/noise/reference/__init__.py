"""Take the OFF's noise out of ON - OFF, at the scales where the bandpass has no structure."""
