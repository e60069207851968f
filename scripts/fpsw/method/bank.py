"""Gaussian templates of every width and centre that the search tries, and their noise."""

from collections.abc import Iterator, Sequence

import numpy as np

from fpsw.arrays import Floats, Ints, Window
from fpsw.method.model.difference import Difference
from fpsw.method.model.templates import REACH, Templates
from fpsw.method.noise.correlation import noise_gain
from fpsw.method.numerics.windows import gaussian, to_ghz

MAX_WIDTH_SHARE = 1 / 4  # of the band
STEPS_PER_FWHM = 3
TRIALS_AT_ONCE = 1536  # their products stay in the processor's cache


def extent(spectra: Sequence[Difference]) -> tuple[Window, float]:
    """The band from edge to edge, and the width of the coarsest spectrum's channels."""
    low = float(min(s.frequency[0] for s in spectra))
    high = float(max(s.frequency[-1] for s in spectra))
    channel = float(max(np.median(s.width) for s in spectra))
    return (low - channel / 2, high + channel / 2), channel


class Bank:
    """The templates, sampled on each spectrum's own channels."""

    def __init__(self, spectra: Sequence[Difference], max_fwhm: float) -> None:
        self.spectra = spectra
        low = float(min(s.frequency[0] for s in spectra))
        high = float(max(s.frequency[-1] for s in spectra))
        self.band, self.channel = extent(spectra)
        widest = min(to_ghz(max_fwhm, (low + high) / 2), MAX_WIDTH_SHARE * (high - low))
        count = 1 + max(0, int(np.ceil(2 * np.log2(widest / self.channel))))
        widths = np.geomspace(self.channel, max(widest, self.channel), count)
        steps = np.maximum(widths / STEPS_PER_FWHM, self.channel)
        grids = [np.arange(low, high + self.channel / 2, step) for step in steps]
        self.centre: Floats = np.concatenate(grids)
        self.fwhm: Floats = np.repeat(widths, [len(grid) for grid in grids])
        self.noise = float(sum(1 / np.median(s.broad_white) for s in spectra) ** -0.5)

        self.starts = np.cumsum([0] + [len(grid) for grid in grids])  # of each width's trials

        sampled: dict[bytes, list[Templates]] = {}
        for s in spectra:
            if s.frequency.tobytes() not in sampled:
                own = [Templates(s.frequency, *size) for size in zip(grids, widths, strict=True)]
                sampled[s.frequency.tobytes()] = own
        self.templates = [sampled[s.frequency.tobytes()] for s in spectra]  # spectrum, width
        self._weights = [(1 / np.sqrt(s.broad_white)) ** 2 for s in spectra]
        self._energy = [
            _energy(own, weight) for own, weight in zip(self.templates, self._weights, strict=True)
        ]
        self.relief = [
            _relief(*own) for own in zip(spectra, self.templates, self._energy, strict=True)
        ]
        self.removed = [
            _removed(*own, widths)
            for own in zip(spectra, self.templates, self._energy, strict=True)
        ]

    def energy(self, i: int, weight: Floats, trials: Ints) -> Floats:
        """Each template's weighted sum of squares in spectrum i. It holds for these trials."""
        changed, energy = np.flatnonzero(weight != self._weights[i]), self._energy[i]
        if len(changed):
            energy = energy.copy()
            for width in np.flatnonzero(np.diff(np.searchsorted(trials, self.starts))):
                own = energy[self.starts[width] : self.starts[width + 1]]
                self.templates[i][width].renew_energy(own, weight, changed)
        return energy

    def stretches(self, trials: Ints) -> Iterator[tuple[slice, list[Templates], slice]]:
        """Runs of the bank's trials, each of one width, that hold all of `trials`, which rise.

        With each come the templates of that width in each spectrum, and the same run among them.
        """
        ends = np.searchsorted(trials, self.starts)
        for width in np.flatnonzero(np.diff(ends)):
            templates, offset = [each[width] for each in self.templates], self.starts[width]
            end = trials[ends[width + 1] - 1] + 1
            for start in range(trials[ends[width]], end, TRIALS_AT_ONCE):
                stop = min(start + TRIALS_AT_ONCE, end)
                yield slice(start, stop), templates, slice(start - offset, stop - offset)

    def columns(self, trials: Ints) -> list[Floats]:
        """For each spectrum, (channel, trial)."""
        widths = np.searchsorted(self.starts, trials, "right") - 1
        places = list(zip(widths, trials - self.starts[widths], strict=True))
        return [np.array([own[w].row(i) for w, i in places]).T for own in self.templates]


def _energy(templates: list[Templates], weight: Floats, lag: int = 0) -> Floats:
    return np.concatenate([own.energy(weight, lag) for own in templates])


def _relief(spectrum: Difference, templates: list[Templates], broad: Floats) -> Floats:
    """The share by which `broad_white` overstates the noise of each template."""
    if not len(spectrum.correlation):
        return np.zeros(0)
    weight = 1 / spectrum.broad_white
    true = broad / noise_gain(spectrum.correlation)
    for lag in range(1, min(len(spectrum.correlation) + 1, len(weight))):
        shared = spectrum.noise.diagonal(lag) * weight[lag:] * weight[:-lag]
        true += 2 * _energy(templates, shared, lag)
    return 1 - np.divide(true, broad, out=np.ones(len(true)), where=broad > 0)


def _removed(
    spectrum: Difference, templates: list[Templates], broad: Floats, widths: Floats
) -> Floats:
    """The share of each template's noise, by `broad_white`, that the reference takes away."""
    if not spectrum.reference:
        return np.zeros(0)
    step, shares = float(np.median(spectrum.width)), []
    for own, fwhm in zip(templates, widths, strict=True):
        reach = min(int(REACH * fwhm / step), len(spectrum.reference.passed) // 2)
        shape = gaussian(np.arange(-reach, reach + 1) * step, fwhm)
        share = spectrum.reference.removed_share(shape)
        shares.append(share * own.energy(spectrum.off_share / spectrum.broad_white))
    removed = np.concatenate(shares) / noise_gain(spectrum.correlation)
    return np.divide(removed, broad, out=np.zeros(len(broad)), where=broad > 0)
