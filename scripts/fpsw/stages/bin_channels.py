"""Flag the raw dumps and bin their channels."""

import numpy as np
import xarray as xr

from fpsw.arrays import MIN_CHANNELS, Flag, State
from fpsw.datasets.layout import Arrays, assemble
from fpsw.errors import FpswError
from fpsw.facts.board import BinnedBoard
from fpsw.method.prepare.aim import pencil_response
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
            aimed, rows = aim(stream, own, area and area.boards.get(board)), None
            if aimed.is_map:
                bins = len(scan.streams) * stream.channels // size
                rows = spectrum_dumps(aimed, dump_flags(aimed.stream, own) == Flag.GOOD, bins)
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
            _aim_at_one_place(boards[board])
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
    if moment := frame_time(scan, good, size, warnings):
        span["frame_time"] = moment
    if area:
        span |= area.facts(scan)
        warnings += area.warnings
    attrs = {
        "observation": scan.meta | span | {"label": scan.label},
        "settings": settings.dump(table.BIN.settings) | {"bin": size, "boards": list(boards)},
        "input_files": scan.files,
        "warnings": list(dict.fromkeys(warnings)),
    }
    return assemble(boards, facts, attrs)


def _aim_at_one_place(arrays: Arrays) -> None:
    """Against a reference, the spectrum is what the beam sees there, whatever the source's size."""
    on, weight = arrays["state"] == State.ON, arrays["exposure"] * (arrays["flag"] == Flag.GOOD)
    arrays["response"] = pencil_response(arrays["response"], on, weight)
    arrays["state"] = np.where(on & (arrays["response"] == 0), State.NEAR, arrays["state"])
