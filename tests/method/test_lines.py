"""How a line is parted, how wide it is, and whether it is whole, against truths made here."""

from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reported import findings
from test_real_skies import FINE, C, agrees, area, gauss, scan, sure

import fpsw
import in_memory
from fpsw.method.lines.parting import features_in
from fpsw.method.lines.widths import widths

HANNING = np.array([1, 2, 1])


def gaussian(u):
    return 0.5 ** (4 * u**2)


def box(u, edge=0.002):
    return 1 / (1 + np.exp(((np.abs(u) - 0.5) / edge).clip(-50, 50)))


def horns(u):
    return (1 + 4 * u**2) * box(u, 0.015)


def deep_horns(u):
    return (1 + 0.3 * u) * (0.25 + 12 * u**4) * box(u, 0.025)


def spikes_on_a_pedestal(u):
    return box(u, 0.02) + 4 * gaussian((u - 0.3) / 0.04) + 6 * gaussian((u + 0.25) / 0.04)


@dataclass
class Observed:
    """A profile in a window of thrice its width, 1 km/s a channel, with an unsure baseline."""

    profile: object
    channels: int  # across the line
    snr: float  # of the window's flux
    smoothed: bool
    random: np.random.Generator

    def __post_init__(self):
        size = 3 * self.channels
        places = np.arange(size) - size / 2 + self.random.uniform()
        self.width, self.frequency = np.full(size, 100 / C), 100 + places * 100 / C
        self.kernel = HANNING / 6**0.5 if self.smoothed else np.ones(1)
        truth = self.seen(places)
        unit = truth.sum() / self.snr / np.sqrt(1.3 * size)
        self.sigma, self.offset = unit / self.kernel.sum(), unit * np.sqrt(0.3 / size)
        noise = np.convolve(self.random.normal(size=size + 2), self.kernel, "same")[1:-1]
        self.values = truth + self.sigma * noise + self.offset * self.random.normal()
        self.error = np.full(size, np.hypot(self.sigma, self.offset))

    def seen(self, places):
        shifts = np.arange(len(self.kernel))[:, None] - len(self.kernel) // 2
        fine = places[:, None, None] + shifts + np.linspace(-0.45, 0.45, 10)
        return self.profile(fine / self.channels).mean(axis=2) @ self.kernel / self.kernel.sum()

    def true_width(self, share):
        places = self.channels * np.linspace(-1.5, 1.5, 12001)
        values = self.seen(places)
        return np.ptp(places[values > share * values.max()])

    def covariance_of(self, weights):
        mixed = self.sigma * np.array([np.convolve(row, self.kernel) for row in weights])
        shared = self.offset * weights.sum(axis=1)
        return mixed @ mixed.T + np.outer(shared, shared)


@pytest.mark.parametrize("profile", [gaussian, box, horns])
@pytest.mark.parametrize(("channels", "smoothed"), [(8, False), (25, True), (200, False)])
def test_widths_are_right_within_their_errors(profile, channels, smoothed):
    random, pulls = np.random.default_rng(0), []
    for snr in (10, 30, 100, 300, 1000):
        spectra = [Observed(profile, channels, snr, smoothed, random) for _ in range(12)]
        truth = [spectra[0].true_width(share) for share in (0.5, 0.2)]
        found = [widths(own, np.arange(3 * channels), 1, [0.5, 0.2]) for own in spectra]
        width, error = np.array(found, float).transpose(2, 0, 1)
        pulls.append((width - truth) / error)
        assert np.isnan(width).mean() < 0.15 and np.nanmedian(error / truth) < 0.04 + 1.5 / snr
        assert np.sqrt(np.nanmean(pulls[-1] ** 2, axis=0)).max() < 2.2, snr
    assert 0.5 < np.sqrt(np.nanmean(np.square(pulls))) < 1.3


@pytest.mark.parametrize("profile", [gaussian, box, horns, deep_horns, spikes_on_a_pedestal])
def test_one_line_is_not_cut_up(profile):
    random = np.random.default_rng(0)
    counts = [
        len(features_in(Observed(profile, channels, snr, smoothed, random), (99, 101)))
        for snr in (6, 10, 15, 25, 50, 1000)
        for channels in (25, 100)
        for smoothed in [False, True] * 5
    ]
    assert sum(count > 1 for count in counts) <= 1


@given(st.integers(0, 1000), st.lists(st.sampled_from([-3, -1, 1, 2, 30]), min_size=1, max_size=4))
def test_features_apart_are_parted_and_share_the_window(seed, peaks):
    centres = 0.7 * np.arange(len(peaks)) - 1

    def profile(u):
        return sum(peak * box((u - at) / 0.3) for peak, at in zip(peaks, centres, strict=True))

    spectrum = Observed(gaussian, 60, 100, False, np.random.default_rng(seed))
    across = (spectrum.frequency - 100) * C / 100 / 60
    spectrum.values += profile(across) - gaussian(across)
    features = features_in(spectrum, (99, 101))
    assert [np.sign(own.snr) for own in features] == list(np.sign(peaks))
    ends = np.ravel([own.share for own in features])
    assert (ends[0], ends[-1]) == (99, 101) and (ends[1:-1:2] == ends[2::2]).all()


def galaxy(peak, centre=130.0, width=250):
    return lambda f: peak * horns((f / centre - 1) * C / width)


def flux_of(signal):
    fine = np.linspace(129, 131, 100_001)
    return float((signal(fine) * np.gradient(fine) / fine * C).sum())


def reduced(*signals, cycles=12, seed=0, **settings):
    return fpsw.reduce(scan(*signals, f=FINE, cycles=cycles, seed=seed), k=0, **settings)


def lines_of(result):
    return result.attrs["boards"]["1"]["lines"]


