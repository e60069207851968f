"""The shared numerics agree with scipy and astropy, for any values and any gaps."""

import numpy as np
import pytest
from astropy import units as u
from astropy.modeling.models import Gaussian1D
from astropy.stats import gaussian_fwhm_to_sigma, mad_std
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, special, stats

from fpsw.method.numerics import lowrank, masked, statistics, windows

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
SEEDS = st.integers(0, 2**32)
MASKS = st.lists(st.booleans(), min_size=1, max_size=40).map(np.array)
WINDOWS = st.tuples(st.integers(0, 30), st.integers(0, 30)).map(lambda ends: tuple(sorted(ends)))


@st.composite
def gappy(draw, columns=1):
    """(row, column) of heavy-tailed values of any scale. Only the first row has no NaN."""
    random = np.random.default_rng(draw(SEEDS))
    shape = draw(st.integers(1, 60)), columns
    values = random.standard_t(2, shape) * 10.0 ** draw(st.integers(-12, 12))
    values[1:][random.random(shape)[1:] < draw(st.floats(0, 1))] = np.nan
    return values


def close(expected, rel=1e-12):
    return pytest.approx(expected, rel=rel, abs=0, nan_ok=True)


@given(gappy())
def test_median_rms_and_scatter_skip_masked_values(values):
    finite = values[np.isfinite(values)]
    spoilt = np.append(values, [np.inf, -np.inf])
    assert statistics.finite_median(spoilt) == np.nanmedian(values)
    assert statistics.rms(spoilt) == close(stats.pmean(np.abs(finite), 2))
    sigma = statistics.robust_sigma(spoilt - np.median(finite))
    assert sigma == close(stats.median_abs_deviation(finite, scale="normal"), 2e-6)
    assert sigma == close(mad_std(finite), 2e-6)


@given(gappy(columns=3))
def test_medians_and_scatters_of_rows_skip_masked_values(values):
    median, spread = statistics.sorted_median(values.T)
    assert median == close(np.nanmedian(values, axis=0))
    low = np.nanquantile(values, 0.25, axis=0, method="lower")
    assert spread == close(np.nanquantile(values, 0.75, axis=0, method="higher") - low)
    expected = mad_std(values, axis=0, ignore_nan=True)
    assert statistics.robust_sigmas((values - median).T) == close(expected, 2e-6)


def test_a_robust_sigma_is_about_zero_and_not_about_the_median():
    assert statistics.robust_sigma([5, 5, 5]) == close(5 / stats.norm.ppf(0.75), 2e-6)


@pytest.mark.parametrize("values", [[], [np.nan, np.inf]])
def test_no_values_give_nan_and_no_warning(values):
    for function in (statistics.finite_median, statistics.rms, statistics.robust_sigma):
        assert np.isnan(function(values))


@given(SEEDS, st.integers(3, 30))
def test_a_weighted_mean_is_the_least_squares_constant(seed, count):
    random = np.random.default_rng(seed)
    errors = random.lognormal(size=count)
    values = random.normal(50, errors)
    (mean,), ((variance,),) = np.polyfit(np.arange(count), values, 0, w=1 / errors, cov="unscaled")
    chi2 = (((values - mean) / errors) ** 2).sum()
    assert statistics.weighted_mean(values, errors**2) == close((mean, variance**0.5, chi2), 1e-9)


@given(gappy(columns=3), st.data())
def test_bin_means_are_those_of_the_finite_values_along_either_axis(values, data):
    starts = np.array(sorted({0} | data.draw(st.sets(st.integers(0, len(values) - 1)))))
    edges, means = np.append(starts, len(values)), statistics.bin_means(values, starts, axis=0)
    for column, mean in zip(values.T, means.T, strict=True):
        rows = np.flatnonzero(np.isfinite(column))
        expected = stats.binned_statistic(rows, column[rows], bins=edges).statistic
        assert mean == close(expected, 1e-9)
    np.testing.assert_allclose(statistics.bin_means(values.T, starts), means.T, 1e-9)


