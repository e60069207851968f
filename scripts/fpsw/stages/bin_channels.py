"""Flag the raw dumps and bin their channels."""

import numpy as np
import xarray as xr

from fpsw.arrays import MIN_CHANNELS, Bools, Flag, Floats, Ints, State
from fpsw.datasets.layout import Arrays, assemble
from fpsw.errors import FpswError
from fpsw.facts.board import BinnedBoard, Flags
from fpsw.method.numerics.windows import inside
from fpsw.method.prepare.bandpass import Bandpass, RawFlag, survey
from fpsw.method.prepare.binning import Binner, bin_means, bin_starts, level_jumps
from fpsw.method.prepare.edges import rolled_off
from fpsw.method.prepare.interference import bursts
from fpsw.method.prepare.sub_bands import across_gap, sub_bands
from fpsw.readers.nights import frame_time
from fpsw.readers.scan import NO_OFFSETS, Scan, Stream
from fpsw.settings.model import Settings
from fpsw.stages import table
from fpsw.stages.raw.aiming import Aimed, Unusable, aim
from fpsw.stages.raw.streaming import bin_stream, fingerprint, sample
from fpsw.stages.raw.user_flags import stray_flags
from fpsw.stages.reports.idle import ignored, refuse_mhz

OFF_SAMPLES, ON_SAMPLES = 16, 8
OUTER = 0.75  # of the OFF dumps of a map lie nearer its centre than those that show the bandpass
MUCH_FLAGGED = 0.2


def bin_scan(scan: Scan, settings: Settings) -> xr.Dataset:
    size = settings.bin or scan.default_bin
    has_offsets = any(stream.pointing for stream in scan.streams.values())
    idle = ({} if has_offsets else NO_OFFSETS) | scan.idle
    warnings = scan.warnings + ignored(settings, idle) + stray_flags(scan, settings)
    boards, facts, faults = {}, {}, []
    for board, stream in scan.streams.items():
        if len(bin_starts(stream.channels, size)) < MIN_CHANNELS:
            raise FpswError(
                f"{stream.origin}: `bin: {size}` leaves fewer than {MIN_CHANNELS} of its "
                f"{stream.channels} channels. Lower `bin`."
            )
        own = settings.for_board(board)
        refuse_mhz("flag_frequencies", own.flag_frequencies, list(scan.frequency.values()))
        try:
            aimed = aim(stream, own)
            boards[board], flags = _bin_board(scan, board, aimed, size, own)
        except Unusable as fault:
            faults.append(fault)
            warnings.append(f"Board {board} is left out. {fault}")
            continue
        facts[board] = BinnedBoard(
            name=stream.name,
            on_source=stream.on_source,
            flags=flags,
            fingerprint=fingerprint(stream),
            beam_arcsec=stream.pointing.beam if stream.pointing else None,
        )
        warnings += aimed.warnings
        if has_offsets:
            unknown = np.full((len(stream.state), 2), np.nan)
            offset = stream.pointing.offset if stream.pointing else unknown
            boards[board] |= {"dx": offset[:, 0], "dy": offset[:, 1]}
        # Dumps that were taken on the way between the positions are no loss.
        if flags.flagged_share - flags.dumps_other_state / flags.dumps > MUCH_FLAGGED:
            warnings.append(
                f"Board {board}: {flags.flagged_share:.0%} of the data is flagged. The figure of "
                "flags shows why."
            )
    if not boards:
        raise faults[0]
    good = {board: own["flag"] == Flag.GOOD for board, own in boards.items()}
    times = np.concatenate([own["time"][good[board]] for board, own in boards.items()])
    span = {"start": np.fmin.reduce(times), "end": np.fmax.reduce(times)}
    if moment := frame_time(scan, good, size, warnings):
        span["frame_time"] = moment
    attrs = {
        "observation": scan.meta | span | {"label": scan.label},
        "settings": settings.dump(table.BIN.settings) | {"bin": size, "boards": list(boards)},
        "input_files": scan.files,
        "warnings": list(dict.fromkeys(warnings)),
    }
    return assemble(boards, facts, attrs)


