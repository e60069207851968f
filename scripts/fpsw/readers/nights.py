"""Whether one shift to LSRK will do for all the dumps of a scan."""

from collections.abc import Mapping

import numpy as np

from fpsw.arrays import C_KM_S, Bools, State
from fpsw.errors import FpswError
from fpsw.method.lines.doppler import common_shift
from fpsw.readers.scan import Scan
from fpsw.times import FIRST_DATE

NIGHT = 12 * 3600.0  # s
BRIEF = 60.0  # s, in which the Earth's turning changes the shift by 2 m/s
MIN_SMEAR, MAX_SMEAR = 0.1, 0.5  # of a bin
OF_A_NIGHT = 1.5  # km/s, which turning and orbit may reach within one
KM_S_PER_DAY, MAX_KM_S = 0.52, 61.0  # the most that the Earth's orbit changes the shift by


def frame_time(
    scan: Scan, kept: Mapping[int, Bools], size: int, findings: list[str]
) -> float | None:
    """For a scan of several nights, the time at which the shift is the mean of its dumps'.

    None if the middle of the scan will do. `kept` are each board's dumps, in bins of `size`.
    """
    known = scan.observation
    if known.frame == "lsrk" or known.frame_time:
        return None
    streams = [(scan.streams[board], own) for board, own in kept.items()]
    used = [(s, own & (s.state == State.ON) & (s.time > FIRST_DATE)) for s, own in streams]
    time = np.concatenate([stream.time[rows] for stream, rows in used])
    if not len(time) or (span := float(np.ptp(time))) < BRIEF:
        return None
    width = size * C_KM_S * min(np.median(scan.width[n] / scan.frequency[n]) for n in kept)
    allowed = float(np.clip(OF_A_NIGHT, MIN_SMEAR * width, MAX_SMEAR * width))
    days = f"`time` spans {span / 86400:.3g} days"
    cure = "Write each night to a file of its own: their target's stack shifts each to LSRK."
    if not (known.position and known.site):
        most = min(KM_S_PER_DAY * span / 86400, MAX_KM_S)
        if span > NIGHT and most > allowed:
            findings.append(
                f"{days}, in which the Earth's motion may smear a line over {most:.2g} km/s. Give "
                f"the position and the site, or `frame` if the axis is LSRK. {cure}"
            )
        return None
    weight = np.concatenate([stream.exposure[rows] for stream, rows in used])
    moment, smear = common_shift(time, weight, *known.position, known.site)
    said = f"the shift to LSRK changes by {smear:.3g} km/s, and channels are {width:.3g} km/s wide"
    if span <= NIGHT:
        if smear > width:
            findings.append(
                f"Over the scan's `time`, {said}. Narrow lines are smeared: write shorter scans to "
                "files of their own, and take their stack."
            )
        return None
    if smear > allowed:
        raise FpswError(f"{scan.label}: {days}, in which {said}. {cure}")
    return moment
