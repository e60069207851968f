"""A spectrum as it is shown: in means of as many channels as let its lines stand out."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fpsw.arrays import C_KM_S, Bools, Floats, Ints, Window
from fpsw.facts.lines import Line
from fpsw.method.noise.reference.model import Reference
from fpsw.method.numerics.windows import inside, to_ghz
from fpsw.method.prepare.sub_bands import channel_edges
from fpsw.results.combined import CombinedSpectrum, StackedSpectrum
from fpsw.results.spectra import SpectrumArrays

POINT_SNR = 1.5  # of the mean point in a line's window
WINDOW_POINTS = (8, 100)  # the fewest and the most
FWHM_POINTS = 3
BAND_POINTS = (48, 640)
MAX_SMOOTH, MAX_RISE = 0.99, 10.0  # of the variance; and over that in a line's window
LEAST_WHITE = 0.02  # a smaller correlation of neighbours is a baseline's, not the spectrometer's
MIN_WINDOW_CHANNELS = 30  # for a flux's error to tell what the baseline adds
REFERENCE_LAGS = 48


@dataclass(frozen=True)
class Shown:
    """Means of `size` channels. A point of NaN stands for each stretch without data."""

    size: int
    low: Floats  # the points' edges
    high: Floats
    values: Floats
    error: Floats
    rough: bool = False  # the error is approximate

    @property
    def sigma(self) -> str:
        return "about 1σ" if self.rough else "1σ"

    @property
    def frequency(self) -> Floats:
        return (self.low + self.high) / 2

    @property
    def edges(self) -> Floats:
        """To draw steps, against values that are each repeated."""
        return np.column_stack([self.low, self.high]).ravel()

    @property
    def km_s(self) -> float:
        widths = ((self.high - self.low) / self.frequency)[np.isfinite(self.values)]
        return float(np.median(widths) * C_KM_S)

    @property
    def speed(self) -> str:
        return f"{self.km_s:.0f} km/s" if self.km_s >= 10 else f"{self.km_s:.2g} km/s"

    @property
    def note(self) -> str:
        return self.speed + f" ({self.size} channels)" * (self.size > 1)

    def within(self, window: Window) -> "Shown":
        rows = (self.high > window[0]) & (self.low < window[1])
        low, high, values, error = (a[rows] for a in (self.low, self.high, self.values, self.error))
        return Shown(self.size, low, high, values, error, self.rough)


@dataclass(frozen=True)
class Channels:
    """One band, in rising frequency and without NaN, and what is known of its covariance."""

    frequency: Floats
    width: Floats
    values: Floats
    error: Floats
    free: Bools  # of lines
    near: Floats  # (lag, channel): the correlation with the channel 1, 2, ... above, `smooth` aside
    smooth: Floats  # the share of the variance that close channels have in common
    correlation: Floats | None = None  # the whole matrix, where it is stored
    rough: bool = False  # `near` and `smooth` are inferred

    @cached_property
    def step(self) -> float:
        return float(np.median(self.width))

    def size_for_line(self, line: Line) -> int:
        return min(self._sizes(line))

    def size_for_band(self, lines: Sequence[Line], most_points: int = BAND_POINTS[1]) -> int:
        """Enough for the faintest line to show, unless that would smear the narrowest."""
        sizes = [self._sizes(line) for line in lines if line.detected]
        wanted = max([-(-len(self.values) // most_points), *(size[0] for size in sizes)])
        limit = min([len(self.values) // BAND_POINTS[0], *(size[1] for size in sizes)])
        return max(1, min(wanted, limit))

    def _sizes(self, line: Line) -> tuple[int, int]:
        """What its noise asks for, and the most that its width allows."""
        channels = np.ptp(line.window_ghz) / self.step
        most = channels / WINDOW_POINTS[0]
        if line.fit:
            fwhm = to_ghz(line.fit.fwhm_km_s, line.fit.fit_centre_ghz) / self.step
            most = min(most, fwhm / FWHM_POINTS)
        wanted = channels / np.clip((line.snr / POINT_SNR) ** 2, *WINDOW_POINTS)
        return max(1, round(wanted)), max(1, int(most))

    def shown(self, size: int) -> Shown:
        starts, counts = self._blocks(size)
        low, high, holes = self._edges(starts, counts)
        error = self.error if size == 1 else np.sqrt(self._variance(starts, counts)) / counts
        return Shown(
            size,
            np.insert(low, holes, high[holes - 1]),
            np.insert(high, holes, low[holes]),
            self.means(self.values, size),
            np.insert(error, holes, np.nan),
            self.rough and size > 2,
        )

    def means(self, quantity: Floats | Ints, size: int) -> Floats:
        """Anything that these channels have, at the points of `shown`."""
        starts, counts = self._blocks(size)
        means = np.add.reduceat(quantity, starts, dtype=float) / counts
        return np.insert(means, self._edges(starts, counts)[2], np.nan)

    def _edges(self, starts: Ints, counts: Ints) -> tuple[Floats, Floats, Ints]:
        """Of the blocks; and which of those follow a gap."""
        low, high = channel_edges(self.frequency, self.width)
        low, high = low[starts], high[starts + counts - 1]
        return low, high, np.flatnonzero(low[1:] - high[:-1] > self.step / 2) + 1

    def _blocks(self, size: int) -> tuple[Ints, Ints]:
        """Where each starts, and its channels. None reaches over a gap as wide as itself."""
        steps = np.rint(np.diff(self.frequency) / self.width[1:]).clip(1)
        block = np.append(0, np.cumsum(steps)) // size
        starts = np.flatnonzero(np.diff(block, prepend=-1))
        return starts, np.diff(starts, append=len(block))

    def _variance(self, starts: Ints, counts: Ints) -> Floats:
        """Of each block's sum."""
        if self.correlation is not None:
            rows = np.add.reduceat(self.correlation * self.error, starts, axis=1)
            block = np.repeat(np.arange(len(starts)), counts)
            return np.add.reduceat(rows[np.arange(len(block)), block] * self.error, starts)
        white = self.error * np.sqrt(1 - self.smooth)
        terms, block = white**2, np.repeat(np.arange(len(starts)), counts)
        for lag, correlation in enumerate(self.near[: counts.max() - 1], 1):
            together = block[lag:] == block[:-lag]
            terms[:-lag] += 2 * together * correlation[:-lag] * white[:-lag] * white[lag:]
        common = np.add.reduceat(self.error * np.sqrt(self.smooth), starts)
        return np.add.reduceat(terms, starts) + common**2


