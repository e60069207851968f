"""A blind matched-filter search for lines of either sign, over centre and width."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.special import log_ndtr, ndtri_exp

from fpsw.arrays import Floats, Window
from fpsw.method.drift import Difference
from fpsw.method.windows import FWHM_PER_SIGMA, gaussian, inside, merged, to_ghz, to_km_s

MAX_LINES = 20
MAX_WIDTH_SHARE = 1 / 4  # of the band
STEPS_PER_FWHM = 3
TEMPLATE_REACH = 1.5  # FWHM on each side
MIN_WINDOW_REACH = 1.0  # FWHM on each side; with the margin, 99.8 % of a Gaussian
WINDOW_DEPTH = 0.3  # a window ends where its line has fallen to this share of the noise
WINDOW_MARGIN = 0.15  # of the window, on each side: for wings too faint to show
WING_SIGMA = 2.5
MAX_WING_SHARE = 1 / 12  # of the band
TRIAL_DRAWS = 256
DRAWS_AT_ONCE = 64


@dataclass(frozen=True)
class Candidate:
    centre_ghz: float
    fwhm_km_s: float
    peak_k: float
    snr: float  # negative for absorption
    false_alarm: float  # the chance that noise gives as much anywhere in the search
    window: Window


@dataclass(frozen=True)
class Search:
    found: list[Candidate]
    best_rejected: Candidate | None
    windows: list[Window]  # of the lines found, joined where they meet


def search(
    spectra: Sequence[Difference], declared: Sequence[Window], false_alarm: float, max_fwhm: float
) -> Search:
    """Search independent spectra of one band together, outside the declared windows."""
    bank = _Bank(spectra, max_fwhm)
    found: list[Candidate] = []
    best = None
    while len(found) < MAX_LINES:
        masked = [*declared, *(line.window for line in found)]
        best = _Survey(bank, masked).best()
        if best is None or best.false_alarm >= false_alarm:
            break
        found.append(_with_wings(bank, best, masked))
        best = None

    # A bright line bends the baseline under the others: judge each again with the rest masked.
    windows = merged((line.window for line in found), slack=bank.channel)
    for window in list(windows) if len(windows) > 1 else []:
        others = [other for other in windows if other != window]
        again = _Survey(bank, [*declared, *others]).best(window)
        if again is None or again.false_alarm >= false_alarm:
            windows = others
    found = [line for line in found if inside(np.array(line.centre_ghz), windows)]
    return Search(sorted(found, key=lambda line: -abs(line.snr)), best, windows)


def _with_wings(bank: "_Bank", line: Candidate, masked: Sequence[Window]) -> Candidate:
    """Widen the window over a shoulder or wing, which would else be fitted as baseline.

    Only a few trials touch the window, so they need less S/N than the blind search does.
    """
    for _ in range(MAX_LINES):
        wing = _Survey(bank, [*masked, line.window]).wing(line)
        if wing is None:
            break
        line = replace(line, window=(min(line.window[0], wing[0]), max(line.window[1], wing[1])))
    low, high = line.window
    margin = WINDOW_MARGIN * (high - low)
    return replace(line, window=(low - margin, high + margin))


class _Bank:
    """Gaussian templates, sampled on each spectrum's own channels."""

    def __init__(self, spectra: Sequence[Difference], max_fwhm: float) -> None:
        self.spectra = spectra
        low = min(s.frequency[0] for s in spectra)
        high = max(s.frequency[-1] for s in spectra)
        self.channel = float(max(np.median(s.width) for s in spectra))
        widest = min(to_ghz(max_fwhm, (low + high) / 2), MAX_WIDTH_SHARE * (high - low))
        count = 1 + max(0, int(np.ceil(2 * np.log2(widest / self.channel))))
        widths = np.geomspace(self.channel, max(widest, self.channel), count)
        steps = np.maximum(widths / STEPS_PER_FWHM, self.channel)
        grids = [np.arange(low, high + self.channel / 2, step) for step in steps]
        self.centre = np.concatenate(grids)
        self.fwhm = np.repeat(widths, [len(grid) for grid in grids])
        self.templates = [self._sampled(s.frequency) for s in spectra]
        self.noise = float(sum(1 / np.median(s.white) for s in spectra) ** -0.5)

    def _sampled(self, frequency: Floats) -> sparse.csr_array:
        start = np.searchsorted(frequency, self.centre - TEMPLATE_REACH * self.fwhm)
        counts = np.searchsorted(frequency, self.centre + TEMPLATE_REACH * self.fwhm) - start
        pointer = np.concatenate([[0], np.cumsum(counts)])
        row = np.repeat(np.arange(len(start)), counts)
        column = start[row] + np.arange(pointer[-1]) - pointer[row]
        values = gaussian(frequency[column] - self.centre[row], self.fwhm[row])
        return sparse.csr_array((values, column, pointer), shape=(len(start), len(frequency)))


