"""What the raw files say was observed."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from fpsw.facts.codec import read


@dataclass(frozen=True, kw_only=True)
class Tuning:
    """A band's rest frequency as its file gives it, which may be no line's, and the source's."""

    rest_frequency_ghz: float
    redshift: float  # in LSRK, or topocentric where that is unknown
    moving: bool  # the file gives a velocity other than 0


def read_tunings(observation: Mapping[str, Any]) -> list[Tuning]:
    """Older stores have none."""
    return [read(Tuning, own) for own in observation.get("tunings", ())]
