"""Whether one Gaussian describes a line, and two where it does not."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.optimize import least_squares
from scipy.special import chdtrc

from fpsw.arrays import Floats, Ints
from fpsw.facts.lines import Component, GaussianFit
from fpsw.method.numerics.windows import FWHM_PER_SIGMA, gaussian, to_ghz, to_km_s

DOUBTFUL, POOR = 0.02, 1e-3  # chances that noise leaves such residuals
MIN_GAIN = 16.0  # in chi-square, for three more parameters
MIN_SIGMA = 3.0  # of each component's peak
MIN_CHANNELS = 9
MIN_FWHM = 0.8  # channels
BLOCKS = 16
LAGS = 3
AREA = float(np.sqrt(2 * np.pi)) / FWHM_PER_SIGMA  # of a Gaussian of unit peak and FWHM


@dataclass(frozen=True)
class BareSpectrum:
    """A spectrum without its covariance: GHz, and K."""

    frequency: Floats
    width: Floats
    values: Floats
    error: Floats

    @classmethod
    def of(cls, spectrum: "Spectrum") -> "BareSpectrum":
        return cls(spectrum.frequency, spectrum.width, spectrum.values, spectrum.error)


class Spectrum(Protocol):
    frequency: Floats
    width: Floats
    values: Floats
    error: Floats

    def covariance_of(self, weights: Floats) -> Floats: ...


@dataclass(frozen=True)
class Profile:
    components: list[Component] | None = None
    chi2_reduced: float | None = None  # of the components
    poor: bool | None = None


def judge(spectrum: Spectrum, channels: Ints, single: GaussianFit) -> Profile:
    data = _Data(spectrum, channels)
    one = data.parameters(single)
    left = data.misfit(one)
    if _chance(left, 3, np.zeros(LAGS)) > DOUBTFUL:
        return Profile(poor=False)
    correlation = data.correlation()
    two = _best_pair(data, one) if len(channels) >= MIN_CHANNELS else None
    if two is not None:
        rest = data.misfit(two)
        needed = left @ left - rest @ rest > MIN_GAIN * (1 + 2 * correlation.sum())
        components = data.components(two) if needed else []
        if components and all(abs(c.peak_k) > MIN_SIGMA * c.peak_err_k for c in components):
            poor = _chance(rest, 6, correlation) < POOR
            return Profile(components, float(rest @ rest / (len(rest) - 6)), poor)
    return Profile(poor=_chance(left, 3, correlation) < POOR)


class _Data:
    """A window in units that suit a fit. Parameters are peak, centre and FWHM, of each in turn."""

    def __init__(self, spectrum: Spectrum, channels: Ints) -> None:
        self.spectrum, self.channels = spectrum, channels
        self.step = float(np.median(spectrum.width[channels]))
        self.origin = float(spectrum.frequency[channels[0]])
        self.x = (spectrum.frequency[channels] - self.origin) / self.step
        self.noise = spectrum.error[channels]
        self.scale = float(np.median(self.noise))
        self.y, self.weight = spectrum.values[channels] / self.noise, self.scale / self.noise

    def parameters(self, fit: GaussianFit) -> Floats:
        centre, fwhm = fit.fit_centre_ghz, to_ghz(fit.fwhm_km_s, fit.fit_centre_ghz)
        return np.array([fit.peak_k, centre - self.origin, fwhm]) / self._units

    def misfit(self, p: Floats) -> Floats:
        peak, centre, fwhm = p.reshape(-1, 3).T[:, :, None]
        return (peak * gaussian(self.x - centre, fwhm)).sum(axis=0) * self.weight - self.y

    def jacobian(self, p: Floats) -> Floats:
        peak, centre, fwhm = p.reshape(-1, 3).T[:, :, None]
        offset = self.x - centre
        shape = gaussian(offset, fwhm) * self.weight
        pull = peak * shape * offset * (FWHM_PER_SIGMA / fwhm) ** 2
        return np.stack([shape, pull, pull * offset / fwhm], axis=1).reshape(len(p), -1).T

    def correlation(self) -> Floats:
        """Of the noise 1, 2, ... channels apart, less what a baseline gives to all alike."""
        near = self.channels[max(0, len(self.channels) // 2 - LAGS) :][: LAGS + 2]
        rows = np.zeros((len(near), len(self.spectrum.frequency)))
        rows[np.arange(len(near)), near] = 1 / self.spectrum.error[near]
        own = self.spectrum.covariance_of(rows)[0]
        own = (own[1:-1] - own[-1]) / (own[0] - own[-1])
        return np.pad(own.clip(0), (0, LAGS - len(own)))

    def components(self, p: Floats) -> list[Component]:
        response = np.zeros((len(p), len(self.spectrum.frequency)))
        units = np.tile(self._units, 2)
        response[:, self.channels] = np.linalg.pinv(self.jacobian(p)) / self.noise * units[:, None]
        covariance = self.spectrum.covariance_of(response)
        components = []
        for own in (slice(0, 3), slice(3, 6)):
            peak, offset, fwhm = map(float, (p * units)[own])
            errors = np.sqrt(np.diag(covariance)[own]).tolist()
            centre, slope = self.origin + offset, AREA * np.array([fwhm, 0, peak])
            components.append(
                Component(
                    peak_k=peak,
                    peak_err_k=errors[0],
                    fwhm_km_s=to_km_s(fwhm, centre),
                    fwhm_err_km_s=to_km_s(errors[2], centre),
                    centre_ghz=centre,
                    centre_err_ghz=errors[1],
                    flux_k_km_s=to_km_s(AREA * peak * fwhm, centre),
                    flux_err_k_km_s=to_km_s(
                        float(np.sqrt(slope @ covariance[own, own] @ slope)), centre
                    ),
                )
            )
        return sorted(components, key=lambda component: component.centre_ghz)

    @property
    def _units(self) -> Floats:
        return np.array([self.scale, self.step, self.step])


def _best_pair(data: _Data, one: Floats) -> Floats | None:
    """Of the line's own sign, resolved, and centred in the window."""
    peak, centre, fwhm = one
    narrow = max(fwhm / 3, 1.5)
    run = min(int(narrow), len(data.x))
    excess = np.convolve(-np.sign(peak) * data.misfit(one), np.ones(run), "same")
    starts = (
        [peak, centre - fwhm / 4, fwhm / 2, peak, centre + fwhm / 4, fwhm / 2],
        [0.7 * peak, centre, fwhm, 0.5 * peak, data.x[excess.argmax()], narrow],
        [0.3 * peak, centre, 2 * fwhm, 0.7 * peak, centre, 0.6 * fwhm],
    )
    best = None
    for start in starts:
        with np.errstate(all="ignore"):
            fit = least_squares(
                data.misfit, start, data.jacobian, method="lm", x_scale="jac", max_nfev=100
            )
        fit.x[2::3] = np.abs(fit.x[2::3])
        peaks, centres, widths = fit.x.reshape(2, 3).T
        sound = (peaks * peak > 0) & (centres > 0) & (centres < data.x[-1])
        sound &= (widths > MIN_FWHM) & (widths < 2 * data.x[-1])
        if fit.success and sound.all() and (best is None or fit.cost < best.cost):
            best = fit
    return None if best is None else best.x


def _chance(left: Floats, parameters: int, correlation: Floats) -> float:
    """That noise leaves as much: channel by channel, or in blocks, where a smooth misfit shows."""
    spread = 1 + 2 * correlation @ correlation
    chance = chdtrc((len(left) - parameters) / spread, left @ left / spread)
    if len(left) < 3 * BLOCKS:
        return float(chance)
    blocks = sum(own.sum() ** 2 / len(own) for own in np.array_split(left, BLOCKS))
    smooth = chdtrc(BLOCKS - parameters, blocks / (1 + 2 * correlation.sum()))
    return float(2 * min(chance, smooth))
