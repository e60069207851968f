"""Fit a line with one Gaussian, and with two where one does not describe it."""

from dataclasses import replace
from typing import Protocol

import numpy as np
from scipy.optimize import least_squares
from scipy.special import chdtrc

from fpsw.arrays import Floats, Ints
from fpsw.facts.lines import Component, GaussianFit, Measurement
from fpsw.method.noise.correlation import noise_gain
from fpsw.method.numerics.windows import FWHM_PER_SIGMA, gaussian, to_km_s

DOUBTFUL, POOR = 0.02, 1e-3  # chances that noise leaves such residuals
MIN_GAIN = 16.0  # in chi-square, for three more parameters
MIN_SIGMA = 3.0  # of each component's peak
MIN_CHANNELS_FOR_ONE, MIN_CHANNELS_FOR_TWO = 4, 9
MIN_FWHM = 0.8  # channels
BLOCKS = 16
LAGS = 3
MIN_BLOCK = 6  # channels; more than a spectrometer correlates
AREA = float(np.sqrt(2 * np.pi)) / FWHM_PER_SIGMA  # of a Gaussian of unit peak and FWHM


class Spectrum(Protocol):
    """In K, on rising GHz."""

    frequency: Floats
    width: Floats

    @property
    def values(self) -> Floats: ...

    @property
    def error(self) -> Floats: ...

    def covariance_of(self, weights: Floats) -> Floats: ...


