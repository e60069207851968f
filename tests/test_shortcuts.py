"""Each fast way to a result, beside the plain one."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

from fpsw.method import evidence, precision
from fpsw.method.bank import Bank
from fpsw.method.baseline import Model
from fpsw.method.baseline_parts import OVERSAMPLING, Band, Sample
from fpsw.method.matched_filter import MAX_CLUMP, Survey
from fpsw.method.model.difference import Difference
from fpsw.method.model.templates import REACH, Templates
from fpsw.method.noise.correlation import noise_gain
from fpsw.method.numerics import blocks
from fpsw.method.numerics.lowrank import thin_qr, top_eigen, top_eigen_of_many
from fpsw.method.numerics.windows import gaussian, inside
from fpsw.method.precision import JointPrecision, Precision
from fpsw.method.prepare.gaps import filled
from fpsw.readers import neutral
from fpsw.settings.model import Settings, checked
from fpsw.stages import combine
from fpsw.stages.chain import Chain
from fpsw.stages.cut import cut
from fpsw.stages.decomposition import decompose
from fpsw.stages.drift import model_drift
from fpsw.stages.layout import board_arrays
from fpsw.stages.spectrum import integrate
from fpsw.stages.table import GODEC, INTEGRATE, X
from helpers import WINDOW as LINE
from helpers import series

WINDOW = (100.1, 100.13)


def spectrum(random, correlation=(), shift=0.0):
    """With missing channels, one alone and many together."""
    frequency = 100 + shift + 1e-3 * np.delete(np.arange(300), [7, *range(180, 215)])
    size = len(frequency)
    modes = 5 * np.cos(np.outer(frequency, [20, 45, 70]))
    white, values = random.uniform(0.5, 2, size), random.normal(size=size)
    return Difference(frequency, np.full(size, 1e-3), values, white, modes, np.array(correlation))


def dense_templates(frequency, centre, fwhm):
    centre, fwhm = centre[:, None], np.reshape(fwhm, (-1, 1))
    within = (frequency >= centre - REACH * fwhm) & (frequency < centre + REACH * fwhm)
    return gaussian(frequency - centre, fwhm) * within


@pytest.mark.parametrize("shape", [(50, 7), (7, 7), (9, 0)])
def test_thin_qr_is_numpys(shape):
    matrix = np.random.default_rng(0).normal(size=shape)
    for ours, theirs in zip(thin_qr(matrix.copy()), np.linalg.qr(matrix), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-13)


@pytest.mark.parametrize("size", [1, 1e3, 1e7])
@pytest.mark.parametrize("apart", [1, 1e-3, 1e-9])
def test_precision_holds_for_strong_modes_that_are_nearly_alike(size, apart, monkeypatch):
    random = np.random.default_rng(0)
    modes = size * (random.normal(size=(200, 1)) + apart * random.normal(size=(200, 6)))
    data = modes @ random.normal(size=(6, 2)) + random.normal(size=(200, 2))
    ours = Precision(modes)
    monkeypatch.setattr(precision, "MAX_INFLATION", 0)
    by_qr = Precision(modes)
    np.testing.assert_allclose(ours.root(data)[:200], by_qr.apply(data), atol=1e-10 * size)
    assert ours.log_determinant == pytest.approx(by_qr.log_determinant, abs=1e-6)


@pytest.mark.parametrize(("terms", "rank"), [(1, 1), (2, 2), (40, 25)])
def test_likelihoods_are_those_of_the_eigenvectors(terms, rank):
    random = np.random.default_rng(0)
    root = random.normal(size=(rank, terms))
    information, score = root.T @ root, 30 * random.normal(size=rank) @ root
    scales = 0.9 ** np.outer([0, 1], np.arange(terms))
    for scale, *ours in zip(scales, *evidence.likelihoods(information, score, scales), strict=True):
        power, axes = np.linalg.eigh(information * np.outer(scale, scale))
        variances = evidence.POWERS / power[-1]
        strength = np.outer(variances, power.clip(0) + evidence.ROUNDING * power[-1])
        fitted = np.outer(variances, (score * scale @ axes) ** 2) / (1 + strength)
        gains = (fitted - np.log1p(strength)).sum(axis=1)
        np.testing.assert_allclose(ours[0][:30], gains[:30], atol=1e-4)
        np.testing.assert_allclose(ours[0], gains, atol=0.1)
        np.testing.assert_allclose(ours[1], variances)


@pytest.mark.parametrize("fwhm", [1e-3, 4.7e-3, 0.08])
def test_tiles_are_the_whole_matrix(fwhm):
    random = np.random.default_rng(0)
    frequency = spectrum(random).frequency
    centre = np.arange(99.9, 100.35, max(fwhm / 3, 1e-3))
    tiles, whole = Templates(frequency, centre, fwhm), dense_templates(frequency, centre, fwhm)
    columns = random.normal(size=(len(frequency), 3))
    for chosen in (slice(None), slice(9, 14)):
        np.testing.assert_allclose(
            tiles.times(columns, chosen), whole[chosen] @ columns, atol=1e-12
        )
    weight = random.random(len(frequency))
    lagged = whole[:, 2:] * whole[:, :-2] @ weight[:-2]
    np.testing.assert_allclose(tiles.energy(weight[:-2], 2), lagged)
    energy, changed = tiles.energy(weight), np.array([0, 100, 101, len(weight) - 1])
    weight[changed] = 0
    tiles.renew_energy(energy, weight, changed)
    np.testing.assert_allclose(energy, whole**2 @ weight)


def test_a_masked_survey_of_correlated_spectra_is_least_squares():
    random = np.random.default_rng(0)
    spectra = [spectrum(random, [0.3, 0.05]), spectrum(random, shift=4e-4)]
    shared = [3 * np.sin(np.outer(s.frequency, [30, 90])) for s in spectra]
    bank, model = Bank(spectra, 200), Model(spectra, shared, [])
    survey = Survey(bank, model, [WINDOW])

    free = ~inside(np.concatenate([s.frequency for s in spectra]), [WINDOW])
    first = slice(len(spectra[0].values))
    broad = np.vstack(shared) @ np.vstack(shared).T
    true = broad.copy()
    for s, rows in zip(spectra, (first, slice(first.stop, None)), strict=True):
        drift = s.all_modes() @ s.all_modes().T
        broad[rows, rows] += drift + np.diag(s.white * noise_gain(s.correlation))
        true[rows, rows] += drift + s.noise.toarray()
    templates = np.hstack(
        [dense_templates(s.frequency, survey.centre, survey.fwhm) for s in spectra]
    )
    filters = np.linalg.solve(broad[free][:, free], templates[:, free].T).T
    sigma = np.sqrt(np.vecdot(filters @ true[free][:, free], filters))
    score = filters @ np.concatenate([s.values for s in spectra])[free]
    clear = ~templates[:, ~free].any(axis=1)  # correlation is taken as for the whole template
    np.testing.assert_allclose(survey.snr[clear], (score / sigma)[clear], atol=1e-5)
    np.testing.assert_allclose(survey.snr, score / sigma, atol=0.02)

    core = (100.05, 100.11)
    part = Survey(bank, model, [WINDOW], inside(bank.centre, [core]))
    np.testing.assert_allclose(part.snr, survey.snr[inside(survey.centre, [core])])


@pytest.mark.parametrize("correlation", [[], [0.75, 0.5, 0.25]])
def test_a_chance_that_is_given_up_on_is_hopeless(correlation):
    own = spectrum(np.random.default_rng(0), correlation)
    survey = Survey(Bank([own], 200), Model.as_given([own]), [])
    for snr in (2.0, 3.0, 4.0):
        least = -np.expm1(-survey.false_alarm_bound(snr) / MAX_CLUMP)
        assert survey.false_alarm(snr, 0.99 * least) == 1
        assert survey.false_alarm(snr) > least


def test_the_periodogram_is_that_of_sines():
    random = np.random.default_rng(0)
    spectra = [replace(spectrum(random), order=2) for _ in range(2)]
    shared = [3 * np.sin(np.outer(s.frequency, [130, 190])) for s in spectra]
    band, joint = Band.of(spectra, 2048), JointPrecision(spectra, shared, [])
    turns, power = Sample(spectra, joint, band).periodogram
    waves = [np.exp(2j * np.pi * np.outer(band.place(s), turns)) for s in spectra]
    parts = [joint.common.root(joint.own_root([f(w) for w in waves])) for f in (np.real, np.imag)]
    whole = sum((1 / s.white).sum() for s in spectra)
    information = np.maximum(sum((part**2).sum(axis=0) for part in parts), 0.02 * whole)
    score = sum((joint.misfit @ part) ** 2 for part in parts)
    np.testing.assert_allclose(power, 2 * score / information, rtol=1e-6)
    assert np.diff(turns) == pytest.approx(1 / OVERSAMPLING, rel=0.01)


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
    (ours, axes), (power, vectors) = top_eigen_of_many(gram, 6), top_eigen(gram, 6)
    np.testing.assert_allclose(ours, power, atol=1e-5)
    np.testing.assert_allclose(axes.T @ axes, np.eye(6), atol=1e-12)
    np.testing.assert_allclose(axes @ (axes.T @ matrix), vectors @ (vectors.T @ matrix), atol=1e-6)


def test_gaps_are_filled_alike_from_either_side():
    """Through the dumps' Gram matrix where channels are more, and else through the channels'."""
    data = series(64, cycles=3)
    data["power"][0, 7:9, 20:23] = np.nan
    part = cut(board_arrays(chain(data)[X], 1)).series
    truth = cut(board_arrays(chain(series(64, cycles=3))[X], 1)).series.x
    tall = replace(part, x=part.x[:, :50], noise_shape=part.noise_shape[:50])
    noise = np.sqrt(part.noise_shape[20:23] / part.weight[7:9, None])
    for own in (part, tall):
        assert np.abs((filled(own)[7:9, 20:23] - truth[7:9, 20:23]) / noise).max() < 4
        np.testing.assert_array_equal(filled(own)[own.valid], own.x[own.valid])


def chain(data, **keys):
    settings = checked(Settings, keys, "test")
    return Chain(neutral.open_scan(data, "", settings), neutral.open_loads(data, ""), settings)


def assert_same(ours, theirs):
    """Datasets or their facts."""
    if isinstance(ours, xr.Dataset):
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
    result.attrs["observation"]["lsrk_factor"] = 1.0001
    average = combine.average(result)
    with monkeypatch.context() as patch:
        patch.setattr("fpsw.stages.band.search", None)
        stack = combine.stack({"a": result}, average=average)
    assert stack.attrs["lines"]
    monkeypatch.setattr(combine, "_searches", lambda *_: {})
    assert_same(average, combine.average(result))
    assert_same(stack, combine.stack({"a": result}))


def test_a_lazy_store_is_read_by_the_board_and_variable(tmp_path):
    x = chain(series(boards=(1, 3)))[X]
    x.to_zarr(
        tmp_path,
        zarr_format=2,
        encoding={"X": {"chunks": (1, 600, 128)}, "Y": {"chunks": (1, 600, 128)}},
    )
    for unread in ("X/0.0.0", "X/1.0.0", "Y/0.0.0"):
        (tmp_path / unread).write_bytes(b"broken")
    lazy = xr.open_dataset(tmp_path, engine="zarr", decode_timedelta=False)
    np.testing.assert_array_equal(*(cut(board_arrays(own, 3)).series.x for own in (lazy, x)))


def test_threads_change_nothing():
    one = chain(series(boards=(1, 2, 3)))
    settings = checked(Settings, {}, "test")
    drift = model_drift(one[X], settings, threads=2)
    godec = decompose(one[X], drift, settings, threads=2)
    result = integrate(one[X], drift, godec, settings, threads=2)
    assert_same(godec, one[GODEC])
    assert_same(result, one[INTEGRATE])
    assert_same(combine.average(result, threads=2), combine.average(result))
