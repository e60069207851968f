"""Cycles that differ from the others as no sky does: by a burst of interference, or by their noise.

`interference` finds what stands out of single dumps. A burst that lasts through a stay on one
position may be too faint or too broad for that, and still leave a line in the mean. It is sought
here in the calibrated ON - OFF of each cycle, where drift and the source can be allowed for.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fpsw.arrays import Bools, Floats, Ints
from fpsw.method.model.tellurics import AIRMASS_STEP, PEAK_SIGMA
from fpsw.method.model.terms import SLOWEST_WAVE
from fpsw.method.noise.white_noise import from_neighbours
from fpsw.method.numerics.lowrank import left_singular
from fpsw.method.numerics.statistics import bin_means, robust_sigma, robust_sigmas, sorted_median
from fpsw.method.numerics.windows import gaussian, legendre_terms
from fpsw.method.prepare.interference import FEWEST_CHANNELS
from fpsw.method.prepare.outlying_cycles import (
    DRIFT_TAILS,
    FALSE_ALARM,
    REACH,
    SAMPLES,
    Split,
    Windows,
    running_sums,
)
from fpsw.method.prepare.schedule import run_numbers, run_sums
from fpsw.method.prepare.series import Series
from fpsw.method.prepare.spurs import LEAST_LINE
from fpsw.method.vetting.agreement import CALIBRATION

FEWEST_CYCLES = 3  # of two that differ, neither is known to be the bad one
# Pointing and opacity can take any line away. One of this S/N in a single cycle may also double,
# and the growth allowed goes as the square of the S/N: bright ones vary more often than are hit.
BRIGHT_LINE, MOST_GROWTH = 12.0, 4.0
# Times the usual noise. From 1.5 a cycle makes the mean worse; 32 channels never seem to have 3.
TOO_NOISY = 3.0
UNKNOWN_NOISE = 1.3  # by which a channel's measured noise may be low, where T_sys does not give it
CORRELATED = 4  # channels; the spectrometer correlates the noise of no more
# Of a bump's power, that one wave explains if it is the beat of a few. Many cycles without drift
# rule such a beat out.
BEAT_SHARE, MANY_CYCLES = 0.75, 10
WAVE_BINS = 128  # of the band, in which a broad burst is told from a standing wave
MOST_MODES, TEACHING_BLOCKS = 10, 64


@dataclass(frozen=True)
class Burst:
    cycles: Ints
    channels: slice
    sigma: float  # of their mean against that of the others
    ln_chance: float  # of so much, in any of the cycles and anywhere in the band
    # Two marks of a source, which nothing in the OFF has:
    at_start: bool  # it fills the first cycles, as if the pointing was then lost
    on_line: bool  # it lies on a line of the other cycles

    @property
    def is_source(self) -> bool:
        return self.at_start and self.on_line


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
    kept, half = ~noisy, series.cycles / 2
    bursts = list[Burst]()
    while (~kept).sum() + 1 < half:
        taken, before = np.zeros(y.shape[1], bool), len(bursts)
        found = cycles.bursts(kept, int(half - (~kept).sum()))
        for burst in sorted(found, key=lambda burst: (not burst.is_source, burst.ln_chance)):
            if kept[burst.cycles].all() and not taken[burst.channels].any():
                start, stop = burst.channels.start, burst.channels.stop
                reach = REACH * (stop - start) // 2
                taken[max(start - reach, 0) : stop + reach] = True
                # Of two halves that differ, either may be the right one.
                if not burst.is_source and (~kept).sum() + len(burst.cycles) < half:
                    kept[burst.cycles] = False
                    bursts.append(burst)
        if len(bursts) == before:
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
        offs = np.flatnonzero(~series.on[series.block_starts])
        means = series.block_means(y)[offs[:: 1 + len(offs) // TEACHING_BLOCKS]]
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
        white += source
        self._white = white
        widths = (2**power for power in range(int(np.log2(len(usual) / 4)) + 1))
        self._windows = [Windows(width, self._sigma) for width in widths]
        self._source = running_sums(source[None] * self._sigma)

    def too_noisy(self) -> Bools:
        """Drift that is jagged raises the one measure, and taking out a strong drift the other."""
        noises = self._raw_noise, cycle_noise(self._white) * self._root
        return np.all([noise > TOO_NOISY * np.median(noise) for noise in noises], axis=0)

    def bursts(self, kept: Bools, most: int) -> Iterator[Burst]:
        """All that up to `most` of the `kept` cycles show, in windows of each width."""
        numbers, root, size = np.flatnonzero(kept), self._root[kept], len(self._sigma)
        sums, noise = running_sums(self._white[kept] * self._sigma), 1.0
        for windows in self._windows:
            heights = windows.heights(sums)
            if windows.width <= CORRELATED:
                some = heights[:, :: 1 + heights.shape[1] // SAMPLES]
                pulls = root[:, None] * (some - np.average(some, 0, root**2))
                noise = robust_sigma(pulls) / np.sqrt(1 - 1 / len(root))
            if not noise > 0:
                return
            margin = 1.0 if self._series.radiometric else UNKNOWN_NOISE
            split = Split(heights, root / noise / margin, 4 * size, self._drifts)
            for place, sign, chosen in split.unlikely(most):
                if self._unsteady[channels := windows.channels(place)].any():
                    continue
                contrast = np.zeros(len(kept))
                contrast[numbers] = chosen / chosen.sum() - ~chosen / (~chosen).sum()
                in_off = sign < 0 and self._in_off(
                    windows, place, contrast, float(heights[:, place] @ contrast[kept])
                )
                growth = None if in_off else self._growth(channels)
                sigma = split.sigma(place, sign, chosen, growth)
                chance = float(split.ln_chance(sigma, chosen.sum()))
                at_start = not in_off and bool(chosen[: chosen.sum()].mean() > 2 / 3)
                # A line that is bright enough to grow may have been taken out of the heights.
                on_line = bool(growth and (growth > CALIBRATION or split.on_line(place, chosen)))
                burst = Burst(numbers[chosen], channels, sigma, chance, at_start, on_line)
                if burst.is_source or (
                    chance < np.log(FALSE_ALARM) and not self._is_wave(contrast, channels)
                ):
                    yield burst

    def _growth(self, channels: slice) -> float:
        """The share by which the line that these channels or their flanks hold may grow."""
        reach = 2 * (channels.stop - channels.start)
        low, high = channels.start - reach, channels.stop + reach
        near = (
            snr[(own.starts < high) & (own.starts + own.width > low)]
            for own, snr in self._source_snr
        )
        brightest = max(float(snr.max(initial=0)) for snr in near)
        return float(np.clip((brightest / BRIGHT_LINE) ** 2, CALIBRATION, MOST_GROWTH))

    @cached_property
    def _unsteady(self) -> Bools:
        """Near a spur or a telluric line of the OFF, whose drift may exceed the noise."""
        near, off = np.zeros(len(self._off), bool), running_sums(self._off[None] / self._noise)
        for windows in (own for own in self._windows if len(own.starts) > 3 * REACH):
            height = np.abs(windows.heights(off)[0])
            least = max(1 / LEAST_LINE, PEAK_SIGMA * robust_sigma(height))
            for start in windows.starts[height > least]:
                near[max(start - windows.width, 0) : start + 2 * windows.width] = True
        return near

    @cached_property
    def _source_snr(self) -> list[tuple[Windows, Floats]]:
        return [(own, np.abs(own.heights(self._source)[0]) / self._noise) for own in self._windows]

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

    def _in_off(self, windows: Windows, place: int, contrast: Floats, height: float) -> bool:
        """Whether the OFF has gained what ON - OFF has lost, which a fading source would not do."""
        series = self._series
        weight = series.weight * ~series.on
        weight *= (contrast / np.bincount(series.cycle, weight))[series.cycle]
        gain = self._unexplained(self._whitened(weight @ self._y)) * self._sigma
        ratio = windows.heights(running_sums(gain[None]))[0, place] / -height
        return bool(1 / 2 < ratio < 2)

    def _drift_modes(self, white: Floats, noise: float) -> Floats:
        """Shapes that change within a stay, as a lasting burst does not, and in most cycles."""
        series, starts = self._series, self._series.block_starts
        sizes = np.diff(starts, append=len(series.on))
        if not len(stays := np.flatnonzero(sizes > 1)):
            return np.zeros((white.shape[1], 0))
        late = 2 * (np.arange(len(series.on)) - starts[series.block]) >= sizes[series.block]
        half = run_numbers(2 * series.block + late)
        steps = run_sums(np.where(late, 1, -1) / np.bincount(half)[half], starts)
        changes = steps[stays[:: 1 + len(stays) // TEACHING_BLOCKS]] @ self._y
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
