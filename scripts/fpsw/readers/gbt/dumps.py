"""Turn the rows that a selection names into each board's dumps."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fpsw.arrays import Floats
from fpsw.errors import FpswError
from fpsw.findings.gbt import SDFITS_CUT
from fpsw.findings.record import Finding
from fpsw.readers.gbt.flags import Rule, flag_file, read_rules
from fpsw.readers.gbt.index import Piece, describe_piece, scan_spans
from fpsw.readers.gbt.rows import Key, Rows, by_board, read_rows
from fpsw.readers.gbt.sdfits import Table, open_tables
from fpsw.readers.gbt.series import Series, Sweep
from fpsw.readers.gbt.session import sessions
from fpsw.readers.instrument import File, Selection

SCIENCE, CALIBRATION, FLAGS = "scans", "calibration", "flags"  # the roles of files
EDGE = 10  # GBTIDL leaves out 1 / EDGE of the band at each end


@dataclass(frozen=True)
class Phase:
    """One row: a dump with the noise diode either on or off."""

    table: Table
    row: np.void
    flagged: Sequence[slice]

    def spectrum(self) -> Floats:
        values = self.table.spectrum(int(self.row["ROW"]))
        for channels in self.flagged:
            values[channels] = np.nan
        values[~(np.isfinite(values) & (values > 0))] = np.nan
        return values


@dataclass(frozen=True)
class Dump:
    phases: Sequence[Phase]  # diode off, and then on if there is one
    whole: bool  # one phase alone is half a diode off the level of the others

    @property
    def row(self) -> np.void:
        return self.phases[0].row

    @property
    def flagged(self) -> bool:
        return any(slice(0, None) in phase.flagged for phase in self.phases)

    @property
    def exposure(self) -> float:
        """Zero if it cannot be used."""
        exposures = [float(phase.row["EXPOSURE"]) for phase in self.phases]
        usable = self.whole and not self.flagged and all(0 < t < np.inf for t in exposures)
        return sum(exposures) if usable else 0.0

    def spectrum(self) -> Floats:
        return np.asarray(sum(phase.spectrum() for phase in self.phases) / len(self.phases))


class Recording:
    """The open files of one observation."""

    def __init__(self, selection: Selection) -> None:
        self.findings: list[Finding] = []
        self._tables: dict[str, list[Table]] = {}
        self._rows: dict[int, dict[Key, Rows]] = {}
        self._rules = {path: read_rules(path) for path in selection.paths(FLAGS)}
        pieces: dict[str, list[Piece]] = defaultdict(list)
        for file in selection.files:
            if file.role != FLAGS:
                pieces[file.role] += self._pieces(file)
        pairs = [p for own in sessions(pieces[SCIENCE]).values() for p in own.pairs]
        loads = [c for own in sessions(pieces[CALIBRATION]).values() for c in own.calibrations]
        if not pairs or (pieces[CALIBRATION] and not loads):
            raise _changed(selection.files[0].path)
        self.series = Series(pairs, loads[0] if loads else None)

    def files(self, sweeps: Sequence[Sweep]) -> list[str]:
        held = (piece.path for s in sweeps for own in s.holders.values() for piece in own)
        paths = list(dict.fromkeys(held))
        return paths + [own for own in map(flag_file, paths) if own and own in self._rules]

    def dumps(self, sweep: Sweep, key: Key) -> list[Dump]:
        """In order of time."""
        rows = [
            (self._tables[piece.path][piece.table], row)
            for piece in sweep.holders.get(key, [])
            for row in self._rows[id(piece)][key]
        ]
        if not rows:
            return []
        rules = self._rules.get(flag_file(rows[0][0].path) or "", [])
        rules = [rule for rule in rules if rule.covers_scan(sweep.number)]
        slots = _integrations(rows)
        count = max(map(len, slots))
        return [
            Dump([_phase(*own, key, number, rules) for own in slot], len(slot) == count)
            for number, slot in enumerate(slots)
        ]

    def _pieces(self, file: File) -> list[Piece]:
        if file.path not in self._tables:
            self._tables[file.path] = open_tables(file.path)
        tables, pieces = self._tables[file.path], []
        for number in sorted({span[0] for span in file.rows}):
            wanted = [(start, stop) for own, start, stop in file.rows if own == number]
            end = max(stop for _, stop in wanted)
            if number >= len(tables) or end > tables[number].rows:
                raise _changed(file.path)
            table = tables[number]
            if table.is_cut and end == table.rows:
                self.findings.append(SDFITS_CUT(file=file.path, rows=end))
            for spans in scan_spans(table, wanted):
                rows = read_rows(table, spans)
                pieces.append(describe_piece(table, number, spans, rows))
                self._rows[id(pieces[-1])] = dict(by_board(rows))
        return pieces


def inner(spectrum: Floats) -> Floats:
    edge = len(spectrum) // EDGE
    return spectrum[edge : len(spectrum) - edge + 1]


def _changed(path: str) -> FpswError:
    return FpswError(f"{path}: has changed since the run began. Run the campaign again.")


_Row = tuple[Table, np.void]


def _integrations(rows: list[_Row]) -> list[list[_Row]]:
    """The rows of each dump, which share a time. A row that was written twice counts once."""
    distinct: dict[object, _Row] = {}
    for number, (table, row) in enumerate(rows):
        dated = np.isfinite(row["TIME"])
        mark = (row["TIME"], str(row["LST"]), row["CAL"]) if dated else number
        distinct.setdefault(mark, (table, row))
    phases = [[own for own in distinct.values() if own[1]["CAL"] == cal] for cal in "FT"]
    slots = defaultdict(list)
    for phase in phases:
        met: Counter[float] = Counter()
        for table, row in phase:
            time = float(np.nan_to_num(row["TIME"]))
            met[time] += 1
            slots[time, met[time]].append((table, row))
    if len(slots) == len(distinct) and len(phases[0]) == len(phases[1]):
        return [list(both) for both in zip(*phases, strict=True)]  # each phase has its own time
    return [slots[key] for key in sorted(slots)]


def _phase(table: Table, row: np.void, key: Key, number: int, rules: list[Rule]) -> Phase:
    integration = number if row["INT"] < 0 else int(row["INT"])
    labels = (table.first_record + int(row["ROW"]), int(row["SCAN"]), integration, *key[::-1])
    flagged = [channels for rule in rules if rule.applies(*labels) for channels in rule.channels]
    return Phase(table, row, flagged)
