"""Turn XFFTS time stamps into UTC, and mend those that cannot be right."""

from datetime import UTC, datetime

import numpy as np

from fpsw.arrays import Bools, Floats, Ints

PC_CLOCK_OFFSET = 9 * 3600.0  # Japan time
DEAD_TIME = 1e-3  # s between the dumps of one scan
TOLERANCE = 0.5  # s
MAX_PAUSE = 1800.0  # s between two scans of one observation


def repaired_times(
    dates: list[str], exposure: Floats, scan: Ints
) -> tuple[Floats, Bools, dict[str, int]]:
    """Unix times (NaN if no stamp can be read), which are only guessed, and counts.

    Record order is the truth. Within a scan each dump follows on the last, so every stamp is a
    vote for when the scan began. A scan that is out of order is placed between its neighbours.
    """
    gps = np.array([date[24:27] == "GPS" for date in dates])
    stamps = np.array([_parse(date[:24]) for date in dates]) - PC_CLOCK_OFFSET * ~gps
    sane = (exposure > 0) & (exposure < 100 * np.median(exposure[exposure > 0]))
    steps = np.where(sane, exposure, np.median(exposure[sane])) + DEAD_TIME
    elapsed = np.cumsum(steps) - steps
    lead = stamps - elapsed  # steady within a scan; grows with each slew

    scans = np.split(np.arange(len(scan)), np.flatnonzero(np.diff(scan)) + 1)
    leads = np.array([_vote(lead[rows], gps[rows]) for rows in scans])
    trusted = _in_order(leads)
    counts = {"pc_clock_stamps": int((~gps & np.isfinite(stamps)).sum())}
    if len(trusted) == 0:
        return np.full(len(scan), np.nan), np.ones(len(scan), bool), counts | {"repaired_stamps": 0}
    leads = np.interp(np.arange(len(scans)), trusted, leads[trusted])
    expected = elapsed + np.repeat(leads, [len(rows) for rows in scans])
    wrong = ~(np.abs(stamps - expected) < TOLERANCE)
    guessed = np.repeat(~np.isin(np.arange(len(scans)), trusted), [len(rows) for rows in scans])
    return (
        np.where(wrong, expected, stamps),
        guessed,
        counts | {"repaired_stamps": int(wrong.sum())},
    )


def _parse(text: str) -> float:
    try:
        return datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp()
    except ValueError:
        return np.nan


def _vote(lead: Floats, gps: Bools) -> float:
    """The value that most stamps agree on; GPS stamps win where there are several."""
    known = np.isfinite(lead)
    votes = np.sort(lead[known & gps] if (known & gps).sum() > 1 else lead[known])
    if len(votes) == 0:
        return np.nan
    support = np.searchsorted(votes, votes + TOLERANCE) - np.arange(len(votes))
    first = int(support.argmax())
    return float(votes[first + support[first] // 2])


def _in_order(leads: Floats) -> Ints:
    """The longest chain of scans in which each starts after the last, but not long after."""
    length = np.isfinite(leads).astype(int)
    previous = np.full(len(leads), -1)
    for i in range(1, len(leads)):
        pause = leads[i] - leads[:i]
        fits = length[:i] * ((pause > -TOLERANCE) & (pause < MAX_PAUSE))
        if fits.any():
            previous[i] = i - 1 - fits[::-1].argmax()
            length[i] = fits.max() + 1
    chain = [int(length.argmax())] if length.any() else []
    while chain and previous[chain[-1]] >= 0:
        chain.append(int(previous[chain[-1]]))
    return np.array(chain[::-1], int)
