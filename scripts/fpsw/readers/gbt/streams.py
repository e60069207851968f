"""One board's series: its dumps in order, calibrated, at one gain and on one axis."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fpsw.arrays import C_KM_S, Floats, Ints, State
from fpsw.readers.gbt.dumps import Dump, Recording
from fpsw.readers.gbt.reference import level, measure, spurs
from fpsw.readers.gbt.rows import Key, Rows, frequency_at, typical
from fpsw.readers.scan import Stream

GAIN_STEP = 0.05  # a larger change from one OFF to the next is taken for the attenuators'
MAX_SMEAR = 0.75  # channels, from end to end


@dataclass(frozen=True)
class Track:
    """A board's dumps, with the position and the pair of each."""

    dumps: list[Dump]
    state: Ints
    pair: Ints

    def rows(self, state: State) -> Rows:
        return np.array(
            [d.row for d, own in zip(self.dumps, self.state, strict=True) if own == state]
        )

    def of(self, pair: int, state: State) -> list[Dump]:
        return [self.dumps[i] for i in np.flatnonzero((self.pair == pair) & (self.state == state))]


@dataclass(frozen=True)
class Axis:
    """The frame that all boards are put in."""

    factor: Callable[[Rows], Floats]  # inertial over topocentric frequency
    first: float  # its value at the first dump on the source


@dataclass(frozen=True)
class Opened:
    stream: Stream
    frequency: Floats  # GHz
    warnings: list[str]


def track(recording: Recording, key: Key, swap: bool) -> Track:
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
    return Track(dumps, np.array(states, np.int8), np.array(pairs))


def open_stream(
    own: Track, name: str, channels: int, axis: Axis, has_loads: bool, sky: Floats | None
) -> Opened | None:
    """None if the board has no pair with data. `sky` is that of the calibration."""
    levels, t_sys, bandpass = _survey(own, sky)
    usable = np.isfinite(levels) & np.isin(np.arange(len(levels)), own.pair[own.state == State.ON])
    if bandpass is None or not usable.any():
        return None
    warnings = []
    calibrated = not has_loads and bool(np.isfinite(t_sys[usable]).any())
    if calibrated:
        usable &= np.isfinite(t_sys)
    elif not has_loads and any(len(dump.phases) == 2 for dump in own.dumps):
        warnings.append(f"The noise diode of {name} did not fire, or has no TCAL. Give `t_sys`.")
    scan = np.array([dump.row["SCAN"] for dump in own.dumps])
    if not usable.all():
        lost = ", ".join(map(str, np.unique(scan[~usable[own.pair]])))
        warnings.append(f"Scans {lost} are left out of {name}: their OFF is blank or has no diode.")
    scale = _scales(levels, has_loads)
    if has_loads and (scale != 1).any():
        warnings.append(
            f"The power of {name} steps by over {GAIN_STEP:.0%} after its calibration. That is "
            "taken for a change of gain; if it was the sky, the kelvin scale is off by as much."
        )

    exposure = np.array([dump.exposure for dump in own.dumps]) * usable[own.pair]
    frequency, shifts, smear = _alignment(own, exposure, channels, axis)
    if smear > MAX_SMEAR:
        speed = smear * abs(frequency[1] / frequency[0] - 1) * C_KM_S
        warnings.append(
            f"Doppler drift that whole channels cannot undo smears lines over {smear:.1f} raw "
            f"channels ({speed:.2g} km/s). Fluxes are kept."
        )
    spurious = spurs(own.dumps[0].row, bandpass)
    counts = {
        "dumps_without_a_diode_phase": sum(not dump.whole for dump in own.dumps),
        "dumps_in_flag_file": sum(any(p.flagged for p in dump.phases) for dump in own.dumps),
        "vegas_spurs": len(spurious),
        "largest_doppler_shift": int(np.abs(shifts).max()),
    }
    stream = Stream(
        origin=own.dumps[0].phases[0].table.path,
        time=np.array([dump.row["TIME"] for dump in own.dumps]),
        state=own.state,
        exposure=exposure,
        scan=scan,
        channels=channels,
        read=_reader(own.dumps, shifts[own.pair], spurious, bandpass if shifts.any() else None),
        scale=scale[own.pair],
        counts=counts,
        pair=own.pair,
        t_sys=np.where(usable, t_sys, typical(t_sys))[own.pair] if calibrated else None,
        name=name,
    )
    return Opened(stream, frequency / 1e9, warnings)


def _subreflector_turn(dump: Dump) -> int | None:
    states = {int(phase.row["SUBREF_STATE"]) for phase in dump.phases}
    return 0 if states == {1} else 1 if states == {-1} else None


def _survey(own: Track, sky: Floats | None) -> tuple[Floats, Floats, Floats | None]:
    """Each pair's OFF level, against `sky` or the first; its T_sys; and the mean bandpass."""
    levels, t_sys = np.full((2, own.pair.max() + 1), np.nan)
    total, count = np.zeros(1), np.zeros(1)
    for pair in range(len(levels)):
        if off := measure(own.of(pair, State.OFF)):
            sky = off.spectrum if sky is None else sky
            levels[pair], t_sys[pair] = level(off.spectrum, sky), off.t_sys
            shape = off.spectrum / levels[pair]
            total, count = total + np.nan_to_num(shape), count + np.isfinite(shape)
    return levels, t_sys, total / np.where(count > 0, count, np.nan) if count.any() else None


def _scales(levels: Floats, has_loads: bool) -> Floats:
    """Against a load, a slow rise of the power is the sky's, and belongs in the calibration."""
    if not has_loads:
        return np.nan_to_num(1 / levels, nan=1.0)
    scales, gain, last = np.ones(len(levels)), 1.0, 1.0
    for pair in np.flatnonzero(np.isfinite(levels)):
        if abs(levels[pair] / last - 1) > GAIN_STEP:
            gain *= levels[pair] / last
        scales[pair], last = 1 / gain, levels[pair]
    return scales


def _alignment(
    own: Track, exposure: Floats, channels: int, axis: Axis
) -> tuple[Floats, Ints, float]:
    """The axis in Hz; the channel of each pair that belongs in channel 0; and what is left over."""
    is_on = own.state == State.ON
    on, pair = own.rows(State.ON), own.pair[is_on]
    factor = axis.factor(on)
    centre = frequency_at(on, channels / 2) * factor
    first = int(np.isfinite(centre).argmax())
    offset = np.nan_to_num((centre[first] - centre) / on["CDELT1"][first]).clip(-channels, channels)
    shifts = np.zeros(own.pair.max() + 1, int)
    for number in np.unique(pair):
        shifts[number] = round(typical(offset[pair == number]))
    left = (offset - shifts[pair])[exposure[is_on] > 0]
    frequency = frequency_at(on[first : first + 1], np.arange(channels))
    frequency = frequency * np.nan_to_num(factor[first] / axis.first, nan=1.0)
    return frequency, shifts, float(np.ptp(left)) if len(left) else 0.0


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
        if bandpass is None or not (shift := int(shifts[number])):
            return values
        # The sky moves, and the bandpass stays where it is.
        moved = np.roll(values / bandpass, -shift) * bandpass
        moved[slice(-shift, None) if shift > 0 else slice(-shift)] = np.nan
        return moved

    return lambda start, stop: np.array([one(n) for n in range(start, stop)], np.float32)
