"""A board's model of ON - OFF, read back from a store of any format."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter1d

from fpsw.arrays import Ints
from fpsw.datasets.layout import (
    Stored,
)
from fpsw.facts.board import ModelledBoard, read_board
from fpsw.facts.lines import read_declared
from fpsw.method.model.difference import Difference
from fpsw.method.model.unbiased import Unbiased
from fpsw.method.noise.reference.model import Reference, places
from fpsw.method.vetting.witness import LineDiagnostics

SPUR_REACH = 2  # channels into which a masked spur leaks, if the spectrometer smooths
# The stores' names for a Difference's modes.
MODES = {
    "modes": "modes",
    "blur_modes": "blur",
    "telluric_modes": "tellurics",
    "baseline_modes": "steady",
    "off_templates": "templates",
}
MODEL_VARIABLES = (
    *("frequency", "width", "t_scale", "difference", "white", "correlation", *MODES),
    *("reference_correction", "reference_sigma", "reference_filter"),
)


def with_baseline(difference: Difference, choice: str | int) -> Difference:
    order = choice if isinstance(choice, int) else 1
    return replace(difference, order=order, learns=choice == "auto")


def polynomial_order(attrs: Mapping[str, Any]) -> int | None:
    """Of the baseline that `conventional` loses."""
    choice = attrs["settings"]["baseline"]
    return {"auto": 1, "none": None}.get(choice, choice)


def stored_difference(
    arrays: Stored, attrs: Mapping[str, Any], board: int
) -> tuple[Difference, Ints]:
    """A board's model, from drift.zarr or spectrum.zarr, and the channels that it covers."""
    order = np.argsort(arrays["frequency"])
    channels = order[np.isfinite(arrays["difference"][order])]
    frequency, width, values, white = (
        arrays[name][channels] for name in ("frequency", "width", "difference", "white")
    )
    stored = {field: arrays[name][channels] for name, field in MODES.items() if name in arrays}
    modes = {field: own[:, own.any(axis=0)] for field, own in stored.items()}
    if "correlation" not in arrays:  # format 1, which knew only drift
        scale = arrays["t_scale"][channels]
        model = Difference(frequency, width, values, white, modes["modes"], log_scale=scale)
        return with_baseline(model, "none"), channels
    correlation = np.trim_zeros(arrays["correlation"], "b")
    model = Difference(frequency, width, values, white, correlation=correlation, **modes)
    if reference := stored_reference(arrays, channels):
        model = model.with_reference(reference)
    facts = attrs["boards"][str(board)]
    model = replace(model, curved=bool(facts["baseline"]["parts"]), cycles=facts["drift"]["cycles"])
    return with_baseline(model, attrs["settings"]["baseline"]), channels


def stored_reference(arrays: Stored, channels: Ints) -> Reference | None:
    """None for the plain OFF, which is all that an older store knows."""
    if "reference_sigma" not in arrays or not arrays["reference_sigma"][channels].any():
        return None
    passed = arrays["reference_filter"]
    return Reference(
        arrays["reference_correction"][channels],
        arrays["reference_sigma"][channels],
        passed[np.isfinite(passed)],
        places(arrays["frequency"][channels], arrays["width"][channels]),
        np.trim_zeros(arrays["correlation"], "b"),
    )


def stored_diagnostics(arrays: Stored, channels: Ints) -> LineDiagnostics | None:
    """From spectrum.zarr."""
    if "stretch_share" not in arrays:
        return None
    used = np.flatnonzero(arrays["stretch_share"] > 0)
    used = used if len(used) > 1 else used[:0]
    return LineDiagnostics(
        arrays["stretch_difference"][np.ix_(used, channels)].astype(float),
        arrays["stretch_share"][used],
        arrays["off_spectrum"][channels],
        maximum_filter1d(np.nan_to_num(arrays["interference"]), 1 + 2 * SPUR_REACH)[channels],
    )


def stored_unbiased(arrays: Stored, attrs: Mapping[str, Any], board: int) -> tuple[Unbiased, Ints]:
    difference, channels = stored_difference(arrays, attrs, board)
    found = read_board(ModelledBoard, attrs, board).search
    windows = [line.window for line in read_declared(attrs)] + found.masked
    return Unbiased(difference, windows, attrs["settings"]["guard_width"]), channels
