"""The Large Millimeter Telescope: its log, and the dumps of each spectrometer."""
