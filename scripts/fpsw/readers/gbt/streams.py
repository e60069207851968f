"""One board's series: its dumps in order, calibrated, at one gain and on one axis."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fpsw.arrays import C_KM_S, Bools, Floats, Ints, State
from fpsw.findings.gbt import DIODE_DEAD, DOPPLER_SMEAR, SCANS_BLANK
from fpsw.findings.record import Finding
from fpsw.method.numerics.statistics import finite_median
from fpsw.method.prepare.doppler_drift import shifted, whole_shifts
from fpsw.method.prepare.mispointing import mispointed_dumps
from fpsw.method.prepare.power_steps import Step, gains
from fpsw.readers.gbt.beams import beam_width
from fpsw.readers.gbt.dumps import Dump, Recording
from fpsw.readers.gbt.loads import views_of
from fpsw.readers.gbt.reference import level, measure, spurs
from fpsw.readers.gbt.rows import Key, Rows, frequency_at, pointed_at
from fpsw.readers.positions import AIMED, offsets
from fpsw.readers.scan import Stream, flagged_channels, flagged_dumps
from fpsw.settings.model import Settings

MAX_SMEAR = 0.75  # channels, from end to end


@dataclass(frozen=True)
class BoardDumps:
    """A board's dumps, with the position and the pair of each."""

    dumps: list[Dump]
    rows: Rows  # one of each dump
    exposure: Floats
    state: Ints
    pair: Ints
    astray: Bools  # not where its position says
    wanted: Bools  # neither astray nor flagged by the user
    findings: list[Finding]

    def of(self, pair: int, state: State) -> list[Dump]:
        """The wanted ones."""
        chosen = (self.pair == pair) & (self.state == state) & self.wanted
        return [self.dumps[i] for i in np.flatnonzero(chosen)]


@dataclass(frozen=True)
class Axis:
    """The frame that all boards are put in."""

    factor: Callable[[Rows], Floats]  # inertial over topocentric frequency
    first: float  # its value at the first dump on the source


@dataclass(frozen=True)
class Opened:
    stream: Stream
    frequency: Floats  # GHz
    rest_frequency: float  # GHz; 0 or NaN if there is none
    steps: list[Step]
    findings: list[Finding]


def board_dumps(recording: Recording, key: Key, swap: bool, settings: Settings) -> BoardDumps:
    dumps, states, pairs = [], [], []
    for number, pair in enumerate(recording.series.pairs):
        beams = pair.beams
        on_turn = beams.turns[key.feed] ^ swap if key.feed in beams.turns else beams.first_on
        for place, sweep in enumerate(pair.sweeps):
            for dump in recording.dumps(sweep, key):
                turn = place if len(pair.sweeps) == 2 else _subreflector_turn(dump)
                dumps.append(dump)
                states.append(State.NONE if turn is None else State(turn == on_turn))
                pairs.append(number)
    rows, state = np.array([dump.row for dump in dumps]), np.array(states, np.int8)
    exposure = np.array([dump.exposure for dump in dumps])
    flagged = flagged_dumps(rows["TIME"], exposure, rows["SCAN"], settings)
    judged = np.where(flagged | (exposure == 0), State.NONE, state)
    # A blank feed of an array turns about the source, and any sky will do for it.
    judged[:] = judged if key.feed in beams.turns else State.NONE
    offset = offsets((rows["CRVAL2"], rows["CRVAL3"]), pointed_at(rows[judged == State.ON]))
    # The positions leave out the subreflector's throw. In a nod they are no record if they stay.
    if not (beams.kind == "OnOff" or (beams.kind == "Nod" and offset.any())):
        judged[judged == State.OFF] = State.NONE
    beam = 3600 * beam_width(pair.boards.values())
    verdict = mispointed_dumps(judged, rows["SCAN"], offset, AIMED * beam, beam=beam)
    wrong, findings = verdict.dumps, verdict.findings + verdict.left_out(rows["SCAN"])
    return BoardDumps(
        dumps, rows, exposure, state, np.array(pairs), wrong, ~(wrong | flagged), findings
    )


