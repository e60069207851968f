"""Fit a hyperfine multiplet with one velocity and one width. See docs/method/lines.md."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.optimize import least_squares
from scipy.special import exprel, softmax

from fpsw.arrays import C_KM_S, Floats, Window
from fpsw.facts.lines import GaussianFit, HyperfineFit, Line
from fpsw.method.lines.measure import DETECTION_SIGMA
from fpsw.method.lines.profiles import (
    LAGS,
    MIN_CHANNELS_FOR_ONE,
    MIN_FWHM,
    POOR,
    Spectrum,
    misfit_chance,
)
from fpsw.method.numerics.windows import FWHM_PER_SIGMA, gaussian, inside, merged, to_km_s
from fpsw.rest_frequencies import Transition

REACH = 1.5  # of the FWHM: farther from its centre, a Gaussian has 0.04 % of its flux
# The priors' widths: of a typical component's anomaly, of ln(1 + optical depth), and in km/s of
# the cloud about the velocity that is expected.
ANOMALY, DEPTH, STRAY_KM_S = 0.3, 2.0, 2.0
PROFILE_ERROR = 0.02  # of the peak: no real profile is more Gaussian than this
NEGLIGIBLE = 0.5  # of the flux's error: so much left out raises that error by a tenth
CENTRE, WIDTH, OPACITY, HEIGHT = range(4)  # the parameters, before each component's anomaly


def fit_multiplet(
    spectrum: Spectrum,
    line: Line,
    transition: Transition,
    expected_ghz: float | None,
    foreign: Sequence[Window],
) -> "Multiplet | None":
    """The multiplet that the detected `line` is all or part of.

    Its brightest feature is tried as each component. `expected_ghz` is where the rest frequency
    should be seen, which decides where the data cannot. `foreign` windows hold other lines.
    """
    pattern = _Pattern(spectrum, line, transition, foreign)
    if len(pattern.x) < 2:
        return None
    fits = [Multiplet(pattern, start) for start in pattern.starts()]

    def cost(fit: Multiplet) -> float:
        stray = to_km_s(fit.centre_ghz - expected_ghz, expected_ghz) if expected_ghz else 0.0
        # Where the groups run together, opacity can mimic width, and so has to be detected.
        proof = DETECTION_SIGMA**2 * (fit.resolved and len(fit.groups) == 1)
        return fit.cost + proof + 2 * float(np.log1p((stray / STRAY_KM_S) ** 2))

    fits = [fit for fit in fits if fit.p[HEIGHT] * line.snr > 0]
    # One that wants to be broader than its pattern has a rival in which the components merge.
    kept = [fit for fit in fits if not (fit.resolved and fit.fwhm > 0.99 * pattern.span)]
    return min(kept or fits, key=cost, default=None)


class _Pattern:
    """The channels around a line, and the model of them. Frequencies are in km/s, and rise.

        T(x) = A sum_i r_i (1 + e_i) G_i(x) (1 - exp(-t(x))) / t(x),   t(x) = tau sum_i r_i G_i(x)

    G_i is a Gaussian of unit peak at component i, r_i its share when thin, and e_i its anomaly.
    """

    def __init__(
        self, spectrum: Spectrum, line: Line, transition: Transition, foreign: Sequence[Window]
    ) -> None:
        self.spectrum, self.line, self.origin = spectrum, line, float(np.mean(line.window_ghz))
        rests, self.shares = np.array(transition.components).T
        self.offsets = C_KM_S * np.log(rests / transition.ghz)
        self.span = float(np.ptp(self.offsets))
        around = np.array(line.window_ghz) * np.exp(np.array([-1, 1]) * self.span / C_KM_S)
        used = inside(spectrum.frequency, [tuple(around)]) & ~inside(spectrum.frequency, foreign)
        self.channels = np.flatnonzero(used | inside(spectrum.frequency, line.windows))
        self.frequency, self.y = spectrum.frequency[self.channels], spectrum.values[self.channels]
        self.x = C_KM_S * np.log(self.frequency / self.origin)
        self.step = to_km_s(spectrum.width[self.channels], self.frequency)
        self.noise = spectrum.error[self.channels]
        self.weight = 1 / np.hypot(self.noise, PROFILE_ERROR * (line.top_channel_k or 0.0))
        self.widths = MIN_FWHM * float(np.median(self.step)), float(np.ptp(self.x) + self.step[0])
        # The faint components are the most anomalous.
        anomalies = np.sqrt(self.shares / (self.shares @ self.shares)) / ANOMALY
        self.prior = np.r_[0, 0, 1 / DEPTH, 0, anomalies]  # 1 / sigma

    def ghz(self, x: Floats) -> Floats:
        return self.origin * np.exp(x / C_KM_S)

    def model(self, p: Floats, x: Floats) -> tuple[Floats, Floats]:
        """T at `x` in K, and its derivatives (channel, parameter)."""
        fwhm, tau, anomalies = np.exp(p[WIDTH]), np.expm1(p[OPACITY]), p[HEIGHT + 1 :]
        apart = x[:, None] - p[CENTRE] - self.offsets
        parts = self.shares * gaussian(apart, fwhm)
        profile, thin = parts.sum(axis=1), parts @ (1 + anomalies)
        depth = tau * profile
        escape = exprel(-depth)
        slope = np.full(len(x), -0.5)  # of `escape`, with depth
        np.divide(np.exp(-depth) - escape, depth, slope, where=np.abs(depth) > 1e-6)
        by_part = p[HEIGHT] * (np.outer(escape, 1 + anomalies) + (tau * thin * slope)[:, None])
        pull = by_part * parts * apart * (FWHM_PER_SIGMA / fwhm) ** 2
        columns = (
            pull.sum(axis=1),
            np.vecdot(pull, apart),
            p[HEIGHT] * thin * slope * profile * (1 + tau),
            thin * escape,
            p[HEIGHT] * parts * escape[:, None],
        )
        return p[HEIGHT] * thin * escape, np.column_stack(columns)

    def starts(self) -> list[Floats]:
        """Thin and thick multiplets that put a component at the line's peak or its centre."""
        sign, y = np.sign(self.line.snr), self.y * self.weight
        top = np.where(inside(self.frequency, self.line.windows), sign * y, -np.inf).argmax()
        seen = [self.x[top]] + [
            C_KM_S * np.log(centre / self.origin) for _, centre, _ in self.line.gaussians[:1]
        ]
        tried: dict[tuple[bool, float], list[tuple[float, Floats]]] = defaultdict(list)
        for fwhm in np.geomspace(1.5 * self.widths[0], 0.9 * self.widths[1], 12):
            step, resolved = fwhm / 4, bool(fwhm < self.span)
            for centre in step * np.unique(np.round(np.subtract.outer(seen, self.offsets) / step)):
                profile = gaussian(self.x[:, None] - centre - self.offsets, fwhm) @ self.shares
                for opacity in (0.0, DEPTH)[: 1 + resolved]:
                    shape = profile * exprel(-np.expm1(opacity) * profile) * self.weight
                    norm = max(float(np.linalg.norm(shape)), 1e-30)
                    start = np.r_[
                        centre, np.log(fwhm), opacity, shape @ y / norm**2, 0 * self.shares
                    ]
                    tried[resolved, opacity].append((sign * shape @ y / norm, start))
        best = max(snr for kind in tried.values() for snr, _ in kind)
        return [start for kind in tried.values() for start in _distinct(kind, best / 2)]


