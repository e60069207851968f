"""Flag one board's raw dumps, and bin their channels."""

import numpy as np

from fpsw.arrays import Bools, Flag, Floats, Ints, State
from fpsw.facts.board import Flags
from fpsw.method.numerics.masked import count
from fpsw.method.numerics.statistics import bin_means
from fpsw.method.prepare.aim import closest
from fpsw.method.prepare.bad_dumps import level_jumps
from fpsw.method.prepare.bandpass import Bandpass, RawFlag, survey
from fpsw.method.prepare.binning import Binner, bin_starts
from fpsw.method.prepare.edges import rolled_off
from fpsw.method.prepare.interference import bursts
from fpsw.method.prepare.sub_bands import across_gap, sub_bands
from fpsw.readers.scan import Scan, Stream
from fpsw.results.binned import BinnedDumps
from fpsw.settings.model import Settings
from fpsw.stages.raw.aiming import Aimed, Unusable
from fpsw.stages.raw.streaming import bin_stream, sample

OFF_SAMPLES, ON_SAMPLES = 16, 8
OUTER = 0.75  # of the OFF dumps of a map lie nearer its centre than those that show the bandpass


def bin_board(
    scan: Scan, board: int, aimed: Aimed, size: int, settings: Settings, rows: Ints | None = None
) -> tuple[BinnedDumps, Flags]:
    """Of the dumps `rows`, or of all. Which channels are flagged does not depend on that."""
    stream, frequency = aimed.stream, scan.frequency[board]
    flag = dump_flags(stream, settings)
    off, on = _positions(stream, flag, aimed.is_map)
    if stream.pointing and aimed.scanned:  # any source is likeliest in the middle
        distance = np.nan_to_num(stream.pointing.distance[off], nan=0)
        off = off[distance >= np.quantile(distance, 0 if aimed.referenced else OUTER)]
    on = on[aimed.response[on] >= aimed.response[on].max() / 2]
    samples = sample(stream, off, OFF_SAMPLES), sample(stream, on, ON_SAMPLES)
    if aimed.is_map and not len(samples[1]):  # the rest of the map may have data
        samples = samples[0], samples[0]
    if not all(len(sampled) for sampled in samples):
        raise Unusable(f"{stream.origin}: holds only zeros or NaN. Restore the file.")
    rows = np.arange(len(flag)) if rows is None else rows
    stream, flag, response = stream.only(rows), flag[rows], aimed.response[rows]
    spike_sigma = settings.spike_sigma if stream.spikes is None else 0.0
    user_flag = scan.flagged_channels(board, settings)
    bandpass = survey(*samples, user_flag, spike_sigma, aimed.scanned)
    beyond_gap = across_gap(frequency, size)
    edge = _edges(bandpass, frequency, settings, scan.quantity) | beyond_gap
    bandpass.flag[edge] = RawFlag.EDGE
    binner = Binner(bandpass, size, spike_sigma, aimed.scanned)
    binned = bin_stream(stream, binner, flag == Flag.GOOD)

    good, valid = binner.good_count, np.isfinite(binned.power)
    empty = count(valid, axis=1) <= (good > 0).sum() / 2
    flag[empty & (flag == Flag.GOOD)] = Flag.BAD_DATA
    # In a scan, a bright source makes the level jump.
    for position in _positions(stream, flag, aimed.is_map)[: 1 if aimed.scanned else 2]:
        flag[level_jumps(binned.power, position, stream.offset)] = Flag.BAD_DATA
    binned.power[flag != Flag.GOOD], valid[flag != Flag.GOOD] = np.nan, False
    positions, bursts_by_bin = _positions(stream, flag, aimed.is_map), 0 * good
    if spike_sigma and not aimed.scanned:  # there a source comes and goes as interference does
        power = binned.power + stream.offset if stream.offset else binned.power
        clipped = (
            binned.spiked[:, None] & (binned.lost > 0) & np.isnan(power) if binned.spikes else None
        )
        burst = bursts(power, positions, stream.exposure, spike_sigma, clipped)
        binned.power[burst], valid[burst] = np.nan, False
        bursts_by_bin = burst[burst.any(axis=1)].sum(axis=0)

    starts = bin_starts(stream.channels, size)
    width = scan.width[board] * ~beyond_gap
    used = flag == Flag.GOOD
    lossy = binned.lost.any(axis=1) if binned.invalid or binned.spikes else used & False
    kept = count(valid[used], axis=0) @ good - (binned.lost[lossy] * valid[lossy]).sum()
    spurs = np.add.reduceat((bandpass.flag == RawFlag.SPUR).astype(int), starts)
    masked = spurs + (binned.lost[used & lossy].sum(axis=0) + good * bursts_by_bin) / used.sum()
    flags = Flags(
        dumps=len(flag),
        dumps_good=(flag == Flag.GOOD).sum(),
        dumps_bad_exposure=(flag == Flag.BAD_EXPOSURE).sum(),
        dumps_bad_data=(flag == Flag.BAD_DATA).sum(),
        dumps_other_state=(flag == Flag.OTHER_STATE).sum(),
        dumps_off_position=(flag == Flag.OFF_POSITION).sum(),
        dumps_user=(flag == Flag.USER).sum(),
        channels_good=(bandpass.flag == RawFlag.GOOD).sum(),
        channels_dead=(bandpass.flag == RawFlag.DEAD).sum(),
        channels_spur=(bandpass.flag == RawFlag.SPUR).sum(),
        channels_user=(bandpass.flag == RawFlag.USER).sum(),
        channels_edge=(bandpass.flag == RawFlag.EDGE).sum(),
        invalid_samples=binned.invalid,
        spike_samples=binned.spikes + (stream.spikes or 0),
        burst_samples=bursts_by_bin.sum(),
        instrument=stream.counts,
        dumps_slews_used=aimed.slews,
        flagged_share=1 - kept / (len(flag) * (~edge).sum()),
    )
    dumps = BinnedDumps(
        power=binned.power if scan.quantity == "power" else None,
        t_sky=binned.power if scan.quantity == "t_sky" else None,
        dump_t_sys=stream.t_sys,
        scan=stream.scan,
        lost=binned.lost,
        state=stream.state,
        response=response,
        pair=np.zeros(len(flag), np.int32) if stream.pair is None else stream.pair,
        flag=flag,
        time=stream.time,
        exposure=stream.exposure,
        frequency=bin_means(np.where(beyond_gap, np.nan, frequency), starts),
        width=np.add.reduceat(width, starts),
        bandwidth=np.add.reduceat(width * (bandpass.flag == RawFlag.GOOD), starts),
        interference=np.minimum(masked / np.diff(starts, append=stream.channels), 1),
        bandpass=bandpass.shape,
        raw_flag=bandpass.flag,
        dx=stream.pointing.offset[:, 0] if stream.pointing else None,
        dy=stream.pointing.offset[:, 1] if stream.pointing else None,
    )
    return dumps, flags


