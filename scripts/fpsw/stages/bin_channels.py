"""Flag the raw dumps and bin their channels."""

import numpy as np
import xarray as xr

from fpsw.arrays import MIN_CHANNELS, Flag, State
from fpsw.datasets.layout import Arrays, assemble
from fpsw.errors import FpswError
from fpsw.facts.board import BinnedBoard
from fpsw.facts.codec import plain
from fpsw.method.prepare.aim import at_the_centre
from fpsw.method.prepare.binning import bin_starts
from fpsw.readers.nights import frame_time
from fpsw.readers.scan import NO_OFFSETS, Scan
from fpsw.settings.model import Settings
from fpsw.stages import table
from fpsw.stages.raw.aiming import Unusable, aim
from fpsw.stages.raw.area import area_of, spectrum_dumps
from fpsw.stages.raw.one_board import bin_board, dump_flags
from fpsw.stages.raw.streaming import fingerprint
from fpsw.stages.raw.user_flags import stray_flags
from fpsw.stages.reports.idle import ignored, refuse_mhz

MUCH_FLAGGED = 0.2


def bin_scan(scan: Scan, settings: Settings) -> xr.Dataset:
    """Of a map, only the dumps that its spectrum needs are kept. The cube reads its own."""
    size, area = settings.bin or scan.default_bin, area_of(scan, settings)
    has_offsets = any(stream.pointing for stream in scan.streams.values())
    idle = ({} if has_offsets else NO_OFFSETS) | scan.idle
    idle |= {} if area else {"pointing_offset": "this observation is no map"}
    warnings = scan.findings + ignored(settings, idle) + stray_flags(scan, settings)
    boards, facts, faults, of_map = {}, {}, [], {}
    for board, stream in scan.streams.items():
        if len(bin_starts(stream.channels, size)) < MIN_CHANNELS:
            raise FpswError(
                f"{stream.origin}: `bin: {size}` leaves fewer than {MIN_CHANNELS} of its "
                f"{stream.channels} channels. Lower `bin`."
            )
        own = settings.for_board(board)
        refuse_mhz("flag_frequencies", own.flag_frequencies, list(scan.frequency.values()))
        try:
            aimed, rows = aim(stream, own, area.boards.get(board) if area else None), None
            if aimed.is_map:
                bins = len(scan.streams) * stream.channels // size
                of_map[board] = dump_flags(aimed.stream, own) == Flag.GOOD
                rows = spectrum_dumps(aimed, of_map[board], bins)
            boards[board], flags = bin_board(scan, board, aimed, size, own, rows)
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
        if aimed.referenced:
            boards[board] = _switched(boards[board], scan.quantity)
        if has_offsets and not stream.pointing:
            boards[board] |= dict.fromkeys(("dx", "dy"), np.full(flags.dumps, np.nan))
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
    if moment := frame_time(scan, {n: of_map.get(n, good[n]) for n in good}, size, warnings):
        span["frame_time"] = moment
    if area:
        span |= area.facts(scan)
        warnings += area.warnings
    attrs = {
        "observation": plain(scan.observation) | span | {"label": scan.label},
        "settings": settings.dump(table.BIN.settings) | {"bin": size, "boards": list(boards)},
        "input_files": scan.files,
        "warnings": list(dict.fromkeys(map(str, warnings))),
    }
    return assemble(boards, facts, attrs)


def _switched(arrays: Arrays, quantity: str) -> Arrays:
    """A map with references as a position-switched scan, whose one ON dump is of the centre."""
    on = np.flatnonzero((arrays["state"] == State.ON) & (arrays["flag"] == Flag.GOOD))
    if not len(on):
        return arrays
    power, seconds = at_the_centre(
        arrays[quantity][on], arrays["response"][on], arrays["exposure"][on]
    )
    nearest = on[arrays["response"][on].argmax()]
    arrays["state"] = np.where(arrays["state"] == State.ON, State.NEAR, arrays["state"])
    arrays["response"] = np.zeros(len(arrays["state"]))
    if np.isfinite(power).any():
        arrays["exposure"] = arrays["exposure"].copy()
        for name, value in (
            (quantity, power),
            ("exposure", seconds),
            ("response", 1),
            ("state", State.ON),
        ):
            arrays[name][nearest] = value
    return arrays
