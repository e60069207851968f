"""Which few cycles stand out from the rest in a window of channels, and by what chance."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln, log_ndtr, ndtri_exp

from fpsw.arrays import Bools, Floats, Ints
from fpsw.method.numerics.blocks import blocks
from fpsw.method.numerics.statistics import robust_sigma

FALSE_ALARM = 1e-4  # that a board of pure noise loses a cycle
OWN_SIGMA = 2.5  # that each of the cycles which share a burst must show by itself
LINE_SIGMA = 3.0  # from which the other cycles have a line
DRIFT_TAILS = 2.0  # scatter beyond the noise counts this many times, as it need not be Gaussian
QUICK_LOOK = 0.75  # of the threshold
REACH = 8  # half widths, within which a burst shows in other windows and their flanks
SAMPLES = 1024  # give a scatter to 3 %


class Windows:
    """Of one width, each half over the last. `sigma` is the noise of each channel."""

    def __init__(self, width: int, sigma: Floats) -> None:
        self.width = width
        self.starts = np.arange(0, len(sigma) - width + 1, max(width // 2, 1))
        self._edges = (self.starts + width * np.c_[[-2, 0, 1, 3]]).clip(0, len(sigma))
        self._share = width / (self._edges[3] - self._edges[0] - width)
        within, beside = self._sums(running_sums(sigma[None] ** 2))
        self._error = np.sqrt(within + self._share**2 * beside)

    def channels(self, place: int) -> slice:
        return slice(int(self.starts[place]), int(self.starts[place]) + self.width)

    def heights(self, running: Floats) -> Floats:
        """(row, window): its mean over that of two widths on either side, in units of the noise."""
        heights = np.empty((len(running), len(self.starts)), np.float32)
        for rows in blocks(heights.T.shape):
            within, beside = self._sums(running[rows])
            heights[rows] = (within - self._share * beside) / self._error
        return heights

    def _sums(self, running: Floats) -> tuple[Floats, Floats]:
        first, low, high, last = self._edges
        within = running.take(high, 1) - running.take(low, 1)
        return within, running.take(last, 1) - running.take(first, 1) - within


@dataclass(frozen=True)
class Split:
    """The highest or lowest few of the cycles against the rest, in each window."""

    heights: Floats  # (cycle, window)
    precision: Floats  # of each cycle: one over its noise
    trials: int  # windows of all widths
    drifts: bool  # then two or three cycles may agree by chance, and say little of the next

    def ln_chance(self, sigma: Floats | float, count: Ints | int) -> Floats:
        """That noise sets the mean of any `count` cycles so far apart, in any of the windows."""
        cycles = len(self.precision)
        choices = gammaln(cycles + 1) - gammaln(count + 1) - gammaln(cycles - count + 1)
        # Each count k has a share 1 / k (k + 1) of the chance, and these add up to 1.
        shares = 2.0 * self.trials * count * (count + 1)
        return np.asarray(log_ndtr(-sigma) + choices + np.log(shares))

    def unlikely(self, most: int) -> Iterator[tuple[int, int, Bools]]:
        """Each window that noise cannot explain, with the sign and the likeliest bad cycles."""
        weight = self.precision**2
        mean = (weight / weight.sum()).astype(np.float32) @ self.heights
        pulls = np.multiply((self.heights - mean).T, self.precision, dtype=np.float32, order="C")
        pulls.sort()
        count = np.arange(1, most + 1)
        # A quick look, as if the cycles were alike, leaves few windows to be sorted with weights.
        needed = -ndtri_exp(np.log(FALSE_ALARM) - self.ln_chance(-np.inf, count))
        needed *= QUICK_LOOK * np.sqrt(count * (1 - count / len(weight)))
        for sign in (1, -1):
            sums = sign * pulls[:, ::-sign][:, :most].cumsum(axis=1)
            places = np.flatnonzero((sums > needed.astype(np.float32)).any(axis=1))
            signed = sign * (self.heights[:, places] - mean[places])
            order = np.argsort(-signed * self.precision[:, None], axis=0)[:most]
            highest, share = np.take_along_axis(signed, order, 0), weight[order].cumsum(axis=0)
            total, others = (highest * weight[order]).cumsum(axis=0), weight.sum() - share
            sigma = total * np.sqrt(1 / share + 1 / others)
            sigma *= (highest + total / others) * self.precision[order] > OWN_SIGMA
            chance = self.ln_chance(sigma, count[:, None])
            least = chance.min(axis=0)
            for i in np.argsort(least)[: min((least < np.log(FALSE_ALARM)).sum(), 2 * REACH)]:
                chosen = order[: 1 + chance[:, i].argmin(), i]
                yield int(places[i]), sign, np.isin(np.arange(len(weight)), chosen)

    def on_line(self, place: int, chosen: Bools) -> bool:
        """Whether the other cycles have a line there."""
        weight = self.precision[~chosen] ** 2
        total = abs(weight @ self.heights[~chosen, place])
        return bool(total > LINE_SIGMA * np.sqrt(weight.sum()))

    def sigma(self, place: int, sign: int, chosen: Bools, growth: float | None) -> float:
        """By how much they stand out, beyond what a line may do, and what drift does to the rest
        or to these cycles elsewhere in the band. With no `growth`, it is known to be no line."""
        weight, count = self.precision**2, self.heights.shape[1]
        sample = np.arange(0, count, 1 + count // SAMPLES)
        near = np.arange(place - 2, place + 3).clip(0, count - 1)
        heights = sign * self.heights[:, np.append(near, sample)]
        own, usual = (np.average(heights[rows], 0, weight[rows]) for rows in (chosen, ~chosen))
        error, usual_error = (weight[rows].sum() ** -0.5 for rows in (chosen, ~chosen))
        pulls, freedom = (own - usual) / np.hypot(error, usual_error), (~chosen).sum() - 1
        chi2 = weight[~chosen] @ (heights[~chosen] - usual) ** 2 / freedom
        # Each less what chance may add to it. Windows overlap by half.
        here = chi2[2] - 2 / np.sqrt(freedom)
        here /= (~chosen).mean() ** 2 if here > 1 else 1  # a Gaussian without its top is narrower
        band = chi2[5:].mean() - 3 / np.sqrt(freedom * len(sample))
        may_drift = self.drifts or count <= 2 * REACH  # the band is too narrow to tell
        excess = max(here, band, 1 + may_drift / freedom**2)
        if len(far := pulls[5:][np.abs(sample - place) > REACH]) > REACH:
            excess = max(excess, robust_sigma(far) ** 2 - 4 / np.sqrt(len(far)))

        line, allowed = usual[:5], 0.0
        if growth and np.abs(line).max() > LINE_SIGMA * usual_error:
            allowed = max(growth * np.abs(line).max(), -line.min())
        beyond = pulls[2] - allowed / np.hypot(error, usual_error)
        return float(beyond / np.sqrt(1 + DRIFT_TAILS**2 * (excess - 1)))


def running_sums(values: Floats) -> Floats:
    sums = np.zeros((len(values), values.shape[1] + 1))
    np.cumsum(values, axis=1, out=sums[:, 1:])
    return sums
