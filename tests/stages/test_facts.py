"""The typed facts against the JSON that users read, and what a gain or a lost member adds."""

import json
import math
import subprocess
import sys
import zipfile

import numpy as np
import pytest

import fpsw
from fpsw.facts.board import Board, CalibratedBoard, read_board, read_boards
from fpsw.facts.codec import plain, read
from fpsw.facts.combined import Combined
from fpsw.facts.injection import InjectionReport
from fpsw.stages import stack_target
from fpsw.stages.average import average as average_of
from helpers import ROOT, WINDOW, series


def released_summary(version):
    with zipfile.ZipFile(ROOT / f"tests/stores/format{version}.zip") as stores:
        return json.loads(stores.read("summary.json"))


def test_a_released_summary_is_written_back_to_the_letter():
    summary = released_summary(2)
    assert json.dumps(plain(read_boards(Board, summary))) == json.dumps(summary["boards"])
    assert json.dumps(plain(read(Combined, summary["average"]))) == json.dumps(summary["average"])


def test_format_1_is_read_with_what_it_lacks():
    summary = released_summary(1)
    for key in ("continuum_k", "continuum_err_k"):
        del summary["boards"]["1"]["drift"][key]
    board = read_board(Board, summary, 1)
    assert board.name is None and board.on_source and math.isnan(board.drift.continuum_k)
    assert not board.baseline.parts and board.baseline.size is None
    assert not board.search.artefacts and board.search.complete
    (line,) = read(Combined, summary["average"]).lines
    assert line.window_ghz == (129.4, 129.9) and line.fit is None
    assert read_boards(Board, {"status": "failed"}) == {}


def test_null_is_nan_and_a_readers_counts_are_kept():
    summary = released_summary(2)
    stored = summary["boards"]["1"]
    stored |= {"t_sys_k": None, "t_sys_cal_k": None}
    stored["flags"]["cut_bytes"] = 7
    board = read_board(Board, summary, 1)
    assert math.isnan(board.t_sys_k) and board.flags.instrument == {"cut_bytes": 7}
    assert plain(board) == stored
    assert "search" not in plain(read_board(CalibratedBoard, summary, 1))


def imported_by(*modules):
    code = f"import sys, {', '.join(modules)}; print(*sys.modules)"
    return set(subprocess.check_output([sys.executable, "-c", code], text=True).split())


def test_the_records_are_light():
    loaded = imported_by("fpsw.facts.board", "fpsw.facts.combined", "fpsw.facts.injection")
    assert not loaded & {"numpy", "scipy", "xarray", "fpsw.method"}


def test_binning_imports_no_later_science():
    loaded = imported_by("fpsw.stages.bin_channels", "fpsw.stages.integrate_hot_load")
    method = {
        name.split(".")[3]
        for name in loaded
        if name.startswith("fpsw.method.") and name.count(".") > 2
    }
    early = {"aim", "bandpass", "binning", "blocks", "doppler", "edges", "sub_bands", "windows"}
    early |= {"coverage", "interference", "medians", "spurs"}
    assert method <= early


@pytest.fixture(scope="module")
def reduced():
    """Without a gain, and with one. The second window holds no line."""
    keys = {"line_windows": [*WINDOW, [130.5, 130.7]], "inject": {"count": 1}}
    return [fpsw.reduce(series(), jy_per_k=gain, **keys) for gain in (None, 3)]


def test_a_gain_gives_each_board_jansky(reduced):
    kelvin, jansky = reduced
    assert "unbiased_jy" not in kelvin and "_jy_" not in json.dumps(kelvin.attrs["boards"])
    for name in ("unbiased", "unbiased_err"):
        np.testing.assert_allclose(jansky[f"{name}_jy"], 3 * kelvin[name])
        assert jansky[f"{name}_jy"].attrs["units"] == "Jy"
    for lines in (jansky.attrs["boards"]["1"]["lines"], average_of(jansky).attrs["lines"]):
        seen, unseen = lines
        assert seen["flux_jy_km_s"] == pytest.approx(3 * seen["flux_k_km_s"])
        assert seen["flux_err_jy_km_s"] == pytest.approx(3 * seen["flux_err_k_km_s"])
        assert "upper_limit_jy_km_s" not in seen
        assert unseen["upper_limit_jy_km_s"] == pytest.approx(3 * unseen["upper_limit_k_km_s"])


def test_a_gain_leaves_the_injection_alone(reduced):
    kelvin, jansky = (result.attrs["injection"] for result in reduced)
    assert kelvin == jansky == plain(read(InjectionReport, jansky))


def test_a_stack_names_what_is_left_out(reduced):
    spectra, why = {"a": reduced[0], "again": reduced[0]}, {"b": "Its file is cut short."}
    whole, short = stack_target.stack(spectra).attrs, stack_target.stack(spectra, why).attrs
    assert list(whole["left_out"]) == ["again"] and short["left_out"] == why | whole["left_out"]
    assert whole["warnings"]
    assert short["warnings"] == ["b failed, and is left out.", *whole["warnings"]]
