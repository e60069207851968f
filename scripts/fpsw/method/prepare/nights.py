"""Whether one shift to LSRK will do for all the dumps of a scan."""

import numpy as np

from fpsw.arrays import Floats
from fpsw.errors import FpswError
from fpsw.facts.observation import Observation
from fpsw.findings.reading import NIGHTS_UNSHIFTED, SCAN_SMEARED
from fpsw.findings.record import Finding
from fpsw.method.lines.doppler import common_shift
from fpsw.times import FIRST_DATE

NIGHT = 12 * 3600.0  # s
BRIEF = 60.0  # s, in which the Earth's turning changes the shift by 2 m/s
MIN_SMEAR, MAX_SMEAR = 0.1, 0.5  # of a bin
OF_A_NIGHT = 1.5  # km/s, which turning and orbit may reach within one
KM_S_PER_DAY, MAX_KM_S = 0.52, 61.0  # the most that the Earth's orbit changes the shift by


def frame_time(
    known: Observation, time: Floats, exposure: Floats, width: float, findings: list[Finding]
) -> float | None:
    """For a scan of several nights, the time at which the shift is the mean of its dumps'.

    None if the middle of the scan will do. `time` and `exposure` are the ON dumps', in s, and
    `width` is that of the narrowest bins, in km/s.
    """
    time, weight = time[time > FIRST_DATE], exposure[time > FIRST_DATE]
    if known.frame == "lsrk" or known.frame_time:
        return None
    if not len(time) or (span := float(np.ptp(time))) < BRIEF:
        return None
    allowed = float(np.clip(OF_A_NIGHT, MIN_SMEAR * width, MAX_SMEAR * width))
    days = span / 86400
    if not (known.position and known.site):
        most = min(KM_S_PER_DAY * days, MAX_KM_S)
        if span > NIGHT and most > allowed:
            findings.append(NIGHTS_UNSHIFTED(days=days, smear_km_s=most))
        return None
    moment, smear = common_shift(time, weight, *known.position, known.site)
    if span <= NIGHT:
        if smear > width:
            findings.append(SCAN_SMEARED(smear_km_s=smear, channel_km_s=width))
        return None
    if smear > allowed:
        raise FpswError(
            f"{known.label}: `time` spans {days:.3g} days, in which the shift to LSRK changes by "
            f"{smear:.3g} km/s, and channels are {width:.3g} km/s wide. Write each night to a file "
            "of its own: their target's stack shifts each to LSRK."
        )
    return moment
