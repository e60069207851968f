"""The windows of an observation: the user's own, and those that its redshift declares."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from fpsw.facts.lines import Declared, read_declared
from fpsw.method.lines.doppler import lsrk_factor
from fpsw.method.lines.listed import declare
from fpsw.method.lines.velocity import given_redshift
from fpsw.method.numerics.windows import inside, merged
from fpsw.phrases import ghz_range
from fpsw.rest_frequencies import transitions_at
from fpsw.stages.reports.idle import no_effect
from fpsw.times import FIRST_DATE

MAX_FRAME_KM_S = 50  # the Earth's orbit and the Sun's motion together


def lsrk_over_observed(observation: Mapping[str, Any]) -> float | None:
    """The factor on frequency, if it can be known."""
    if observation.get("frame") == "lsrk":
        return 1.0
    if any(observation.get(key) is None for key in ("start", "ra", "dec", "site")):
        return None
    middle = observation.get("frame_time") or (observation["start"] + observation["end"]) / 2
    if middle < FIRST_DATE:
        return None
    return lsrk_factor(middle, observation["ra"], observation["dec"], observation["site"])


def with_listed(attrs: Mapping[str, Any], x: xr.Dataset) -> tuple[list[Declared], list[str]]:
    """All windows, and any warnings."""
    settings, explicit = attrs["settings"], read_declared(attrs)
    redshift, width = given_redshift(settings), settings["line_width"]
    if redshift is None:
        idle = no_effect("line_width", "there is no `redshift` or `velocity`")
        return explicit, [idle] * (width != "auto" and not attrs["observation"].get("tuned_to_ghz"))
    lines = transitions_at(redshift, settings["species"], settings["extra_lines"])
    usable = np.isfinite(x["expected_variance"].values)
    bands = [np.sort(f[own]) for f, own in zip(x["frequency"].values, usable, strict=True)]
    factor = lsrk_over_observed(attrs["observation"])
    chosen = None if width == "auto" else width
    listing = declare(lines, redshift, factor or 1.0, bands, chosen, explicit)

    key = "redshift" if settings["velocity"] is None else "velocity"
    given, warnings = f"`{key}: {settings[key]:g}`", []
    if not listing.in_bands:
        ranges = merged((float(band[0]), float(band[-1])) for band in bands)
        rest = [ghz_range([end * (1 + redshift) for end in own]) for own in ranges]
        also = " and `species`" * (settings["species"] is not None)
        warnings.append(
            f"With {given}, no listed line falls in the bands, which at rest are "
            f"{_some(rest)} GHz. Check it{also}, or add the line under `extra_lines`."
        )
    elif factor is None:
        warnings.append(
            f"Position, site or date is unknown, so {given} was taken as topocentric. The windows "
            f"may be up to {MAX_FRAME_KM_S} km/s off."
        )
    channels = np.concatenate(bands)
    ours = (line for line in listing.lines if line.listed == "window")
    if lost := [str(line.name) for line in ours if not inside(channels, [line.window]).any()]:
        warnings.append(f"There is no flux of {_some(lost)}: all channels there are flagged.")
    if listing.crowded_out:
        warnings.append(
            f"No window was given to {_some(listing.crowded_out)}, as too little of the band would "
            "be left for its baseline. Lower `line_width`, or choose `species`."
        )
    return listing.lines, warnings


def _some(names: Sequence[str]) -> str:
    return ", ".join(names[:6]) + f" and {len(names) - 6} more" * (len(names) > 6)
