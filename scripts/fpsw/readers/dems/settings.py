"""The settings that mean nothing for DESHIMA, and those whose defaults differ."""

from fpsw.readers.neutral import foreign

FOREIGN = dict.fromkeys((*foreign.FOREIGN, "frequency_axis"), "it is for other data than DESHIMA's")
# One filter is about as wide as the usual limits. And a dump's variance across a bank is that of
# its few noisiest filters, which makes a poor weight.
DEFAULTS = {"max_line_width": 3000.0, "guard_width": 1500.0, "weighting": "uniform"}
