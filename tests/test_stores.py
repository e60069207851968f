"""Stores of every released format open whole, and still mean what they meant.

The archives in stores/ are simulated, and were written by the workflow of their day. Never
regenerate them: they stand for users' results.
"""

import zipfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import fpsw

C_KM_S = 299_792.458
BIN_KM_S = 900
FINAL = ("spectrum", "average", "stack")
WITH_MATRIX = [f"format{version}/{kind}.zarr" for version in (1, 2, 3) for kind in FINAL]
WITH_MATRIX += ["format3_map_spectrum/spectrum.zarr"]  # taken from a cube
INTERMEDIATE = [
    f"format{version}/{kind}.zarr"
    for version in (1, 2, 3)
    for kind in ("binned", "hot", "x", "drift", "godec")
]
CUBES = ["format2_map/a/cube.zarr", "format2_map/targets/SRC/cube.zarr", "format3_map/m/cube.zarr"]
# Of 1,030 channels, so without a matrix. Only `b` has the plain reference.
WIDE_SPECTRA = ["format2_wide/a/spectrum.zarr", "format2_wide/b/spectrum.zarr"]
WIDE_COMBINED = ["format2_wide/a/average.zarr", "format2_wide/targets/SRC/stack.zarr"]
BRIGHT = "format1_bright/spectrum.zarr"  # a line of 4 K, in 1,100 channels
ALL = WITH_MATRIX + INTERMEDIATE + CUBES + WIDE_SPECTRA + WIDE_COMBINED + [BRIGHT]


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    for archive in Path(__file__).parent.glob("stores/*.zip"):
        with zipfile.ZipFile(archive) as stores:
            stores.extractall(folder / archive.stem)
    return folder


def as_stored(path):
    """Without fpsw, and without the dimension of a lone board."""
    return one_board(xr.open_zarr(path, chunks=None).load())


def one_board(store):
    return store.squeeze("board") if "board" in store.dims else store


def assert_holds(given, stored, place):
    """Bringing a store up to date may add keys, but may not lose or change any."""
    if isinstance(stored, dict):
        assert stored.keys() <= given.keys(), place
        for key in stored:
            assert_holds(given[key], stored[key], f"{place}.{key}")
    elif isinstance(stored, list):
        for index, (own, item) in enumerate(zip(given, stored, strict=True)):
            assert_holds(own, item, f"{place}.{index}")
    else:
        np.testing.assert_equal(given, stored, place)


def shares(binned, store):
    """(bin, channel): each channel's share of a bin's data, by their overlap in velocity."""
    centre, half = np.log(binned["frequency"].values)[:, None], BIN_KM_S / C_KM_S / 2
    low, high = (np.log(store["frequency"] + side * store["width"]).values for side in (-0.5, 0.5))
    overlap = (np.minimum(centre + half, high) - np.maximum(centre - half, low)).clip(0)
    return overlap / overlap.sum(axis=1, keepdims=True)


def flux(store):
    """K km/s over the whole band."""
    return float((C_KM_S * store["width"] / store["frequency"] * store["unbiased"]).sum())


def assert_binned_by(binned, store, covariance):
    weights = shares(binned, store)
    error = np.sqrt(np.diag(weights @ covariance @ weights.T))
    np.testing.assert_allclose(binned["unbiased_err"], error, rtol=1e-5)
    assert (abs(binned["unbiased"] - weights @ store["unbiased"].values) < 1e-4 * error).all()


def test_no_fixture_is_left_untested(released):
    assert {own.relative_to(released).as_posix() for own in released.rglob("*.zarr")} == set(ALL)


@pytest.mark.parametrize("name", ALL)
def test_a_store_opens_with_every_variable_and_attribute(released, name):
    opened, stored = fpsw.open_result(released / name), xr.open_zarr(released / name, chunks=None)
    assert opened.attrs["kind"] == Path(name).stem and stored.coords.keys() <= opened.coords.keys()
    for key, variable in stored.variables.items():
        xr.testing.assert_equal(opened.variables[key], variable)
        assert_holds(opened[key].attrs, variable.attrs, key)
    assert_holds(opened.attrs, stored.attrs, "attrs")


@pytest.mark.parametrize(
    ("folder", "kind"),
    [
        ("format1", "spectrum"),
        ("format2", "spectrum"),
        ("format2_wide/a", "spectrum"),
        ("format2_wide/targets/SRC", "stack"),
    ],
)
def test_a_folder_opens_as_its_final_spectrum(released, folder, kind):
    by_name = fpsw.open_result(released / folder / f"{kind}.zarr")
    xr.testing.assert_identical(fpsw.open_result(released / folder), by_name)


