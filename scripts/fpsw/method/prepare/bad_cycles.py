"""Cycles that differ from the others as no sky does: by a burst of interference, or by their noise.

`interference` finds what stands out of single dumps. A burst that lasts through a stay on one
position may be too faint or too broad for that, and still leave a line in the mean. It is sought
here in the calibrated ON - OFF of each cycle, where drift and the source can be allowed for.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammaln, log_ndtr

from fpsw.arrays import Bools, Floats, Ints
from fpsw.method.model.tellurics import AIRMASS_STEP, PEAK_SIGMA
from fpsw.method.model.terms import SLOWEST_WAVE
from fpsw.method.noise.white_noise import from_neighbours
from fpsw.method.numerics.lowrank import left_singular
from fpsw.method.numerics.statistics import bin_means, robust_sigma, robust_sigmas, sorted_median
from fpsw.method.numerics.windows import gaussian, legendre_terms
from fpsw.method.prepare.interference import FEWEST_CHANNELS
from fpsw.method.prepare.schedule import run_numbers, run_sums
from fpsw.method.prepare.series import Series
from fpsw.method.prepare.spurs import LEAST_LINE
from fpsw.method.vetting.agreement import CALIBRATION

FALSE_ALARM = 1e-4  # that a board of pure noise loses a cycle
FEWEST_CYCLES = 3  # of two that differ, neither is known to be the bad one
OWN_SIGMA = 2.5  # that each of the cycles which share a burst must show by itself
LINE_SIGMA = 3.0  # from which the other cycles have a line
# Pointing and opacity can take any line away. One of this S/N in a single cycle may also double,
# and the growth allowed goes as the square of the S/N: bright ones vary more often than are hit.
BRIGHT_LINE, MOST_GROWTH = 12.0, 4.0
DRIFT_TAILS = 2.0  # scatter beyond the noise counts this many times, as it need not be Gaussian
# Times the usual noise. From 1.5 a cycle makes the mean worse; 32 channels never seem to have 3.
TOO_NOISY = 3.0
UNKNOWN_NOISE = 1.3  # by which a channel's measured noise may be low, where T_sys does not give it
CORRELATED = 4  # channels; the spectrometer correlates the noise of no more
REACH = 8  # half widths, within which a burst shows in other windows and their flanks
# Of a bump's power, that one wave explains if it is the beat of a few. Many cycles without drift
# rule such a beat out.
BEAT_SHARE, MANY_CYCLES = 0.75, 10
WAVE_BINS = 128  # of the band, in which a broad burst is told from a standing wave
MOST_MODES, TEACHING_BLOCKS, SAMPLES = 10, 64, 1024


@dataclass(frozen=True)
class Burst:
    cycles: Ints
    channels: slice
    sigma: float  # of their mean against that of the others
    ln_chance: float  # of so much, in any of the cycles and anywhere in the band


def cycle_noise(spectra: Floats) -> Floats:
    """The noise of a channel in each row of (cycle, channel), which no line or baseline raises."""
    lag = min(CORRELATED, spectra.shape[1] // 4)
    step = 1 + spectra.shape[1] // SAMPLES
    below, above = spectra[:, : -2 * lag : step], spectra[:, 2 * lag :: step]
    return robust_sigmas(below + above - 2 * spectra[:, lag:-lag:step]) / np.sqrt(6)


def bad_cycles(series: Series, y: Floats, off: Floats) -> tuple[list[Burst], Ints]:
    """The bursts, and the cycles that are too noisy. Together they are fewer than half.

    `y` is the series' (dump, channel) without gaps, and `off` the OFF's spectrum in K.
    """
    if series.cycles < FEWEST_CYCLES or y.shape[1] < FEWEST_CHANNELS:
        return [], np.zeros(0, int)
    cycles = _Cycles(series, y, off)
    noisy = cycles.too_noisy()
    kept, most = ~noisy, (series.cycles - 1) // 2
    bursts = list[Burst]()
    while (room := most - int((~kept).sum())) > 0:
        taken = np.zeros(y.shape[1], bool)
        for burst in sorted(cycles.bursts(kept, room), key=lambda burst: burst.ln_chance):
            is_new = kept[burst.cycles].all() and not taken[burst.channels].any()
            if is_new and (~kept).sum() + len(burst.cycles) <= most:
                start, stop = burst.channels.start, burst.channels.stop
                reach = REACH * (stop - start) // 2
                taken[max(start - reach, 0) : stop + reach], kept[burst.cycles] = True, False
                bursts.append(burst)
        if not taken.any():
            break
    return bursts, np.flatnonzero(noisy)


class _Cycles:
    """ON - OFF by (cycle, channel), less the changes that drift and a bright source make."""

    def __init__(self, series: Series, y: Floats, off: Floats) -> None:
        self._series, self._y, self._root = series, y, np.sqrt(series.cycle_weight)
        # With one dump on each position, the steps from dump to dump would hold the burst.
        has_steps = len(y) >= 2 * len(series.block_starts)
        variance = from_neighbours(series) if has_steps else series.noise_shape
        self._sigma = series.t_scale * np.sqrt(variance * series.source_noise)  # K, up to a factor
        white = self._whitened(series.cycle_differences(y))
        self._raw_noise = cycle_noise(white) * self._root
        noise = float(np.median(self._raw_noise / self._root))
        usual = sorted_median(white.T)[0]
        white -= usual

        self._changes = np.zeros((len(usual), 0))
        self._allow(legendre_terms(series.frequency, 1) / self._sigma[:, None])
        # A change of airmass or gain leaves a copy of the OFF, of which a burst must be no part.
        means = series.block_means(y)[~series.on[series.block_starts]]
        strays = self._unexplained(self._whitened(means - means.mean(axis=0)))
        self._off = off - off.mean() + sorted_median(strays.T)[0] * self._sigma
        if AIRMASS_STEP * np.linalg.norm(self._unexplained(self._off / self._sigma)) > noise:
            self._allow(self._off / self._sigma)
        self._allow(modes := self._drift_modes(white, noise))
        self._drifts, self._noise = bool(modes.size), noise
        source = self._unexplained(usual)
        if source @ source > noise**2 * (
            MOST_GROWTH * BRIGHT_LINE**2 + 2 * len(source) / len(white)
        ):
            self._allow(source)  # so bright that it may have any strength, if it keeps its shape
        white = self._unexplained(white)
        # What stands in for a stay that is masked does not follow the source.
        masked = run_sums(np.ones(len(y)), series.block_starts) @ series.valid[:, series.gappy] == 0
        block, channel = np.nonzero(masked)
        white[series.cycle[series.block_starts[block]], series.gappy[channel]] = 0
        self._white = white + source
        widths = (2**power for power in range(int(np.log2(len(usual) / 4)) + 1))
        self._windows = [_Windows(width, self._sigma) for width in widths]
        self._source = _running(source[None] * self._sigma / noise)

    def too_noisy(self) -> Bools:
        """Drift that is jagged raises the one measure, and taking out a strong drift the other."""
        noises = self._raw_noise, cycle_noise(self._white) * self._root
        return np.all([noise > TOO_NOISY * np.median(noise) for noise in noises], axis=0)

    def bursts(self, kept: Bools, most: int) -> Iterator[Burst]:
        """All that up to `most` of the `kept` cycles show, in windows of each width."""
        numbers, root, size = np.flatnonzero(kept), self._root[kept], len(self._sigma)
        sums, noise = _running(self._white[kept] * self._sigma), 1.0
        for windows in self._windows:
            heights = windows.heights(sums)
            if windows.width <= CORRELATED:
                some = heights[:, :: 1 + heights.shape[1] // SAMPLES]
                pulls = root[:, None] * (some - np.average(some, 0, root**2))
                noise = robust_sigma(pulls) / np.sqrt(1 - 1 / len(root))
            if not noise > 0:
                return
            margin = 1.0 if self._series.radiometric else UNKNOWN_NOISE
            split = _Split(heights, root / noise / margin, 4 * size, self._drifts)
            for place, sign, chosen in split.unlikely(most):
                if self._unsteady[channels := windows.channels(place)].any():
                    continue
                contrast = np.zeros(len(kept))
                contrast[numbers] = chosen / chosen.sum() - ~chosen / (~chosen).sum()
                in_off = sign < 0 and self._in_off(
                    windows, place, contrast, float(heights[:, place] @ contrast[kept])
                )
                sigma = split.sigma(place, sign, chosen, None if in_off else self._growth(channels))
                chance = float(split.ln_chance(sigma, chosen.sum()))
                if chance < np.log(FALSE_ALARM) and not self._is_wave(contrast, channels):
                    yield Burst(numbers[chosen], channels, sigma, chance)

    def _growth(self, channels: slice) -> float:
        """The share by which the line that these channels or their flanks hold may grow."""
        reach = 2 * (channels.stop - channels.start)
        low, high = channels.start - reach, channels.stop + reach
        near = (
            snr[(own.starts < high) & (own.starts + own.width > low)]
            for own, snr in self._source_snr
        )
        brightest = max(snr.max(initial=0) for snr in near)
        return float(np.clip((brightest / BRIGHT_LINE) ** 2, CALIBRATION, MOST_GROWTH))

    @cached_property
    def _unsteady(self) -> Bools:
        """Near a spur or a telluric line of the OFF, whose drift may exceed the noise."""
        near, off = np.zeros(len(self._off), bool), _running(self._off[None] / self._noise)
        for windows in (own for own in self._windows if len(own.starts) > 3 * REACH):
            height = np.abs(windows.heights(off)[0])
            least = max(1 / LEAST_LINE, PEAK_SIGMA * robust_sigma(height))
            for start in windows.starts[height > least]:
                near[max(start - windows.width, 0) : start + 2 * windows.width] = True
        return near

    @cached_property
    def _source_snr(self) -> list[tuple["_Windows", Floats]]:
        return [(own, np.abs(own.heights(self._source)[0])) for own in self._windows]

    def _is_wave(self, contrast: Floats, channels: slice) -> bool:
        """Whether a standing wave fits these cycles' excess about as well as a Gaussian there."""
        size, width = len(self._sigma), channels.stop - channels.start
        if width < 4 * size / WAVE_BINS:
            return False
        starts = np.arange(0, size, -(-size // WAVE_BINS))
        excess = bin_means(contrast @ self._white * self._sigma, starts)
        ramp = np.linalg.qr(np.vander(1.0 * starts, 2))[0]

        def explained(*terms: Floats) -> float:
            shapes = np.stack(terms, axis=-1)
            shapes = np.linalg.qr(shapes - ramp @ (ramp.T @ shapes))[0]
            return float(((excess @ shapes) ** 2).sum(axis=-1).max())

        phase = 2 * np.pi * np.c_[np.arange(SLOWEST_WAVE, size / width, 0.125)] * starts / size
        offsets = starts - np.c_[np.linspace(channels.start, channels.stop, 9)]
        bumps = np.vstack([gaussian(offsets, width * 2**step) for step in (-1, -0.5, 0, 0.5, 1)])
        share = BEAT_SHARE if self._drifts or len(contrast) < MANY_CYCLES else 1.0
        return explained(np.cos(phase), np.sin(phase)) > share * explained(bumps)

    def _in_off(self, windows: "_Windows", place: int, contrast: Floats, height: float) -> bool:
        """Whether the OFF has gained what ON - OFF has lost, which a fading source would not do."""
        series = self._series
        weight = series.weight * ~series.on
        weight *= (contrast / np.bincount(series.cycle, weight))[series.cycle]
        gain = self._unexplained(self._whitened(weight @ self._y)) * self._sigma
        ratio = windows.heights(_running(gain[None]))[0, place] / -height
        return bool(1 / 2 < ratio < 2)

    def _drift_modes(self, white: Floats, noise: float) -> Floats:
        """Shapes that change within a stay, as a lasting burst does not, and in most cycles."""
        series, starts = self._series, self._series.block_starts
        sizes = np.diff(starts, append=len(series.on))
        if not len(blocks := np.flatnonzero(sizes > 1)):
            return np.zeros((white.shape[1], 0))
        late = 2 * (np.arange(len(series.on)) - starts[series.block]) >= sizes[series.block]
        half = run_numbers(2 * series.block + late)
        steps = run_sums(np.where(late, 1, -1) / np.bincount(half)[half], starts)
        changes = steps[blocks[:: 1 + len(blocks) // TEACHING_BLOCKS]] @ self._y
        changes = self._unexplained(self._whitened(changes))
        size = np.linalg.norm(changes, axis=1)
        changes = changes[size <= TOO_NOISY * np.median(size)]  # where no strong burst begins
        shapes = left_singular(changes.T, min(MOST_MODES, len(changes)))[1]
        amplitudes = (white @ shapes).T
        scatter = robust_sigmas(amplitudes - np.median(amplitudes, axis=1, keepdims=True))
        return shapes[:, scatter > DRIFT_TAILS * noise]

    def _whitened(self, y: Floats) -> Floats:
        return y * (-self._series.t_scale / self._sigma)

    def _allow(self, shapes: Floats) -> None:
        self._changes = np.linalg.qr(np.column_stack([self._changes, shapes]))[0]

    def _unexplained(self, white: Floats) -> Floats:
        return white - white @ self._changes @ self._changes.T


class _Windows:
    """Of one width, each half over the last. `sigma` is the noise of each channel."""

    def __init__(self, width: int, sigma: Floats) -> None:
        self.width = width
        self.starts = np.arange(0, len(sigma) - width + 1, max(width // 2, 1))
        self._edges = (self.starts + width * np.c_[[-2, 0, 1, 3]]).clip(0, len(sigma))
        self._share = width / (self._edges[3] - self._edges[0] - width)
        within, beside = self._sums(_running(sigma[None] ** 2))
        self._error = np.sqrt(within + self._share**2 * beside)

    def channels(self, place: int) -> slice:
        return slice(int(self.starts[place]), int(self.starts[place]) + self.width)

    def heights(self, running: Floats) -> Floats:
        """(row, window): its mean over that of two widths on either side, in units of the noise."""
        within, beside = self._sums(running)
        return (within - self._share * beside) / self._error

    def _sums(self, running: Floats) -> tuple[Floats, Floats]:
        first, low, high, last = self._edges
        within = running.take(high, 1) - running.take(low, 1)
        return within, running.take(last, 1) - running.take(first, 1) - within


@dataclass(frozen=True)
class _Split:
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
        changes = self.heights - weight @ self.heights / weight.sum()
        # No choice of cycles stands out by more than the root of this chi-square.
        strong = np.where(np.abs(changes) * self.precision[:, None] > OWN_SIGMA / 2, changes, 0)
        places = np.flatnonzero(2 * weight @ strong**2 > 2 * np.log(self.trials / FALSE_ALARM))
        for sign in (1, -1):
            signed = sign * changes[:, places]
            order = np.argsort(-signed * self.precision[:, None], axis=0)[:most]
            highest, share = np.take_along_axis(signed, order, 0), weight[order].cumsum(axis=0)
            total, others = (highest * weight[order]).cumsum(axis=0), weight.sum() - share
            sigma = total * np.sqrt(1 / share + 1 / others)
            sigma *= (highest + total / others) * self.precision[order] > OWN_SIGMA
            chance = self.ln_chance(sigma, np.arange(1, most + 1)[:, None])
            least = chance.min(axis=0)
            for i in np.argsort(least)[: min((least < np.log(FALSE_ALARM)).sum(), 2 * REACH)]:
                chosen = order[: 1 + chance[:, i].argmin(), i]
                yield int(places[i]), sign, np.isin(np.arange(len(weight)), chosen)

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
        excess = max(here, band, 1 + self.drifts / freedom**2)
        if len(far := pulls[5:][np.abs(sample - place) > REACH]) > REACH:
            excess = max(excess, robust_sigma(far) ** 2 - 4 / np.sqrt(len(far)))

        line, allowed = usual[:5], 0.0
        if growth and np.abs(line).max() > LINE_SIGMA * usual_error:
            allowed = max(growth * np.abs(line).max(), -line.min())
        beyond = pulls[2] - allowed / np.hypot(error, usual_error)
        return float(beyond / np.sqrt(1 + DRIFT_TAILS**2 * (excess - 1)))


def _running(values: Floats) -> Floats:
    return np.pad(values, [(0, 0), (1, 0)]).cumsum(axis=1)
