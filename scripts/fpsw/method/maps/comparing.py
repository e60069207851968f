"""Compare each part of a map with the sky that the others give, and mend what they contradict."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fpsw.arrays import Floats, Window
from fpsw.method.maps.board import Board
from fpsw.method.maps.gridded import Source
from fpsw.method.maps.parts import LEAST_GAIN, LEAST_GAIN_ERROR, Measured, Parts, sigmas
from fpsw.method.maps.patterns import Compared
from fpsw.method.maps.range_sums import RangeSums

LEAST_LAG = 0.05  # beams. Less lowers a point source by under 1 %
FEWEST_BOARDS = 3  # to tell which of them is wrong
PASSES = 12


def compare_parts(
    sources: Sequence[Source], boards: Sequence[Board], windows: Sequence[Window], beam: float
) -> Parts:
    """In the `windows`, where the cube has signal. `sources` are the coarse copies of `boards`.

    One fault mimics others, so each pass mends only the worst, and then compares again.
    """
    parts = Parts.unknown(len(boards))
    if not (whole := RangeSums.of(sources, boards, windows, beam)):
        return parts
    parts = replace(parts, speed=whole.speed)
    for _ in range(PASSES):
        compared = Compared(whole.mended(parts))
        lag, least = _lag(whole, parts, compared), LEAST_LAG * beam / whole.speed
        shift = lag.value if lag.differs(0, least) else 0.0
        if abs(shift - parts.shift) > least / 4:
            parts = replace(parts, shift=shift, lag=lag)
            continue
        gains = compared.gains(parts.scales)
        new, strain = compared.rows()
        # A row may have differed only from a bad one.
        rows = [bad for bad in parts.rows if not strain[bad.board][bad.row] < 1 / 2] + new
        parts = replace(parts, lag=lag, gains=gains, strain=strain)
        scales = _scales(gains, parts.scales)
        if not np.allclose(scales, parts.scales, rtol=LEAST_GAIN_ERROR / 5):
            parts = replace(parts, scales=scales)
        elif rows != parts.rows:
            parts = replace(parts, rows=rows)
        else:
            break
    can_tell = sum(np.isfinite(own.error) for own in parts.gains) >= FEWEST_BOARDS
    return parts if can_tell else replace(parts, scales=np.ones(len(boards)))


def _scales(gains: Sequence[Measured], scales: Floats) -> Floats:
    """Of the boards that are being corrected, and of the worst of the rest."""
    values = np.nan_to_num([own.value for own in gains], nan=1.0).clip(LEAST_GAIN)
    wrong = np.array([own.differs(1, LEAST_GAIN_ERROR, len(gains)) for own in gains])
    left = np.abs(np.log(values * scales)) * wrong
    return np.where(wrong & ((scales != 1) | (left >= left.max() / 2)), 1 / values, 1.0)


def _lag(whole: "RangeSums", parts: Parts, compared: "Compared") -> Measured:
    """Where the slope's pattern vanishes. Rows of opposite directions see a lag twice."""
    shift, (seen, noise), response = parts.shift, compared.lag(), 2.0
    least = LEAST_LAG * whole.beam / whole.speed
    if not abs(seen.value) > max(least / 4, sigmas(1) * noise):
        return Measured(shift + seen.value / response, seen.error / response)
    for _ in range(PASSES):
        step = float(np.clip(seen.value / response, -5 * least, 5 * least))
        shift += step
        before, (seen, _) = seen, Compared(whole.mended(replace(parts, shift=shift))).lag()
        response = float(np.clip((before.value - seen.value) / step, 0.2, 3))
        if not abs(seen.value) > response * least / 8:
            return Measured(shift + seen.value / response, seen.error / response)
    return Measured()