def _distinct(tried: Sequence[tuple[float, Floats]], least_snr: float) -> list[Floats]:
    """Of starts and their S/N, the best at each place."""
    kept: list[Floats] = []
    for snr, start in sorted(tried, key=lambda pair: -pair[0]):
        apart = (abs(start - p)[CENTRE] > np.exp(max(start[WIDTH], p[WIDTH])) for p in kept)
        if snr >= least_snr and all(apart):
            kept.append(start)
    return kept


class Multiplet:
    """The best fit near one start. Merged components cannot show ratios, so theirs are held."""

    def __init__(self, pattern: _Pattern, start: Floats) -> None:
        self.pattern, self.p = pattern, start
        self.resolved = bool(np.exp(start[WIDTH]) < pattern.span)
        self.free = (pattern.prior == 0) | self.resolved
        bounds = np.outer([-1, 1], np.full(len(start), np.inf))
        bounds[:, WIDTH], bounds[:, OPACITY] = np.log(pattern.widths), (-3 * DEPTH, 3 * DEPTH)
        if self.resolved:
            bounds[1, WIDTH] = min(bounds[1, WIDTH], np.log(pattern.span))
        terms: list[Floats] = []

        def residual(values: Floats) -> Floats:
            self.p[self.free] = values
            model, jacobian = pattern.model(self.p, pattern.x)
            terms[:] = [np.vstack([jacobian * pattern.weight[:, None], np.diag(pattern.prior)])]
            return np.r_[(model - pattern.y) * pattern.weight, self.p * pattern.prior]

        fit = least_squares(
            residual,
            start[self.free],
            lambda _: terms[0][:, self.free],
            bounds[:, self.free],
            x_scale="jac",
            ftol=1e-6,
            max_nfev=100,
        )
        self.cost = float(np.sum(residual(fit.x) ** 2))
        self.fwhm, self.centre_ghz = float(np.exp(self.p[WIDTH])), float(pattern.ghz(self.p[0]))
        self.centres_ghz: list[float] = pattern.ghz(self.p[CENTRE] + pattern.offsets).tolist()
        self.model, self.jacobian = pattern.model(self.p, pattern.x)
        self.is_bound = bool(np.abs(bounds[:, WIDTH] - self.p[WIDTH]).min() < 1e-3)
        self._inverse = np.zeros(terms[0].T.shape)
        self._inverse[self.free] = np.linalg.pinv(terms[0][:, self.free])

    @cached_property
    def groups(self) -> list[Window]:
        """In GHz: the stretches in which it has flux, whether or not they were observed."""
        reach = REACH * max(self.fwhm, self.pattern.widths[0] / MIN_FWHM) * np.array([-1, 1])
        ends = self.pattern.ghz(self.p[CENTRE] + self.pattern.offsets[:, None] + reach)
        return merged(map(tuple, ends.tolist()))

    def windows(self) -> list[Window]:
        """The groups, less the faintest while all that these hold is lost in the others' noise."""
        kept, left_out = sorted(self.groups, key=lambda group: -abs(self._flux(group))), 0.0
        while len(kept) > 1:
            left_out += abs(self._flux(kept[-1]))
            if left_out > NEGLIGIBLE * self._sum(kept[:-1])[1]:
                break
            kept.pop()
        return sorted(kept)

    def is_evident(self) -> bool:
        """Whether it names itself: three groups are detected, and none that should be is absent."""
        thin = np.r_[self.p[: HEIGHT + 1], 0 * self.pattern.shares]
        seen = []
        for group in self.groups:
            (total, error), due = self._sum([group]), abs(self._flux(group, thin))
            total *= np.sign(self.p[HEIGHT])
            if error and total + DETECTION_SIGMA * error < due / 2:
                return False
            seen.append(total > DETECTION_SIGMA * error)
        return sum(seen) >= 3

    def describe(self, line: Line) -> Line:
        """`line`, measured in its final windows, with the cloud's centre and width."""
        pattern, fwhm = self.pattern, self.fwhm
        own = inside(pattern.frequency, self.groups) & inside(pattern.frequency, line.windows)
        if not own.any():
            return line
        centroid, centroid_error = self._centroid(own)
        line = replace(
            line,
            centroid_ghz=float(pattern.ghz(centroid)),
            centroid_err_ghz=centroid_error / C_KM_S * self.centre_ghz,
            fit=None,
            components=None,
            components_chi2_reduced=None,
            fit_poor=None,
            hyperfine=HyperfineFit(
                centres_ghz=self.centres_ghz,
                peaks_k=(self.p[HEIGHT] * pattern.shares * (1 + self.p[HEIGHT + 1 :])).tolist(),
                optical_depths=(np.expm1(self.p[OPACITY]) * pattern.shares).tolist(),
            ),
        )
        if line.flux_missing_k_km_s is not None:
            observed = inside(pattern.frequency, line.windows) * pattern.step @ self.model
            whole = sum(map(self._flux, line.windows))
            line = replace(line, flux_missing_k_km_s=whole - float(observed))
        if fwhm < pattern.span:  # the outermost points would be those of the pattern
            line = replace(line, w50_km_s=None, w50_err_km_s=None, w20_km_s=None, w20_err_km_s=None)
        if self.is_bound or own.sum() < MIN_CHANNELS_FOR_ONE:
            return line
        residual, top = ((pattern.y - self.model) / pattern.noise)[own], np.abs(self.model).argmax()
        fitted = round(np.vdot(self._inverse[:, : len(own)].T * own[:, None], self._weighted))
        fitted = min(fitted, len(residual) - 1)
        centre, width = np.eye(len(self.p))[[CENTRE, WIDTH]]
        fit = GaussianFit(
            peak_k=float(self.model[top]),
            peak_err_k=self._error(self.jacobian[top]),
            fwhm_km_s=fwhm,
            fwhm_err_km_s=fwhm * self._error(width),
            fit_centre_ghz=self.centre_ghz,
            fit_centre_err_ghz=self._error(centre) / C_KM_S * self.centre_ghz,
            fit_chi2_reduced=float(residual @ residual / (len(residual) - fitted)),
        )
        poor = misfit_chance(residual, fitted, np.zeros(LAGS)) < POOR
        return replace(line, fit=fit, fit_poor=poor)

    @property
    def _weighted(self) -> Floats:
        return self.jacobian * self.pattern.weight[:, None]

    def _centroid(self, own: np.ndarray) -> tuple[Floats, float]:
        """The first moment of each channel about the components that the fit puts there.

        Where they merge, that is the line's own first moment, less that of the pattern.
        """
        pattern = self.pattern
        apart = pattern.x[:, None] - self.p[CENTRE] - pattern.offsets
        heights = pattern.shares * (1 + self.p[HEIGHT + 1 :]).clip(1e-3)
        owners = softmax(np.log(heights) - (apart * FWHM_PER_SIGMA / self.fwhm) ** 2 / 2, axis=1)
        lever = np.vecdot(owners, apart) * own * pattern.step / (own * pattern.step @ self.model)
        gradient = np.eye(len(self.p))[CENTRE] - lever @ self.jacobian
        return self.p[CENTRE] + lever @ (pattern.y - self.model), self._error(gradient, lever)

    def _error(self, gradient: Floats, direct: Floats | float = 0.0) -> float:
        """Of `gradient @ p + direct @ y`: from the noise, and from what the priors leave open."""
        pattern = self.pattern
        by_data, by_prior = np.split(gradient @ self._inverse, [len(pattern.x)])
        rows = np.zeros((1, len(pattern.spectrum.frequency)))
        rows[0, pattern.channels] = by_data * pattern.weight + direct
        if not self.resolved:
            by_prior = (gradient - by_data @ self._weighted)[HEIGHT + 1 :]
            by_prior /= pattern.prior[HEIGHT + 1 :]
        return float(np.sqrt(pattern.spectrum.covariance_of(rows)[0, 0] + by_prior @ by_prior))

    def _sum(self, windows: Sequence[Window]) -> tuple[float, float]:
        """Of the data in K km/s, and its error if channels are independent."""
        steps = inside(self.pattern.frequency, windows) * self.pattern.step
        return float(steps @ self.pattern.y), float(np.linalg.norm(steps * self.pattern.noise))

    def _flux(self, window: Window, p: Floats | None = None) -> float:
        """Of the model, in K km/s."""
        low, high = C_KM_S * np.log(np.array(window) / self.pattern.origin)
        x = np.linspace(low, high, int(8 * (high - low) / self.fwhm) + 2)
        return float(np.trapezoid(self.pattern.model(self.p if p is None else p, x)[0], x))
