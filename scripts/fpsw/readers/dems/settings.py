"""Which of the instruments' own settings DESHIMA reads, and those whose defaults differ."""

from fpsw.readers.scan import Setup

SETUP = Setup(data="DESHIMA data", keys=("beam", "source_radius"))
# One filter is about as wide as the usual limits. And a dump's variance across a bank is that of
# its few noisiest filters, which makes a poor weight.
DEFAULTS = {"max_line_width": 3000.0, "guard_width": 1500.0, "weighting": "uniform"}
