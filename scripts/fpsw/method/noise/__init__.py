"""Measure the noise of ON - OFF from the dumps: white noise, its correlation, and drift."""
