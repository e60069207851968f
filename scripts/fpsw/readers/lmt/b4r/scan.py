"""A B4R observation and its calibration, from the files that the catalogue picked."""

from dataclasses import replace

import numpy as np

from fpsw.arrays import Floats, Ints, State
from fpsw.errors import FpswError
from fpsw.findings import lmt
from fpsw.findings.record import Finding
from fpsw.readers.instrument import Selection
from fpsw.readers.lmt import log as lmt_log
from fpsw.readers.lmt.b4r import xffts
from fpsw.readers.lmt.b4r.offsets import add_map_offsets, add_switched_offsets
from fpsw.readers.lmt.b4r.timestamps import repaired_times
from fpsw.readers.lmt.files import LMT_KEYS, LOG, OTHER_CALNUM, conflict
from fpsw.readers.lmt.offsets import beam_of
from fpsw.readers.lmt.track import read_track, science_track
from fpsw.readers.scan import Loads, Scan, Setup, Stream, missing_boards
from fpsw.settings.model import Settings

KNOWN_LO2 = (3.9, 8.1)  # GHz: below the intermediate band, and above it
IF_MIDDLE = sum(KNOWN_LO2) / 2
LO2_SLACK = 0.01  # GHz
BOARDS = (1, 2, 3, 4)
DEFAULT_BIN = 256
LOG_SLACK = 300.0  # s by which a dump may start before or after its log
SETUP = Setup(data="B4R data", keys=(*LMT_KEYS, "lo1", "lo2"))


def open_scan(selection: Selection, settings: Settings) -> Scan:
    header = _header(selection)
    streams, paths, findings = _open_boards(selection, header)
    findings += missing_boards(streams, settings.boards or list(BOARDS))

    lo1, lo2 = oscillators(header, settings)
    frequency: dict[int, Floats] = {}
    for board in streams:
        if axis := settings.for_board(board).frequency_axis:
            frequency[board] = np.linspace(*axis, xffts.CHANNELS)
        elif lo1 and lo2:
            frequency[board] = frequency_axis(board, lo1, lo2)
        else:
            raise FpswError(no_tuning(selection.number))
    if lo1 and lo2 and not all(settings.for_board(board).frequency_axis for board in streams):
        findings += _tuning_findings(selection.number, lo1, lo2)

    known = replace(lmt_log.observation_of(header, selection.number, "B4R"), lo1=lo1, lo2=lo2)
    findings += header.source_findings if header else [lmt.NO_LOG(obsnum=selection.number)]
    width = {board: np.abs(np.gradient(axis)) for board, axis in frequency.items()}
    scan = Scan(streams, frequency, width, DEFAULT_BIN, "power", known, paths, findings)
    scan.setup = setup_of(header)
    if header:
        _add_offsets(scan, selection.paths(LOG)[0], header, settings)
    return scan


def _add_offsets(scan: Scan, log: str, header: lmt_log.LogHeader, settings: Settings) -> None:
    if not (header.is_map or (settings.max_offset and header.has_offsets)):
        return
    if not (track := (science_track if header.is_map else read_track)(log, header)):
        scan.setup = replace(scan.setup, logs_pointing=False)
        return
    scan.findings += track.findings
    for board, stream in scan.streams.items():
        beam = beam_of(float(scan.frequency[board].mean()), settings.for_board(board))
        if header.is_map:
            scan.findings += add_map_offsets(stream, track, beam)
        else:
            scan.findings += add_switched_offsets(stream, track, beam, settings.max_offset)


def setup_of(header: lmt_log.LogHeader | None) -> Setup:
    logged, is_map = (header.has_offsets, header.is_map) if header else (False, False)
    return replace(
        SETUP, has_offsets=logged, logs_pointing=logged, logs_tuning=bool(header), is_map=is_map
    )


def open_loads(selection: Selection) -> Loads:
    header = _header(selection)
    streams, paths, findings = _open_boards(selection, header)
    if not any((stream.state == State.HOT).any() for stream in streams.values()):
        raise FpswError(
            f"calnum {selection.number} has no hot load: no dump in {paths[0]} was taken with the "
            "chopper in. Set `calnum` to a calibration scan."
        )
    if header is None:
        findings.append(lmt.CALIBRATION_WITHOUT_LOG(calnum=selection.number))
    kinds = {
        kind: {
            board: replace(stream, exposure=np.where(stream.state == state, stream.exposure, 0))
            for board, stream in streams.items()
        }
        for kind, state in (("hot", State.HOT), ("sky", State.SKY))
    }
    label = f"the hot load of calnum {selection.number}"
    return Loads(kinds, paths, findings, label, OTHER_CALNUM, selection.number)


