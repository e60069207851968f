"""The kinds of steady baseline. Each is fitted by marginal likelihood, or declines."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import fft
from scipy.optimize import minimize_scalar
from scipy.special import chdtrc

from fpsw.arrays import Floats
from fpsw.method.difference import Difference
from fpsw.method.precision import JointPrecision

# What a part must add to 2 ln(likelihood). Noise alone pays each in about 1 % of spectra.
SMOOTH_PRICE, TEMPLATE_PRICE, WAVE_PRICE = 7.0, 6.0, 5.0
POWERS = 2.0 ** np.arange(-1, 48)  # tried for a part's strongest mode, over the noise
CURVES = 7  # Legendre terms, from the parabola up
PERIOD = 1.5  # of the Fourier terms, in bands, so that they do not tie the two ends together
FEWEST_HARMONICS, MOST_HARMONICS = 16, 128
CELLS_PER_HARMONIC = 4
SLOWEST_WAVE = 1.5  # turns across the band
ENVELOPE_ORDER = 4
MODULATIONS = (0.0, 0.1, 0.5)  # each order of a wave's envelope, against the one before
MODULATION_PRICE = 4.0
PHASE_SLACK = 60.0  # times the variance that noise gives a wave's amplitude
CELLS_PER_TURN = 4
OVERSAMPLING = 4
ROUNDING = 1e-14  # of the largest eigenvalue, in all the others
COMPACT, MOST = 0.1, 0.7  # in a line, so little of the band holds so much of the power
NEGLIGIBLE = 0.03  # a mode's power over the noise


@dataclass(frozen=True)
class Band:
    low: float  # GHz
    span: float
    cells: int

    @classmethod
    def of(cls, spectra: Sequence[Difference], most_cells: int) -> "Band":
        low = float(min(s.frequency[0] for s in spectra))
        span = float(max(s.frequency[-1] for s in spectra)) - low
        step = float(max(np.median(s.width) for s in spectra))
        return cls(low, span, min(most_cells, round(span / step) + 1))

    def place(self, spectrum: Difference) -> Floats:
        """From 0 to 1 across the band."""
        return (spectrum.frequency - self.low) / self.span


Shape = Callable[[Difference], Floats]  # (channel, mode) on a spectrum's own channels
Family = Callable[["Sample"], "Part | None"]


@dataclass(frozen=True)
class Part:
    family: Family
    modes: Shape
    price: float
    gain: float  # in 2 ln(likelihood), less the price
    period: float | None = None  # GHz


class Sample:
    """Spectra, and the covariance against which a further part is judged."""

    def __init__(self, spectra: list[Difference], shared: list[Floats], band: Band) -> None:
        self.spectra, self.band = spectra, band
        self.precision = joint = JointPrecision(spectra, shared, [])
        self.residuals = joint.apply(joint.data)

    def normal(self, shape: Shape) -> tuple[Floats, Floats]:
        """S^T C^-1 S and S^T C^-1 d for the columns S of a shape."""
        joint = self.precision
        root = joint.root(joint.whitened([shape(spectrum) for spectrum in self.spectra]))
        return root.T @ root, joint.misfit @ root

    @cached_property
    def periodogram(self) -> tuple[Floats, Floats]:
        """Turns across the band, and about the chi-square that a wave of each would explain."""
        band = self.band
        joint, size = self.precision, OVERSAMPLING * band.cells
        turns = fft.rfftfreq(size, 1 / max(band.cells - 1, 1))
        wanted = (turns >= SLOWEST_WAVE) & (turns <= band.cells / CELLS_PER_TURN)
        score, common, information = np.zeros((3, 1, 1))
        for i, spectrum in enumerate(self.spectra):
            own, weight = joint.own[i].z, joint.root_weights[i]
            columns = np.column_stack([self.residuals[i], own, joint.v[i]]) * weight
            grid = np.zeros((band.cells, columns.shape[1]))
            np.add.at(grid, np.rint(band.place(spectrum) * (band.cells - 1)).astype(int), columns)
            terms = fft.rfft(grid, size, axis=0)[wanted]
            first, taken, shared = np.split(terms, [1, 1 + own.shape[1]], axis=1)
            score, common = score + first, common + shared
            information = (
                information + (weight**2).sum() - (np.abs(taken) ** 2).sum(1, keepdims=True)
            )
        whole = sum((weight**2).sum() for weight in joint.root_weights)
        left = np.maximum(information[:, 0] - (np.abs(common) ** 2).sum(axis=1), 0.02 * whole)
        return turns[wanted], 2 * np.abs(score[:, 0]) ** 2 / left


def smooth(sample: Sample) -> Part | None:
    """Curvature and irregular ripple: a Gaussian process of unknown size and roughness.

    Its prior is the mean over all that are tried, by their likelihoods, so that doubt about the
    roughness enters the errors.
    """
    band, harmonics = sample.band, _harmonics_needed(sample)

    def basis(spectrum: Difference) -> Floats:
        return _smooth_terms(band.place(spectrum), harmonics)

    information, score = sample.normal(basis)
    spectra = _power_spectra(harmonics)
    trials = [_likelihoods(information, score, np.sqrt(spectrum)) for spectrum in spectra]
    gains, variances = np.transpose(trials, (1, 0, 2))
    if gains.max() <= SMOOTH_PRICE:
        return None
    chances = np.exp((gains - gains.max()) / 2)
    chances[chances < 1e-3] = 0
    scale = np.sqrt((chances * variances).sum(axis=1) @ spectra / chances.sum())

    # The terms overlap, so fewer modes say as much.
    weight = sum((1 / spectrum.white).sum() for spectrum in sample.spectra)
    even = _smooth_terms(np.linspace(0, 1, 4 * harmonics), harmonics) * scale
    _, size, axes = np.linalg.svd(even, full_matrices=False)
    factor = scale[:, None] * axes[size**2 * weight / len(even) > NEGLIGIBLE].T
    return Part(smooth, lambda s: basis(s) @ factor, SMOOTH_PRICE, gains.max() - SMOOTH_PRICE)


def plain_wave(sample: Sample) -> Part | None:
    """Of constant size, so that it cannot take up a second wave as well."""
    return wave(sample, MODULATIONS[:1])


def wave(sample: Sample, modulations: Sequence[float] = MODULATIONS) -> Part | None:
    """A standing wave, which as a sine and a cosine costs a line far less than `smooth` would."""
    band, (turns, power) = sample.band, sample.periodogram
    price = WAVE_PRICE + 2 * np.log(max(len(turns) / OVERSAMPLING, 1))
    if not len(turns) or power.max() < price:
        return None

    def pair(rate: float) -> Shape:
        return lambda spectrum: _sines(band.place(spectrum), rate)

    def misfit(rate: float) -> float:
        information, score = sample.normal(pair(rate))
        return -float(score @ np.linalg.lstsq(information, score)[0])

    near = turns[power.argmax()] + np.array([-1, 1]) / OVERSAMPLING
    rate = minimize_scalar(misfit, bounds=near, options={"xatol": 0.03 / np.sqrt(power.max())}).x

    def enveloped(spectrum: Difference) -> Floats:
        envelope = legvander(2 * band.place(spectrum) - 1, ENVELOPE_ORDER)
        return np.repeat(envelope, 2, axis=1) * np.tile(pair(rate)(spectrum), ENVELOPE_ORDER + 1)

    information, score = sample.normal(enveloped)
    scales = np.repeat(np.power.outer(modulations, np.arange(ENVELOPE_ORDER + 1)), 2, axis=1)
    gains, variances = np.transpose(
        [_likelihoods(information, score, s) for s in scales], (1, 0, 2)
    )
    gains -= price + MODULATION_PRICE * (scales[:, [2]] > 0)
    if gains.max() <= 0:
        return None
    kind, size = np.unravel_index(gains.argmax(), gains.shape)
    scale = scales[kind] * np.sqrt(variances[kind, size])
    # The error of the period is a phase that grows toward both ends, and is left free.
    scale[2:4] = np.maximum(scale[2:4], np.sqrt(PHASE_SLACK / np.trace(information[:2, :2])))
    price += MODULATION_PRICE * (kind > 0)
    return Part(
        wave, lambda s: (enveloped(s) * scale)[:, scale > 0], price, gains.max(), band.span / rate
    )


def like_drift(sample: Sample) -> Part | None:
    """More of the drift's own shapes than the cycles let expect, as from a slew."""
    part = _scaled(like_drift, sample, lambda spectrum: spectrum.modes)
    if part is None:
        return None
    # A line that varies has a mode of its own, and must not be taken for more of that.
    information, score = sample.normal(part.modes)
    amplitudes = np.linalg.solve(information + np.eye(len(score)), score)
    fitted = part.modes(sample.spectra[0]) @ amplitudes
    power = np.sort((fitted - np.median(fitted)) ** 2)[::-1]
    return part if power[: int(COMPACT * len(power))].sum() < MOST * power.sum() else None


