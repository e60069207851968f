"""Array aliases and the codes that readers, method and stores share."""

from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Window = tuple[float, float]  # low and high frequency, GHz

C_KM_S = 299_792.458
BOLTZMANN = 1.380649e-23  # J/K
MIN_CHANNELS = 8  # the fewest that a board can be reduced with


class State(IntEnum):
    """Where the receiver looked during a dump."""

    NONE = -1
    OFF = 0
    ON = 1
    SKY = 2
    HOT = 3
    NEAR = 4  # neither on the centre nor clear of emission: in a cube, but in no spectrum


class Flag(IntEnum):
    """Why a whole dump was left out."""

    GOOD = 0
    ABSENT = 1  # padding after the end of a shorter board
    BAD_EXPOSURE = 2
    BAD_DATA = 3
    OTHER_STATE = 4
    OFF_POSITION = 5
    USER = 6
