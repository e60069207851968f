"""Part a window into the features that the data separate."""

from dataclasses import dataclass
from itertools import groupby, pairwise

import numpy as np
from scipy.special import erfc

from fpsw.arrays import Floats, Ints, Window
from fpsw.method.lines.profiles import Spectrum, window_noise
from fpsw.method.numerics.windows import inside

# Noise reaches this in one run of channels out of two million. A window has a few thousand runs.
FEATURE_SIGMA = 5.0
STEP_CHI2 = FEATURE_SIGMA**2 / 2  # the cost of a step in level; a feature or a gap needs two
SURE_SIGMA = 3.0  # for a stretch that is already chosen: a chance of 0.003
TROUGH = 0.25  # of the higher horn; the middle of a galaxy's profile is hardly ever lower
MAX_CELLS = 512


@dataclass(frozen=True)
class Feature:
    """Emission or absorption, as far as it stands out of the noise."""

    extent: Window
    share: Window  # of the window that was parted. The shares of its features add up to it.
    snr: float
    false_alarm: float  # the chance of such a feature anywhere in that window


def features_in(spectrum: Spectrum, window: Window) -> list[Feature]:
    """By rising frequency. There is none unless some part of the window reaches 5 sigma.

    The window is described by steps of constant level, each of which must be worth its cost. A
    feature is a run of steps that are surely of one sign. Two of the same sign are one, unless the
    spectrum surely returns to the baseline between them.
    """
    channels = np.flatnonzero(inside(spectrum.frequency, [window]))
    if len(channels) < 2:
        return []
    steps = _Steps(spectrum, channels)
    runs: list[slice] = []
    for run in steps.sure_runs():
        if runs and not steps.separates(runs[-1], run):
            run = slice(runs.pop().start, run.stop)
        runs.append(run)
    cuts = [steps.ghz((steps.edges[a.stop] + steps.edges[b.start]) // 2) for a, b in pairwise(runs)]
    trials = len(channels) * np.log2(len(channels))
    return [
        Feature(
            extent=(steps.ghz(steps.edges[run.start]), steps.ghz(steps.edges[run.stop])),
            share=share,
            snr=steps.snr(run),
            false_alarm=min(1.0, float(trials * erfc(abs(steps.snr(run)) / np.sqrt(2)))),
        )
        for run, share in zip(runs, pairwise([window[0], *cuts, window[1]]), strict=False)
    ]


class _Steps:
    """A window as steps of constant level. Slices count steps, and `edges` count its channels."""

    def __init__(self, spectrum: Spectrum, channels: Ints) -> None:
        self._frequency, self._width = spectrum.frequency[channels], spectrum.width[channels]
        values, error = spectrum.values[channels], spectrum.error[channels]
        edges = _best_edges(values, window_noise(spectrum, channels)[0])
        totals, errors = (np.add.reduceat(x, edges[:-1]) for x in (values, error))
        # Steps that are sure however their channels are correlated need not be judged one by one.
        plain = np.sign(totals) * (np.abs(totals) > FEATURE_SIGMA * errors)
        firsts = np.flatnonzero(np.append(True, plain[1:] * plain[:-1] < 1))
        self._heights = np.maximum.reduceat(np.abs(totals) / np.diff(edges), firsts)
        self.edges = np.append(edges[firsts], len(channels))
        self._sizes = np.diff(self.edges)
        # Rows that sum each step, so that the baseline's doubt counts against it too.
        sums = np.zeros((len(self._sizes), len(spectrum.frequency)))
        sums[np.repeat(np.arange(len(sums)), self._sizes), channels] = 1
        self._totals, self._covariance = sums @ spectrum.values, spectrum.covariance_of(sums)

    def ghz(self, edge: int) -> float:
        """Between two channels, or at the outer side of the first or the last."""
        low, high = self._frequency - self._width / 2, self._frequency + self._width / 2
        return float(np.mean([*high[max(edge - 1, 0) : edge], *low[edge : edge + 1]]))

    def level(self, run: slice) -> tuple[float, float]:
        """The mean, and its error."""
        size = self._sizes[run].sum()
        return self._totals[run].sum() / size, np.sqrt(self._covariance[run, run].sum()) / size

    def snr(self, run: slice) -> float:
        return float(np.divide(*self.level(run)))

    def sure_runs(self) -> list[slice]:
        """One channel alone is none: it may be interference, or a lobe beside a narrow line."""
        snr = self._totals / np.sqrt(self._covariance.diagonal())
        signs, runs = np.sign(snr) * (np.abs(snr) > SURE_SIGMA), []
        for sign, members in groupby(range(len(snr)), key=signs.__getitem__):
            steps = list(members)
            run = slice(steps[0], steps[-1] + 1)
            strength = max(abs(self.snr(run)), np.abs(snr[run]).max())
            if sign and self._sizes[run].sum() > 1 and strength > FEATURE_SIGMA:
                runs.append(run)
        return runs

    def separates(self, first: slice, second: slice) -> bool:
        """By their signs, or by a gap that is blank, and surely lower than one line would leave it.

        A pedestal would go on at the level of the fainter side, and two horns leave a trough.
        """
        sign = np.sign(self.snr(first))
        if sign != np.sign(self.snr(second)):
            return True
        gap, error = self.level(slice(first.stop, second.start))
        heights = [self._heights[run].max() for run in (first, second)]
        least = min(*heights, TROUGH * max(heights))
        return bool(sign * gap < min(SURE_SIGMA * error, least - SURE_SIGMA * error))


def _best_edges(values: Floats, variance: Floats) -> Ints:
    """Of the steps with the least chi-square and cost, by dynamic programming.

    This is the method of Scargle et al. 2013, ApJ 764, 167.
    """
    cells = np.unique(np.linspace(0, len(values), MAX_CELLS + 1).round().astype(int))
    total, weight = (np.append(0, np.cumsum(x))[cells] for x in (values / variance, 1 / variance))
    best, start = np.zeros(len(cells)), np.zeros(len(cells), int)
    least = np.spacing(weight[-1])
    for end in range(1, len(cells)):
        # A far noisier cell may add nothing to the running sums.
        gain = best[:end] + (total[end] - total[:end]) ** 2 / (weight[end] - weight[:end]).clip(
            least
        )
        start[end] = gain.argmax()
        best[end] = gain[start[end]] - STEP_CHI2
    edges = [len(cells) - 1]
    while edges[-1]:
        edges.append(start[edges[-1]])
    return cells[edges[::-1]]
