"""A Green Bank observation, from the rows that were selected for it."""

from dataclasses import replace

import numpy as np

from fpsw.arrays import State
from fpsw.errors import FpswError
from fpsw.facts.observation import Observation
from fpsw.findings import gbt
from fpsw.findings.record import Finding, distinct
from fpsw.method.prepare.power_steps import largest_step
from fpsw.readers.gbt import sky
from fpsw.readers.gbt.beams import beam_width
from fpsw.readers.gbt.dumps import Recording
from fpsw.readers.gbt.reference import level, measure
from fpsw.readers.gbt.rows import Rows
from fpsw.readers.gbt.series import Pair, Series, default_bin
from fpsw.readers.gbt.streams import Axis, board_dumps, open_stream
from fpsw.readers.instrument import Selection
from fpsw.readers.positions import AIMED, separation
from fpsw.readers.scan import Scan, Setup, chosen_boards, missing_boards, shared_signals
from fpsw.readers.veldef import velocity_facts
from fpsw.settings.model import Settings
from fpsw.times import iso_date

CLEAR_CONTINUUM = 0.01  # of the system's power; more than tilting the subreflector makes
_Place = tuple[float, float] | None
SETUP = Setup(
    data="Green Bank data",
    keys=(
        *("scans", "start", "channels", "calnum", "ignore_files"),
        *("swap_beams", "power_steps", "frequency_axis"),
    ),
)


def open_scan(selection: Selection, settings: Settings) -> Scan:
    recording = Recording(selection)
    series, findings = recording.series, recording.findings
    keys = chosen_boards(series.boards, settings.boards, series.title)
    findings += [rival for sweep in series.sweeps for rival in sweep.rivals()]
    swap = _swap(recording, settings, findings)

    on, files = _first_on(recording, swap, settings), recording.files(series.sweeps)
    place, missed = _position(series.pairs[0], on, findings)
    factor = sky.inertial_factor(on, place, (series.pairs[0].start, series.sweeps[-1].head.end))
    axis, boards = Axis(factor, float(factor(on[:1])[0])), {}
    for number, key in keys.items():
        if board := open_stream(recording, key, swap, axis, settings.for_board(number)):
            boards[number] = board
        findings += board.findings if board else [gbt.BOARD_BLANK(board=number, name=str(key))]
    if not boards:
        raise FpswError(
            f"{files[0]}: the OFF of {series.title} is blank or flagged throughout. "
            "Restore the file, or check its flags."
        )
    steps = [step for board in boards.values() for step in board.steps]
    if steps and settings.power_steps == "auto":
        findings.append(largest_step(steps))
    # One dead diode should not fail the boards that have a live one.
    if live := {n: board for n, board in boards.items() if board.stream.t_sys is not None}:
        findings += [gbt.BOARD_WITHOUT_T_SYS(board=n) for n in boards if n not in live]
        boards = live

    frequency, channels = {n: board.frequency for n, board in boards.items()}, series.head.channels
    width = {n: np.full(channels, abs(f[-1] - f[0]) / (channels - 1)) for n, f in frequency.items()}
    signal = {n: (keys[n].feed, keys[n].polarisation) for n in boards if boards[n].stream.on_source}
    findings += missing_boards(keys, settings.boards) + shared_signals(signal, frequency)
    tuned = sorted({board.rest_frequency for board in boards.values() if board.rest_frequency > 0})
    known = replace(_observation(series, on[0], place), pointed_at=missed, tuned_to_ghz=tuned)
    return Scan(
        streams={n: board.stream for n, board in boards.items()},
        frequency=frequency,
        width=width,
        default_bin=default_bin(channels),
        quantity="power",
        observation=known,
        files=files,
        findings=distinct(findings),
        setup=setup_of(series),
    )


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


def _first_on(recording: Recording, swap: bool, settings: Settings) -> Rows:
    """The rows on the source of the feed that gets there first."""
    series = recording.series
    turns = series.pairs[0].beams.turns
    feed = min(turns, key=lambda feed: turns[feed] ^ swap)
    key = next(key for key in series.boards.values() if key.feed == feed)
    dumps = board_dumps(recording, key, swap, settings)
    on = dumps.rows[(dumps.state == State.ON) & ~dumps.astray]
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
    dumps = board_dumps(recording, recording.series.boards[board], False, settings)
    for pair in np.unique(dumps.pair):
        on, off = (measure(dumps.of(pair, state)) for state in (State.ON, State.OFF))
        if on and off:
            return level(on.spectrum, off.spectrum) - 1
    return np.nan


def _observation(series: Series, row: np.void, place: _Place) -> Observation:
    """`row` is the first on the source."""
    head, km_s = series.head, float(row["VELOCITY"]) / 1e3
    ra, dec = place or (None, None)
    return Observation(
        # Scan numbers can repeat, and banks of different sizes share them.
        label=f"{series.title} ({iso_date(series.pairs[0].start) or ''}, {head.channels} channels)",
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
