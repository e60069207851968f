"""Standing waves that differ between a map and its reference."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from fpsw.arrays import Bools, Floats
from fpsw.method.numerics.statistics import robust_sigma

CHANCE = 1e-3  # that noise alone gives a wave
# In the band. A longer wave could be a broad line, and so could one of under SURE_CYCLES, unless it
# leaves less than PURE of its height.
FEWEST_CYCLES, SURE_CYCLES, PURE = 1.45, 2.5, 0.15
MOST_WAVES = 6
TERMS = 4  # of a wave, whose height and phase may change evenly across the band
OVERSAMPLING = 16
PIECES = 3  # of the channels. A wave is in them all, and a line is not
LINE_SIGMA = 4.0  # from which a channel has a line that has no window yet


@dataclass(frozen=True)
class _Band:
    step: Floats
    known: Floats
    place: Floats  # from 0 to 1
    sigma: Floats

    def waves(self, cycles: Floats, steady: bool = False) -> Floats:
        """(channel, term), term by term."""
        phase = 2 * np.pi * np.outer(self.place, cycles)
        turns = np.column_stack([np.cos(phase), np.sin(phase)]) / self.sigma[:, None]
        return turns if steady else np.column_stack([turns, turns * (self.place[:, None] - 0.5)])

    def fitted(self, waves: Floats, used: Bools) -> tuple[Floats, Floats]:
        """Their amounts, and what they leave in all channels."""
        design = np.column_stack([waves, self.known])
        amounts = np.linalg.lstsq(design[used], self.step[used])[0]
        return amounts[: waves.shape[1]], self.step - design @ amounts

    def tuned(self, cycles: Floats, free: Bools, used: Bools) -> tuple[Floats, Bools]:
        """To the drift of their phases; and the free channels that then show no line."""
        for _ in range(3):
            amounts, rest = self.fitted(self.waves(cycles), used)
            cos, sin, more_cos, more_sin = amounts.reshape(TERMS, -1)
            drift = ((more_cos - 1j * more_sin) / (cos - 1j * sin)).imag / (2 * np.pi)
            cycles, used = cycles + drift.clip(-0.25, 0.25), _without_lines(rest, free)
        return cycles, used


def steady_ripple(
    step: Floats, free: Bools, known: Floats, frequency: Floats, sigma: Floats
) -> tuple[Floats, Floats]:
    """The waves in `step` (channel), the map less its reference, and the modes of their error.

    They are fitted in the `free` channels, beside the shapes that are `known` (channel, shape).
    All three are in units of `sigma`.
    """
    band = _Band(step, known, (frequency - frequency[0]) / np.ptp(frequency), sigma)
    cycles: Floats = np.zeros(0)
    rest = band.fitted(band.waves(cycles), free)[1]
    used = _without_lines(rest, free)
    while len(cycles) < MOST_WAVES and used.sum() > 4 * (
        TERMS * (len(cycles) + 1) + known.shape[1]
    ):
        rest = band.fitted(band.waves(cycles), used)[1]
        best, share = _strongest(band, rest, used)
        if share * used.sum() < np.log(2 * len(step) / CHANCE):
            break
        more, kept = band.tuned(np.append(cycles, best), free, used)
        if not _is_wave(band, more, kept):
            break
        cycles, used = more, kept
    if not (waves := band.waves(cycles)).size:
        return np.zeros(len(step)), waves
    amounts, rest = band.fitted(waves, used)
    # What the known shapes have taken of the waves is not there to be taken again.
    waves -= known @ np.linalg.lstsq(known[used], waves[used])[0]
    scatter = np.sqrt(rest[used] @ rest[used] / (used.sum() - waves.shape[1] - known.shape[1]))
    return waves @ amounts, waves @ np.linalg.qr(np.linalg.pinv(waves[used]).T).R.T * scatter


def _without_lines(rest: Floats, free: Bools) -> Bools:
    is_high = free & (np.abs(rest) > LINE_SIGMA * robust_sigma(rest[free]))
    kept = free & ~ndimage.binary_dilation(is_high, iterations=2)
    return kept if kept.sum() > free.sum() / 2 else free


def _strongest(band: _Band, rest: Floats, used: Bools) -> tuple[float, float]:
    """The cycles of the wave that has most of `rest`, and about what share of its power."""
    count = 4 * len(rest)  # places, on which uneven channels lie nearly where they are
    even = np.bincount(np.rint(count * band.place[used]).astype(int), rest[used])
    power = np.abs(fft.rfft(even, OVERSAMPLING * count)[: OVERSAMPLING * len(rest) // 2]) ** 2
    best = np.argmax(power * (np.arange(len(power)) >= FEWEST_CYCLES * OVERSAMPLING))
    return best / OVERSAMPLING, 2 * power[best] / used.sum() / max(rest[used] @ rest[used], 1e-30)


def _is_wave(band: _Band, cycles: Floats, used: Bools) -> bool:
    """Whether the last of them is beyond chance, and much the same all along the band."""
    others, wave = band.waves(cycles[:-1]), band.waves(cycles[-1:], steady=True)
    before = band.fitted(others, used)[1][used]
    amounts, after = band.fitted(np.column_stack([wave, others]), used)
    wave, after = (wave @ amounts[:2])[used], after[used]
    gained = (before @ before - after @ after) / np.mean(after**2)
    pieces = np.array_split(np.arange(len(wave)), PIECES)
    heights = [1 + after[own] @ wave[own] / (wave[own] @ wave[own]) for own in pieces]
    noise = np.var(np.diff(after)) / 2
    misfit = after.var() - noise * (1 - LINE_SIGMA / np.sqrt(len(after)))  # at most
    is_sure = cycles[-1] > SURE_CYCLES or misfit < (PURE * np.abs(wave).max()) ** 2
    is_even = cycles[-1] > FEWEST_CYCLES and min(heights) > max(heights) / 4
    return bool(gained > 2 * np.log(2 * len(used) / CHANCE) and is_sure and is_even)
