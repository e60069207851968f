"""A DEMS as streams of sky temperature."""

from dataclasses import replace

import numpy as np
import xarray as xr

from fpsw.arrays import MIN_CHANNELS, Bools, Floats, Ints, State
from fpsw.facts.observation import Observation
from fpsw.findings.deshima import BOARD_WITHOUT_FILTERS, FILTERS_DEAD, FILTERS_OPAQUE
from fpsw.findings.record import distinct
from fpsw.method.prepare.aim import Pointing
from fpsw.method.prepare.chopping import Chopped
from fpsw.method.prepare.dump_averaging import Scanned
from fpsw.method.prepare.filter_bank import dead_and_opaque, widths
from fpsw.method.prepare.schedule import run_numbers
from fpsw.readers.dems.layout import BankPart, Layout, layout_of
from fpsw.readers.dems.record import Record
from fpsw.readers.dems.samples import USUAL_AIR, group_means
from fpsw.readers.dems.settings import DEFAULTS, SETUP
from fpsw.readers.instrument import Located, Outline, Selection, Size, with_defaults
from fpsw.readers.neutral.streams import SKY_OFFSET
from fpsw.readers.scan import Loads, Scan, Stream, flagged_dumps, missing_boards
from fpsw.settings.model import Settings


def locate(data: xr.Dataset, selection: Selection, settings: Settings) -> Located:
    record = Record.of(data, selection.files[0].path)
    layout = layout_of(record, settings)
    bands = [layout.bank.frequency[own.filters] for own in layout.boards.values()]
    has_offsets = any(own.beam for own in layout.boards.values())
    outline = Outline(
        boards=list(layout.boards),
        channels=min(map(len, bands)),
        bands=[(float(own[0]), float(own[-1])) for own in bands],
        span=(float(record.time[0]), float(record.time[-1])),
        calibrations=["t_sky"],
        setup=replace(SETUP, has_offsets=has_offsets),
        findings=distinct(record.findings),
        mapped=layout.mapped,
        footprint=layout.footprint,
        referenced=layout.mapped and bool((layout.dumps.state == State.OFF).any()),
    )
    bins = len(layout.bank.columns) // (settings.bin or 1)
    size = Size(record.data.nbytes, bins * len(layout.dumps.time), bins, len(layout.boards))
    source, t_atm = record.source or None, record.mean_temperature()
    return Located(selection, selection, source, size, t_atm, outline, DEFAULTS)


def completed(data: xr.Dataset, origin: str, settings: Settings) -> Settings:
    """As `locate` would have them, without working out the layout."""
    return with_defaults(settings, Record.of(data, origin).mean_temperature(), DEFAULTS)


def open_loads(data: xr.Dataset, origin: str) -> Loads:
    return Loads({}, [origin], [])


def open_scan(data: xr.Dataset, origin: str, settings: Settings) -> Scan:
    """Reads the whole file, as only that shows which filters live. It may be closed afterwards."""
    record = Record.of(data, origin)
    layout = layout_of(record, settings)
    streams, frequency, columns = {}, {}, {}
    for number, board in layout.boards.items():
        if opened := _open_board(record, layout, board, settings.for_board(number)):
            streams[number], frequency[number], columns[number] = opened
        else:
            record.findings.append(BOARD_WITHOUT_FILTERS(board=number))
    if not streams:
        raise record.fault(
            f"fewer than {MIN_CHANNELS} filters have data. Check its `mask`, and any flags in the "
            "YAML."
        )
    findings = distinct(record.findings) + missing_boards(layout.boards, settings.boards)
    width = {number: widths(own) for number, own in frequency.items()}
    known = _observation(record, layout)
    return Scan(
        streams,
        frequency,
        width,
        1,
        "t_sky",
        known,
        [origin],
        findings,
        setup=SETUP,
        channel_numbers=columns,
    )


def _open_board(
    record: Record, layout: Layout, board: BankPart, settings: Settings
) -> tuple[Stream, Floats, Ints] | None:
    """With the GHz and the columns of its live filters. The others get no channel, so that their
    neighbours stand in for them in a flux. None if too few live."""
    columns, frequency = layout.bank.columns[board.filters], layout.bank.frequency[board.filters]
    dumps, groups = layout.dumps, layout.dumps.group.max() + 1
    group = np.where(_flagged(record, layout, settings), -1, dumps.group)
    means, count, spikes = group_means(record, columns, group, groups, settings.spike_sigma)
    dead, opaque = dead_and_opaque(means, count, record.mean_temperature() or USUAL_AIR)
    for lost, kind in ((dead, FILTERS_DEAD), (opaque, FILTERS_OPAQUE)):
        if lost.any():
            record.findings.append(kind(count=lost.sum(), frequencies_ghz=frequency[lost]))
    if (alive := ~(dead | opaque)).sum() < MIN_CHANNELS:
        return None
    means, count = means[:, alive], count[:, alive]
    kelvin, worth = dumps.averaged(means, count)
    return (
        Stream(
            origin=record.origin,
            time=dumps.time,
            state=dumps.state,
            exposure=worth * record.dump,
            scan=dumps.scan,
            channels=kelvin.shape[1],
            read=lambda start, stop: kelvin[start:stop].astype(float) + SKY_OFFSET,
            scale=np.ones(len(kelvin)),
            offset=SKY_OFFSET,
            pair=dumps.pair if isinstance(dumps, Chopped) else None,
            pointing=Pointing(dumps.offset, board.beam, dumps.travel)
            if board.beam and isinstance(dumps, Scanned)
            else None,
            spikes=int(spikes[alive].sum()),
            counts={
                "filters_left_out": int((~alive).sum()),
                "dumps_averaged": int((group >= 0).sum()),
            },
        ),
        frequency[alive],
        columns[alive],
    )


def _flagged(record: Record, layout: Layout, settings: Settings) -> Bools:
    """A chopped dump draws on times other than its own, so the flags must come before it is made.
    Their seconds count from the first dump that is used."""
    flagged = np.zeros(len(record.time), bool)
    if isinstance(layout.dumps, Chopped):
        rows = slice(int(np.searchsorted(record.time, layout.dumps.time[0])), None)
        time, scan = record.time[rows], run_numbers(layout.state)[rows]
        flagged[rows] = flagged_dumps(time, np.full(len(time), record.step), scan, settings)
    return flagged


def _observation(record: Record, layout: Layout) -> Observation:
    ra, dec = layout.position or (None, None)
    return Observation(
        label=record.origin,
        source=record.source or None,
        project=record.text("project").strip("/") or None,
        telescope=record.text("telescope_name") or None,
        receiver="DESHIMA",
        simulated=record.simulated,
        site=record.site,
        ra=ra,
        dec=dec,
        air_temperature=record.mean_temperature(),
        filter_bank=True,
        chopped=isinstance(layout.dumps, Chopped),
    )
