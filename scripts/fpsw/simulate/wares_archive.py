"""Write simulated observations as SEQUOIA's and the 1 mm receiver's files.

Names, wiring and layout are spelt out here apart from the reader's, so that each checks the other.
"""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from datetime import timedelta
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from fpsw.arrays import C_KM_S, Floats
from fpsw.simulate import wares_timeline as timeline
from fpsw.simulate.routes import ARCSEC
from fpsw.simulate.wares_scenarios import WaresScenario
from fpsw.simulate.wares_sky import Weather, counts, spoilt_dumps

_Wiring = Sequence[tuple[int, int]]  # the bank and the pixel of each input


@dataclass(frozen=True)
class _Scan:
    obsnum: int
    program: str
    motion: timeline.Motion
    dump: float  # s


def add_observations(
    folder: Path, scenarios: Sequence[WaresScenario], roaches: Sequence[int] = range(8)
) -> None:
    """Board files, logs, and their part of truth.json, in a new or simulated archive."""
    path = folder / "truth.json"
    truth = json.loads(path.read_text()) if path.exists() else {"observations": {}}
    for scenario in scenarios:
        route = scenario.route
        science = timeline.mapping(scenario, route) if route else timeline.switching(scenario)
        weather = Weather(scenario, science.time[-1])
        # With Doppler tracking a line stays in its channel. Without, it moves by metres a second.
        shift = scenario.shift if scenario.doppler else scenario.shift_at(weather.end / 2)
        sources = [scenario.truth(bank, shift) for bank in range(len(scenario.banks))]
        for scan in (
            _Scan(scenario.calnum, "Cal", timeline.calibrating(), scenario.calibration_dump),
            _Scan(scenario.obsnum, scenario.program, science, scenario.dump),
        ):
            _write_log(folder, scenario, scan)
            for roach, wiring in _boards(scenario):
                if roach in roaches:
                    _write_board(folder, weather, scan, roach, wiring, sources)
        spectra = {
            bank: {"frequency_ghz": scenario.frequency(bank).tolist(), "t_a_star_k": own.tolist()}
            for bank, own in enumerate(sources)
        }
        more = {"calnum": scenario.calnum, "spectra": spectra}
        given = {key: own for key, own in asdict(scenario).items() if own is not None}
        truth["observations"][str(scenario.obsnum)] = given | more
    path.write_text(json.dumps({"simulated": True} | truth, default=str) + "\n")