def window_noise(spectrum: Spectrum, channels: Ints) -> tuple[Floats, float]:
    """The noise of these channels as independent variances, and that of an offset they all share.

    The first give a sum over an eighth of them its true variance, and the second the whole sum.
    """
    block, size = max(len(channels) // 8, MIN_BLOCK), len(spectrum.frequency)
    first = max(0, min((channels[0] + channels[-1]) // 2 - 4 * block, size - 8 * block))
    probed = np.arange(first, min(first + 8 * block, size))
    rows = np.zeros((2, size))
    # Blocks of alternating sign, which see neither an offset nor a slope.
    rows[0, probed] = (-1.0) ** ((probed - first + block // 2) // block) / spectrum.error[probed]
    rows[1, channels] = 1
    alternating, whole = spectrum.covariance_of(rows).diagonal()
    variance = spectrum.error[channels] ** 2 * alternating / len(probed)
    return variance, float(max(whole - variance.sum(), 0) / len(channels) ** 2)


def with_profile(line: Measurement, spectrum: Spectrum, channels: Ints) -> Measurement:
    """The line with its Gaussian fits in these channels. It gets none unless they resolve it."""
    if len(channels) < MIN_CHANNELS_FOR_ONE:
        return line
    data = _LineWindow(spectrum, channels)
    if (one := _best_single(data, np.sign(line.flux_k_km_s))) is None:
        return line
    residual = data.residual_of(one)
    (single,) = data.components(one)
    fit = GaussianFit(
        peak_k=single.peak_k,
        peak_err_k=single.peak_err_k,
        fwhm_km_s=single.fwhm_km_s,
        fwhm_err_km_s=single.fwhm_err_km_s,
        fit_centre_ghz=single.centre_ghz,
        fit_centre_err_ghz=single.centre_err_ghz,
        fit_chi2_reduced=float(residual @ residual / (len(residual) - 3)),
    )
    if misfit_chance(residual, 3, np.zeros(LAGS)) > DOUBTFUL:
        return replace(line, fit=fit, fit_poor=False)
    correlation = data.correlation()
    two = _best_pair(data, one) if len(channels) >= MIN_CHANNELS_FOR_TWO else None
    if two is not None:
        rest = data.residual_of(two)
        needed = residual @ residual - rest @ rest > MIN_GAIN * noise_gain(correlation)
        components = data.components(two) if needed else []
        if components and all(abs(c.peak_k) > MIN_SIGMA * c.peak_err_k for c in components):
            chi2, poor = (
                float(rest @ rest / (len(rest) - 6)),
                misfit_chance(rest, 6, correlation) < POOR,
            )
            line = replace(line, components=components, components_chi2_reduced=chi2)
            return replace(line, fit=fit, fit_poor=poor)
    return replace(line, fit=fit, fit_poor=misfit_chance(residual, 3, correlation) < POOR)


class _LineWindow:
    """A window in units of channels and noise. Parameters are (peak, centre, FWHM) in turn."""

    def __init__(self, spectrum: Spectrum, channels: Ints) -> None:
        self.spectrum, self.channels = spectrum, channels
        self.step = float(np.median(spectrum.width[channels]))
        self.origin = float(spectrum.frequency[channels[0]])
        self.x = (spectrum.frequency[channels] - self.origin) / self.step
        self.noise = spectrum.error[channels]
        self.scale = float(np.median(self.noise))
        self.y, self.weight = spectrum.values[channels] / self.noise, self.scale / self.noise

    def residual_of(self, p: Floats) -> Floats:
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
        by_lag = self.spectrum.covariance_of(rows)[0]
        by_lag = (by_lag[1:-1] - by_lag[-1]) / (by_lag[0] - by_lag[-1])
        return np.pad(by_lag.clip(0), (0, LAGS - len(by_lag)))

    def components(self, p: Floats) -> list[Component]:
        """The Gaussians in K, GHz and km/s, with errors from the spectrum's covariance."""
        response = np.zeros((len(p), len(self.spectrum.frequency)))
        units = np.tile([self.scale, self.step, self.step], len(p) // 3)
        response[:, self.channels] = np.linalg.pinv(self.jacobian(p)) / self.noise * units[:, None]
        covariance = self.spectrum.covariance_of(response)
        components = []
        for rows in (slice(first, first + 3) for first in range(0, len(p), 3)):
            peak, offset, fwhm = map(float, (p * units)[rows])
            errors = np.sqrt(np.diag(covariance)[rows]).tolist()
            centre, gradient = self.origin + offset, AREA * np.array([fwhm, 0, peak])
            area_error = float(np.sqrt(gradient @ covariance[rows, rows] @ gradient))
            components.append(
                Component(
                    peak_k=peak,
                    peak_err_k=errors[0],
                    fwhm_km_s=to_km_s(fwhm, centre),
                    fwhm_err_km_s=to_km_s(errors[2], centre),
                    centre_ghz=centre,
                    centre_err_ghz=errors[1],
                    flux_k_km_s=to_km_s(AREA * peak * fwhm, centre),
                    flux_err_k_km_s=to_km_s(area_error, centre),
                )
            )
        return sorted(components, key=lambda component: component.centre_ghz)


def _best_single(data: _LineWindow, sign: float) -> Floats | None:
    """One Gaussian, started from the best of a grid. None if the fit ends on a bound."""
    x, starts = data.x, []
    for fwhm in np.geomspace(1, x[-1], 8):
        centres = np.arange(0, x[-1] + 0.5, max(fwhm / 3, x[-1] / 256, 1)).clip(0, x[-1])
        shapes = gaussian(x - centres[:, None], fwhm) * data.weight
        norm = np.maximum(np.linalg.norm(shapes, axis=1), 1e-3)
        snr = sign * shapes @ data.y / norm
        top = np.argmax(snr)
        starts.append((snr[top], sign * snr[top] / norm[top], centres[top], fwhm))
    bounds = ([-np.inf, 0, MIN_FWHM], [np.inf, x[-1], 2 * x[-1]])
    fit = least_squares(data.residual_of, max(starts)[1:], data.jacobian, bounds, x_scale="jac")
    return None if fit.active_mask.any() else fit.x


def _best_pair(data: _LineWindow, one: Floats) -> Floats | None:
    """Two Gaussians that have the line's sign, are resolved, and are centred in the window."""
    peak, centre, fwhm = one
    narrow = max(fwhm / 3, 1.5)
    run = min(int(narrow), len(data.x))
    excess = np.convolve(-np.sign(peak) * data.residual_of(one), np.ones(run), "same")
    starts = (
        [peak, centre - fwhm / 4, fwhm / 2, peak, centre + fwhm / 4, fwhm / 2],
        [0.7 * peak, centre, fwhm, 0.5 * peak, data.x[excess.argmax()], narrow],
        [0.3 * peak, centre, 2 * fwhm, 0.7 * peak, centre, 0.6 * fwhm],
    )
    best = None
    for start in starts:
        with np.errstate(all="ignore"):
            fit = least_squares(
                data.residual_of, start, data.jacobian, method="lm", x_scale="jac", max_nfev=100
            )
        fit.x[2::3] = np.abs(fit.x[2::3])
        peaks, centres, widths = fit.x.reshape(2, 3).T
        valid = (peaks * peak > 0) & (centres > 0) & (centres < data.x[-1])
        valid &= (widths > MIN_FWHM) & (widths < 2 * data.x[-1])
        if fit.success and valid.all() and (best is None or fit.cost < best.cost):
            best = fit
    return None if best is None else best.x


def misfit_chance(residual: Floats, parameters: int, correlation: Floats) -> float:
    """The p-value of a residual: by channel, or in blocks, where a smooth misfit shows."""
    spread = 1 + 2 * correlation @ correlation
    chance = chdtrc((len(residual) - parameters) / spread, residual @ residual / spread)
    if len(residual) < 3 * BLOCKS:
        return float(chance)
    blocks = sum(block.sum() ** 2 / len(block) for block in np.array_split(residual, BLOCKS))
    smooth = chdtrc(BLOCKS - parameters, blocks / noise_gain(correlation))
    return float(2 * min(chance, smooth))
