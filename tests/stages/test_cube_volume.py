"""A cube that is made in blocks, and kept in files, is the one that memory would hold."""

import numpy as np
import pytest
import xarray as xr
from astropy.io import fits
from scipy import ndimage
from scipy.signal import find_peaks

from cloud_trials import CLOUD, reduced, routed
from fpsw.method.maps import gridded
from fpsw.method.maps.islands import islands
from fpsw.method.maps.rows import TURN, row_numbers
from fpsw.method.numerics import planes
from fpsw.products import store
from fpsw.products.cube_fits import write_cubes
from fpsw.results.cube import MapCube
from fpsw.stages.table import CUBE, MOSAIC

SMALL = routed(CLOUD, size=72, speed=30.0, stay=2.0)


def published(folder):
    """A map with a gap in its band and its target's cube, each through its store to FITS."""
    cube = reduced(SMALL, [1], flag_channels=[[60, 64]]).results[CUBE]
    for name in ("map", "target"):
        store.write_store(cube.as_dataset(), folder / name / "cube.zarr")
        cube = MapCube.of(store.open_store(folder / name / "cube.zarr", lazy_above=0))
        write_cubes(cube, name, folder / name)
        cube = MOSAIC.load()({"map": cube}, {})
    return folder


def test_blocks_and_files_change_no_number(tmp_path, monkeypatch):
    whole = published(tmp_path / "whole")
    monkeypatch.setattr(planes, "MOST_HELD_BYTES", 0)
    monkeypatch.setattr(planes, "BLOCK_VOXELS", 5000)
    monkeypatch.setattr(gridded, "BATCH_SAMPLES", 1)
    monkeypatch.setattr(store, "LARGE_BYTES", 10**5)
    monkeypatch.setattr(store, "CHUNK_BYTES", 50_000)
    parted = published(tmp_path / "parted")
    for name in ("map", "target"):
        one, other = (store.read_store(own / name / "cube.zarr") for own in (whole, parted))
        assert one["mask"].any() and one["cube"].attrs == other["cube"].attrs
        xr.testing.assert_allclose(one, other, rtol=1e-3, atol=1e-3)
        with fits.open(parted / name / "cube.fits") as file:
            file.verify("exception")
            for hdu, key in zip(file, ("cube", "cube_err"), strict=True):
                known = np.isfinite(hdu.data).any(axis=(1, 2))
                expected = other[key].dropna("channel", how="all")
                np.testing.assert_array_equal(hdu.data[known], expected)


@pytest.mark.parametrize("seed", range(10))
def test_islands_across_blocks_are_those_of_the_whole(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    monkeypatch.setattr(planes, "BLOCK_VOXELS", 42 * rng.integers(1, 6))
    values = rng.normal(size=(30, 6, 7)) * (rng.random((30, 1, 1)) < 0.8)
    signs = (np.sign(values) * (np.abs(values) > 0.7)).astype(np.int8)
    found = [(box, images[1].sum()) for box, images in islands(signs, lambda own: [values[own]])]
    expected = []
    for labels, count in (ndimage.label(signs == sign) for sign in (1, -1)):
        sums = ndimage.sum_labels(values, labels, 1 + np.arange(count))
        expected += zip(ndimage.find_objects(labels), sums, strict=True)
    found, expected = (sorted(own, key=lambda island: island[1]) for own in (found, expected))
    assert found == [(box, pytest.approx(total, rel=1e-5)) for box, total in expected]


@pytest.mark.parametrize("seed", range(10))
def test_rows_end_at_the_prominent_peaks_of_the_distance_from_the_middle(seed):
    steps = np.exp(1j * np.cumsum(np.random.default_rng(seed).normal(0, 0.4, 500)))
    offset = np.cumsum(np.column_stack([steps.real, steps.imag]), axis=0)
    distance = np.hypot(*(offset - (offset.min(axis=0) + offset.max(axis=0)) / 2).T)
    rows = row_numbers(np.arange(500.0), offset, np.zeros(500, bool), 20.0)
    turns = find_peaks(distance, prominence=TURN * 20.0)[0]
    # The furthest dump opens a row, or closes one.
    assert set(1 + np.flatnonzero(np.diff(rows)) - turns) <= {0, 1}
