"""Find sources in what was taken for empty sky. Each would otherwise be learnt as drift."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve_banded, cholesky_banded, solve_banded

from fpsw.arrays import Bools, Floats
from fpsw.method.maps.coverage import in_map
from fpsw.method.maps.gridding import Pixels, kernel
from fpsw.method.noise.drift import drift_modes
from fpsw.method.numerics.statistics import finite_median, robust_sigma
from fpsw.method.prepare.gaps import filled
from fpsw.method.prepare.series import Series

SIZES = {1: 7.0, 3: 6.0, 6: 5.5}  # FWHM in beams, and the S/N that its number of trials needs
CORE = 0.6  # of the peak
AROUND = 1.4  # beams from that core
ROUNDS = 8
FEWEST_DUMPS = 30
MOST_SHARE = 0.85  # of the sky that may be given up
LAG = 6  # dumps over which a course is seen to wander
LINE_SHARE = 0.85  # of a mode's power, in a fifth of the channels
DRAWS = 96
MOST_DOUBT = 2.0  # by which real drift may outdo that model
MANY_PIXELS = 300  # enough to show that


@dataclass(frozen=True)
class Others:
    near: Bools  # the OFF dumps around them
    brightest: tuple[float, float]  # arcsec east and north


@dataclass(frozen=True)
class _Size:
    """Sources of one size, at every place."""

    pixels: Pixels
    shapes: sparse.csr_array  # (pixel, dump)
    threshold: float
    is_point: bool


def other_sources(series: Series, offset: Floats, time: Floats, beam: float) -> Others | None:
    """Drift follows the time. What follows the place on the sky is a source, of any spectrum."""
    mapped, sky = in_map(offset, beam), ~series.on
    if (mapped & sky).sum() < FEWEST_DUMPS:
        return None
    y, sizes = filled(series), _sizes(np.where(mapped[:, None], offset, np.nan), beam)
    found = None
    for _ in range(ROUNDS):
        rows = sky & ~found.near if found else sky
        courses, spectra = drift_modes(series.only_sky(rows), y[rows])
        pauses = np.where(np.diff(series.pair[rows]), np.inf, np.diff(time[rows]))
        # Slow drift can pass for a wide source, but not for one with a line.
        maps = [
            (_snr(course, pauses, size.shapes[:, rows]) / size.threshold, size.pixels)
            for course, spectrum in zip(courses.T, spectra.T, strict=True)
            for size in sizes
            if size.is_point or is_line(spectrum)
        ]
        if not (maps := [own for own in maps if np.abs(own[0]).max() > 1]):
            break
        snr, pixels = max(maps, key=lambda own: np.abs(own[0]).max())
        top, reach = np.abs(snr).argmax(), AROUND * beam + pixels.size - beam / 3
        near = sky & (~rows | pixels.near(snr / snr[top] > CORE, offset, reach))
        brightest = found.brightest if found else tuple(pixels.centres[top])
        if near.sum() > MOST_SHARE * sky.sum():
            distance = np.nan_to_num(np.hypot(*(offset - brightest).T), nan=np.inf)
            return Others(sky & (distance < np.quantile(distance[sky], MOST_SHARE)), brightest)
        found = Others(near, brightest)
    return found


def _sizes(offset: Floats, beam: float) -> list[_Size]:
    known, sizes = offset[np.isfinite(offset).all(axis=1)], []
    for beams, threshold in SIZES.items():
        if beams == 1 or 1.5 * beams * beam < np.ptp(known, axis=0).min():
            pixels = Pixels.around(known, beams * beam / 3)
            sizes.append(_Size(pixels, kernel(pixels, offset, beams * beam), threshold, beams == 1))
    return sizes


def is_line(spectrum: Floats) -> bool:
    power = np.sort((spectrum - np.median(spectrum)) ** 2)
    return bool(power[-len(power) // 5 :].sum() > LINE_SHARE * power.sum())


def _snr(course: Floats, pauses: Floats, beams: sparse.csr_array) -> Floats:
    """Of a point source in each pixel, where the rest is white noise on a random walk."""
    one, several = (_variance(course[lag:] - course[:-lag]) for lag in (1, LAG))
    walk = min(max(several - one, 0) / (LAG - 1), one) + one / 1000
    white = max(one - walk, 0) / 2
    steps = np.clip(np.nan_to_num(pauses / finite_median(pauses), nan=1.0), 1, 1e6)
    root = cholesky_banded([np.full(len(steps), -white), 2 * white + walk * steps])
    noise = np.random.default_rng(0).standard_normal((len(steps), DRAWS))
    weighted = np.column_stack(
        [cho_solve_banded((root, False), np.diff(course)), solve_banded((0, 1), root, noise)]
    )
    scores = beams @ np.diff(weighted, axis=0, prepend=0, append=0)
    sigma = np.sqrt(np.mean(scores[:, 1:] ** 2, axis=1))
    seen = sigma > np.median(sigma[sigma > 0]) / 4
    snr = np.divide(scores[:, 0], sigma, out=np.zeros(len(sigma)), where=seen)
    doubt = np.sqrt(_variance(snr[seen])) if seen.sum() > MANY_PIXELS else 1
    return np.asarray(snr / np.clip(doubt, 1, MOST_DOUBT))


def _variance(values: Floats) -> float:
    """That of the quietest half, as a source may fill much of the map."""
    return max(robust_sigma(values) ** 2, 1e-30)
