"""Small raw data for the frozen campaigns, and ways to damage them."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from fpsw.simulate.routes import ARCSEC, Route
from fpsw.simulate.scenarios import CO43
from fpsw.simulate.series import time_series
from fpsw.simulate.sky import Line
from fpsw.simulate.wares_scenarios import ONE_MM_PS, SEQUOIA_BS, SEQUOIA_MAP, SEQUOIA_PS

WINDOW = [[129.4, 129.9]]
LINES = (Line(129.7873, 0.08, 146.0), Line(129.6646, 0.04, 533.0))
BRIGHT = (Line(129.7, 4.0, 200.0),)
B4R = replace(CO43, cycles=6, on_dumps=5, off_dumps=5, lines=LINES)
PS, BS, ONE_MM = (
    replace(own, channels=256, bandwidth=0.4, cycles=3, stay=3.0, move=1.0)
    for own in (SEQUOIA_PS, SEQUOIA_BS, ONE_MM_PS)
)
RASTER = Route(
    frame="Ra", size=90, speed=50, reference=True, rows_between=4, stay=2, throw=900, row_step=7
)
CLOUD = replace(SEQUOIA_MAP, route=RASTER, channels=128, bandwidth=0.05)

_XFFTS_RECORD = np.dtype(
    {
        "names": ["chopperpos", "integtime", "array"],
        "formats": ["S8", "<i4", ("<f4", 32768)],
        "offsets": [56, 80, 256],
        "itemsize": 131_328,
    }
)


def series(channels: int = 128, boards: tuple[int, ...] = (1,), **changes: Any) -> xr.Dataset:
    """The short B4R scan in the neutral layout."""
    return time_series(replace(B4R, **changes), channels, boards).drop_vars("truth")


def xffts_records(archive: Path, file: int) -> np.memmap:
    """Writable. Board 1's files count in order of time, each calibration before its scan."""
    return np.memmap(sorted(archive.glob("xffts/*.01"))[file], _XFFTS_RECORD, "r+")


def spoil_xffts(calibration: np.memmap, scan: np.memmap) -> None:
    """Spikes, spurs and bad dumps, and a chopper that still moves as load and sky begin."""
    random, power = np.random.default_rng(0), scan["array"]
    power[random.integers(len(power), size=40), random.integers(32768, size=40)] *= 3
    power[:, 12000] *= random.uniform(2, 4, len(power))
    power[:, 14000:14003] *= 1.5
    power[25:30, 20000:20004] *= 1.3
    power[7], power[12] = 0, np.nan
    power[31] *= 0.9
    power[36] *= 1 + 0.01 * np.sin(np.arange(32768) / 900)
    power[43] *= 1.5
    scan["integtime"][47] = 0
    loads = calibration["array"]
    hot, sky = loads[2].copy(), loads[7].copy()
    loads[0], loads[5] = 0.7 * hot + 0.3 * sky, 0.2 * hot + 0.8 * sky
    loads[1, 7000] *= 50


def spoil_roach(archive: Path, obsnum: int) -> None:
    """Spikes, a spur, and dumps of wrong power, shape, time and length, in pixel 10."""
    path = next(archive.glob(f"spectrometer/roach2/roach2_{obsnum}_*"))
    random = np.random.default_rng(obsnum)
    with netCDF4.Dataset(path, "a") as file:
        counts = file["Data.Integrate.Data"][:]
        power = counts[2::4]
        dumps, channels = power.shape
        power[random.integers(dumps, size=12), random.integers(channels, size=12)] *= 3
        power[:, 40] *= random.uniform(2, 4, dumps)
        power[4] *= 0.99
        power[10:12] *= 0.9
        power[17] = 0
        power[33] *= random.normal(1, 0.01, channels)
        power[40] *= 1 + 0.01 * np.sin(np.linspace(0, 6 * np.pi, channels))
        file["Data.Integrate.Data"][:] = counts
        file["Data.Integrate.time"][4 * 6 + 2] = 0
        file["Data.Integrate.sync_time"][4 * 36 + 2] = 0


def mispoint(archive: Path, obsnum: int, *gusts: tuple[float, float, float]) -> None:
    """Each gust has its start and end in s from the log's start, and its arcsec in azimuth."""
    with netCDF4.Dataset(next(archive.glob(f"*/*_{obsnum:06}_0?_000?.nc")), "a") as log:
        time = log["Data.TelescopeBackend.TelTime"][:]
        for start, end, arcsec in gusts:
            during = (time - time[0] >= start) & (time - time[0] < end)
            log["Data.TelescopeBackend.TelAzMap"][:] += arcsec * ARCSEC * during
