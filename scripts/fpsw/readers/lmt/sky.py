"""How the sky is turned against the LMT's horizon, by a log or else by its clock."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fpsw.arrays import Floats, Ints
from fpsw.readers.lmt.source import read_source
from fpsw.readers.lmt.values import series
from fpsw.readers.positions import projected


@dataclass(frozen=True)
class Bearing:
    """Of the source at each of a log's samples, in radians."""

    angle: Floats  # parallactic: from north through east to the zenith; without steps of 2 pi
    elevation: Floats


def read_bearing(log: Any, time: Floats, rows: Ints, site: Sequence[float]) -> Bearing | None:
    """`time` is that of the samples `rows`. None if the log does not place the source."""
    angle, elevation = (series(log, name, rows) for name in ("ActParAng", "SourceEl"))
    if angle is None or elevation is None:
        from fpsw.method.lines import doppler  # late, as these two import erfa
        from fpsw.readers.horizon import onto_sky

        source = read_source(log)
        if source.ra is None or source.dec is None:
            return None
        if angle is None:
            up = np.tile([0.0, 1.0], (len(time), 1))
            angle = np.arctan2(*onto_sky(up, time, source.ra, source.dec, site).T)
        if elevation is None:
            elevation = np.radians(doppler.elevation(time, source.ra, source.dec, site))
    return Bearing(np.unwrap(angle), elevation)


def equatorial_offsets(log: Any, rows: Ints) -> Floats | None:
    """Arcsec east and north, from the RA and Dec that the log gives for the antenna."""
    ra, dec = (series(log, name, rows) for name in ("SourceRaAct", "SourceDecAct"))
    source = read_source(log)
    if ra is None or dec is None or source.ra is None or source.dec is None:
        return None
    return 3600 * projected(
        np.degrees(np.column_stack([ra, dec])), np.array([source.ra, source.dec])
    )
