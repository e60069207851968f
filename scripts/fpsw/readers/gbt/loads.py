"""The vane of Argus, and the two loads of the W-band receiver."""

import numpy as np

from fpsw.arrays import State
from fpsw.findings.gbt import WARM_LOAD_UNREAD
from fpsw.findings.record import Finding, distinct
from fpsw.method.numerics.statistics import finite_median
from fpsw.readers.gbt.dumps import Dump, Recording
from fpsw.readers.gbt.reference import level, measure
from fpsw.readers.gbt.rows import Key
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
        for kind, dumps in _by_load(views_of(recording, calibration, key)).items():
            streams[kind][board] = _stream(dumps, kind, series.head.channels)
    streams = {kind: own for kind, own in streams.items() if own or kind == "hot"}

    findings = distinct(rival for sweep in calibration.sweeps for rival in sweep.rivals())
    label = f"the {'vane' if calibration.is_vane else 'warm load'} of scan {calibration.number}"
    files = recording.files(calibration.sweeps)
    loads = Loads(streams, files, findings, label, CURE, calibration.number)
    if not calibration.is_vane:
        loads.t_hot, loads.t_cold = _temperatures(recording, calibration, findings)
    return loads


def cold_load_temperature(frequency: float) -> float:
    """K, at a frequency in GHz: the observatory's fit for the load as seen through its window.

    TCOLD is the sensor on the load itself, some 30 K colder.
    """
    return 54 - 0.6 * (frequency - 77)


def views_of(recording: Recording, calibration: Calibration, key: Key) -> dict[str, list[Dump]]:
    """A board's dumps, by what they saw."""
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
    recording: Recording, calibration: Calibration, findings: list[Finding]
) -> tuple[float | None, float | None]:
    """K, of the warm load and of the cold."""
    sweep = calibration.sweeps[0]
    warm = finite_median(
        np.array([d.row["TWARM"] for d in recording.dumps(sweep, min(sweep.boards))])
    )
    if -40 < warm < 50 and warm != 0:
        warm += 273.15
    if not 230 < warm < 325:
        warm = sweep.head.ambient
        findings += [WARM_LOAD_UNREAD(scan=sweep.number)] * (0 < warm < 330)
    centre = np.mean([board.centre for board in recording.series.pairs[0].boards.values()])
    cold = cold_load_temperature(float(centre) / 1e9)
    return warm if 0 < warm < 330 else None, cold if 0 < cold < 330 else None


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