class _Survey:
    """The S/N of every template that is centred outside the masked windows."""

    def __init__(self, bank: _Bank, masked: Sequence[Window]) -> None:
        pairs = zip(bank.spectra, bank.templates, strict=True)
        self.filters = [_Filter(spectrum, templates, masked) for spectrum, templates in pairs]
        information = np.sum([f.information for f in self.filters], axis=0)
        self.noise = bank.noise
        self.trials = np.flatnonzero(
            ~inside(bank.centre, masked) & (information * bank.noise**2 > 1e-3)
        )
        self.centre, self.fwhm = bank.centre[self.trials], bank.fwhm[self.trials]
        self.sigma = np.sqrt(information[self.trials])
        self.snr = np.sum([f.score for f in self.filters], axis=0)[self.trials] / self.sigma

    def best(self, within: Window = (-np.inf, np.inf)) -> Candidate | None:
        allowed = np.flatnonzero(inside(self.centre, [within]))
        if allowed.size == 0:
            return None
        top = int(allowed[np.argmax(np.abs(self.snr[allowed]))])
        centre, snr = float(self.centre[top]), float(self.snr[top])
        return Candidate(
            centre,
            to_km_s(float(self.fwhm[top]), centre),
            snr / float(self.sigma[top]),
            snr,
            _false_alarm(self.filters, self.trials, self.sigma, abs(snr)),
            self._window(top),
        )

    def wing(self, line: Candidate) -> Window | None:
        low, high = line.window
        touching = (self.centre + self.fwhm / 2 > low) & (self.centre - self.fwhm / 2 < high)
        # By chance, many narrow templates would pass the low bar, and a wide one take the band.
        touching &= self.fwhm < min(high - low, MAX_WING_SHARE * float(np.ptp(self.centre)))
        touching &= self.fwhm > to_ghz(line.fwhm_km_s, line.centre_ghz) / 3
        snr = np.where(touching, np.sign(line.snr) * self.snr, 0)
        return self._window(int(snr.argmax())) if (snr > WING_SIGMA).any() else None

    def _window(self, trial: int) -> Window:
        peak = abs(self.snr[trial] / self.sigma[trial])
        depth = np.log(max(peak / (WINDOW_DEPTH * self.noise), 1.0))
        reach = self.fwhm[trial] * max(MIN_WINDOW_REACH, np.sqrt(2 * depth) / FWHM_PER_SIGMA)
        return float(self.centre[trial] - reach), float(self.centre[trial] + reach)


class _Filter:
    """Generalised least squares of every template on one spectrum, by Woodbury's identity."""

    def __init__(
        self, spectrum: Difference, templates: sparse.csr_array, masked: Sequence[Window]
    ) -> None:
        self.templates = templates
        self.root_weight = (~inside(spectrum.frequency, masked) / np.sqrt(spectrum.white))[:, None]
        self.directions, strength, _ = np.linalg.svd(
            spectrum.with_baseline() * self.root_weight, full_matrices=False
        )
        self.kept = 1 / (1 + strength**2)  # of each direction, by the inverse covariance
        overlap = templates @ (self.directions * self.root_weight)
        self.information = templates.power(2) @ self.root_weight[:, 0] ** 2
        self.information -= overlap**2 @ (1 - self.kept)
        self.score = self.scores(spectrum.values[:, None] * self.root_weight, self.kept)[:, 0]

    def scores(self, whitened: Floats, kept: Floats) -> Floats:
        removed = self.directions @ ((1 - kept)[:, None] * (self.directions.T @ whitened))
        return self.templates @ ((whitened - removed) * self.root_weight)

    def noise_scores(self, random: np.random.Generator, draws: int) -> Floats:
        noise = random.standard_normal((len(self.root_weight), draws))
        return self.scores(noise, np.sqrt(self.kept))

    def score_covariance(self, rows: np.ndarray) -> Floats:
        return self.scores(self.templates[rows].toarray().T * self.root_weight, self.kept)


def _false_alarm(filters: list[_Filter], trials: np.ndarray, sigma: Floats, snr: float) -> float:
    """The chance that |S/N| reaches `snr` in any of the correlated trials.

    That is the sum of the single-trial chances, times the mean of 1 / (number of trials that
    reach it) over noise drawn so that one does. Unlike plain simulation, this holds its
    relative accuracy however small the chance.
    """
    log_tail = log_ndtr(-snr)
    bound = float(2 * len(trials) * np.exp(log_tail))
    if bound == 0:
        return 0.0
    random = np.random.default_rng(0)
    columns = np.arange(DRAWS_AT_ONCE)
    shares = []
    for _ in range(TRIAL_DRAWS // DRAWS_AT_ONCE):
        forced = random.integers(len(trials), size=DRAWS_AT_ONCE)
        level = -ndtri_exp(log_tail + np.log1p(-random.random(DRAWS_AT_ONCE)))
        field = sum(f.noise_scores(random, DRAWS_AT_ONCE)[trials] for f in filters) / sigma[:, None]
        link = sum(f.score_covariance(trials[forced])[trials] for f in filters)
        field += link / np.outer(sigma, sigma[forced]) * (level - field[forced, columns])
        shares.append(1 / np.maximum((np.abs(field) >= snr).sum(axis=0), 1))
    return min(1.0, bound * float(np.mean(shares)))
