"""Write simulated observations as a B4R archive.

The record is packed here field by field, apart from the reader's definition, so that each
checks the other.
"""

import json
import struct
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from datetime import timedelta
from pathlib import Path

import netCDF4
import numpy as np

from fpsw.errors import FpswError
from fpsw.simulate.routed import RoutedTimeline
from fpsw.simulate.routes import Route
from fpsw.simulate.sky import AIRMASS, Scenario, Timeline, power

CHANNELS = 32768
TRUTH_CHANNELS = 128
LOG_RATE = 10  # Hz
THROW = np.radians(60 / 3600)  # of the OFF position, in azimuth
_NEW_HEADER = struct.Struct("<28s4xq8s8s8sqqi172x")
_OLD_HEADER = struct.Struct("<28s4xi8s8s8siii184x")
_LOG_POSITIONS = {"ON": 0, "REF": 1, "S": 2, "R": 3}


def write_archive(
    folder: Path,
    scenarios: Sequence[Scenario],
    boards: Sequence[int] = (1, 2, 3, 4),
    old_header: bool = False,
    routes: Mapping[int, Route] | None = None,
) -> None:
    """Dumps, logs and truth.json. Scenarios whose obsnum has a route are recorded on the move."""
    routes = routes or {}
    require_empty(folder)
    for name in ("xffts", "lmttpm"):
        (folder / name).mkdir(parents=True)
    for scenario in scenarios:
        route = routes.get(scenario.obsnum)
        timeline = RoutedTimeline(scenario, route) if route else Timeline(scenario)
        for board in boards:
            _write_dumps(
                folder, scenario, timeline, board, _OLD_HEADER if old_header else _NEW_HEADER
            )
        for science in (False, True):
            _write_log(folder, scenario, timeline, science)
    truth = {str(scenario.obsnum): _truth(scenario, boards) for scenario in scenarios}
    for obsnum, route in routes.items():
        truth[str(obsnum)]["route"] = asdict(route)
    content = {"simulated": True, "observations": truth}
    (folder / "truth.json").write_text(json.dumps(content, default=str) + "\n")