@pytest.mark.parametrize("name", [f"format{version}/spectrum.zarr" for version in (1, 2, 3)])
def test_the_covariance_is_the_stored_one(released, name):
    matrix, opened = as_stored(released / name)["unbiased_cov"], fpsw.open_result(released / name)
    np.testing.assert_allclose(fpsw.covariance(opened, 1), matrix, atol=1e-12)
    # Format 1 took a logarithm, whose slope outside the windows is 1 only to within T / T_atm.
    slope = float(abs(opened["unbiased"].where(opened["line_mask"] == 0)).max()) / 273
    doubt = 2 * slope * float(matrix.max()) if "format1" in name else 1e-12
    np.testing.assert_allclose(
        fpsw.covariance(opened.drop_vars("unbiased_cov"), 1), matrix, atol=doubt
    )


@pytest.mark.parametrize("name", WITH_MATRIX + WIDE_SPECTRA + WIDE_COMBINED + [BRIGHT])
def test_rebinning_conserves_flux(released, name):
    binned = fpsw.rebin(released / name, BIN_KM_S)
    assert flux(binned) == pytest.approx(flux(as_stored(released / name)))


@pytest.mark.parametrize("name", WITH_MATRIX)
def test_rebinned_errors_follow_from_the_stored_matrix(released, name):
    store = as_stored(released / name)
    binned = one_board(fpsw.rebin(released / name, BIN_KM_S))
    assert_binned_by(binned, store, store["unbiased_cov"].values)


@pytest.mark.parametrize("name", WIDE_SPECTRA)
def test_a_wide_spectrum_has_the_covariance_of_its_stored_errors(released, name):
    store, covariance = as_stored(released / name), np.asarray(fpsw.covariance(released / name, 1))
    # With so many correlated channels, the release's own errors were 2e-4 off its own covariance.
    np.testing.assert_allclose(np.diag(covariance) ** 0.5, store["unbiased_err"], rtol=3e-4)
    assert_binned_by(one_board(fpsw.rebin(released / name, BIN_KM_S)), store, covariance)


def test_a_bright_line_of_format_1_keeps_its_values_and_errors(released):
    store, covariance = as_stored(released / BRIGHT), fpsw.covariance(released / BRIGHT, 1)
    # On the line, the slope of that format's logarithm makes the errors 1.5% smaller.
    np.testing.assert_allclose(np.diag(covariance) ** 0.5, store["unbiased_err"], rtol=1e-3)
    assert_binned_by(one_board(fpsw.rebin(released / BRIGHT, BIN_KM_S)), store, covariance)


@pytest.mark.parametrize("name", [BRIGHT, WIDE_SPECTRA[0], "format3/spectrum.zarr"])
def test_a_spectrum_with_a_changed_channel_is_not_rebinned(released, name):
    opened = fpsw.open_result(released / name)
    opened["unbiased"][0, 7] += 0.02 * opened["unbiased_err"][0, 7]
    with pytest.raises(fpsw.FpswError, match="was changed"):
        fpsw.rebin(opened, BIN_KM_S)


@pytest.mark.parametrize("name", WIDE_COMBINED)
@pytest.mark.parametrize("km_s", [60, 60 + 1e-9])  # the second cannot be read from the store
def test_a_wide_average_or_stack_is_rebinned_as_its_run_did(released, name, km_s):
    store, binned = as_stored(released / name), fpsw.rebin(released / name, km_s)
    for key in ("frequency", "width", "unbiased"):
        np.testing.assert_allclose(binned[key], store[f"rebinned_{key}"], rtol=1e-6, atol=1e-8)
    # The doubt about a stack's baselines is learnt again, and not quite as that release did.
    np.testing.assert_allclose(binned["unbiased_err"], store["rebinned_unbiased_err"], rtol=0.01)


def test_a_newer_format_or_no_store_is_refused(tmp_path):
    newer = xr.Dataset({"unbiased": ("channel", np.zeros(8))}, attrs={"format_version": 99})
    newer.to_zarr(tmp_path / "new.zarr", zarr_format=2)
    with pytest.raises(fpsw.FpswError, match="Upgrade fpsw"):
        fpsw.open_result(tmp_path / "new.zarr")
    with pytest.raises(fpsw.FpswError, match="not a whole fpsw store"):
        fpsw.open_result(tmp_path / "none")