@pytest.mark.parametrize("windows", [[], [[129.85, 130.25]]])
def test_a_galaxy_beside_a_bright_narrow_line_has_its_own_flux_and_width(windows):
    faint, bright = galaxy(0.03), gauss(5, 20, 130.11)
    result = reduced(faint, bright, line_windows=windows)
    *whole, first, second = sure(result.attrs["boards"]["1"])
    assert agrees(first, flux_of(faint)) and agrees(second, area(5, 20))
    assert first["w50_km_s"] == pytest.approx(250, abs=15) and not first["truncated"]
    assert [line["window_ghz"] for line in whole] == windows
    assert all(agrees(line, flux_of(faint) + area(5, 20)) for line in whole)
    assert ("window_holds_several_lines" in findings(result)) == bool(windows)


def test_a_declared_window_keeps_its_sum_and_lists_emission_and_absorption():
    signals = gauss(0.2, 100, 129.96), gauss(-0.16, 100, 130.04)
    result = in_memory.average(reduced(*signals, line_windows=[[129.7, 130.3]]))
    whole, emission, absorption = result.attrs["lines"]
    assert whole["origin"] == "declared" and agrees(whole, area(0.04, 100))
    assert agrees(emission, area(0.2, 100)) and agrees(absorption, -area(0.16, 100))
    assert emission["centroid_ghz"] == pytest.approx(129.96, abs=0.005)
    assert emission["w20_km_s"] and absorption["w20_km_s"]
    assert "window_holds_both_signs" in findings(result)


@pytest.mark.parametrize(("reach", "truncated"), [(0.04, True), (0.15, False)])
def test_a_typed_window_is_checked_for_cutting_its_line(reach, truncated):
    result = reduced(gauss(0.1), line_windows=[[130 - reach, 130 + reach]])
    assert lines_of(result)[0]["truncated"] == truncated
    assert ("line_found_wider" in findings(result)) == truncated


def test_a_snug_window_does_not_cut_a_flat_top():
    (line,) = lines_of(reduced(galaxy(0.05), line_windows=[[129.935, 130.065]]))
    assert not line["truncated"]


@pytest.mark.parametrize("windows", [[], [[130.8, 131.0]], [[130.8, 131.1]]])
@pytest.mark.parametrize(("centre", "cut"), [(130.975, True), (130.9, False)])
def test_a_line_that_the_band_cuts_is_marked(centre, cut, windows):
    result = in_memory.average(reduced(gauss(0.2, 100, centre), line_windows=windows))
    assert result.attrs["lines"][0]["truncated"] == cut
    assert ("line_cut_by_band" in findings(result)) == cut


@pytest.mark.parametrize(("start", "cut"), [(130.025, True), (130.1, False)])
def test_a_line_that_runs_into_flagged_channels_is_marked(start, cut):
    result = reduced(gauss(0.2, 100), flag_frequencies=[[start, 130.3]])
    (line,) = sure(result.attrs["boards"]["1"])
    assert line["truncated"] == cut == ("line_cut_by_flags" in findings(result))


def test_w20_of_a_galaxy_with_steep_edges():
    across = np.linspace(-1, 1, 10_001)
    truth = 400 * np.ptp(across[horns(across) > 0.2 * horns(across).max()])
    for seed in range(3):
        (line,) = sure(reduced(galaxy(0.03, width=400), seed=seed).attrs["boards"]["1"])
        assert abs(line["w20_km_s"] - truth) < 3 * line["w20_err_km_s"] < 0.1 * truth


def declared_at(snr, cycles, shares):
    """The doubts of board 1 and of the average. Each board has its share of the line."""
    noise = lines_of(reduced(cycles=cycles, line_windows=[[129.9, 130.1]]))[0]["flux_err_k_km_s"]
    peaks = snr * noise / area(1) * np.array(shares)
    boards = [scan(gauss(peak), f=FINE, cycles=cycles, seed=i) for i, peak in enumerate(peaks)]
    power = np.array([own["power"].values for own in boards])
    data = boards[0].assign(power=(("board", "time", "channel"), power))
    result = fpsw.reduce(data, k=0, line_windows=[[129.9, 130.1]])
    return [
        own[0]["doubts"] for own in (lines_of(result), in_memory.average(result).attrs["lines"])
    ]


@pytest.mark.parametrize(
    ("snr", "cycles", "shares", "doubted"),
    [(4.5, 1, [1], True), (15, 1, [1], False), (4.5, 4, [1], False), (4.5, 1, [1, 1], False)],
)
def test_a_marginal_line_needs_a_second_look(snr, cycles, shares, doubted):
    assert declared_at(snr, cycles, shares) == [["unconfirmed"] * doubted] * 2


def test_a_board_that_does_not_show_a_marginal_line_does_not_confirm_it():
    assert "unconfirmed" in declared_at(4.5, 1, [1, 0])[0]


def test_a_real_blank_feed_has_no_sound_line(reference):
    file = reference.parent / "cases/data/argus_blank_feed.nc"
    if not file.exists():
        pytest.skip(f"no {file}")
    assert all(line["doubts"] for line in lines_of(fpsw.reduce(file)))


@given(st.integers(0, 10_000), st.integers(1, 40), st.sampled_from([1e-4, 0.1, 1, 10]))
def test_any_window_gives_widths_that_make_sense_or_none(seed, size, strength):
    random = np.random.default_rng(seed)
    spectrum = Observed(gaussian, 20, 20, False, random)
    spectrum.values += random.standard_cauchy(60) * spectrum.sigma / strength
    channels = random.integers(20) + np.arange(size)
    for width, error in widths(spectrum, channels, random.choice([-1, 1]), [0.5, 0.2]):
        assert (width, error) == (None, None) or (0 < width < 1.5 * size and np.isfinite(error))
