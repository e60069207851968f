"""Results as records and as stores, and what a gain or a lost member adds to them."""

import json
import subprocess
import sys
import zipfile

import numpy as np
import pytest

import fpsw
from fpsw.facts.codec import plain
from fpsw.results.result import Result
from fpsw.results.summary import Summary
from helpers import ROOT, WINDOW, codes, series
from in_memory import average, stack


def released_summary(name):
    with zipfile.ZipFile(ROOT / f"tests/stores/{name}.zip") as stores:
        return json.loads(stores.read("summary.json"))


def holds(whole, part):
    if isinstance(part, dict):
        return all(key in whole and holds(whole[key], part[key]) for key in part)
    if isinstance(part, list):
        return len(whole) == len(part) and all(map(holds, whole, part))
    return whole == part


@pytest.mark.parametrize("name", ["format1", "format2"])
def test_a_released_summary_is_read_whole(name):
    stored = released_summary(name)
    again = plain(Summary.of(stored))
    assert again["format_version"] == 3 and again["warnings"] == stored["warnings"]
    assert [key for key in stored if not holds(again.get(key), stored[key])] == ["format_version"]


def imported_by(*modules):
    code = f"import sys, {', '.join(modules)}; print(*sys.modules)"
    return set(subprocess.check_output([sys.executable, "-c", code], text=True).split())


def test_a_summary_is_read_without_the_slow_libraries():
    assert not imported_by("fpsw.results.summary") & {"scipy", "xarray", "astropy", "fpsw.method"}


def test_a_change_to_the_later_science_does_not_bin_again():
    loaded = imported_by("fpsw.stages.bin_channels", "fpsw.stages.integrate_hot_load")
    later = tuple(
        f"fpsw.method.{name}" for name in ("model", "noise", "paper", "vetting", "combine")
    )
    assert not [name for name in loaded if name.startswith(later)]


@pytest.fixture(scope="module")
def reduced():
    """Without a gain, and with one. The second window holds no line."""
    keys = {"line_windows": [*WINDOW, [130.5, 130.7]], "inject": {"count": 1}}
    keys |= {"per_board": {1: {"r": 3}}, "flag_times": [[0, 2]]}
    return [fpsw.reduce(series(), jy_per_k=gain, **keys) for gain in (None, 3)]


def test_records_and_attributes_say_the_same(reduced):
    spectrum = reduced[1].copy()
    del spectrum.attrs["injection"]
    for store in (spectrum, average(spectrum), stack({"a": spectrum})):
        assert Result.of(store).as_dataset().identical(store)
        assert json.loads(json.dumps(store.attrs, allow_nan=False)) == store.attrs


def test_a_gain_gives_each_board_jansky(reduced):
    kelvin, jansky = reduced
    assert "unbiased_jy" not in kelvin and "_jy_" not in json.dumps(kelvin.attrs["boards"])
    for name in ("unbiased", "unbiased_err"):
        np.testing.assert_allclose(jansky[f"{name}_jy"], 3 * kelvin[name])
        assert jansky[f"{name}_jy"].attrs["units"] == "Jy"
    for lines in (jansky.attrs["boards"]["1"]["lines"], average(jansky).attrs["lines"]):
        seen, unseen = lines
        assert seen["flux_jy_km_s"] == pytest.approx(3 * seen["flux_k_km_s"])
        assert seen["flux_err_jy_km_s"] == pytest.approx(3 * seen["flux_err_k_km_s"])
        assert "upper_limit_jy_km_s" not in seen
        assert unseen["upper_limit_jy_km_s"] == pytest.approx(3 * unseen["upper_limit_k_km_s"])


def test_a_gain_leaves_the_injection_alone(reduced):
    kelvin, jansky = (result.attrs["injection"] for result in reduced)
    assert kelvin == jansky and kelvin["boards"]["1"]["mean_response"]["unbiased"] > 0.8


def test_a_stack_names_what_is_left_out(reduced):
    spectra, why = {"a": reduced[0], "again": reduced[0]}, {"b": "Its file is cut short."}
    whole, short = stack(spectra).attrs, stack(spectra, why).attrs
    assert list(whole["left_out"]) == ["again"] and short["left_out"] == why | whole["left_out"]
    assert codes(whole) == ["member_repeats"]
    assert codes(short) == ["member_failed", "member_repeats"]
