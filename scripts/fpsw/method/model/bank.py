"""The Gaussians that the search tries, and their priors."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import fft

from fpsw.arrays import Floats, Ints
from fpsw.method.model.baselines import Baselines
from fpsw.method.model.difference import Difference
from fpsw.method.model.likelihood import Band, WeightedSpectrum
from fpsw.method.model.templates import CENTRES_PER_FWHM, Templates, joined
from fpsw.method.numerics.statistics import robust_sigma
from fpsw.method.numerics.windows import gaussian, to_ghz

# Shares of the band. Broad templates lie twice as close, in width and in centre: a bright line must
# be matched closely, or a baseline fits it better. Narrow ones are first sifted by convolution.
MAX_WIDTH_SHARE, BROAD, NARROW = 1 / 4, 1 / 20, 1 / 128
SHORTLIST = 200
ROUGH_SIGMA = 2.0


class Bank:
    """Gaussians from one channel wide to `max_fwhm` km/s, wherever the spectra have channels.

    Widths are a factor of sqrt(2) apart. Each has the same prior, which its centres share.
    """

    def __init__(self, spectra: Sequence[Difference], max_fwhm: float) -> None:
        self.band = band = Band.of(spectra)
        widest = min(to_ghz(max_fwhm, (band.low + band.high) / 2), MAX_WIDTH_SHARE * band.span)
        self.widest = max(widest, band.channel)
        self._widths = count = 1 + int(np.ceil(2 * np.log2(self.widest / band.channel)))
        covered = np.unique(
            band.cell(np.concatenate([s.frequency for s in spectra]), band.channels)
        )
        self._narrow: list[Templates] = []
        self._others: list[Templates] = []
        for number, width in enumerate(np.geomspace(band.channel, self.widest, count)):
            shifts = (-1 / 8, 1 / 8) if width > BROAD * band.span else (0,)
            step = max(1, round(width / band.channel / CENTRES_PER_FWHM / len(shifts)))
            cells = covered[min(step, len(covered)) // 2 :: step]
            # Every other width is centred between two channels, as a narrow line may be.
            centre = band.low + (cells + 0.5 - number % 2 / 2) * band.span / band.channels
            for shift in shifts:
                own = Templates.of(centre, np.full(len(cells), width * 2**shift))
                own = replace(own, prior=own.prior / count / len(shifts))
                (self._narrow if width < NARROW * band.span else self._others).append(own)

    def trials(self, fwhm: float) -> float:
        """About how many independent lines the search tries, if all were of this width."""
        return self._widths * self.band.span / fwhm

    def likeliest(self, baselines: Baselines) -> Templates:
        """All templates but the narrow ones, and those of them that stand out in a convolution.

        That is of the residual, and also of the data less a running mean, because a line that
        varies has a drift mode of its own, which takes it out of the residual.
        """
        if not self._narrow:
            return joined(self._others)
        band, likelihood = self.band, baselines.likelihood

        def columns(member: WeightedSpectrum) -> Floats:
            residual = member.residual(baselines.mean(member.spectrum)[:, None])
            return np.column_stack([residual, member.weight * member.values, member.weight])

        size = fft.next_fast_len(band.channels + band.channels // 8, real=True)
        cells = likelihood.in_cells(columns, band.channels).T
        terms, offset = fft.rfft(cells, size), fft.fftfreq(size, 1 / (size * band.channel))

        def convolved(terms: Floats, fwhm: float, shift: float = 0.0) -> Floats:
            kernel, near = np.zeros(size), np.abs(offset) < 3 * fwhm
            kernel[near] = gaussian(offset[near] - shift, fwhm)
            return np.asarray(fft.irfft(terms * fft.rfft(kernel), size))[..., : band.channels]

        least = 1e-9 * cells[2].max() + 1e-300
        total, weight = convolved(terms[1:], 4 * NARROW * band.span)
        terms[1] = fft.rfft(cells[1] - cells[2] * total / weight.clip(least), size)
        widths = np.array([own.fwhm[0] for own in self._narrow])
        noises = np.mean([m.spectrum.template_noise(widths) for m in likelihood.members], axis=0)
        likeliest, ranks = [], []
        for number, (own, fwhm, noise) in enumerate(zip(self._narrow, widths, noises, strict=True)):
            shift = number % 2 * band.channel / 2
            cell = band.cell(own.centre + shift, band.channels)
            energy = convolved(terms[2], fwhm / np.sqrt(2), shift)[cell].clip(least)
            square = convolved(terms[:2], fwhm, shift)[:, cell] ** 2 / (energy * noise)
            places = min(CENTRES_PER_FWHM, fwhm / band.channel)
            rough = _roughness(square[0, energy > least], places)
            best = np.unique(_highest(square))
            likeliest.append(replace(own[best], roughness=np.full(len(best), rough)))
            ranks.append(square[:, best] / rough**2 / 2 + np.log(own.prior[0]))
        others = joined(self._others or [self._narrow[0][np.arange(0)]])
        # What a pliant baseline leaves of a broad template is its finest structure.
        others = replace(
            others, roughness=max(t.roughness[0] for t in likeliest) * others.roughness
        )
        return joined([joined(likeliest)[np.unique(_highest(np.hstack(ranks)))], others])


def _highest(rows: Floats) -> Ints:
    """The places of the `SHORTLIST` highest values in each row."""
    return np.argpartition(-rows, min(SHORTLIST, rows.shape[1] - 1))[:, :SHORTLIST]


def _roughness(squares: Floats, per_place: float) -> float:
    """The scatter of S/N at one width, where that is surely more than 1.

    Real spectra have structure that is too fine for a baseline, and is no line.
    """
    if not len(squares):
        return 1.0
    scatter = robust_sigma(np.sqrt(squares))
    doubt = 1.17 * np.sqrt(per_place / len(squares))  # of a scatter that comes from the median
    return scatter if scatter > 1 + ROUGH_SIGMA * doubt else 1.0