def _bin_board(
    scan: Scan, board: int, aimed: Aimed, size: int, settings: Settings
) -> tuple[Arrays, Flags]:
    stream, frequency = aimed.stream, scan.frequency[board]
    flag = _dump_flags(stream, settings)
    off, on = _positions(stream, flag)
    if stream.pointing and aimed.scanned:  # any source is likeliest in the middle
        distance = np.nan_to_num(stream.pointing.distance[off], nan=0)
        off = off[distance >= np.quantile(distance, OUTER)]
    on = on[aimed.response[on] >= aimed.response[on].max() / 2]
    samples = sample(stream, off, OFF_SAMPLES), sample(stream, on, ON_SAMPLES)
    if not all(len(dumps) for dumps in samples):
        raise Unusable(f"{stream.origin}: holds only zeros or NaN. Restore the file.")
    spike_sigma = settings.spike_sigma if stream.spikes is None else 0.0
    user_flag = inside(frequency, settings.flag_frequencies)
    bandpass = survey(*samples, user_flag, spike_sigma, aimed.scanned)
    astray = across_gap(frequency, size)
    edge = _edges(bandpass, frequency, settings, scan.quantity) | astray
    bandpass.flag[edge] = RawFlag.EDGE
    binner = Binner(bandpass, size, spike_sigma, aimed.scanned)
    binned = bin_stream(stream, binner, flag == Flag.GOOD)

    good = binner.good_count
    empty = np.isfinite(binned.power).sum(axis=1) <= (good > 0).sum() / 2
    flag[empty & (flag == Flag.GOOD)] = Flag.BAD_DATA
    # In a scan, a bright source makes the level jump.
    for rows in _positions(stream, flag)[: 1 if aimed.scanned else 2]:
        flag[rows[level_jumps(binned.power[rows] + stream.offset)]] = Flag.BAD_DATA
    binned.power[flag != Flag.GOOD] = np.nan
    positions, burst = _positions(stream, flag), np.zeros(binned.power.shape, bool)
    if spike_sigma and not aimed.scanned:  # there a source comes and goes as interference does
        power = binned.power + stream.offset if stream.offset else binned.power
        clipped = (
            binned.spiked[:, None] & (binned.lost > 0) & np.isnan(power) if binned.spikes else None
        )
        burst = bursts(power, positions, stream.exposure, spike_sigma, clipped)
        binned.power[burst] = np.nan

    starts = bin_starts(stream.channels, size)
    width = scan.width[board] * ~astray
    kept = (np.isfinite(binned.power) * (good - binned.lost)).sum()
    spurs = np.add.reduceat((bandpass.flag == RawFlag.SPUR).astype(int), starts)
    used, bursts_by_bin = flag == Flag.GOOD, burst.sum(axis=0)
    masked = spurs + (binned.lost[used].sum(axis=0) + good * bursts_by_bin) / used.sum()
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
    arrays = {
        scan.quantity: binned.power,
        "lost": binned.lost,
        "state": stream.state,
        "response": aimed.response,
        "pair": np.zeros(len(flag), np.int32) if stream.pair is None else stream.pair,
        "flag": flag,
        "time": stream.time,
        "exposure": stream.exposure,
        "frequency": bin_means(frequency, size, ~astray),
        "width": np.add.reduceat(width, starts),
        "bandwidth": np.add.reduceat(width * (bandpass.flag == RawFlag.GOOD), starts),
        "interference": np.minimum(masked / np.diff(starts, append=stream.channels), 1),
        "bandpass": bandpass.shape,
        "raw_flag": bandpass.flag,
    }
    return arrays | ({} if stream.t_sys is None else {"dump_t_sys": stream.t_sys}), flags


def _edges(bandpass: Bandpass, frequency: Floats, settings: Settings, quantity: str) -> Bools:
    if settings.edge_trim == "auto":
        # A calibrated sky has no bandpass to judge by.
        known = ~np.isin(bandpass.flag, (RawFlag.DEAD, RawFlag.USER)) & (quantity == "power")
        power = np.where(known, bandpass.shape, np.nan)
        edge = rolled_off(power)
        if len(parts := sub_bands(frequency)) > 1:
            edge |= np.concatenate([rolled_off(power[own]) for own in parts])
        return edge
    low, high = settings.edge_trim
    place = (np.argsort(np.argsort(frequency)) + 0.5) / len(frequency)
    return (place < low) | (place > 1 - high)


def _positions(stream: Stream, flag: Ints) -> list[Ints]:
    """The good OFF dumps and the good ON dumps."""
    rows: list[Ints] = []
    for state in (State.OFF, State.ON):
        rows.append(np.flatnonzero((stream.state == state) & (flag == Flag.GOOD)))
        if not len(rows[-1]):
            raise Unusable(
                f"{stream.origin}: has no {state.name} position: no good dump, of "
                f"{(stream.state == state).sum()}. Check "
                "that this is a position-switched scan, and any flags in its YAML."
            )
    return rows


def _dump_flags(stream: Stream, settings: Settings) -> Ints:
    reasons = {
        Flag.OTHER_STATE: ~np.isin(stream.state, (State.ON, State.OFF, State.NEAR)),
        Flag.BAD_EXPOSURE: ~(np.isfinite(stream.exposure) & (stream.exposure > 0)),
        Flag.USER: stream.flagged(settings),
    }
    if stream.off_position is not None:
        reasons[Flag.OFF_POSITION] = stream.off_position
    return np.select(list(reasons.values()), list(reasons), Flag.GOOD).astype(np.int8)
