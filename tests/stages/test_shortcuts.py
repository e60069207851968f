"""Each fast way to a result, beside the plain one."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

from fpsw.method.noise.ripples import Ripples
from fpsw.method.numerics import blocks
from fpsw.method.numerics.lowrank import thin_qr, top_eigen, top_eigen_lanczos
from fpsw.method.prepare.gaps import filled
from fpsw.readers.neutral import scan as neutral
from fpsw.results.calibrated import CalibratedScan
from fpsw.results.result import Result
from fpsw.settings.model import Settings, checked
from fpsw.stages.average import average as average_of
from fpsw.stages.chain import Chain
from fpsw.stages.godec import godec
from fpsw.stages.integrate import integrate
from fpsw.stages.model_drift import model_drift
from fpsw.stages.stack_target import stack_target
from fpsw.stages.table import GODEC, INTEGRATE, X
from helpers import WINDOW as LINE
from helpers import rms, series


@pytest.mark.parametrize("spread", [0.1, 3.0])  # the second leaves the cosines nearly collinear
@pytest.mark.parametrize(("channels", "terms"), [(1, 1), (40, 40), (131, 128), (5000, 128)])
def test_ripples_are_the_weighted_cosines_made_orthonormal(channels, terms, spread):
    rng = np.random.default_rng(0)
    gain, sigma = np.exp(spread * rng.normal(size=(2, channels)))
    cosines = np.cos(np.pi * np.outer(np.arange(channels) + 0.5, np.arange(terms)) / channels)
    basis, ripples = np.linalg.qr(gain[:, None] * cosines)[0], Ripples(gain, terms)
    white = rng.normal(size=(200, channels))
    amplitudes = ripples.amplitudes(white * sigma, sigma)
    for count in (terms, 1 + terms // 4):
        smooth = basis[:, :count] @ (white @ basis[:, :count]).T
        np.testing.assert_allclose(ripples.shapes(amplitudes.T[:count]), smooth, atol=1e-6)


@pytest.mark.parametrize("shape", [(50, 7), (7, 7), (9, 0)])
def test_thin_qr_is_numpys(shape):
    matrix = np.random.default_rng(0).normal(size=shape)
    for ours, theirs in zip(thin_qr(matrix.copy()), np.linalg.qr(matrix), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-13)


@pytest.mark.parametrize("rows", [[2, 3, 4], [4, 3, 2, 1, 0], [0, 2, 3], [1], []])
@pytest.mark.parametrize("columns", [[1, 2], [2, 1, 0], [3, 0], []])
def test_cells_are_those_of_ix(rows, columns):
    matrix, indices = np.arange(20).reshape(5, 4), (np.array(rows, int), np.array(columns, int))
    np.testing.assert_array_equal(
        matrix[blocks.cells(*indices)], matrix[np.ix_(*indices)], strict=True
    )


@pytest.mark.parametrize("rank", [0, 2, 300])
def test_lanczos_finds_the_leading_vectors_down_in_the_noise(rank):
    matrix = np.random.default_rng(0).normal(size=(300, rank)) * (1 + 1e3 * (np.arange(rank) < 2))
    gram = matrix @ matrix.T
    (ours, axes), (power, vectors) = top_eigen_lanczos(gram, 6), top_eigen(gram, 6)
    np.testing.assert_allclose(ours, power, atol=1e-5)
    np.testing.assert_allclose(axes.T @ axes, np.eye(6), atol=1e-12)
    np.testing.assert_allclose(axes @ (axes.T @ matrix), vectors @ (vectors.T @ matrix), atol=1e-6)


def test_gaps_are_filled_alike_from_either_side():
    """Through the dumps' Gram matrix where channels are more, and else through the channels'."""
    data = series(64, cycles=3)
    data["power"][0, 7:9, 20:23] = np.nan
    part = chain(data)[X].arrays(1).usable().series
    truth = chain(series(64, cycles=3))[X].arrays(1).usable().series.x
    tall = replace(part, x=part.x[:, :50], noise_shape=part.noise_shape[:50])
    noise = np.sqrt(part.noise_shape[20:23] / part.weight[7:9, None])
    for own in (part, tall):
        assert np.abs((filled(own)[7:9, 20:23] - truth[7:9, 20:23]) / noise).max() < 4
        np.testing.assert_array_equal(filled(own)[own.valid], own.x[own.valid])


def chain(data, **keys):
    settings = checked(Settings, keys, "test")
    return Chain(neutral.open_scan(data, "", settings), neutral.open_loads(data, ""), settings)


def assert_same(ours, theirs):
    """Results or their facts."""
    if isinstance(ours, Result):
        ours, theirs = ours.as_dataset(), theirs.as_dataset()
        for name in {
            "unbiased",
            "unbiased_err",
            "conventional",
            "conventional_err",
            "godec",
            "godec_err",
            "line_mask",
            "X",
            "Y",
            "L",
            "S",
        } & set(ours):
            size = float(abs(theirs[name]).max())
            np.testing.assert_allclose(ours[name], theirs[name], rtol=1e-6, atol=1e-6 * size)
        assert_same(ours.attrs, theirs.attrs)
    elif isinstance(ours, dict):
        assert ours.keys() == theirs.keys()
        for key in ours.keys() - {"false_alarm", "line_false_alarm"}:  # which are drawn
            assert_same(ours[key], theirs[key])
    elif isinstance(ours, list):
        for pair in zip(ours, theirs, strict=True):
            assert_same(*pair)
    else:
        assert ours == (pytest.approx(theirs, rel=1e-6) if isinstance(ours, float) else theirs)


@pytest.mark.parametrize("keys", [{}, {"t_sys": 150}])
def test_runs_of_channels_give_what_the_whole_matrix_does(keys, monkeypatch):
    data = series(512, cycles=6)
    data["power"][0, 7:9, 200:203] = data["power"][0, :, 300] = data["power"][0, 30] = np.nan
    whole = chain(data, line_windows=LINE, k=40, **keys)
    whole[INTEGRATE]
    monkeypatch.setattr(blocks, "BLOCK_CELLS", 1)
    monkeypatch.setattr(blocks, "GRAM_CHANNELS", 100)
    in_runs = chain(data, line_windows=LINE, k=40, **keys)
    for stage in (X, GODEC, INTEGRATE):
        assert_same(in_runs[stage], whole[stage])


@pytest.mark.parametrize("boards", [(1,), (1, 3)])
def test_a_search_is_not_repeated_for_the_same_spectra(boards, monkeypatch):
    result = chain(series(boards=boards))[INTEGRATE]
    assert result.header.observation.lsrk_factor > 1.00005
    average = average_of(result)
    with monkeypatch.context() as patch:
        patch.setattr("fpsw.stages.combining.one_band.search", None)
        stack = stack_target({"a": result}, averages={"a": average}).as_dataset()
    assert stack.attrs["lines"]
    # The long way round: beside a copy that is then refused, the observation is searched again.
    again = stack_target({"a": result, "b": result}).as_dataset()
    assert again.attrs["members"] == ["a"] and set(again) == set(stack)
    for name in ("frequency", "width"):
        np.testing.assert_allclose(stack[name], again[name], rtol=1e-9)
    # A board was searched before its noise was measured again beside the line.
    assert rms((stack["unbiased"] - again["unbiased"]) / stack["unbiased_err"]) < 0.2
    for one, other in zip(stack.attrs["lines"], again.attrs["lines"], strict=True):
        assert abs(one["flux_k_km_s"] - other["flux_k_km_s"]) < one["flux_err_k_km_s"]
        assert one["centroid_ghz"] == pytest.approx(one["centroid_lsrk_ghz"], rel=1e-12)
        assert one["centroid_ghz"] == pytest.approx(
            other["centroid_ghz"], abs=one["centroid_err_ghz"]
        )
    assert stack.attrs["contributions"][0]["weight"] == 1


def test_a_lazy_store_is_read_by_the_board_and_variable(tmp_path):
    x = chain(series(boards=(1, 3)))[X].as_dataset()
    x.to_zarr(
        tmp_path,
        zarr_format=2,
        encoding={"X": {"chunks": (1, 600, 128)}, "Y": {"chunks": (1, 600, 128)}},
    )
    for unread in ("X/0.0.0", "X/1.0.0", "Y/0.0.0"):
        (tmp_path / unread).write_bytes(b"broken")
    lazy = xr.open_dataset(tmp_path, engine="zarr", decode_timedelta=False)
    np.testing.assert_array_equal(
        *(CalibratedScan.of(own).arrays(3).usable().series.x for own in (lazy, x))
    )


def test_threads_change_nothing():
    one = chain(series(boards=(1, 2, 3)))
    settings = checked(Settings, {}, "test")
    drift = model_drift(one[X], settings, threads=2)
    parts = godec(one[X], drift, settings, threads=2)
    result = integrate(one[X], drift, parts, settings, threads=2)
    assert_same(parts, one[GODEC])
    assert_same(result, one[INTEGRATE])
    assert_same(average_of(result, threads=2), average_of(result))
