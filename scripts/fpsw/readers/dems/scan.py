"""A DEMS as streams of sky temperature."""

from dataclasses import replace

import numpy as np
import xarray as xr

from fpsw.arrays import MIN_CHANNELS, Bools, Floats
from fpsw.facts.observation import Observation
from fpsw.findings.deshima import BOARD_WITHOUT_FILTERS, FILTERS_DEAD, FILTERS_OPAQUE
from fpsw.findings.record import distinct
from fpsw.method.prepare.aim import Pointing
from fpsw.method.prepare.chopping import Chopped
from fpsw.method.prepare.dump_averaging import Scanned
from fpsw.method.prepare.filter_bank import dead_and_opaque, widths
from fpsw.method.prepare.schedule import run_numbers
from fpsw.readers.dems.layout import Layout, layout_of
from fpsw.readers.dems.record import Record
from fpsw.readers.dems.samples import USUAL_AIR, Means, group_means
from fpsw.readers.dems.settings import DEFAULTS, SETUP
from fpsw.readers.instrument import Located, Outline, Selection, Size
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
    )
    bins = len(layout.bank.columns) // (settings.bin or 1)
    size = Size(record.data.nbytes, bins * len(layout.dumps.time), bins, len(layout.boards))
    source, t_atm = record.source or None, record.mean_temperature()
    return Located(selection, selection, source, size, t_atm, outline, DEFAULTS)


def open_loads(data: xr.Dataset, origin: str) -> Loads:
    return Loads({}, [origin], [])


def open_scan(data: xr.Dataset, origin: str, settings: Settings) -> Scan:
    """Reads the whole file, as only that shows which filters live. It may be closed afterwards."""
    record = Record.of(data, origin)
    layout = layout_of(record, settings)
    streams, frequency = {}, {}
    for number, board in layout.boards.items():
        columns, centres = layout.bank.columns[board.filters], layout.bank.frequency[board.filters]
        group = np.where(
            _flagged(record, layout, settings.for_board(number)), -1, layout.dumps.group
        )
        means = group_means(
            record, columns, group, layout.dumps.group.max() + 1, settings.spike_sigma
        )
        alive = _alive(record, means, centres)
        if alive.sum() < MIN_CHANNELS:
            record.findings.append(BOARD_WITHOUT_FILTERS(board=number))
            continue
        means = Means(means.kelvin[:, alive], means.count[:, alive], means.spikes[alive])
        streams[number] = replace(
            _stream(record, layout, means, board.beam),
            counts={
                "filters_left_out": int((~alive).sum()),
                "dumps_averaged": int((group >= 0).sum()),
            },
        )
        frequency[number] = centres[alive]
    if not streams:
        raise record.fault(
            f"fewer than {MIN_CHANNELS} filters have data. Check its `mask`, and any flags in the "
            "YAML."
        )
    findings = distinct(record.findings) + missing_boards(layout.boards, settings.boards)
    width = {number: widths(own) for number, own in frequency.items()}
    known = _observation(record, layout)
    return Scan(
        streams, frequency, width, 1, "t_sky", known, [origin], findings, origin, setup=SETUP
    )


def _stream(record: Record, layout: Layout, means: Means, beam: float | None) -> Stream:
    dumps = layout.dumps
    kelvin, worth = dumps.averaged(means.kelvin, means.count)
    return Stream(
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
        pointing=Pointing(dumps.offset, beam, dumps.travel)
        if beam and isinstance(dumps, Scanned)
        else None,
        spikes=int(means.spikes.sum()),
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


def _alive(record: Record, means: Means, frequency: Floats) -> Bools:
    """The others get no channel, so that their neighbours stand in for them in a flux."""
    dead, opaque = dead_and_opaque(
        means.kelvin, means.count, record.mean_temperature() or USUAL_AIR
    )
    for lost, kind in ((dead, FILTERS_DEAD), (opaque, FILTERS_OPAQUE)):
        if lost.any():
            record.findings.append(kind(count=lost.sum(), frequencies_ghz=frequency[lost]))
    return ~(dead | opaque)


def _observation(record: Record, layout: Layout) -> Observation:
    ra, dec = layout.position or (None, None)
    return Observation(
        source=record.source or None,
        project=record.text("project").strip("/") or None,
        telescope=record.text("telescope_name") or None,
        receiver="DESHIMA",
        simulated=record.simulated,
        site=record.site,
        ra=ra,
        dec=dec,
        filter_bank=True,
        chopped=isinstance(layout.dumps, Chopped),
    )
