"""A Green Bank observation, from the rows that were selected for it."""

from dataclasses import replace

import numpy as np

from fpsw.arrays import Floats, State
from fpsw.errors import FpswError
from fpsw.facts.observation import Observation
from fpsw.findings import gbt
from fpsw.findings.record import Finding, distinct
from fpsw.method.numerics.statistics import finite_median
from fpsw.method.prepare.power_steps import Step, largest_step
from fpsw.readers.gbt import sky
from fpsw.readers.gbt.beams import beam_width
from fpsw.readers.gbt.dumps import Recording
from fpsw.readers.gbt.loads import calibration_sky
from fpsw.readers.gbt.reference import level, measure
from fpsw.readers.gbt.rows import Rows
from fpsw.readers.gbt.series import Pair, Series, default_bin
from fpsw.readers.gbt.streams import Axis, open_stream, track
from fpsw.readers.instrument import Selection
from fpsw.readers.positions import AIMED, separation
from fpsw.readers.scan import Scan, Setup, chosen_boards, missing_boards, shared_signals
from fpsw.readers.veldef import velocity_facts
from fpsw.settings.model import Settings
from fpsw.times import iso_date

CLEAR_CONTINUUM = 0.01  # of the system's power; more than tilting the subreflector makes
_Place = tuple[float, float] | None
SETUP = Setup(
    data="Green Bank's",
    keys=(
        *("scans", "start", "channels", "calnum", "ignore_files"),
        *("swap_beams", "power_steps", "frequency_axis"),
    ),
)


def open_scan(selection: Selection, settings: Settings) -> Scan:
    recording = Recording(selection)
    series = recording.series
    head, beams = series.head, series.pairs[0].beams
    keys = chosen_boards(series.boards, settings.boards, series.title)
    scan = Scan(
        {}, {}, {}, default_bin(head.channels), "power", Observation(), [], recording.findings
    )
    scan.files = recording.files(series.sweeps)
    scan.label, scan.setup = _label(series), setup_of(series)
    scan.findings += [warning for sweep in series.sweeps for warning in sweep.rivals()]
    swap = _swap(recording, settings, scan.findings)

    on = _first_on(recording, swap, settings)
    place, missed = _position(series.pairs[0], on, scan.findings)
    factor = sky.inertial_factor(on, place, (series.pairs[0].start, series.sweeps[-1].head.end))
    axis = Axis(factor, float(factor(on[:1])[0]))
    steps: list[Step] = []
    rests = {}
    for board, key in keys.items():
        own, its = settings.for_board(board), calibration_sky(recording, key)
        dumps = track(recording, key, swap, own)
        opened = open_stream(dumps, str(key), axis, its, own)
        if opened is None:
            scan.findings.append(gbt.BOARD_BLANK(board=board, name=str(key)))
            continue
        opened.stream.on_source = key.feed in beams.on_source
        scan.streams[board], scan.frequency[board] = opened.stream, opened.frequency
        steps += opened.steps
        rests[board] = finite_median(dumps.rows["RESTFREQ"]) / 1e9
        scan.width[board] = _width(scan.frequency[board])
        scan.findings += opened.findings
    if not scan.streams:
        raise FpswError(
            f"{scan.files[0]}: the OFF of {series.title} is blank or flagged throughout. "
            "Restore the file, or check its flags."
        )
    if steps and settings.power_steps == "auto":
        scan.findings.append(largest_step(steps))
    _drop_uncalibrated(scan)
    tuned = sorted({rests[board] for board in scan.streams if rests[board] > 0})
    known = _observation(series, on[0], place)
    scan.observation = replace(known, pointed_at=missed, tuned_to_ghz=tuned)
    signal = {
        n: (keys[n].feed, keys[n].polarisation) for n, s in scan.streams.items() if s.on_source
    }
    scan.findings += missing_boards(keys, settings.boards) + shared_signals(signal, scan.frequency)
    scan.findings = distinct(scan.findings)
    return scan


def setup_of(series: Series) -> Setup:
    nods = series.pairs[0].beams.kind != "OnOff"
    return replace(SETUP, feeds_nod=nods, has_loads=bool(series.calibration))


