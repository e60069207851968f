"""The maps of one line in a cube: its flux, velocity, width and peak."""

from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

from fpsw.arrays import C_KM_S, Floats, Window
from fpsw.facts.lines import Line
from fpsw.method.maps.cube import Cube
from fpsw.method.numerics.planes import BLOCK_VOXELS, Planes, blocks, by_plane, mapped
from fpsw.method.numerics.windows import FWHM_PER_SIGMA, gaussian, inside, to_km_s

LEAST_SNR = 5.0  # of a pixel's masked flux, for its velocity and width to mean something
# Of a multiplet's width in one pixel, over that of its fit, which a gradient may have widened.
TRIED_WIDTHS = np.geomspace(1 / 6, 3, 17)
TRIED_A_FWHM = 6  # velocities


@dataclass(frozen=True)
class LineMaps:
    """Images (north, east)."""

    moment0: Floats  # K km/s, of the whole window
    moment0_err: Floats
    masked_moment0: Floats  # of the voxels in which the line was found
    masked_moment0_err: Floats
    centre_ghz: Floats
    moment2: Floats  # km/s, the dispersion at the source
    peak: Floats  # K; negative for absorption
    noise: Floats  # K, in a channel


def line_maps(cube: Cube, signs: Planes, window: Window, sign: int, line: Line | None) -> LineMaps:
    """Of the emission (`sign` 1) or the absorption (-1) that the mask `signs` has in a window.

    If `line` is a multiplet, the centre and the width are those that its components share.
    """
    channels = inside(cube.axes.frequency, [window])
    middle, mask = float(np.mean(window)), mapped(lambda own: own == sign, bool, signs)
    masked, error = cube.summed(channels, mask)
    is_sure, km_s = sign * masked > LEAST_SNR * error, C_KM_S * np.log(cube.axes.frequency / middle)
    peak, sums = np.full(is_sure.shape, np.nan), np.zeros((3, is_sure.sum()))
    for part in blocks(cube.values, channels):
        values = sign * cube.values[part]
        peak = np.fmax(peak, np.fmax.reduce(values))
        flux = np.nan_to_num(values[:, is_sure]) * mask[part][:, is_sure]
        sums += km_s[part] ** np.arange(3)[:, None] @ flux
    mean, variance = np.full((2, *is_sure.shape), np.nan)
    mean[is_sure], variance[is_sure] = (
        sums[1] / sums[0],
        sums[2] / sums[0] - (sums[1] / sums[0]) ** 2,
    )
    dispersion = np.sqrt(np.where(variance >= 0, variance, np.nan))
    if line and line.hyperfine and is_sure.any():
        spectra = by_plane(cube.values, lambda own: sign * np.nan_to_num(own[:, is_sure]), channels)
        step = to_km_s(cube.axes.step, middle)
        mean[is_sure], dispersion[is_sure] = _matched(spectra, km_s[channels], step, line)
    centre = middle * np.exp(mean / C_KM_S)
    return LineMaps(
        *cube.summed(channels), masked, error, centre, dispersion, sign * peak, cube.noise
    )


def _matched(spectra: Floats, km_s: Floats, step: float, line: Line) -> tuple[Floats, Floats]:
    """The velocity and the dispersion in each of the `spectra` (channel, pixel), by least squares
    with the ratios and the optical depths of the multiplet `line`."""
    assert line.hyperfine and line.fit
    offsets = C_KM_S * np.log(np.array(line.hyperfine.centres_ghz) / line.fit.fit_centre_ghz)
    peaks, depths = np.abs(line.hyperfine.peaks_k), line.hyperfine.optical_depths
    widths, pixels = TRIED_WIDTHS * line.fit.fwhm_km_s, spectra.shape[1]
    widths = widths * max(1, step / 2 / widths[0])
    centres, scores = np.zeros((2, len(widths), pixels))
    for row, fwhm in enumerate(widths):
        tried = np.arange(km_s[0] - step, km_s[-1] + 2 * step, fwhm / TRIED_A_FWHM)
        tried -= offsets[peaks.argmax()]
        parts = gaussian(km_s[:, None] - tried[:, None, None] - offsets, fwhm)
        shapes = parts @ peaks * exprel(-parts @ depths)
        shapes /= np.linalg.norm(shapes, axis=1, keepdims=True).clip(1e-12)
        for some in np.array_split(np.arange(pixels), 1 + pixels * len(tried) // BLOCK_VOXELS):
            place, scores[row, some] = _top(shapes @ spectra[:, some])
            centres[row, some] = np.interp(place, np.arange(len(tried)), tried)
    place, _ = _top(scores)
    fwhm = np.exp(np.interp(place, np.arange(len(widths)), np.log(widths)))
    return centres[np.rint(place).astype(int), np.arange(pixels)], fwhm / FWHM_PER_SIGMA


def _top(scores: Floats) -> tuple[Floats, Floats]:
    """Where each column is highest, and how high, by a parabola through its best three rows."""
    scores = np.pad(scores, [(1, 1), (0, 0)], "reflect")
    best = scores[1:-1].argmax(axis=0)
    left, top, right = np.take_along_axis(scores, best + np.arange(3)[:, None], axis=0)
    shift = (right - left) / (2 * (2 * top - left - right)).clip(1e-30)
    return best + shift, top + (right - left) * shift / 4