def require_empty(folder: Path) -> None:
    """A folder in use could be a real archive."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise FpswError(f"{folder} is not an empty folder, and may hold real data. Name a new one.")


def _truth(scenario: Scenario, boards: Sequence[int]) -> dict[str, object]:
    spectra = {
        board: {
            "frequency_ghz": scenario.frequency(board, TRUTH_CHANNELS).tolist(),
            "t_a_star_k": scenario.truth(board, TRUTH_CHANNELS).tolist(),
        }
        for board in boards
    }
    return asdict(scenario) | {"calnum": scenario.obsnum - 1, "boards": spectra}


def _write_dumps(
    folder: Path, scenario: Scenario, timeline: Timeline, board: int, header: struct.Struct
) -> None:
    routed = timeline if isinstance(timeline, RoutedTimeline) else None
    seen = routed.seen(board, CHANNELS) if routed else None
    batches = power(scenario, timeline, board, CHANNELS, 4, seen)
    spectra = (row for batch in batches for row in batch)
    mode = b"OTF" if routed and routed.route.program != "Ps" else b"PSW"
    for science in (False, True):
        rows = np.flatnonzero(timeline.science == science)
        begun = scenario.start + timedelta(seconds=timeline.time[rows[0]])
        with (folder / "xffts" / f"xffts{begun:%Y%m%d%H%M%S}.xfftsx.{board:02}").open("xb") as file:
            for count, row in enumerate(rows):
                moment = scenario.start + timedelta(seconds=timeline.time[row])
                position = str(timeline.position[row])
                microseconds = round(timeline.exposure[row] * 1e6)
                fields = (
                    f"{moment:%Y-%m-%dT%H:%M:%S.%f}"[:24].encode() + b"GPS ",
                    scenario.obsnum - (not science),
                    (position if science else "CAL").encode(),
                    mode if science else b"CAL",
                    b"R" if position == "R" else b"S",
                    timeline.stay[row] - timeline.stay[rows[0]],
                    count,
                    microseconds,
                )
                counts = (next(spectra) * microseconds).astype("<f4")
                counts[0] = 0  # the spectrometer's first channel is dead
                file.write(header.pack(*fields) + counts.tobytes())


def _write_log(folder: Path, scenario: Scenario, timeline: Timeline, science: bool) -> None:
    rows = np.flatnonzero(timeline.science == science)
    starts = timeline.time[rows]
    time = np.arange(starts[0] - 1, starts[-1] + 2, 1 / LOG_RATE)
    # The antenna is where the next dump needs it from the end of the last; slews are a ramp.
    ends = starts + timeline.exposure[rows]
    codes = np.array([_LOG_POSITIONS[name] for name in timeline.position[rows]])
    position = codes[np.searchsorted(ends, time).clip(max=len(rows) - 1)]
    corners = np.column_stack([starts, ends]).ravel()
    jitter = np.radians(0.3 / 3600) * np.random.default_rng(scenario.obsnum).normal(
        size=(2, len(time))
    )
    azimuth = np.interp(time, corners, np.repeat(THROW * (codes == 1), 2)) + jitter[0]
    elevation = np.full(len(time), np.arcsin(1 / AIRMASS))

    obsnum = scenario.obsnum - (not science)
    texts = {
        "Dcs.ObsPgm": "Ps" if science else "Cal",
        "Dcs.ObsGoal": "SciencePs" if science else "Calibration",
        "Dcs.ProjectId": "Simulated",
        "Source.SourceName": scenario.source,
        "Telescope.Operator": "simulated",
        "B4r.FreqModulationFilename": "null",
        "Weather.UpdateDate": f"{scenario.start:%d/%m/%y %H:%M:%S}",
    }
    pairs = {"Source.Ra": np.radians(scenario.ra), "Source.Dec": np.radians(scenario.dec)}
    pairs |= {
        "Source.L": 0.0,  # as in a real log of an equatorial source
        "Source.B": 0.0,
        "B4r.LineFreq": scenario.lo1,
        "B4r.If1Freq": scenario.if_centre,
        "B4r.If2Freq": scenario.lo2,
    }
    scalars = {"Weather.Temperature": scenario.t_atm - 273.15, "Radiometer.Tau": scenario.tau220}
    scalars |= {f"Weather.Wind{what}{n}": 0.0 for what in ("Speed", "Dir") for n in (1, 2)}
    corrections = ("UserOff", "PointModelCor", "M2Cor")
    scalars |= {f"PointModel.{axis}{what}": 0.0 for axis in ("Az", "El") for what in corrections}
    scalars |= {"Source.Velocity": 0.0, "Source.Epoch": 2000.0}
    integers = {"Dcs.ObsNum": obsnum, "Source.CoordSys": 0, "Source.VelSys": 0, "Source.Planet": 0}
    series = {
        "TelTime": scenario.start.timestamp() + time,
        "BufPos": position.astype(np.int32),
        "TelAzMap": azimuth,
        "TelElMap": jitter[1],
        "SourceAz": np.full(len(time), np.pi),
        "SourceEl": elevation,
        "TelAzSky": np.pi + azimuth / np.cos(elevation),
        "TelElSky": elevation + jitter[1],
    }
    if science and isinstance(timeline, RoutedTimeline):
        series, route = timeline.log_series(), timeline.route
        texts |= {"Dcs.ObsPgm": route.program, "Dcs.ObsGoal": "Science"}
        texts |= {name: own for name, own in route.header.items() if isinstance(own, str)}
        scalars |= {name: own for name, own in route.header.items() if isinstance(own, float)}

    path = folder / "lmttpm" / f"lmttpm_{scenario.start:%Y-%m-%d}_{obsnum:06}_01_0000.nc"
    variables: dict[str, tuple[np.ndarray, tuple[str, ...]]] = {
        f"Header.{name}": (np.array(code, np.int32), ()) for name, code in integers.items()
    }
    for name, text in texts.items():
        variables[f"Header.{name}"] = np.frombuffer(text.encode().ljust(128), "S1"), ("text",)
    variables |= {f"Header.{k}": (np.full(2, v), ("pair",)) for k, v in pairs.items()}
    variables |= {f"Header.{k}": (np.array(v), ()) for k, v in scalars.items()}
    variables |= {f"Data.TelescopeBackend.{k}": (v, ("time",)) for k, v in series.items()}
    with netCDF4.Dataset(path, "x", format="NETCDF3_CLASSIC") as log:
        log.simulated = "by fpsw simulate"
        for dimension, size in (("time", None), ("text", 128), ("pair", 2)):
            log.createDimension(dimension, size)
        made = {k: log.createVariable(k, v.dtype, dims) for k, (v, dims) in variables.items()}
        for name, (values, _) in variables.items():
            made[name][...] = values