def band_channels(combined: CombinedSpectrum, band: int, scale: str = "") -> Channels:
    """`scale` is the suffix of a further one."""
    arrays = combined.arrays(band)
    error, neighbour, correlation = arrays.unbiased_err, arrays.next_correlation, None
    smooth: Floats = np.zeros(len(error))
    if (covariance := arrays.unbiased_cov) is not None:
        correlation = covariance / error / error[:, None]
    else:
        flux_error = error * arrays.width / arrays.frequency * C_KM_S
        several = isinstance(combined, StackedSpectrum) and len(combined.membership.members) > 1
        lines = combined.facts.lines_in(band)
        smooth = _smooth_share(arrays.frequency, flux_error, neighbour, lines, not several)
    return Channels(
        arrays.frequency,
        arrays.width,
        *arrays.on_scale(scale),
        arrays.line_mask == 0,
        _near(neighbour, smooth),
        smooth,
        correlation,
        rough=correlation is None,
    )


def rebinned_band(combined: CombinedSpectrum, band: int, scale: str = "") -> Shown | None:
    """In the bins of the setting `rebin`, if this band has any."""
    if not (rebinned := combined.rebinned()) or band not in rebinned.data["band"]:
        return None
    bins = rebinned.arrays(band)
    step = np.median(bins.width / bins.frequency / bins.by_name["covered"].clip(1e-4))
    low, high = (bins.frequency * np.exp(side * step / 2) for side in (-1, 1))
    holes = np.flatnonzero(np.diff(np.log(bins.frequency)) > 1.5 * step) + 1
    low, high = np.insert(low, holes, high[holes - 1]), np.insert(high, holes, low[holes])
    values, error = (np.insert(part, holes, np.nan) for part in bins.on_scale(scale))
    return Shown(1, low, high, values, error)


