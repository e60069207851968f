"""Bring the final stores and the summaries of older formats up to date, as they are read.

Nothing else knows of those formats, and the files are never changed.

- Format 2 has `warnings` without `findings`. It grew by new keys and variables, any of which a
  store may lack.
- Format 1 also lacks a baseline, and its `difference` is -t_scale ln(1 - T / t_scale). Each of
  its channels has a guard of its own, where a cell of channels now shares one.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from fpsw.facts.codec import plain
from fpsw.findings.stores import EARLIER_WARNING
from fpsw.settings.model import LineWindow, Settings
from fpsw.version import FORMAT_VERSION

if TYPE_CHECKING:  # summaries are read without it
    from xarray import Dataset

Json = dict[str, Any]
_AS_THEY_WERE = {"baseline": "none", "reference": "plain"}  # before there was such a setting
_NO_REFERENCE = {"smoothed_share": 0.0, "channel_gain": 1.0, "reach_km_s": 0.0}
_NO_REFERENCE |= {"time_s": np.nan, "extra_time_s": 0.0}


def upgraded(attrs: Mapping[str, Any]) -> Mapping[str, Any]:
    """A store's attributes, or a summary, in today's format."""
    if attrs.get("format_version") == FORMAT_VERSION:
        return attrs
    settings = Settings().dump() | _AS_THEY_WERE | attrs.get("settings", {})
    windows = settings["line_windows"]  # a stack's said how they were listed, too
    settings["line_windows"] = [{key: w[key] for key in LineWindow.model_fields} for w in windows]
    observation = {"label": next(iter(attrs.get("input_files", ())), "")}
    observation |= {k: v for k, v in attrs.get("observation", {}).items() if v is not None}
    if attrs.get("frame") == "LSRK":
        observation |= {"frame": "lsrk", "lsrk_factor": 1.0}

    new = {"declared_lines": windows, **attrs, "settings": settings, "observation": observation}
    new["findings"] = plain([EARLIER_WARNING(text=text) for text in attrs.get("warnings", ())])
    if "boards" in attrs:
        new["boards"] = {number: _board(board) for number, board in attrs["boards"].items()}
    if "average" in attrs:
        new["average"] = _combined(attrs["average"])
    if "bands" in attrs:
        new = _combined(new)
    return new | {"format_version": FORMAT_VERSION}


def _board(board: Json) -> Json:
    flags = {"channels_edge": 0, "burst_samples": 0} | board["flags"]
    drift = dict.fromkeys(("neighbour_correlation", "continuum_k", "continuum_err_k"))
    return _searched(board) | {"flags": flags, "drift": drift | board.get("drift", {})}


def _combined(combined: Json) -> Json:
    bands = [_searched(band) for band in combined["bands"]]
    return {"part_names": [{"boards": [], "times": []}] * len(bands), **combined, "bands": bands}


def _searched(facts: Json) -> Json:
    """Of a board or a band."""
    return {"baseline": {}, "reference": _NO_REFERENCE} | facts


def upgraded_store(store: "Dataset") -> "Dataset":
    version = store.attrs["format_version"]
    if version == FORMAT_VERSION:
        return store
    if "on_time" in store and "effective_time" not in store:
        store = store.assign(effective_time=store["on_time"] / 2)  # as if OFF equalled ON
    if "difference" in store and "unbiased" in store:
        if version == 1:
            store = _in_kelvin(store).assign(guard_cells=store.sizes["channel"])
        store = _with_whole_model(store)
    return store.assign_attrs(upgraded(store.attrs))


def _with_whole_model(store: "Dataset") -> "Dataset":
    """What it lacks is nothing: no correlation, no steady baseline, and the plain OFF."""
    channel = ("channel",)
    nothing = {
        "correlation": ("lag",),
        "blur_modes": ("channel", "blur"),
        "baseline_modes": ("channel", "baseline_mode"),
        "telluric_modes": ("channel", "telluric"),
        "off_templates": ("channel", "template"),
        "reference_filter": ("term",),
        "stretch_difference": ("stretch", "channel"),
        "stretch_share": ("stretch",),
    }
    nothing |= dict.fromkeys(("reference_correction", "reference_sigma"), channel)
    nothing |= dict.fromkeys(("off_spectrum", "interference"), channel)
    lacking = {name: ("board", *dims) for name, dims in nothing.items() if name not in store}
    return store.assign(
        {
            name: (dims, np.zeros([store.sizes.get(d, 1) for d in dims]))
            for name, dims in lacking.items()
        }
    )


def _in_kelvin(store: "Dataset") -> "Dataset":
    """Format 1 removed the drift from the logarithm, and took what was left to kelvins.

    A window predicts no other channel, so that step can be made in `difference` itself. Outside the
    windows only noise is left, for which logarithm and kelvins are the same.
    """
    scale, in_window = store["t_scale"], store["line_mask"] == 1
    slope = (1 - store["unbiased"] / scale).where(in_window, 1)
    return store.assign(
        difference=store["difference"] + scale * (np.log(slope) + 1 - slope),
        white=store["white"] * slope**2,
    )