def open_stream(
    recording: Recording, key: Key, swap: bool, axis: Axis, settings: Settings
) -> Opened | None:
    """None if the board has no pair with data."""
    board, name = board_dumps(recording, key, swap, settings), str(key)
    loads = recording.series.calibration
    sky = loads and measure(views_of(recording, loads, key)["sky"])
    channels, findings = board.dumps[0].phases[0].table.channels, list(board.findings)
    frequency, shifts, smear = _alignment(board, channels, axis)
    if smear > MAX_SMEAR:
        speed = smear * abs(frequency[1] / frequency[0] - 1) * C_KM_S
        findings.append(DOPPLER_SMEAR(channels=smear, smear_km_s=speed))
    if settings.frequency_axis:
        frequency = np.linspace(*settings.frequency_axis, channels)
    flagged = flagged_channels(frequency, settings)
    levels, t_sys, bandpass = _survey(board, sky.spectrum if sky else None, flagged, shifts)
    numbers = np.arange(len(levels))
    usable = np.isfinite(levels) & np.isin(numbers, board.pair[board.state == State.ON])
    if bandpass is None or not usable.any():
        return None
    calibrated = not loads and bool(np.isfinite(t_sys[usable]).any())
    if calibrated:
        usable &= np.isfinite(t_sys)
    elif not loads and any(len(dump.phases) == 2 for dump in board.dumps):
        findings.append(DIODE_DEAD(name=name))
    is_off = board.state == State.OFF
    unwanted = np.isin(numbers, board.pair[is_off]) & ~np.isin(
        numbers, board.pair[is_off & board.wanted]
    )
    if (blank := ~(usable | unwanted)[board.pair]).any():
        findings.append(SCANS_BLANK(scans=np.unique(board.rows["SCAN"][blank]), name=name))
    gain, steps = np.nan_to_num(levels, nan=1.0), list[Step]()
    if loads:
        times = np.array(
            [finite_median(board.rows["TIME"][is_off & (board.pair == n)]) for n in numbers]
        )
        gain, steps = gains(levels, times - loads.sweeps[-1].head.start, settings.power_steps)

    spurious = spurs(board.dumps[0].row, bandpass)
    counts = {
        "dumps_without_a_diode_phase": sum(not dump.whole for dump in board.dumps),
        "dumps_in_flag_file": sum(any(p.flagged for p in dump.phases) for dump in board.dumps),
        "vegas_spurs": len(spurious),
        "largest_doppler_shift": int(np.abs(shifts).max()),
    }
    stream = Stream(
        origin=board.dumps[0].phases[0].table.path,
        time=board.rows["TIME"],
        state=board.state,
        exposure=board.exposure * ~blank,
        scan=board.rows["SCAN"],
        channels=channels,
        read=_reader(board.dumps, shifts[board.pair], spurious, bandpass if shifts.any() else None),
        scale=1 / gain[board.pair],
        off_position=board.astray,
        counts=counts,
        pair=board.pair,
        t_sys=np.where(usable, t_sys, finite_median(t_sys))[board.pair] if calibrated else None,
        name=name,
        on_source=key.feed in recording.series.pairs[0].beams.on_source,
    )
    return Opened(stream, frequency, finite_median(board.rows["RESTFREQ"]) / 1e9, steps, findings)


def _subreflector_turn(dump: Dump) -> int | None:
    states = {int(phase.row["SUBREF_STATE"]) for phase in dump.phases}
    return 0 if states == {1} else 1 if states == {-1} else None


def _survey(
    board: BoardDumps, sky: Floats | None, flagged: Bools, shifts: Ints
) -> tuple[Floats, Floats, Floats | None]:
    """Each pair's OFF level, against `sky` or the first; its T_sys; and the mean bandpass."""
    levels, t_sys = np.full((2, board.pair.max() + 1), np.nan)
    total, count = np.zeros(1), np.zeros(1)
    for pair in range(len(levels)):
        if off := measure(board.of(pair, State.OFF), np.roll(flagged, shifts[pair])):
            sky = off.spectrum if sky is None else sky
            levels[pair], t_sys[pair] = level(off.spectrum, sky), off.t_sys
            shape = off.spectrum / levels[pair]
            total, count = total + np.nan_to_num(shape), count + np.isfinite(shape)
    return levels, t_sys, total / np.where(count > 0, count, np.nan) if count.any() else None


def _alignment(board: BoardDumps, channels: int, axis: Axis) -> tuple[Floats, Ints, float]:
    """The axis in GHz; the channel of each pair that belongs in channel 0; and what is left."""
    is_on = board.state == State.ON
    on, pair = board.rows[is_on], board.pair[is_on]
    factor = axis.factor(on)
    centre = frequency_at(on, channels / 2) * factor
    first = int(np.isfinite(centre).argmax())
    offset = np.nan_to_num((centre[first] - centre) / on["CDELT1"][first]).clip(-channels, channels)
    used = ((board.exposure > 0) & board.wanted)[is_on]
    shifts, smear = whole_shifts(offset, pair, used, board.pair.max() + 1)
    frequency = frequency_at(on[first : first + 1], np.arange(channels))
    frequency = frequency * np.nan_to_num(factor[first] / axis.first, nan=1.0)
    return frequency / 1e9, shifts, smear


def _reader(
    dumps: list[Dump], shifts: Ints, spurious: Ints, bandpass: Floats | None
) -> Callable[[int, int], Floats]:
    if bandpass is not None:
        bandpass = bandpass.copy()
        bandpass[spurious] = np.nan
        known = np.flatnonzero(np.isfinite(bandpass))
        bandpass = np.interp(np.arange(len(bandpass)), known, bandpass[known])

    def one(number: int) -> Floats:
        values = dumps[number].spectrum()
        values[spurious] = np.nan
        shift = int(shifts[number])
        return shifted(values, bandpass, shift) if shift and bandpass is not None else values

    return lambda start, stop: np.array([one(n) for n in range(start, stop)], np.float32)