def oscillators(
    header: lmt_log.LogHeader | None, settings: Settings
) -> tuple[float | None, float | None]:
    """LO1 and LO2 in GHz: the YAML's, or else the log's."""
    logged = header or settings
    return settings.lo1 or logged.lo1, settings.lo2 or logged.lo2


def frequency_axis(board: int, lo1: float, lo2: float, channels: Ints | None = None) -> Floats:
    """Topocentric GHz of these raw channels, or of all. Odd boards are the lower sideband."""
    channels = np.arange(xffts.CHANNELS) if channels is None else channels
    baseband = channels * xffts.BANDWIDTH / xffts.CHANNELS
    # The band runs from LO2 towards the middle of the IF.
    intermediate = lo2 + baseband if lo2 < IF_MIDDLE else lo2 - baseband
    return lo1 - intermediate if board % 2 else lo1 + intermediate


def _tuning_findings(obsnum: int, lo1: float, lo2: float) -> list[Finding]:
    if not 0 < lo2 < 2 * IF_MIDDLE < lo1:
        raise FpswError(
            f"obsnum {obsnum}: B4R cannot be tuned to LO1 {lo1:g} and LO2 {lo2:g} GHz. Give the "
            "right `lo1` and `lo2` in the observation's YAML: `lo2` is 8.1 or 3.9."
        )
    is_known = any(abs(lo2 - known) < LO2_SLACK for known in KNOWN_LO2)
    return [] if is_known else [lmt.LO2_UNUSUAL(lo2_ghz=lo2, middle_ghz=IF_MIDDLE)]


def no_tuning(obsnum: int) -> str:
    return (
        f"obsnum {obsnum} has no telescope log that gives its frequencies. "
        "Restore the log, or give `lo1` and `lo2` (GHz) in the observation's YAML."
    )


def _header(selection: Selection) -> lmt_log.LogHeader | None:
    return next(map(lmt_log.read_header, selection.paths(LOG)), None)


def _open_boards(
    selection: Selection, header: lmt_log.LogHeader | None
) -> tuple[dict[int, Stream], list[str], list[Finding]]:
    obsnum = selection.number
    chosen: dict[int, xffts.Records] = {}
    for board, path in ((int(f.role), f.path) for f in selection.files if f.role != LOG):
        records = xffts.open_records(path, prefetch=True)
        first = chosen.setdefault(board, records)
        if first is not records and not xffts.same_content(first, records):
            raise FpswError(conflict(first.path, path, f"board {board} of obsnum {obsnum}"))

    streams, findings = {}, []
    for board, records in sorted(chosen.items()):
        if not (records.integtime > 0).any():
            continue
        if records.of_a_map and header is None and State.ON in records.state:
            raise FpswError(
                f"{records.path}: is a map, and only its telescope log says where its dumps "
                f"belong. Restore the log of obsnum {obsnum}."
            )
        streams[board] = stream = _stream(records, bool(header and header.is_map))
        if records.spare_bytes:
            findings.append(lmt.RECORD_CUT(path=records.path, records=len(records.state)))
        start = header.start if header and header.start else np.nan
        if records.obsnum not in (None, obsnum):
            if not abs(stream.time[0] - start) < LOG_SLACK:
                raise FpswError(
                    f"{records.path} is filed as obsnum {obsnum}, but its records say "
                    f"{records.obsnum}. Rename it, or name it under `ignore_files`."
                )
            findings.append(
                lmt.OBSNUM_MISFILED(path=records.path, obsnum=obsnum, recorded=records.obsnum)
            )
        if np.isfinite(start) and not abs(stream.time[0] - start) < 86400:
            findings.append(lmt.CLOCK_REPLACED(path=records.path))
            stream.time_guessed = np.ones(len(stream.time), bool)
            steps = np.cumsum(stream.exposure) - stream.exposure
            stream.time = start + np.where(
                np.isnan(stream.time), steps, stream.time - stream.time[0]
            )
    paths = [records.path for records in chosen.values()] + selection.paths(LOG)
    if not streams:
        raise FpswError(
            f"obsnum {obsnum}: no record in {paths[0]} or beside it has an integration time. "
            "Restore the files."
        )
    return streams, paths, findings


def _stream(records: xffts.Records, mapped: bool) -> Stream:
    exposure = records.integtime * 1e-6
    # A map may pause at any turn, so each of its stamps stands alone.
    unbroken = np.arange(len(exposure)) if mapped else records.scancount
    time, guessed, counts = repaired_times(records.date, exposure, unbroken)
    return Stream(
        origin=records.path,
        time=time,
        state=records.state,
        exposure=exposure,
        scan=records.scancount,
        channels=xffts.CHANNELS,
        read=records.read,
        scale=1 / np.maximum(records.integtime, 1),
        time_guessed=guessed,
        counts=counts | {"cut_bytes": records.spare_bytes},
    )
