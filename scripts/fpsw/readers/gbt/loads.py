"""The vane of Argus, and the two loads of the W-band receiver."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fpsw.arrays import Floats, State
from fpsw.readers.gbt.dumps import Dump, Recording
from fpsw.readers.gbt.reference import level, measure
from fpsw.readers.gbt.rows import Key, typical
from fpsw.readers.gbt.series import Calibration
from fpsw.readers.instrument import Selection
from fpsw.readers.scan import Loads, Stream

CURE = "Set `calnum` to another calibration scan, or give `t_sys`"


def open_loads(selection: Selection) -> Loads:
    recording = Recording(selection)
    series, calibration = recording.series, recording.series.calibration
    if calibration is None:
        return Loads({}, [], [], "the noise diode", "Give `t_sys`")
    kinds = ("hot", "sky") if calibration.is_vane else ("hot", "cold", "sky")
    streams: dict[str, dict[int, Stream]] = {kind: {} for kind in kinds}
    for board, key in series.boards.items():
        for kind, dumps in _by_load(_views(recording, calibration, key)).items():
            streams[kind][board] = _stream(dumps, kind, series.head.channels)
    streams = {kind: own for kind, own in streams.items() if own or kind == "hot"}

    meta: dict[str, Any] = {}
    findings = [warning for sweep in calibration.sweeps for warning in sweep.rivals()]
    if not calibration.is_vane:
        meta |= _temperatures(recording, calibration, findings)
    label = f"the {'vane' if calibration.is_vane else 'warm load'} of scan {calibration.number}"
    files = recording.files(calibration.sweeps)
    return Loads(
        streams,
        files,
        list(dict.fromkeys(findings)),
        label,
        CURE,
        calibration.number,
        meta.get("T_hot"),
        meta.get("T_cold"),
    )


@dataclass(frozen=True)
class CalibrationSky:
    spectrum: Floats | None  # None if the calibration did not see the sky
    time: float  # Unix s


def calibration_sky(recording: Recording, key: Key) -> CalibrationSky | None:
    if not (calibration := recording.series.calibration):
        return None
    sky = measure(_views(recording, calibration, key)["sky"])
    return CalibrationSky(sky.spectrum if sky else None, calibration.sweeps[-1].head.start)


def cold_load_temperature(frequency: float) -> float:
    """K, at a frequency in GHz: the observatory's fit for the load as seen through its window.

    TCOLD is the sensor on the load itself, some 30 K colder.
    """
    return 54 - 0.6 * (frequency - 77)


def _views(recording: Recording, calibration: Calibration, key: Key) -> dict[str, list[Dump]]:
    views: dict[str, list[Dump]] = {view: [] for view in ("vane", "cold1", "cold2", "sky")}
    for sweep in calibration.sweeps:
        dumps = [dump for dump in recording.dumps(sweep, key) if dump.exposure]
        said = [dump.row["CALPOSITION"].lower().replace("observing", "sky") for dump in dumps]
        allowed = sweep.loads | ({"sky"} if "vane" not in sweep.loads else set())
        if not allowed & set(said) and len(allowed) == 1:  # only the scan's name says what it saw
            said = list(allowed) * len(dumps)
        for dump, view in zip(dumps, said, strict=True):
            if view in allowed:
                views[view].append(dump)
    return views


def _by_load(views: dict[str, list[Dump]]) -> dict[str, list[Dump]]:
    """Each position of the wheel shows one feed the cold load, and the other the warm."""
    loads = {"hot": views["vane"], "sky": views["sky"]}
    one, other = measure(views["cold1"]), measure(views["cold2"])
    if one and other and not views["vane"]:
        order = (
            ("cold1", "cold2") if level(one.spectrum, other.spectrum) > 1 else ("cold2", "cold1")
        )
        loads |= {"hot": views[order[0]], "cold": views[order[1]]}
    return {kind: dumps for kind, dumps in loads.items() if dumps}


def _temperatures(
    recording: Recording, calibration: Calibration, findings: list[str]
) -> dict[str, float]:
    sweep = calibration.sweeps[0]
    warm = typical(np.array([d.row["TWARM"] for d in recording.dumps(sweep, min(sweep.boards))]))
    if -40 < warm < 50 and warm != 0:
        warm += 273.15
    if not 230 < warm < 325:
        warm = sweep.head.ambient
        findings.append(
            f"Scan {sweep.number} has no reading of the warm load, so the air's temperature "
            "stands in for it. Set `T_hot` if you know better."
        )
    centre = np.mean([board.centre for board in recording.series.pairs[0].boards.values()])
    temperatures = {"T_hot": warm, "T_cold": cold_load_temperature(float(centre) / 1e9)}
    return {name: value for name, value in temperatures.items() if 0 < value < 330}


def _stream(dumps: list[Dump], kind: str, channels: int) -> Stream:
    return Stream(
        origin=dumps[0].phases[0].table.path,
        time=np.array([dump.row["TIME"] for dump in dumps]),
        state=np.full(len(dumps), State.SKY if kind == "sky" else State.HOT),
        exposure=np.array([dump.exposure for dump in dumps]),
        scan=np.array([dump.row["SCAN"] for dump in dumps]),
        channels=channels,
        read=lambda start, stop: np.array([dump.spectrum() for dump in dumps[start:stop]]),
        scale=np.ones(len(dumps)),
    )
