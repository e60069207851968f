"""What the API takes, and how it refuses."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from astropy import units

import fpsw
from helpers import WINDOW, series
from simulated_gbt import T_AIR, Night

DATA = series(cycles=3)
ARRAYS = {name: DATA[name].values.squeeze() for name in ("power", "hot", "state", "exposure")}
ARRAYS["frequency"] = DATA["frequency"].values[0]


@pytest.fixture(scope="module")
def spectrum():
    return fpsw.reduce(DATA, line_windows=WINDOW, k=5, T_atm=260)


def test_paths_arrays_and_numpy_settings_give_the_same(spectrum, tmp_path):
    DATA.to_netcdf(tmp_path / "a.nc")
    DATA.to_zarr(tmp_path / "a.zarr", zarr_format=2)
    settings = {"line_windows": np.array(WINDOW), "k": np.int64(5), "T_atm": np.array(260.0)}
    settings |= {"boards": np.arange(1, 2), "per_board": {np.int8(1): {"emission_only": np.False_}}}
    in_mhz = ARRAYS | {"frequency": ARRAYS["frequency"] * 1e3 * units.MHz}
    for data in (tmp_path / "a.nc", str(tmp_path / "a.zarr"), in_mhz):
        result = fpsw.reduce(data, **settings)
        np.testing.assert_allclose(result["unbiased"], spectrum["unbiased"], atol=1e-8)
    assert fpsw.covariance(result, np.int64(1)).shape == (128, 128)
    assert fpsw.rebin(result, np.float32(200))["unbiased"].size < 40


def test_sdfits_by_its_path(tmp_path):
    file = Night().on_off().write(tmp_path / "a.fits")
    assert fpsw.reduce(file, boards=1).attrs["settings"]["T_atm"] == T_AIR


@pytest.mark.parametrize(
    ("data", "settings", "words"),
    [
        (None, {}, "not a NoneType"),
        (ARRAYS["power"], {}, "Name each array"),
        (Path("absent.nc"), {}, "no file `absent.nc`"),
        (__file__, {}, "cannot be read as netCDF"),
        ({}, {}, "lack `power`"),
        (ARRAYS | {"power": ARRAYS["power"].T}, {}, "transpose"),
        (ARRAYS | {"Hot": 1}, {}, "unknown name `Hot`"),
        (ARRAYS | {"hot": [[1], [1, 2]]}, {}, "not an array"),
        (ARRAYS | {"exposure": "long"}, {}, "real numbers"),
        (DATA.assign(exposure="long"), {}, "Check the input"),
        (DATA, {"line_windows": [1, 2] * units.MHz}, "has a unit"),
        (DATA, {"k": np.arange(3)}, "whole number"),
        (DATA, {"T_atm": object()}, "T_atm"),
    ],
)
def test_reduce_raises_only_its_own_error(data, settings, words):
    with pytest.raises(fpsw.FpswError, match=words):
        fpsw.reduce(data, **settings)


def test_channels_in_another_order_keep_their_covariance_and_their_bins(spectrum):
    order = np.random.default_rng(0).permutation(spectrum.sizes["channel"])
    shuffled, matrix = (
        spectrum.isel(channel=order).set_coords("frequency"),
        spectrum["unbiased_cov"].values[0],
    )
    given = fpsw.covariance(shuffled, 1)
    np.testing.assert_allclose(given, matrix[np.ix_(order, order)], atol=1e-9 * np.nanmax(matrix))
    xr.testing.assert_allclose(fpsw.rebin(shuffled, 300), fpsw.rebin(spectrum, 300))


def test_so_do_the_others(spectrum, tmp_path):
    (tmp_path / "x.zarr").mkdir()
    for wrong in (None, 3, b"x", "", "a\0b", "x" * 9000, tmp_path, tmp_path / "x.zarr", spectrum):
        with pytest.raises(fpsw.FpswError):
            fpsw.open_result(wrong)
    without_model = spectrum.drop_vars(["white", "unbiased_cov"])
    parts = (None, DATA, spectrum["unbiased"], without_model)
    for wrong in [*((own, 1) for own in parts), *((spectrum, b) for b in (2, "1", [1, 2]))]:
        with pytest.raises(fpsw.FpswError):
            fpsw.covariance(*wrong)