def _boards(scenario: WaresScenario) -> Iterator[tuple[int, _Wiring]]:
    if scenario.receiver == "Msip1mm":
        second = len(scenario.banks) - 1
        yield 0, [(0, 0), (second, 1), (0, 2), (second, 3)]
        return
    for roach in range(4 * len(scenario.banks)):
        yield roach, [(roach // 4, 4 * (roach % 4) + number) for number in range(4)]


def _write_board(
    folder: Path,
    weather: Weather,
    scan: _Scan,
    roach: int,
    wiring: _Wiring,
    sources: Sequence[Floats],
) -> None:
    scenario = weather.scenario
    random = np.random.default_rng([scenario.seed, scan.obsnum, roach])
    counter, middle = timeline.saved_dumps(scan.motion, scan.dump, random)
    spoilt = spoilt_dumps(scenario, len(middle), random)
    inputs = [
        counts(weather, scan.motion, middle, scan.dump, spoilt, bank, pixel, sources[bank])
        for bank, pixel in wiring
    ]
    dumps = np.repeat(np.arange(len(middle)), 1 + (random.random(len(middle)) < scenario.repeated))
    read_time = timeline.READ_OUT * random.uniform(0.9, 1.1, (len(dumps), 4))
    delay = timeline.LAG + 4 * timeline.READ_OUT * (np.diff(dumps, prepend=-1) == 0)
    stamps = (scenario.start.timestamp() + middle[dumps] + delay)[:, None] + read_time.cumsum(
        axis=1
    )
    header = {
        "Telescope.ObsNum": np.int64(scan.obsnum),
        "Telescope.SubObsNum": np.int64(0),
        "Telescope.ScanNum": np.int64(1),
        "Telescope.source_name": scenario.source,
        "Telescope.obspgm": scan.program,
        "Mode.Bandwidth": scenario.bandwidth * 1e3,
        "Mode.numchannels": np.int32(scenario.channels),
    }
    series = {
        "Inputs": np.tile(np.arange(4, dtype="i4"), len(dumps)),
        "time": stamps.ravel(),
        "read_time": read_time.ravel().astype("f4"),
        "sync_time": np.full(stamps.size, scan.dump, "f4"),
        "acc_n": np.repeat(counter[dumps], 4).astype("i4"),
        "sync_n": np.repeat(counter[dumps], 4).astype("i4"),
        "Data": np.stack(inputs, axis=1, dtype="f4")[dumps].reshape(stamps.size, -1),
    }
    begun = scenario.start + timedelta(seconds=scan.motion.time[0])
    source = re.sub(r"[^\w+-]", "-", scenario.source)
    name = f"roach{roach}_{scan.obsnum}_0_1_{source}_{begun:%Y-%m-%d_%H%M%S}.nc"
    _write(folder / "spectrometer" / f"roach{roach}" / name, header, "Data.Integrate.", series)


def _write_log(folder: Path, scenario: WaresScenario, scan: _Scan) -> None:
    def by_bank(values: Sequence[float]) -> Floats:
        return np.pad(values, (0, 2 - len(values)))

    receiver = {
        "BeamSelected": np.int32(scenario.tracking),
        "NumBands": np.int32(len(scenario.banks)),
        "LineFreq": by_bank([bank.rest for bank in scenario.banks]),
        "SkyFreq": by_bank([scenario.centre(bank) for bank in range(len(scenario.banks))]),
        "LineOffset": np.zeros(2),
        "SideBand1Lo": by_bank([1 if bank.upper else -1 for bank in scenario.banks]).astype("i4"),
        "DopplerTrack": np.int32(scenario.doppler),
    }
    header = {f"{scenario.receiver}.{name}": value for name, value in receiver.items()} | {
        "Dcs.ObsNum": np.int32(scan.obsnum),
        "Dcs.ObsPgm": scan.program,
        "Dcs.ObsGoal": "Calibration" if scan.program == "Cal" else "Science",
        "Dcs.Receiver": scenario.receiver,
        "Dcs.ProjectId": "Simulated",
        "IfProc.CalObsNum": np.int32(scenario.calnum),
        "Source.SourceName": scenario.source,
        "Source.Ra": np.full(2, np.radians(scenario.ra)),
        "Source.Dec": np.full(2, np.radians(scenario.dec)),
        "Source.Epoch": 2000.0,
        "Source.CoordSys": np.int32(0),
        "Source.Velocity": scenario.velocity,
        "Source.VelSys": np.int32(0),
        "Sky.ObsVel": (1 - scenario.shift) * C_KM_S,
        "Weather.Temperature": 2.5,
        "Radiometer.Tau": scenario.tau220,
    }
    if scan.program == "Bs":
        header["Bs.Beam"] = np.array(scenario.pixels, "i4")
    motion = scan.motion
    series = {
        "TelTime": scenario.start.timestamp() + motion.time,
        "BufPos": motion.position.astype("i4"),
        "TelAzMap": motion.offset[:, 0] * ARCSEC,
        "TelElMap": motion.offset[:, 1] * ARCSEC,
        "Hold": np.zeros(len(motion.time)),
    }
    if motion.flight:
        header |= motion.flight.route.header
        series |= motion.flight.series(scan.obsnum)
    name = f"ifproc_{scenario.start:%Y-%m-%d}_{scan.obsnum:06}_00_0001.nc"
    _write(folder / "ifproc" / name, header, "Data.TelescopeBackend.", series)


def _write(path: Path, header: Mapping[str, Any], prefix: str, series: Mapping[str, Any]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with netCDF4.Dataset(path, "x", format="NETCDF4") as file:
        file.simulated = "by fpsw simulate"
        file.createDimension("time", None)
        for name, value in header.items():
            text = isinstance(value, str)
            array = np.frombuffer(value.encode().ljust(128), "S1") if text else np.asarray(value)
            sizes = [file.createDimension(f"Header.{name}_xlen", size) for size in array.shape]
            file.createVariable(f"Header.{name}", array.dtype, sizes)[...] = array
        for name, array in series.items():
            sizes = [file.createDimension("numchannels", size) for size in array.shape[1:]]
            file.createVariable(prefix + name, array.dtype, ("time", *sizes))[:] = array
            file.sync()
