"""SEQUOIA and the 1 mm receiver as an instrument: observations are known by their obsnum."""

from functools import cached_property

from fpsw.errors import FpswError
from fpsw.readers.catalogue import Names
from fpsw.readers.instrument import (
    Claim,
    Discovery,
    Instrument,
    Located,
    Outline,
    Search,
    Selection,
    Size,
)
from fpsw.readers.lmt.locate import LOG
from fpsw.readers.lmt.offsets import beam_of, covers_an_area
from fpsw.readers.lmt.wares.discovery import T_ATM, find_in
from fpsw.readers.lmt.wares.feeds import FOREIGN, INPUTS, idle_keys
from fpsw.readers.lmt.wares.files import OF_SCAN, open_roaches
from fpsw.readers.lmt.wares.index import Index, index_archive
from fpsw.readers.lmt.wares.locate import Science, calibration, science
from fpsw.readers.lmt.wares.stays import lack_of_positions, match_log, science_track
from fpsw.readers.scan import Loads, Scan
from fpsw.settings.model import Settings


class Wares(Instrument):
    name = "wares"
    key = "obsnum"
    foreign = FOREIGN

    @cached_property
    def index(self) -> Index:
        return index_archive(self.archive)

    def has_files(self) -> bool:
        return bool(self.index.logs or self.index.roaches)

    def claim(self, obsnum: int) -> Claim:
        if (log := self.index.log(obsnum)) and log.is_wares:
            return Claim.OWN_LOG
        if obsnum in self.index.roaches:
            return Claim.DUMPS
        return Claim.ANY_LOG if obsnum in self.index.logs else Claim.NONE

    def find(self, search: Search, discovery: Discovery) -> None:
        find_in(self.index, search, discovery)

    def locate(self, settings: Settings) -> Located:
        scan = science(self.index, settings.obsnum or 0, settings)
        loads: Selection | FpswError
        try:
            own = calibration(self.index, scan, settings.calnum, settings.ignore_files)
            files = own.described() + scan.files.described(OF_SCAN)
            loads = Selection(self.name, files, own.obsnum)
        except FpswError as error:
            loads = error
        return Located(
            scan=Selection(self.name, scan.files.described(), scan.files.obsnum),
            loads=loads,
            source=scan.log.header.source or None,
            size=_size(scan, settings.bin or 1),
            t_atm=T_ATM,
            outline=self._outline(scan, settings),
        )

    def inspect(self, located: Located, settings: Settings) -> None:
        mapped = science(self.index, located.scan.number, settings).log.header.is_map
        track, _ = science_track(located.scan.paths(LOG)[0], mapped)
        roaches, faults = open_roaches(located.scan.files, located.scan.number)
        for roach in roaches.values():
            dumps = max(map(roach.dumps, range(INPUTS)), key=lambda own: len(own.rows))
            stays = match_log(track, dumps.middle, dumps.exposure)
            if lack := lack_of_positions(track, stays, mapped):
                faults.append(f"{roach.path}: {lack}")
        if isinstance(located.loads, Selection):
            faults += open_roaches(located.loads.files, located.loads.number)[1]
            if not located.loads.paths(LOG):
                self.open_loads(located.loads)  # only its power can tell if it saw the load
        if faults:
            raise FpswError(" ".join(faults))

    # `scan` and `loads` are imported late: they load scipy, which planning does not need.

    @staticmethod
    def open_scan(selection: Selection, settings: Settings) -> Scan:
        from fpsw.readers.lmt.wares.scan import open_scan

        return open_scan(selection, settings)

    @staticmethod
    def open_loads(selection: Selection) -> Loads:
        from fpsw.readers.lmt.wares.loads import open_loads

        return open_loads(selection)

    @cached_property
    def _names(self) -> Names:
        logs = [own.file.path for files in self.index.logs.values() for own in files]
        return Names(
            logs + [own.file.path for files in self.index.roaches.values() for own in files]
        )

    def _outline(self, scan: Science, settings: Settings) -> Outline:
        modes = {own.roach: own.mode for own in scan.files.roaches if own.mode}
        feeds = {board: feed for board, feed in scan.feeds.items() if feed.roach in modes}
        header, bands, beams = scan.log.header, [], []
        for board, feed in feeds.items():
            centre, half = scan.log.banks[feed.bank].centre, modes[feed.roach].bandwidth / 2
            ends = settings.for_board(board).frequency_axis or (centre - half, centre + half)
            bands.append((min(ends), max(ends)))
            beams.append(beam_of(sum(ends) / 2, settings.for_board(board)))
        return Outline(
            tuned=True,
            boards=list(feeds),
            channels=min(mode.channels for mode in modes.values()),
            bands=bands,
            span=(header.start, header.start) if header.start else None,
            calibrations=("hot",),
            idle=idle_keys(scan.log, settings),
            unmatched=[own for own in settings.ignore_files if not self._names.match(own)],
            mapped=covers_an_area(header, min(beams, default=0)),
        )


def _size(scan: Science, binned: int) -> Size:
    files = {own.roach: (own.file.size, own.mode) for own in scan.files.roaches if own.mode}
    own = [files[feed.roach] for feed in scan.feeds.values() if feed.roach in files]
    raw_bytes = sum(size for size, _ in own)  # the inputs are interleaved, so each reads all
    bins = sum(mode.channels for _, mode in own) // binned
    return Size(raw_bytes, raw_bytes // INPUTS // 4 // binned, bins, len(own))
