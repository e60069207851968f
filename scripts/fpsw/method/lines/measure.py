"""Measure a line in a window, with errors from the spectrum's covariance."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from fpsw.arrays import Floats, Window
from fpsw.facts.lines import GaussianFit, Measurement
from fpsw.method.lines.profiles import Spectrum, with_profile
from fpsw.method.lines.widths import widths
from fpsw.method.numerics.windows import FWHM_PER_SIGMA, gaussian, inside, to_ghz, to_km_s
from fpsw.method.prepare.sub_bands import channel_edges

DETECTION_SIGMA = 3.0
MIN_FOUND_SNR = 2.0  # of a found line's flux; below it, even the sign is in doubt


def flux(spectrum: Spectrum, *windows: Window) -> tuple[float, float]:
    """The integral over the windows, in the spectrum's unit times km/s, and its error."""
    weights = inside(spectrum.frequency, windows) * to_km_s(spectrum.width, spectrum.frequency)
    return float(weights @ spectrum.values), _error(spectrum, weights)


def measure(spectrum: Spectrum, *windows: Window, found_err: float | None = None) -> Measurement:
    """The flux in a window (GHz), with the centroid, peak and widths, or else an upper limit.

    A multiplet has several windows, which rise and do not overlap. A line that the search found is
    detected at a lower S/N, and `found_err` is the rms flux that its window may leave out.
    """
    within = inside(spectrum.frequency, windows)
    total, error = flux(spectrum, *windows)
    threshold = DETECTION_SIGMA * error
    if found_err is not None:  # an unsure extent may add flux, but hardly changes its sign
        threshold, error = MIN_FOUND_SNR * error, float(np.hypot(error, found_err))
    line = Measurement(
        window_ghz=(windows[0][0], windows[-1][1]),
        summed_ghz=list(windows) if len(windows) > 1 else None,
        channels=int(within.sum()),
        covered=min(1.0, float(spectrum.width[within].sum() / np.diff(windows).sum())),
        flux_k_km_s=total,
        flux_err_k_km_s=error,
        snr=total / error,
        detected=abs(total) >= threshold,
    )
    if not line.detected:
        return replace(
            line,
            flux_missing_k_km_s=_missing_flux(spectrum, windows, None),
            upper_limit_k_km_s=upper_limit(total, error),
        )

    sign = np.sign(total)
    top = np.argmax(np.where(within, sign * spectrum.values, -np.inf))
    line = with_profile(line, spectrum, np.flatnonzero(within))
    share = within * spectrum.width / (within * spectrum.width @ spectrum.values)
    centroid = float(share * spectrum.frequency @ spectrum.values)
    # An edge may lie between the window's last channel and the next.
    around = np.flatnonzero(np.convolve(within, np.ones(3), "full")[1:-1])
    w50, w20 = widths(spectrum, around, sign, [0.5, 0.2])
    return replace(
        line,
        top_channel_k=float(spectrum.values[top]),
        top_channel_err_k=float(spectrum.error[top]),
        centroid_ghz=centroid,
        centroid_err_ghz=_error(spectrum, share * (spectrum.frequency - centroid)),
        w50_km_s=w50[0],
        w50_err_km_s=w50[1],
        w20_km_s=w20[0],
        w20_err_km_s=w20[1],
        flux_missing_k_km_s=_missing_flux(spectrum, windows, line.fit),
    )


def error_beyond_window(spectrum: Spectrum, line: Measurement) -> float:
    """The factor by which a found line's unsure extent has raised the error of its flux."""
    return line.flux_err_k_km_s / flux(spectrum, *line.windows)[1]


def _missing_flux(
    spectrum: Spectrum, windows: Sequence[Window], fit: GaussianFit | None
) -> float | None:
    """What the windows' lost channels would hold, by their neighbours or by the fitted profile."""
    below, above = channel_edges(spectrum.frequency, spectrum.width)
    ends = np.transpose(windows)[:, :, None]
    low, high = np.append(-np.inf, above).clip(*ends), np.append(below, np.inf).clip(*ends)
    lost = high - low > np.median(spectrum.width) / 2
    if not lost.any():
        return None
    gaps, low, high, middle = np.nonzero(lost)[1], low[lost], high[lost], float(np.mean(windows))
    beside = np.pad(spectrum.values, 1, "edge")
    guesses = [float((high - low) @ (beside[gaps] + beside[gaps + 1]) / 2)]
    if fit:
        guesses.append(_area(fit, to_ghz(fit.fwhm_km_s, middle), low, high))
    return to_km_s(max(guesses, key=abs), middle)


def sampling_loss(spectrum: Spectrum, window: Window, fit: GaussianFit) -> float:
    """What a sum over uneven channels misses of the fitted profile, in the unit of the flux."""
    within, centre = inside(spectrum.frequency, [window]), fit.fit_centre_ghz
    fwhm = to_ghz(fit.fwhm_km_s, centre)
    summed = fit.peak_k * gaussian(spectrum.frequency - centre, fwhm) @ (within * spectrum.width)
    return to_km_s(_area(fit, fwhm, *np.array(window)[:, None]) - float(summed), centre)


def _area(fit: GaussianFit, fwhm: float, low: Floats, high: Floats) -> float:
    """Of the fit over these stretches, all in GHz."""
    sigma = fwhm / FWHM_PER_SIGMA
    shares = np.subtract(*(ndtr((end - fit.fit_centre_ghz) / sigma) for end in (high, low)))
    return float(fit.peak_k * sigma * np.sqrt(2 * np.pi) * shares.sum())


def upper_limit(total: float, error: float) -> float:
    return max(total, 0.0) + DETECTION_SIGMA * error


def redshift(centroid: float, error: float, rest: float) -> tuple[float, float]:
    """The redshift and its error, from an observed and a rest frequency."""
    return rest / centroid - 1, rest * error / centroid**2


def _error(spectrum: Spectrum, weights: Floats) -> float:
    return float(np.sqrt(spectrum.covariance_of(weights[None])[0, 0]))
