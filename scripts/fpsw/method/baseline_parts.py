"""The kinds of steady baseline. Each is fitted by marginal likelihood, or declines."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import fft, sparse
from scipy.optimize import minimize_scalar
from scipy.special import chdtrc

from fpsw.arrays import Floats
from fpsw.method.evidence import likelihoods
from fpsw.method.model.difference import Difference
from fpsw.method.numerics.lowrank import axes_above
from fpsw.method.precision import JointPrecision

# What a part must add to 2 ln(likelihood). Noise alone pays each in about 1 % of spectra.
SMOOTH_PRICE, TEMPLATE_PRICE, WAVE_PRICE = 7.0, 6.0, 5.0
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
COMPACT, MOST = 0.1, 0.7  # in a line, so little of the band holds so much of the power
NEGLIGIBLE = 0.03  # a mode's power over the noise
NIL = 1e-12  # the same, for a term that adds nothing even to a mode that is kept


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

    def gridding(self, spectrum: Difference, weight: Floats) -> sparse.csc_array:
        """(cell, channel): adds each channel, times its weight, to the nearest cell."""
        cell = np.rint(self.place(spectrum) * (self.cells - 1)).astype(int)
        return sparse.csc_array((weight, cell, np.arange(len(cell) + 1)), (self.cells, len(cell)))


Shape = Callable[[Difference], Floats]  # (channel, mode) on a spectrum's own channels
Family = Callable[["Sample"], "Part | None"]


@dataclass(frozen=True, eq=False)
class Part:
    family: Family
    modes: Shape
    price: float
    gain: float  # in 2 ln(likelihood), less the price
    period: float | None = None  # GHz


class Sample:
    """Spectra, and the covariance against which a further part is judged."""

    def __init__(self, spectra: list[Difference], precision: JointPrecision, band: Band) -> None:
        self.spectra, self.precision, self.band = spectra, precision, band
        self._roots: dict[Hashable, Floats] = {}

    def sharing(self, shared: list[Floats]) -> "Sample":
        """With these modes of the parts so far."""
        other = Sample(self.spectra, self.precision.sharing(shared), self.band)
        other._roots = self._roots
        return other

    def normal(self, shape: Shape, name: Hashable = None) -> tuple[Floats, Floats]:
        """S^T C^-1 S and S^T C^-1 d for the columns S of a shape. Name one that will come again."""
        joint = self.precision
        if name is None or name not in self._roots:
            self._roots[name] = joint.own_root([shape(spectrum) for spectrum in self.spectra])
        root = joint.common.root(self._roots[name])
        return root.T @ root, joint.misfit @ root

    @cached_property
    def periodogram(self) -> tuple[Floats, Floats]:
        """Turns across the band, and about the chi-square that a wave of each would explain."""
        band = self.band
        joint, size = self.precision, OVERSAMPLING * band.cells
        turns = fft.rfftfreq(size, 1 / max(band.cells - 1, 1))
        wanted = (turns >= SLOWEST_WAVE) & (turns <= band.cells / CELLS_PER_TURN)
        grids = [
            band.gridding(spectrum, weight[:, 0])
            for spectrum, weight in zip(self.spectra, joint.root_weights, strict=True)
        ]
        residual, shared = (
            sum(grid @ own for grid, own in zip(grids, columns, strict=True))
            for columns in (joint.residuals, joint.v)
        )
        modes = [shared, *(grid @ own.z for grid, own in zip(grids, joint.own, strict=True))]
        whole = sum((weight**2).sum() for weight in joint.root_weights)
        left = np.maximum(whole - _summed_power(np.hstack(modes), size), 0.02 * whole)
        power = 2 * np.abs(fft.rfft(np.ravel(residual), size)) ** 2 / left
        return turns[wanted], power[wanted]


def _summed_power(columns: Floats, size: int) -> Floats:
    """Of the columns' Fourier transforms of this size, through their summed autocorrelation."""
    short = fft.next_fast_len(2 * len(columns), real=True)
    terms = fft.rfft(columns.T, short)
    power = sum(np.einsum("ck,ck->k", part, part) for part in (terms.real, terms.imag))
    lags = fft.irfft(power, short)[: len(columns)]
    return np.asarray(2 * fft.rfft(lags, size).real - lags[0])


def smooth(sample: Sample) -> Part | None:
    """Curvature and irregular ripple: a Gaussian process of unknown size and roughness.

    Its prior is the mean over all that are tried, by their likelihoods, so that doubt about the
    roughness enters the errors.
    """
    band, harmonics = sample.band, _harmonics_needed(sample)

    def basis(spectrum: Difference) -> Floats:
        return _smooth_terms(band.place(spectrum), harmonics)

    information, score = sample.normal(basis, (smooth, harmonics))
    spectra = _power_spectra(harmonics)
    gains, variances = likelihoods(information, score, np.sqrt(spectra))
    if gains.max() <= SMOOTH_PRICE:
        return None
    chances = np.exp((gains - gains.max()) / 2)
    chances[chances < 1e-3] = 0
    scale = np.sqrt((chances * variances).sum(axis=1) @ spectra / chances.sum())

    weight = sum((1 / spectrum.white).sum() for spectrum in sample.spectra)

    @cache
    def factor() -> Floats:
        """The terms overlap, so fewer modes say as much."""
        gram = weight * _even_products(harmonics) * np.outer(scale, scale)
        used = gram.diagonal() > NIL
        axes = axes_above(gram[used][:, used], NEGLIGIBLE)
        whole = np.zeros((len(scale), axes.shape[1]))
        whole[used] = scale[used, None] * axes
        return whole

    return Part(smooth, lambda s: basis(s) @ factor(), SMOOTH_PRICE, gains.max() - SMOOTH_PRICE)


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
    gains, variances = likelihoods(information, score, scales)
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
    (gains,), (variances,) = likelihoods(information, score, np.ones((1, len(score))))
    if gains.max() <= TEMPLATE_PRICE:
        return None
    amplitude = np.sqrt(variances[gains.argmax()])
    return Part(
        family, lambda s: amplitude * shape(s), TEMPLATE_PRICE, gains.max() - TEMPLATE_PRICE
    )


def _sines(place: Floats, turns: float) -> Floats:
    phase = 2 * np.pi * turns * place
    return np.column_stack([np.cos(phase), np.sin(phase)])


def _smooth_terms(place: Floats, harmonics: int) -> Floats:
    terms = np.empty((CURVES + 2 * harmonics, len(place)))
    terms[:CURVES] = legvander(2 * place - 1, CURVES + 1).T[2:]
    turning = first = np.exp(2j * np.pi * place / PERIOD)
    for cosine, sine in zip(*np.split(terms[CURVES:], 2), strict=True):
        cosine[:], sine[:] = turning.real, turning.imag
        turning = turning * first
    return terms.T


@cache
def _even_products(harmonics: int) -> Floats:
    """The mean product of every two terms across the band."""
    terms = _smooth_terms(np.linspace(0, 1, 4 * harmonics), harmonics)
    return terms.T @ terms / len(terms)


@cache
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
