"""What a DEMS's dumps are averaged into, whatever the observing mode."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from fpsw.arrays import Floats, Ints
from fpsw.readers.dems.samples import Means

LEAST_SHARE = 0.5  # of the usual samples in an average, that a filter must have


@dataclass(frozen=True)
class Dumps(ABC):
    """Known from the coordinates alone."""

    group: Ints  # for each of the file's dumps, the mean that it goes into; -1 for none
    time: Floats  # for each of the new dumps, as in a Stream
    state: Ints
    scan: Ints

    @abstractmethod
    def averaged(self, means: Means) -> tuple[Floats, Floats]:
        """The kelvins (dump, filter), and how many of the file's dumps each is worth."""
