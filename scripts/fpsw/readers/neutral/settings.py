"""Which of the instruments' own settings the neutral layout reads."""

from fpsw.readers.scan import Setup

SETUP = Setup(data="data in the neutral layout", keys=("frequency_axis", "beam", "source_radius"))
