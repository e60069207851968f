"""Average the polarisations of an observation."""

import xarray as xr

from fpsw.facts.board import ModelledBoard, read_boards
from fpsw.stages.combining.bands import as_dataset, by_band, combine_bands
from fpsw.stages.combining.members import members_of
from fpsw.stages.reports.vetting import blank_warnings


def average(spectrum: xr.Dataset, threads: int = 1) -> xr.Dataset:
    """The boards of one observation that share a band, in the frame that they were taken in."""
    observation = spectrum.attrs["observation"]
    kept = ("observation", "settings", "input_files", "declared_lines")
    attrs = {key: spectrum.attrs[key] for key in kept if key in spectrum.attrs}
    attrs["frame"] = "LSRK" if observation.get("frame") == "lsrk" else "topocentric"
    attrs["warnings"] = []
    groups, blank = by_band(members_of("", spectrum)), members_of("", spectrum, blank=True)
    boards = read_boards(ModelledBoard, spectrum.attrs)
    # Format 1, which has no `correlation`, was searched in another way.
    made = {board: own.search for board, own in boards.items() if "correlation" in spectrum}
    combined = combine_bands(groups, blank, attrs, observation["lsrk_factor"], made, threads)
    attrs["warnings"] += blank_warnings(spectrum, [line for own in combined for line in own.lines])
    return as_dataset(combined, attrs)
