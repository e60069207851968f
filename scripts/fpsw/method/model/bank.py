"""The S/N of a Gaussian of every width at every place: near enough to say where to try one.

Widths are a factor of sqrt(2) apart. From one octave to the next, the cells of the band are summed
in pairs, so that a Gaussian is always three or four cells wide.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import correlate1d
from scipy.special import ndtr

from fpsw.arrays import Floats
from fpsw.method.model.ladder import Ladder, Rung
from fpsw.method.model.terms import WIDEST
from fpsw.method.numerics.statistics import robust_sigma
from fpsw.method.numerics.windows import FWHM_PER_SIGMA

# In cells: each FWHM, and its centre. A narrow line may lie between two channels.
FINEST = (0.4, 0.0), (1.0, 0.5), (1.4, 0.0), (2.0, 0.5)
OCTAVE = (2.8, 0.0), (4.0, 0.0)
COARSE_CELLS = 512  # a smooth baseline takes little from a Gaussian that needs more
NARROW = 1 / 128  # of the band
LEAST_SEEN = 0.01  # of a Gaussian's power, outside the windows: the wings of a line that fills one
ROUGH_SIGMA = 2.0


@dataclass(frozen=True)
class _Width:
    level: int  # its cells have 2^level channels
    fwhm: float  # cells
    shift: float

    @property
    def kernel(self) -> Floats:
        reach = round(1.3 * self.fwhm + self.shift)
        edges = np.arange(-reach - 0.5, reach + 1) - self.shift
        return np.diff(ndtr(edges * FWHM_PER_SIGMA / self.fwhm))


class Bank:
    """Its Gaussians come in one flat array, width after width."""

    def __init__(self, ladder: Ladder) -> None:
        self._ladder, likelihood, band = ladder, ladder.likelihood, ladder.band
        members, levels = likelihood.members, range(band.channels.bit_length())
        widths = [_Width(0, *own) for own in FINEST] + [
            _Width(level, *own) for level in levels for own in OCTAVE
        ]
        self._widths = widths[:1] + [
            own for own in widths[1:] if own.fwhm * 2**own.level < WIDEST * band.channels
        ]
        self._kernels = [own.kernel for own in self._widths]
        self.steps: Floats = np.array(
            [band.span / band.channels * 2**w.level for w in self._widths]
        )
        self.widths: Floats = self.steps * [own.fwhm for own in self._widths]  # GHz
        self.counts = np.array([-(-band.channels // 2**own.level) for own in self._widths])
        self.starts = np.cumsum([0, *self.counts])
        self.firsts: Floats = band.low + self.steps * [0.5 + own.shift for own in self._widths]
        noises = [member.spectrum.template_noise(self.widths) for member in members]
        # For each width, the variance of an S/N, as the model of the noise has it.
        self.noise: Floats = np.average(
            noises, axis=0, weights=[m.weight.sum() + 1e-300 for m in members]
        )

        self._cells = likelihood.cells()
        weight = self.in_cells([member.weight for member in members])
        self._energy = energy = np.concatenate(list(self._matched(weight, power=2)))
        seen = self._matched(1.0 * (weight > 0), power=2)
        self._seen = np.concatenate([own > LEAST_SEEN * own.max() for own in seen])

        # A line that varies has a drift mode of its own, however narrow it is.
        self._coarse = (-(-band.channels // COARSE_CELLS) - 1).bit_length()
        self._information, self._smooth = energy.copy(), np.zeros(())
        coarse = likelihood.cells(2**self._coarse)
        for i, member in enumerate(members):
            drift, on_cells = member.spectrum.modes.shape[1], coarse[i] @ member.z
            self._information -= self._taken(self._cells[i] @ member.z[:, :drift], 0)
            self._information -= self._taken(on_cells[:, drift:], self._coarse)
            weighted = coarse[i].multiply(member.weight).tocsr() @ ladder.projectors[i].smooth
            self._smooth = self._smooth + weighted - on_cells @ ladder.projectors[i].smooth_on_modes
        self._errors: dict[int, Floats] = {}

    def in_cells(self, of_members: Sequence[Floats]) -> Floats:
        """Summed over the members, in the band's own channels."""
        return np.sum([cells @ own for cells, own in zip(self._cells, of_members, strict=True)], 0)

    def snr(self, residual: Floats, rung: Rung) -> Floats:
        """From `in_cells` of the residuals. It is too low on top of a term, which takes a share."""
        if rung.number not in self._errors:
            information = self._information - self._taken(self._smooth @ rung.root, self._coarse)
            information = np.maximum(information, 1e-9 * self._energy + 1e-300)
            self._errors[rung.number] = self._seen / np.sqrt(information)
        return np.concatenate(list(self._matched(residual))) * self._errors[rung.number]

    def noise_of(self, snr: Floats) -> Floats:
        """For each width, the variance of `snr`: as modelled, or as it is if that is surely more.

        Real spectra have structure that is too fine for a baseline, and is no line. What a pliant
        baseline leaves of a broad Gaussian is its finest structure, and so as rough as any.
        """
        band, rough = self._ladder.band, np.ones(len(self.widths))
        narrow = np.maximum(self.widths, band.span / band.channels) < NARROW * band.span
        for i in np.flatnonzero(narrow):
            own = slice(self.starts[i], self.starts[i + 1])
            if len(values := snr[own][self._seen[own]]):
                scatter = robust_sigma(values) / np.sqrt(self.noise[i])
                doubt = 1.17 * np.sqrt(max(self._widths[i].fwhm, 1) / len(values))  # of a median
                rough[i] = scatter if scatter > 1 + ROUGH_SIGMA * doubt else 1
        return self.noise * np.where(narrow, rough, rough.max()) ** 2

    def _taken(self, columns: Floats, level: int) -> Floats:
        """The sum of squares over the columns, for every Gaussian; 0 for those of finer cells."""
        taken = np.zeros(self.starts[-1])
        if columns.size:
            sums = [np.vecdot(own, own) for own in self._matched(columns, level)]
            taken[self.starts[-1 - len(sums)] :] = np.concatenate([np.zeros(0), *sums])
        return taken

    def _matched(self, cells: Floats, level: int = 0, power: int = 1) -> Iterator[Floats]:
        """The sums under each width's Gaussians, from cells (first axis) of this level on."""
        for width, kernel in zip(self._widths, self._kernels, strict=True):
            if width.level > level:
                level, cells = level + 1, np.add.reduceat(cells, np.arange(0, len(cells), 2))
            if width.level == level:
                yield correlate1d(cells, kernel**power, axis=0, mode="constant")