def _near(neighbour: Floats, smooth: Floats | float) -> Floats:
    """Only that of neighbours is stored. Further correlations are taken to fall as a Gaussian."""
    rest = (neighbour - smooth) / (1 - smooth)
    return np.array([rest, *(rest.clip(0) ** lag**2 for lag in (2, 3))])


def _smooth_share(
    frequency: Floats, flux_error: Floats, neighbour: Floats, lines: Sequence[Line], one_grid: bool
) -> Floats:
    """What drift and baseline must add to give each line's flux its error, which is exact."""
    found = []
    for line in lines:
        if len(rows := np.flatnonzero(inside(frequency, [line.window_ghz]))) >= MIN_WINDOW_CHANNELS:
            error, usual, share = flux_error[rows], float(np.median(neighbour[rows])), 0.0
            for _ in range(4):
                short = error**2 @ (1 + 2 * _near(neighbour[rows], share).sum(axis=0))
                share = (line.flux_err_k_km_s**2 - short) / (error.sum() ** 2 - short)
                share = max(0.0, min(share, usual, MAX_SMOOTH))
            found.append((np.mean(line.window_ghz), share, (usual - share) / (1 - share)))
    if not found:
        return np.zeros(len(frequency))
    centres, shares, whites = np.array(sorted(found)).T
    if not one_grid:  # regridding correlates neighbours too, and unevenly
        return np.interp(frequency, centres, shares)
    white = float(np.median(whites))
    white *= abs(white) > LEAST_WHITE
    return ((neighbour - white) / (1 - white)).clip(0, min(MAX_SMOOTH, MAX_RISE * shares.max()))


def board_channels(arrays: SpectrumArrays) -> tuple[Channels, Ints]:
    """Of a board in spectrum.zarr, and which of its channels they are."""
    rows = arrays.channels
    error, lags, correlation = arrays.unbiased_err[rows], arrays.correlation, None
    if arrays.unbiased_cov is not None:
        correlation = arrays.unbiased_cov[np.ix_(rows, rows)] / error / error[:, None]
    white, near = arrays.white[rows], np.broadcast_to(lags[:, None], (len(lags), len(rows)))
    if reference := arrays.reference():
        white, near = _with_reference(white, lags, reference)
    return Channels(
        frequency=arrays.frequency[rows],
        width=arrays.width[rows],
        values=arrays.unbiased[rows],
        error=error,
        free=arrays.line_mask[rows] == 0,
        near=near,
        smooth=(1 - white / error**2).clip(0, 1),
        correlation=correlation,
        rough=bool(reference) and correlation is None,
    ), rows


def _with_reference(white: Floats, lags: Floats, reference: Reference) -> tuple[Floats, Floats]:
    """The white variance that is left, and its correlation at the first lags."""
    plain = np.concatenate([[1], lags, np.zeros(REFERENCE_LAGS)])[: REFERENCE_LAGS + 1, None]
    left = plain * white - reference.by_lag[: len(plain), None] * reference.sigma**2
    return left[0], left[1:] / left[0]


def suited_unit(unit: str, *values: Floats) -> tuple[float, str]:
    """The factor from K or Jy to the unit that suits these values, and its name."""
    largest = np.fmax.reduce(np.abs(np.concatenate(values)), initial=0.0)
    return (1e3, f"m{unit}") if largest < 1 else (1.0, unit)


def surroundings(line: Line, step: float) -> Window:
    """A line's window, with enough on either side to judge its baseline."""
    low, high = line.window_ghz
    margin = max(high - low, 8 * step)
    return low - margin, high + margin