def _edges(bandpass: Bandpass, frequency: Floats, settings: Settings, quantity: str) -> Bools:
    if settings.edge_trim == "auto":
        # A calibrated sky has no bandpass to judge by.
        known = ~np.isin(bandpass.flag, (RawFlag.DEAD, RawFlag.USER)) & (quantity == "power")
        power = np.where(known, bandpass.shape, np.nan)
        edge = rolled_off(power)
        if len(parts := sub_bands(frequency)) > 1:
            edge |= np.concatenate([rolled_off(power[part]) for part in parts])
        return edge
    low, high = settings.edge_trim
    place = (np.argsort(np.argsort(frequency)) + 0.5) / len(frequency)
    return (place < low) | (place > 1 - high)


def _positions(stream: Stream, flag: Ints, is_map: bool) -> list[Ints]:
    """The good OFF dumps and the good ON dumps. A board of a map need not cross the source."""
    good = flag == Flag.GOOD
    off = np.flatnonzero(good & (stream.state == State.OFF))
    on = (
        closest(stream.state, good) if is_map else np.flatnonzero(good & (stream.state == State.ON))
    )
    for state, rows in ((State.OFF, off), (State.ON, on)):
        if not len(rows):
            raise Unusable(
                f"{stream.origin}: has no {state.name} position: no good dump, of "
                f"{(stream.state == state).sum()}. Check "
                "that this is a position-switched scan, and any flags in its YAML."
            )
    return [off, on]


def dump_flags(stream: Stream, settings: Settings) -> Ints:
    reasons = {
        Flag.OTHER_STATE: ~np.isin(stream.state, (State.ON, State.OFF, State.NEAR)),
        Flag.BAD_EXPOSURE: ~(np.isfinite(stream.exposure) & (stream.exposure > 0)),
        Flag.USER: stream.flagged(settings),
        Flag.OFF_POSITION: stream.mispointed,
    }
    return np.select(list(reasons.values()), list(reasons), Flag.GOOD).astype(np.int8)
