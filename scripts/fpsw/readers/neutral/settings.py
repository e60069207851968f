"""Which of the instruments' own settings the neutral layout reads."""

from fpsw.readers.scan import Setup

SETUP = Setup(data="those of the neutral layout", keys=("frequency_axis", "beam", "source_radius"))
