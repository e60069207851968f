"""Feeds on blank sky are a check on false lines, and never take the source's place unsaid."""

from dataclasses import replace

import numpy as np

from fpsw.stages.table import AVERAGE, INTEGRATE, STACK
from helpers import codes
from wares_archives import DATA, PS, chain, editing, log_file, roach_file, written

STAR = replace(PS, banks=PS.banks[:1], lines=(replace(PS.lines[0], peak=3.0),))


def add_line(archive, number, channel, share):
    """To one input, while the telescope is at the main position."""
    with editing(log_file(archive)) as log:
        time, position = (log[f"Data.TelescopeBackend.{own}"][:] for own in ("TelTime", "BufPos"))
    with editing(roach_file(archive)) as file:
        main = np.interp(file[DATA + "time"][:], time, position) == 0
        rows = main & (file[DATA + "Inputs"][:] == number)
        profile = share * np.exp(-0.5 * ((np.arange(STAR.channels) - channel) / 2) ** 2)
        file[DATA + "Data"][:] *= 1 + np.outer(rows, profile)


def test_lines_on_blank_sky_are_warned_of(tmp_path):
    written(tmp_path, STAR)
    assert not chain(tmp_path, blank_pixels=True)[AVERAGE].attrs["warnings"]
    add_line(tmp_path, 0, 127.5, 0.01)
    add_line(tmp_path, 3, 60, 0.02)
    result = chain(tmp_path, blank_pixels=True)[AVERAGE].attrs
    (other,), (line,) = result["findings"], result["lines"]
    assert line["doubts"] == ["off"] and "blank sky" in line["doubt_reasons"][0]
    assert "in board 10." in line["doubt_reasons"][0]
    assert other["code"] == "blank_feed_has_line" and "pixel 11, bank 0" in other["values"]["board"]
    assert round(other["values"]["centre_ghz"], 2) == round(STAR.frequency(0)[60], 2)


def test_flags_that_leave_only_blank_boards_are_warned_of(tmp_path):
    written(tmp_path, STAR)
    stages = chain(tmp_path, boards=[1, 10], per_board={1: {"flag_scans": [[0, 9]]}})
    assert codes(stages[AVERAGE].attrs)[0] == "only_blank_boards"
    spectra, average = ({"a": stages.results[stage]} for stage in (INTEGRATE, AVERAGE))
    for whole in (
        STACK.load()(spectra, {}, average),
        STACK.load()(spectra | {"b": spectra["a"]}, {}, average),
    ):
        assert "only_blank_boards" in codes(whole.as_dataset().attrs)