def like_off(sample: Sample) -> Part | None:
    """The OFF's own spectrum, which a step in gain, airmass or tuning leaves behind."""

    def template(column: int) -> Shape:
        return lambda spectrum: spectrum.templates[:, [column]]

    columns = range(sample.spectra[0].templates.shape[1])
    offers = [part for i in columns if (part := _scaled(like_off, sample, template(i)))]
    return max(offers, key=lambda part: part.gain, default=None)


def _scaled(family: Family, sample: Sample, shape: Shape) -> Part | None:
    if not shape(sample.spectra[0]).size:
        return None
    information, score = sample.normal(shape)
    gains, variances = _likelihoods(information, score, np.ones(len(score)))
    if gains.max() <= TEMPLATE_PRICE:
        return None
    amplitude = np.sqrt(variances[gains.argmax()])
    return Part(
        family, lambda s: amplitude * shape(s), TEMPLATE_PRICE, gains.max() - TEMPLATE_PRICE
    )


def _likelihoods(information: Floats, score: Floats, scale: Floats) -> tuple[Floats, Floats]:
    """The gain in 2 ln(likelihood) from terms of prior size `scale` times each of some factors,
    and the squares of those factors."""
    if not information.any():
        return np.zeros(len(POWERS)), np.zeros(len(POWERS))
    # Terms that stay far below the noise even if the strongest is larger than all the data.
    most = 1 + (score**2 / information.diagonal().clip(1e-12 * information.max())).max()
    used = np.flatnonzero(scale**2 * most > 1e-7 * scale.max() ** 2)
    scale = scale[used]
    power, axes = np.linalg.eigh(information[np.ix_(used, used)] * np.outer(scale, scale))
    variances = POWERS / power[-1]
    strength = np.outer(variances, power.clip(0) + ROUNDING * power[-1])
    fitted = np.outer(variances, ((score[used] * scale) @ axes) ** 2) / (1 + strength)
    return (fitted - np.log1p(strength)).sum(axis=1), variances


