"""Standing waves that differ between a map and its reference."""

import numpy as np
from scipy import fft

from fpsw.arrays import Bools, Floats

CHANCE = 1e-3  # that noise alone gives a wave
FEWEST_CYCLES = 2.5  # in the band. A longer wave could be a broad line
MOST_WAVES = 6
OVERSAMPLING = 16
PIECES = 3  # of the free channels. A wave is in them all, and a line is not


def steady_ripple(
    step: Floats, free: Bools, known: Floats, frequency: Floats, sigma: Floats
) -> tuple[Floats, Floats]:
    """The waves in `step` (channel), the map less its reference, and the modes of their error.

    They are fitted in the `free` channels, beside the shapes that are `known` (channel, shape).
    All three are in units of `sigma`. Each wave may change evenly in height and phase.
    """
    place = (frequency - frequency[0]) / np.median(np.diff(frequency))
    size = fft.next_fast_len(OVERSAMPLING * (round(place[-1]) + 1))
    rates = fft.rfftfreq(size)
    across, waves = 2 * place / place[-1] - 1, np.zeros((len(step), 0))

    def left(waves: Floats) -> Floats:
        design = np.column_stack([known, waves])[free]
        return np.asarray(step[free] - design @ np.linalg.lstsq(design, step[free])[0])

    rest, pieces = left(waves), np.array_split(np.arange(free.sum()), PIECES)
    while waves.shape[1] < 4 * MOST_WAVES and free.sum() > 4 * (
        waves.shape[1] + known.shape[1] + 4
    ):
        even = np.bincount(np.rint(OVERSAMPLING * place[free]).astype(int), rest / sigma[free])
        terms = fft.rfft(even, OVERSAMPLING * size)[: len(rates)]
        best = np.argmax(np.abs(terms) * (rates * place[-1] >= FEWEST_CYCLES))
        turn = np.exp(1j * (2 * np.pi * rates[best] * place + np.angle(terms[best]))) / sigma
        wave = turn.real[free]
        heights = np.array([rest[own] @ wave[own] / (wave[own] @ wave[own]) for own in pieces])
        more = np.column_stack([waves, turn.real, turn.imag])
        after = left(more)
        gained = (rest @ rest - after @ after) / np.mean(after**2)
        if not (gained > 2 * np.log(2 * len(step) / CHANCE) and heights.min() > heights.max() / 4):
            break
        waves = np.column_stack([more, turn.real * across, turn.imag * across])
        rest = left(waves)
    if not waves.size:
        return np.zeros(len(step)), waves
    # What the known shapes have taken of the waves is not there to be taken again.
    waves -= known @ np.linalg.lstsq(known[free], waves[free])[0]
    inverse = np.linalg.pinv(waves[free])
    root = np.linalg.qr(inverse.T).R.T * np.sqrt(rest @ rest / (len(rest) - waves.shape[1]))
    return waves @ (inverse @ step[free]), waves @ root
