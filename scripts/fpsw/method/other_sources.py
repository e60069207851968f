"""Find sources in what was taken for empty sky. Each would otherwise be learnt as drift."""

import numpy as np
from scipy.ndimage import median_filter

from fpsw.arrays import SIGMA_PER_MAD, Bools, Floats
from fpsw.method.coverage import in_map
from fpsw.method.cube.gridding import Pixels, kernel
from fpsw.method.drift import drift_courses
from fpsw.method.gaps import filled
from fpsw.method.series import Series

THRESHOLD = 6.5
CORE = 0.3  # of the peak
AROUND = 1.3  # beams from that core
CROSSINGS = 6  # beams that the antenna crosses, in the time over which drift is followed
ROUNDS = 3
FEWEST_DUMPS = 30
MOST_SHARE = 0.7  # of the sky that may be given up


def other_sources(series: Series, offset: Floats, beam: float) -> tuple[Bools, Floats]:
    """The OFF dumps that are near one, and (source, 2) where each is brightest.

    Drift follows the time. What follows the place on the sky is a source, whatever its spectrum.
    """
    mapped, sky = in_map(offset, beam), ~series.on
    near, places = np.zeros(len(sky), bool), []
    if (mapped & sky).sum() < FEWEST_DUMPS:
        return near, np.zeros((0, 2))
    pixels, y = Pixels.around(offset[mapped], beam / 3), filled(series)
    step = np.nanmedian(np.hypot(*np.diff(offset, axis=0).T))
    width = int(min(CROSSINGS * beam / max(step, beam / 200), sky.sum() / 2)) | 1
    for _ in range(ROUNDS):
        rows = sky & ~near
        courses = drift_courses(series.only_sky(rows), y[rows])
        quick = [own - median_filter(own, max(width, 5), mode="mirror") for own in courses.T]
        beams = kernel(pixels, np.where(mapped[:, None], offset, np.nan)[rows], beam)
        norm = np.sqrt((beams**2).sum(axis=1))
        seen = norm > np.median(norm[norm > 0]) / 4
        snr = np.zeros(len(norm))
        for own in quick:
            size = np.abs(beams @ own)[seen] / norm[seen]
            snr[seen] = np.maximum(snr[seen], size / (SIGMA_PER_MAD * np.median(size) or np.inf))
        more = rows & pixels.near(snr > max(THRESHOLD, CORE * snr.max()), offset, AROUND * beam)
        if not more.any() or (near | more).sum() > MOST_SHARE * sky.sum():
            break
        near |= more
        places.append(pixels.centres[snr.argmax()])
    return near, np.reshape(places, (-1, 2))
