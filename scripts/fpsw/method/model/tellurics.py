"""The copy of the OFF's spectrum that a step in airmass, gain or tuning leaves in ON - OFF."""

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter1d, maximum_filter1d, uniform_filter1d

from fpsw.arrays import Floats
from fpsw.method.numerics.statistics import robust_sigma

AIRMASS_STEP = 0.02  # expected, as a share: a throw of a degree at an elevation of 40
PEAK_SIGMA = 8.0  # over the OFF's other structure of the same width
MAX_WIDTH_SHARE = 1 / 32  # of the band, for a peak's Gaussian sigma
REACH = 8  # of those sigmas, on each side
MAX_TELLURICS = 12
TERM_SIGMA = 5.0


def telluric_modes(off: Floats, noise: Floats, least: float = 0.25) -> Floats:
    """(channel, mode): one for each lone emission line of `off`, in K, that could show in ON - OFF.

    They are in the covariance whatever ON - OFF holds, as no fit could tell one from a line.
    `least` is the square of the S/N that a mode must have there.
    """
    modes: list[Floats] = []
    taken = np.zeros(len(off), bool)
    peaks, off = _peaks(off), _denoised(off, noise)
    for _, centre, sigma in sorted(peaks, reverse=True):
        if taken[centre] or len(modes) == MAX_TELLURICS:
            continue
        near = np.arange(max(0, centre - REACH * sigma), min(len(off), centre + REACH * sigma + 1))
        distance = np.abs(near - centre) / (REACH * sigma)
        flanks = distance > 0.7
        bump = off[near] - np.polyval(np.polyfit(near[flanks], off[near[flanks]], 1), near)
        mode = np.zeros(len(off))
        mode[near] = AIRMASS_STEP * bump * np.clip((1 - distance) / 0.3, 0, 1)
        taken[near[distance < 0.5]] = True
        if ((mode / noise) ** 2).sum() > least:
            modes.append(mode)
    return np.array(modes).reshape(-1, len(off)).T


def off_templates(off: Floats, noise: Floats) -> Floats:
    """(channel, 2): the OFF's spectrum, and its slope, which is what a change of tuning leaves."""
    clean = _denoised(off, noise)
    return np.column_stack([clean - clean.mean(), np.gradient(clean)])


def _denoised(spectrum: Floats, noise: Floats) -> Floats:
    """Only the cosine terms that stand far above the noise, which ON - OFF shares with the OFF."""
    line = np.linspace(spectrum[0], spectrum[-1], len(spectrum))
    terms = fft.dct(spectrum - line, norm="ortho")
    power = uniform_filter1d(terms**2, 5)
    kept = power > TERM_SIGMA**2 * np.mean(noise**2)
    return np.asarray(fft.idct(terms * kept, norm="ortho")) + line


def _peaks(off: Floats) -> list[tuple[float, int, int]]:
    """Height, centre and Gaussian sigma in channels, by the curvature at each scale."""
    peaks = []
    for sigma in 2 ** np.arange(max(1, int(np.log2(MAX_WIDTH_SHARE * len(off))) + 1)):
        step = max(1, int(sigma) // 4)  # wide scales need few samples
        coarse = uniform_filter1d(off, step)[::step]
        scale = sigma / step
        smoothed = gaussian_filter1d(coarse, scale)
        height = smoothed - gaussian_filter1d(coarse, 1.6 * scale)
        margin = int(3 * scale)
        height = height[margin:-margin]
        if len(height) < 8:
            continue
        height -= np.median(height)
        scatter = robust_sigma(height)
        tops = height == maximum_filter1d(height, 3)
        for i in np.flatnonzero(tops & (height > max(PEAK_SIGMA * scatter, 1e-12))):
            # The curvature also peaks beside a dip, and at the knee of a filter.
            left, top, right = smoothed[[i, i + margin, i + 2 * margin]]
            dip = -height[max(0, i - 2 * margin) : i + 2 * margin].min()
            if height[i] > dip and top - max(left, right) > abs(left - right):
                peaks.append((float(height[i]), int(i + margin) * step, int(sigma)))
    return peaks
