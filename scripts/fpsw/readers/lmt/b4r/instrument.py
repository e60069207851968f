"""B4R on the LMT as an instrument: its observations are known by their obsnum."""

import json
from functools import cached_property

from fpsw.errors import FpswError, NoCalibration
from fpsw.readers.catalogue import Names
from fpsw.readers.instrument import (
    Claim,
    Discovery,
    Found,
    Instrument,
    Located,
    Outline,
    Search,
    Selection,
    Size,
    t_atm_line,
)
from fpsw.readers.lmt.archive import Index, index_archive
from fpsw.readers.lmt.b4r import scan as b4r
from fpsw.readers.lmt.b4r.xffts import CHANNELS, open_dumps
from fpsw.readers.lmt.locate import INSTRUMENT, Files, Locator, conflict
from fpsw.readers.lmt.log import LogHeader
from fpsw.readers.lmt.offsets import beam_of, covers_an_area
from fpsw.settings.model import Settings
from fpsw.times import iso_date


class B4r(Instrument):
    name = INSTRUMENT
    key = "obsnum"
    foreign = b4r.FOREIGN
    open_scan = staticmethod(b4r.open_scan)
    open_loads = staticmethod(b4r.open_loads)

    @cached_property
    def locator(self) -> Locator:
        cache = self.archive.cache_file("index.json")
        return Locator(index_archive(self.archive.root, cache, self.archive.progress))

    def has_files(self) -> bool:
        index = self.locator.index
        return bool(index.dumps or index.logs or index.unplaced)

    def claim(self, obsnum: int) -> Claim:
        index = self.locator.index
        if any(log.header and log.header.lo1 is not None for log in index.logs.get(obsnum, ())):
            return Claim.OWN_LOG
        if obsnum in index.dumps:
            return Claim.DUMPS
        return Claim.ANY_LOG if obsnum in index.logs else Claim.NONE

    def locate(self, settings: Settings) -> Located:
        science = self.locator.science(settings.obsnum or 0, settings.ignore_files, settings.boards)
        header, size = science.header, settings.bin or b4r.DEFAULT_BIN
        # The logs are compared with each other, even where the YAML corrects the frequencies.
        tuning = (header.lo1, header.lo2) if header else (settings.lo1, settings.lo2)
        loads: Selection | FpswError
        try:
            if None in tuning and not settings.calnum:
                raise FpswError(b4r.no_tuning(science.obsnum))
            loads = self.locator.calibration(
                science, settings.calnum, tuning, settings.ignore_files
            ).describe()
        except FpswError as error:
            loads = error
        raw_bytes = sum(entry.size for entry in science.dumps)
        boards = len({entry.board for entry in science.dumps})
        extent = Size(raw_bytes, raw_bytes // 4 // size, boards * CHANNELS // size, boards)
        source = header.source if header else None
        outline = self._outline(science, settings)
        return Located(science.describe(), loads, source, extent, outline=outline)

    def inspect(self, located: Located, settings: Settings) -> None:
        science = self.locator.science(located.scan.number, settings.ignore_files, settings.boards)
        if not located.outline.bands:
            raise FpswError(b4r.no_tuning(science.obsnum))
        rivals = _rivals(science)
        if isinstance(located.loads, Selection):
            calnum, ignore = located.loads.number, settings.ignore_files
            loads = self.locator.calibration(science, calnum, (None, None), ignore)
            rivals += _rivals(loads)
            if not (loads.header and loads.header.is_calibration):
                self.open_loads(located.loads)  # only its records can tell if it saw the load
        if rivals:
            raise FpswError(rivals[0])
        if science.header is None or science.header.is_map:
            self.open_scan(located.scan, settings)  # only the records tell if it can be placed

    @cached_property
    def _names(self) -> Names:
        index = self.locator.index
        groups = (*index.dumps.values(), *index.logs.values(), index.unplaced)
        return Names(entry.path for entries in groups for entry in entries)

    def _outline(self, science: Files, settings: Settings) -> Outline:
        header, boards = science.header, sorted({entry.board or 0 for entry in science.dumps})
        lo1 = settings.lo1 or (header.lo1 if header else None)
        lo2 = settings.lo2 or (header.lo2 if header else None)
        bands = []
        for board in boards:
            if axis := settings.for_board(board).frequency_axis:
                bands.append((min(axis), max(axis)))
            elif lo1 and lo2:
                bands.append(b4r.band(board, lo1, lo2))
        beams = [
            beam_of(sum(band) / 2, settings.for_board(board))
            for board, band in zip(boards, bands, strict=False)
        ]
        return Outline(
            boards=boards,
            channels=CHANNELS,
            bands=bands if len(bands) == len(boards) else (),
            span=(header.start, header.start) if header and header.start else None,
            calibrations=("hot",),
            idle=b4r.idle_keys(header, settings),
            unmatched=[own for own in settings.ignore_files if not self._names.match(own)],
            mapped=bool(header and beams and covers_an_area(header, min(beams))),
        )

    def find(self, search: Search, discovery: Discovery) -> None:
        index, claimed = self.locator.index, search.obsnums
        for obsnum in filter(search.is_own, sorted({*index.logs, *index.dumps})):
            header = next((log.header for log in index.logs.get(obsnum, []) if log.header), None)
            if header and header.lo1 is not None and header.is_calibration:
                continue
            facts = (header.source, [header.project], header.start) if header else ("", [""], None)
            if not search.filters.admit(obsnum, *facts):
                discovery.filtered += 1
            elif obsnum in claimed:
                discovery.present += 1
            elif refusal := _refusal(index, obsnum, header):
                discovery.skipped[refusal].append(str(obsnum))
            elif header:
                self._add(header, search.defaults, discovery)
        for entry in index.unplaced:
            cause = (entry.problem or "").removeprefix(f"{entry.path}: ")
            discovery.skipped[f"a file that {cause}"].append(entry.path)

    def _add(self, header: LogHeader, defaults: Settings, discovery: Discovery) -> None:
        obsnum, ignore = header.obsnum, defaults.ignore_files
        try:
            science = self.locator.science(obsnum, ignore, None)
            calibration = self.locator.calibration(science, None, (header.lo1, header.lo2), ignore)
        except FpswError as error:
            unpaired = isinstance(error, NoCalibration)
            cause = "no calibration with the same tuning" if unpaired else str(error)
            discovery.skipped[cause].append(str(obsnum))
            return
        discovery.notes += _rivals(science) + _rivals(calibration)
        discovery.new.append(Found(str(obsnum), _yaml(header, calibration.obsnum)))


def _refusal(index: Index, obsnum: int, header: LogHeader | None) -> str | None:
    if header is None:
        logs = index.logs.get(obsnum)
        return logs[0].problem if logs else "no telescope log (write a YAML with `lo1` and `lo2`)"
    return header.refusal() or (None if index.dumps.get(obsnum) else "a log without dumps")


def _rivals(files: Files) -> list[str]:
    """Files for one board whose headers differ. The reduction compares the spectra as well."""
    notes = []
    first: dict[int | None, str] = {}
    for entry in files.dumps:
        other = first.setdefault(entry.board, entry.path)
        try:
            if other != entry.path and open_dumps(other).date != open_dumps(entry.path).date:
                notes.append(
                    conflict(other, entry.path, f"board {entry.board} of obsnum {files.obsnum}")
                )
        except FpswError as error:
            notes.append(str(error))
    return notes


def _yaml(header: LogHeader, calnum: int) -> str:
    source, project = (json.dumps(text) for text in (header.source, header.project))
    start = iso_date(header.start) or ""
    kind = f", a map (program {header.program})" * header.is_map
    return f"""\
# {source}{" (simulated)" * header.simulated}, project {project}, {start} UTC{kind}
# LO1 {header.lo1} GHz, LO2 {header.lo2} GHz, opacity at 220 GHz {header.opacity or "unknown"}
obsnum: {header.obsnum}
calnum: {calnum}  # the nearest earlier calibration with this tuning
{t_atm_line(header.temperature, "log")}
"""