def _position(pair: Pair, on: Rows, findings: list[Finding]) -> tuple[_Place, _Place]:
    """The observation's RA and Dec; and where it really pointed, if that was not at its target."""
    target, beam = sky.target(on), beam_width(pair.boards.values())
    apart = float(separation(pair.pointed_at, target))
    if not apart > AIMED * beam:
        return sky.position(target, on[0]), None
    real = sky.position(pair.pointed_at, on[0])
    if pair.beams.off_axis:
        return real, real
    findings.append(gbt.POINTED_OFF_TARGET(offset_arcsec=3600 * apart, beam_arcsec=3600 * beam))
    return sky.position(target, on[0]), real


def _drop_uncalibrated(scan: Scan) -> None:
    """One dead diode should not fail the boards that have a live one."""
    dead = [board for board, stream in scan.streams.items() if stream.t_sys is None]
    for board in dead if len(dead) < len(scan.streams) else []:
        del scan.streams[board], scan.frequency[board], scan.width[board]
        scan.findings.append(gbt.BOARD_WITHOUT_T_SYS(board=board))


def _label(series: Series) -> str:
    """Scan numbers can repeat, and banks of different sizes share them."""
    start = iso_date(series.pairs[0].start) or ""
    return f"{series.title} ({start}, {series.head.channels} channels)"


def _width(frequency: Floats) -> Floats:
    return np.full(len(frequency), abs(frequency[-1] - frequency[0]) / (len(frequency) - 1))


def _first_on(recording: Recording, swap: bool, settings: Settings) -> Rows:
    """The rows on the source of the feed that gets there first."""
    series = recording.series
    turns = series.pairs[0].beams.turns
    feed = min(turns, key=lambda own: turns[own] ^ swap)
    key = next(key for key in series.boards.values() if key.feed == feed)
    own = track(recording, key, swap, settings)
    on = own.rows[(own.state == State.ON) & ~own.astray]
    if len(on) == 0:
        raise FpswError(f"{series.head.path}: {series.title} has no dump on the source.")
    dated = np.isfinite(on["TIME"])
    return on[dated] if dated.any() else on


def _swap(recording: Recording, settings: Settings, findings: list[Finding]) -> bool:
    """Whether the feeds took their turns the other way round.

    Where the file leaves that in doubt, the source's continuum tells, if there is some.
    """
    beams = recording.series.pairs[0].beams
    findings += beams.findings
    if beams.kind == "OnOff":
        return False
    if settings.swap_beams is not None or not beams.assumed:
        return bool(settings.swap_beams)
    boards = {key.feed: n for n, key in recording.series.boards.items() if key.feed in beams.turns}
    excess = np.array([_continuum(recording, n, settings.for_board(n)) for n in boards.values()])
    if (excess < -CLEAR_CONTINUUM).all():
        findings.append(gbt.FEEDS_EXCHANGED())
        return True
    if not (excess > CLEAR_CONTINUUM).all():
        findings.append(beams.assumed())
    return False


def _continuum(recording: Recording, board: int, settings: Settings) -> float:
    """ON over OFF, less 1, in the first scan that has both. No interference moves its median."""
    own = track(recording, recording.series.boards[board], False, settings)
    for pair in np.unique(own.pair):
        on, off = (measure(own.of(pair, state)) for state in (State.ON, State.OFF))
        if on and off:
            return level(on.spectrum, off.spectrum) - 1
    return np.nan


def _observation(series: Series, row: np.void, place: _Place) -> Observation:
    """`row` is the first on the source."""
    head, km_s = series.head, float(row["VELOCITY"]) / 1e3
    ra, dec = place or (None, None)
    return Observation(
        source=head.source,
        project=head.session,
        telescope="GBT",
        receiver=head.receiver,
        obsnum=series.numbers[0],
        scans=series.numbers,
        procedure=series.pairs[0].beams.kind,
        simulated=head.simulated,
        site=sky.site(row),
        ra=ra,
        dec=dec,
        air_temperature=series.ambient,
        frame_time=float(row["TIME"]) if np.isfinite(row["TIME"]) else None,
        **velocity_facts(km_s if np.isfinite(km_s) else None, str(row["VELDEF"])),
    )
