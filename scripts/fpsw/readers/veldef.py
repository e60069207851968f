"""The frame and the convention of a velocity, from the words that files have for them."""

import re
from typing import TypedDict

# By the first four letters of a word.
CONVENTIONS = {
    **dict.fromkeys(("radi", "vrad"), "radio"),
    **dict.fromkeys(("opti", "vopt"), "optical"),
    "rela": "relativistic",
}
# Only in a source's VELDEF. On an axis, FELO is not linear and VELO may be any of the three.
_OF_A_SOURCE = CONVENTIONS | {"felo": "optical", "velo": "relativistic"}
_FRAMES = {
    **dict.fromkeys(("lsr", "lsrk"), "LSRK"),
    **dict.fromkeys(("lsd", "lsrd"), "LSRD"),
    # The Sun moves about the barycentre at 0.02 km/s at most.
    **dict.fromkeys(("hel", "heliocen", "heliocentric", "bar", "barycent"), "barycentric"),
    **dict.fromkeys(("obs", "top", "topo", "topocent"), "topocentric"),
}


class SourceVelocity(TypedDict, total=False):
    """Those fields of an `Observation`."""

    velocity: float  # km/s
    velocity_convention: str
    velocity_frame: str


def velocity_facts(km_s: float | None, convention: str = "", frame: str = "") -> SourceVelocity:
    """Empty without a velocity. A VELDEF such as OPTI-HEL gives both, and silence means radio and
    LSRK. A word that is not known is passed on as it is, and its velocity is then put to no use.
    """
    if km_s is None:
        return SourceVelocity()
    convention, *suffix = re.split(r"[-\s]+", convention.strip().lower(), maxsplit=1)
    frame = frame.strip().lower() or "".join(suffix)
    return SourceVelocity(
        velocity=km_s,
        velocity_convention=_OF_A_SOURCE.get(convention[:4], convention or "radio"),
        velocity_frame=_FRAMES.get(frame, frame or "LSRK"),
    )
