"""One board's series: its dumps in order, calibrated, at one gain and on one axis."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fpsw.arrays import C_KM_S, Bools, Floats, Ints, State
from fpsw.findings.gbt import DIODE_DEAD, DOPPLER_SMEAR, SCANS_BLANK
from fpsw.findings.record import Finding
from fpsw.method.numerics.statistics import finite_median
from fpsw.method.numerics.windows import inside
from fpsw.method.prepare.doppler_drift import shifted, whole_shifts
from fpsw.method.prepare.mispointing import mispointed_dumps
from fpsw.method.prepare.power_steps import Step, gains
from fpsw.readers.gbt.beams import beam_width
from fpsw.readers.gbt.dumps import Dump, Recording
from fpsw.readers.gbt.loads import CalibrationSky
from fpsw.readers.gbt.reference import level, measure, spurs
from fpsw.readers.gbt.rows import Key, Rows, frequency_at, pointed_at
from fpsw.readers.positions import AIMED, offsets
from fpsw.readers.scan import Stream, flagged_dumps
from fpsw.settings.model import Settings

MAX_SMEAR = 0.75  # channels, from end to end


@dataclass(frozen=True)
class Track:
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
    steps: list[Step]
    findings: list[Finding]


def track(recording: Recording, key: Key, swap: bool, settings: Settings) -> Track:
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
    return Track(dumps, rows, exposure, state, np.array(pairs), wrong, ~(wrong | flagged), findings)


def open_stream(
    own: Track, name: str, axis: Axis, sky: CalibrationSky | None, settings: Settings
) -> Opened | None:
    """None if the board has no pair with data. `sky` is None without loads."""
    channels, findings = own.dumps[0].phases[0].table.channels, list(own.findings)
    frequency, shifts, smear = _alignment(own, channels, axis)
    if smear > MAX_SMEAR:
        speed = smear * abs(frequency[1] / frequency[0] - 1) * C_KM_S
        findings.append(DOPPLER_SMEAR(channels=smear, smear_km_s=speed))
    if settings.frequency_axis:
        frequency = np.linspace(*settings.frequency_axis, channels)
    flagged = inside(frequency, settings.flag_frequencies)
    levels, t_sys, bandpass = _survey(own, sky.spectrum if sky else None, flagged, shifts)
    numbers = np.arange(len(levels))
    usable = np.isfinite(levels) & np.isin(numbers, own.pair[own.state == State.ON])
    if bandpass is None or not usable.any():
        return None
    calibrated = not sky and bool(np.isfinite(t_sys[usable]).any())
    if calibrated:
        usable &= np.isfinite(t_sys)
    elif not sky and any(len(dump.phases) == 2 for dump in own.dumps):
        findings.append(DIODE_DEAD(name=name))
    is_off = own.state == State.OFF
    unwanted = np.isin(numbers, own.pair[is_off]) & ~np.isin(numbers, own.pair[is_off & own.wanted])
    if (blank := ~(usable | unwanted)[own.pair]).any():
        findings.append(SCANS_BLANK(scans=np.unique(own.rows["SCAN"][blank]), name=name))
    gain, steps = np.nan_to_num(levels, nan=1.0), list[Step]()
    if sky:
        times = np.array(
            [finite_median(own.rows["TIME"][is_off & (own.pair == n)]) for n in numbers]
        )
        gain, steps = gains(levels, times - sky.time, settings.power_steps)

    spurious = spurs(own.dumps[0].row, bandpass)
    counts = {
        "dumps_without_a_diode_phase": sum(not dump.whole for dump in own.dumps),
        "dumps_in_flag_file": sum(any(p.flagged for p in dump.phases) for dump in own.dumps),
        "vegas_spurs": len(spurious),
        "largest_doppler_shift": int(np.abs(shifts).max()),
    }
    stream = Stream(
        origin=own.dumps[0].phases[0].table.path,
        time=own.rows["TIME"],
        state=own.state,
        exposure=own.exposure * ~blank,
        scan=own.rows["SCAN"],
        channels=channels,
        read=_reader(own.dumps, shifts[own.pair], spurious, bandpass if shifts.any() else None),
        scale=1 / gain[own.pair],
        off_position=own.astray,
        counts=counts,
        pair=own.pair,
        t_sys=np.where(usable, t_sys, finite_median(t_sys))[own.pair] if calibrated else None,
        name=name,
    )
    return Opened(stream, frequency, steps, findings)


def _subreflector_turn(dump: Dump) -> int | None:
    states = {int(phase.row["SUBREF_STATE"]) for phase in dump.phases}
    return 0 if states == {1} else 1 if states == {-1} else None


def _survey(
    own: Track, sky: Floats | None, flagged: Bools, shifts: Ints
) -> tuple[Floats, Floats, Floats | None]:
    """Each pair's OFF level, against `sky` or the first; its T_sys; and the mean bandpass."""
    levels, t_sys = np.full((2, own.pair.max() + 1), np.nan)
    total, count = np.zeros(1), np.zeros(1)
    for pair in range(len(levels)):
        if off := measure(own.of(pair, State.OFF), np.roll(flagged, shifts[pair])):
            sky = off.spectrum if sky is None else sky
            levels[pair], t_sys[pair] = level(off.spectrum, sky), off.t_sys
            shape = off.spectrum / levels[pair]
            total, count = total + np.nan_to_num(shape), count + np.isfinite(shape)
    return levels, t_sys, total / np.where(count > 0, count, np.nan) if count.any() else None


def _alignment(own: Track, channels: int, axis: Axis) -> tuple[Floats, Ints, float]:
    """The axis in GHz; the channel of each pair that belongs in channel 0; and what is left."""
    is_on = own.state == State.ON
    on, pair = own.rows[is_on], own.pair[is_on]
    factor = axis.factor(on)
    centre = frequency_at(on, channels / 2) * factor
    first = int(np.isfinite(centre).argmax())
    offset = np.nan_to_num((centre[first] - centre) / on["CDELT1"][first]).clip(-channels, channels)
    used = ((own.exposure > 0) & own.wanted)[is_on]
    shifts, smear = whole_shifts(offset, pair, used, own.pair.max() + 1)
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