def _sines(place: Floats, turns: float) -> Floats:
    phase = 2 * np.pi * turns * place
    return np.column_stack([np.cos(phase), np.sin(phase)])


def _smooth_terms(place: Floats, harmonics: int) -> Floats:
    curves = legvander(2 * place - 1, CURVES + 1)[:, 2:]
    first = np.exp(2j * np.pi * place / PERIOD)
    turning = np.cumprod(np.broadcast_to(first[:, None], (len(place), harmonics)), axis=1)
    return np.column_stack([curves, turning.real, turning.imag])


def _power_spectra(harmonics: int) -> Floats:
    """(trial, term): the relative prior variances of `_smooth_terms`."""
    k = np.tile(np.arange(1.0, harmonics + 1), 2)
    knees = 1.5 * 2 ** np.arange(0, np.log2(harmonics / 1.5), 0.5)
    ripples = [np.exp(-((k / knee) ** 2)) for knee in knees]
    ripples += [(1 + (k / knee) ** 2) ** -fall for knee in knees[:-2:3] for fall in (1, 2, 4)]
    curves = [ratio ** np.arange(CURVES) for ratio in (0.01, 0.1, 0.5)]
    return np.array(
        [np.pad(curve, (0, len(k))) for curve in curves] + [np.pad(r, (CURVES, 0)) for r in ripples]
    )


def _harmonics_needed(sample: Sample) -> int:
    """An octave beyond the last that has more power than noise."""
    band, (turns, power) = sample.band, sample.periodogram
    most = int(np.clip(band.cells // CELLS_PER_HARMONIC, 4, MOST_HARMONICS))
    needed = FEWEST_HARMONICS
    for top in 2 ** np.arange(4, int(np.log2(MOST_HARMONICS)) + 1):
        octave = power[(turns * PERIOD > top / 2) & (turns * PERIOD <= top)] / OVERSAMPLING
        if len(octave) and chdtrc(2 * len(octave) / OVERSAMPLING, octave.sum()) < 0.01:
            needed = 2 * int(top)
    return min(needed, most)
