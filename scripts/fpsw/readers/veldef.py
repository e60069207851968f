"""The frame and the convention of a source's velocity, from the words that files have for them."""

import re

_CONVENTIONS = {
    **dict.fromkeys(("radi", "vrad"), "radio"),
    **dict.fromkeys(("opti", "vopt", "felo"), "optical"),
    **dict.fromkeys(("rela", "velo"), "relativistic"),
}
_FRAMES = {
    **dict.fromkeys(("lsr", "lsrk"), "LSRK"),
    **dict.fromkeys(("lsd", "lsrd"), "LSRD"),
    # The Sun moves about the barycentre at 0.02 km/s at most.
    **dict.fromkeys(("hel", "heliocen", "heliocentric", "bar", "barycent"), "barycentric"),
    **dict.fromkeys(("obs", "top", "topo", "topocent"), "topocentric"),
}


def velocity_facts(km_s: float, convention: str = "", frame: str = "") -> dict[str, float | str]:
    """For `Scan.meta`. A VELDEF such as OPTI-HEL gives both, and silence means radio and LSRK.

    A word that is not known is passed on as it is, and its velocity is then put to no use.
    """
    convention, *suffix = re.split(r"[-\s]+", convention.strip().lower(), maxsplit=1)
    frame = frame.strip().lower() or "".join(suffix)
    return {
        "velocity": km_s,
        "velocity_convention": _CONVENTIONS.get(convention[:4], convention or "radio"),
        "velocity_frame": _FRAMES.get(frame, frame or "LSRK"),
    }
