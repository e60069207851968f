"""An index of the scans in SDFITS files, from all but their spectra."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from fpsw.errors import FpswError
from fpsw.method.numerics.statistics import finite_median
from fpsw.readers.catalogue import Facts, Names, described
from fpsw.readers.gbt.flags import flag_file
from fpsw.readers.gbt.rows import (
    Key,
    Rows,
    Span,
    by_board,
    frequency_at,
    pointed_at,
    read_rows,
)
from fpsw.readers.gbt.sdfits import NotSdfits, Table, open_tables
from fpsw.readers.instrument import File

SUFFIXES = (".fits", ".fit", ".sdfits")
CHUNK = 4096  # rows
_RAW_UNITS = ("", "count", "counts", "ct", "unknown")


@dataclass(frozen=True)
class BoardHeader:
    """One feed, band and polarisation in one scan."""

    centre: float  # Hz, topocentric
    step: float  # Hz
    offset: Sequence[float]  # degrees from the beam that tracks; NaN if unknown
    pointed_at: Sequence[float]  # degrees, in the scan's own system; NaN if unknown
    feed: int  # as the receiver counts them, from 1
    partner: int  # the feed that it is switched against, or 0
    rows: int
    phases: str  # of the noise diode: "F", "T" or "FT"
    digest: int


@dataclass(frozen=True)
class Piece:
    """What one table holds of one scan."""

    path: str
    table: int
    spans: Sequence[Span]
    channels: int
    session: str
    number: int
    stamp: str
    start: float  # Unix s
    end: float
    source: str
    target: Sequence[float]  # degrees, in the scan's own system; NaN if unknown
    mode: str  # OBSMODE
    sequence: int  # PROCSEQN; 0 if unknown
    receiver: str
    axis: str  # CTYPE1
    frame: str  # VELDEF
    switched: bool  # has a reference phase: frequency- or beam-switched
    subreflector: Sequence[int]  # the states met
    positions: Sequence[str]  # of the vane or calibration wheel
    ambient: float  # K
    simulated: bool
    boards: dict[Key, BoardHeader]


@dataclass
class Index:
    pieces: list[Piece] = field(default_factory=list)
    files: dict[str, File] = field(default_factory=dict)
    unused: dict[str, str] = field(default_factory=dict)  # by path, the message that says why
    cut: list[str] = field(default_factory=list)

    @cached_property
    def names(self) -> Names:
        return Names([*self.files, *filter(None, map(flag_file, self.files))])


def is_sdfits_name(name: str) -> bool:
    return name.lower().removesuffix(".gz").endswith(SUFFIXES)


def index_files(files: list[File], cache: Path | None, progress: bool = False) -> Index:
    index = Index(files={file.path: file for file in files})
    for file, facts in zip(
        files, described(files, _describe, __name__, cache, progress), strict=True
    ):
        if why := facts.get("problem") or facts.get("refusal"):
            index.unused[file.path] = why
            continue
        index.cut += [file.path] * facts["cut"]
        for values in facts["pieces"]:
            boards = {Key(*key): BoardHeader(**board) for key, board in values["boards"]}
            index.pieces.append(Piece(**values | {"boards": boards}))
    return index


def scan_spans(table: Table, wanted: Sequence[Span]) -> list[list[Span]]:
    """The raw rows of each scan. A number may come again, with a later TIMESTAMP."""
    names = {"SCAN": 0, "TIMESTAMP": "", "PROJID": "", table.unit_column: ""}
    scans: dict[tuple[object, ...], list[Span]] = defaultdict(list)
    last, run = None, 0
    for first, end in wanted:
        for start in range(first, end, CHUNK):
            numbers = np.arange(start, min(start + CHUNK, end))
            labels = zip(*(c.tolist() for c in table.columns(numbers, names).values()), strict=True)
            for row, (*scan, unit) in enumerate(labels, start):
                run, last = run + (scan != last), scan
                if unit.lower() not in _RAW_UNITS:
                    continue
                spans = scans[(*scan, 0 if scan[1] else run)]
                joins = spans and spans[-1][1] == row
                spans.append((spans.pop()[0] if joins else row, row + 1))
    return list(scans.values())


def describe_piece(table: Table, number: int, spans: list[Span], rows: Rows) -> Piece:
    first, times = rows[0], rows["TIME"][np.isfinite(rows["TIME"])]
    times = times if len(times) else np.zeros(1)
    return Piece(
        path=table.path,
        table=number,
        spans=spans,
        channels=table.channels,
        session=first["PROJID"] or Path(table.path).name.partition(".")[0],
        number=int(first["SCAN"]),
        stamp=first["TIMESTAMP"],
        start=float(times.min()),
        end=float(times.max() + np.nan_to_num(finite_median(rows["DURATION"]))),
        source=first["OBJECT"],
        target=(finite_median(rows["TRGTLONG"]), finite_median(rows["TRGTLAT"])),
        mode=first["OBSMODE"],
        sequence=int(first["PROCSEQN"]),
        receiver=first["FRONTEND"],
        axis=first["CTYPE1"],
        frame=first["VELDEF"],
        switched=len(set(rows["SIG"])) > 1,
        subreflector=sorted(set(rows["SUBREF_STATE"].tolist())),
        positions=sorted({position.lower() for position in set(rows["CALPOSITION"])}),
        ambient=finite_median(rows["TAMBIENT"]),
        simulated=first["SIMULATE"] == "True",
        boards={key: _board(table, own) for key, own in by_board(rows)},
    )


def _board(table: Table, rows: Rows) -> BoardHeader:
    return BoardHeader(
        centre=finite_median(frequency_at(rows, table.channels / 2)),
        step=finite_median(rows["CDELT1"]),
        offset=(finite_median(rows["FEEDXOFF"]), finite_median(rows["FEEDEOFF"])),
        pointed_at=pointed_at(rows),
        feed=int(rows["FEED"][0]),
        partner=int(rows["SRFEED"][0]),
        rows=len(rows),
        phases="".join(sorted(set(rows["CAL"]))),
        digest=table.digest(int(rows["ROW"][0])),
    )


def _describe(file: File) -> Facts:
    try:
        tables = open_tables(file.path)
        pieces = _pieces(tables)
    except NotSdfits as error:
        return {"refusal": str(error)}
    except FpswError as error:
        return {"problem": str(error)}
    plain = [
        vars(piece) | {"boards": [(key, asdict(own)) for key, own in piece.boards.items()]}
        for piece in pieces
    ]
    return {"pieces": plain, "cut": any(table.is_cut for table in tables)}


def _pieces(tables: list[Table]) -> list[Piece]:
    path, pieces, has_raw = tables[0].path, [], False
    for number, table in enumerate(tables):
        for spans in scan_spans(table, [(0, table.rows)]):
            has_raw, rows = True, read_rows(table, spans)
            if len(rows) == 0:
                continue
            telescope = rows["TELESCOP"][0]
            if telescope and "GBT" not in telescope.upper():
                raise NotSdfits(
                    f"{path}: is SDFITS of another telescope than the GBT. Convert it to the "
                    "layout of docs/reference/neutral.md."
                )
            pieces.append(describe_piece(table, number, spans, rows))
    if not any(table.rows for table in tables):
        raise FpswError(f"{path}: has no whole row. Restore it.")
    if not pieces:
        what = "only cross-polarisations" if has_raw else "calibrated spectra, and no raw counts"
        raise NotSdfits(f"{path}: holds {what}.")
    return pieces