@given(gappy(columns=4), SEEDS)
def test_weighted_means_and_counts_skip_masked_samples(values, seed):
    weight = np.random.default_rng(seed).lognormal(size=len(values))
    expected = np.ma.average(np.ma.masked_invalid(values), axis=0, weights=weight)
    assert masked.mean_of_valid(values, weight) == close(expected.data, 1e-9)
    for axis in (0, 1):
        assert (masked.count(np.isfinite(values), axis) == np.isfinite(values).sum(axis)).all()


@given(MASKS)
def test_runs_are_the_connected_parts_of_a_mask(mask):
    parts = [part for (part,) in ndimage.find_objects(ndimage.label(mask)[0])]
    assert windows.runs(mask).tolist() == [[part.start, part.stop] for part in parts]
    split = [run.tolist() for run in windows.consecutive(np.flatnonzero(mask)) if len(run)]
    assert split == [list(range(part.start, part.stop)) for part in parts]


@given(st.lists(WINDOWS, max_size=6), WINDOWS)
def test_merged_windows_cover_the_same_channels_and_do_not_meet(several, one):
    axis, merged = np.arange(0, 30.5, 0.5), windows.merged(several)
    covered = windows.inside(axis, several)
    assert (windows.inside(axis, merged) == covered).all()
    assert len(merged) == ndimage.label(covered)[1]
    assert windows.overlaps_any(one, several) == (covered & windows.inside(axis, [one])).any()


@given(SEEDS)
def test_an_interval_is_shared_among_bins_as_a_uniform_distribution_is(seed):
    low, length = np.random.default_rng(seed).uniform([-5, 0.01], [5, 6], (8, 2)).T
    bins, overlaps = windows.unit_overlaps(low, low + length)
    below = stats.uniform(low[:, None], length[:, None]).cdf
    shares = overlaps.clip(0) / length[:, None]
    assert shares == pytest.approx(below(bins + 1) - below(bins), abs=1e-12)
    assert shares.sum(axis=1) == close(np.ones(8))


@given(st.floats(1, 1000), st.floats(1e-3, 1))
def test_velocity_widths_and_gaussians_agree_with_astropy(frequency, ghz):
    radio = u.doppler_radio(frequency * u.GHz)
    km_s = ((frequency - ghz) * u.GHz).to_value(u.km / u.s, radio)
    assert windows.to_km_s(ghz, frequency) == close(km_s, 1e-9)
    assert windows.to_ghz(km_s, frequency) == close(ghz, 1e-9)
    offsets = ghz * np.linspace(-3, 3, 13)
    profile = Gaussian1D(stddev=ghz * gaussian_fwhm_to_sigma)
    assert windows.gaussian(offsets, ghz) == close(profile(offsets))


@given(SEEDS, st.integers(1, 12), st.integers(1, 12))
def test_the_low_rank_algebra_is_that_of_the_plain_routines(seed, rows, columns):
    matrix = np.random.default_rng(seed).normal(size=(rows, columns))
    left, singular, _ = np.linalg.svd(matrix, full_matrices=False)
    power, vectors = lowrank.left_singular(matrix, 1)
    assert power == close(singular[:1] ** 2) and abs(vectors[:, 0] @ left[:, 0]) == close(1)
    information = matrix.T @ matrix
    root, ln_det = lowrank.inverse_root(information)
    inverse = np.linalg.inv(np.eye(columns) + information)
    assert root @ root.T == pytest.approx(inverse, abs=1e-11)
    assert lowrank.solve_ridge(information, matrix.T) == pytest.approx(
        inverse @ matrix.T, abs=1e-11
    )
    assert ln_det == pytest.approx(np.log1p(singular**2).sum(), abs=1e-10)
    assert lowrank.logsumexp(1e3 * matrix) == close(special.logsumexp(1e3 * matrix, axis=0))
