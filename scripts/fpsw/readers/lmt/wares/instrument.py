"""WARES among the LMT's backends: how its files are recognised, and which calibration fits.

It serves SEQUOIA and the 1 mm receiver.
"""

from fpsw.arrays import Window
from fpsw.errors import FpswError
from fpsw.readers.instrument import File, Located, Selection
from fpsw.readers.lmt.backend import NO_PIXEL, Backend, Remarks, Science
from fpsw.readers.lmt.catalogue import Format
from fpsw.readers.lmt.files import LOG, Feed, Files, Mode
from fpsw.readers.lmt.log import SEQUOIA, LogHeader
from fpsw.readers.lmt.track import science_track
from fpsw.readers.lmt.wares import roach
from fpsw.readers.lmt.wares.feeds import (
    INPUTS,
    SETUP,
    T_ATM,
    all_feeds,
    chosen_feeds,
    named_feeds,
    setup_of,
)
from fpsw.readers.lmt.wares.roach import OF_SCAN, open_roaches
from fpsw.readers.lmt.wares.subscans import lack_of_positions, match_log
from fpsw.readers.scan import Loads, Scan, Setup
from fpsw.settings.model import Settings
from fpsw.settings.values import PIXELS

MAX_DETUNING = 0.1  # GHz; a calibration may have been tuned to another source's velocity


def _refusal(header: LogHeader) -> str | None:
    if not header.is_wares:
        return f"another receiver's scan ({header.receiver or 'unnamed'})"
    if other := header.other_purpose(["ps", "bs"]):
        return other
    if not header.banks:
        return "a scan whose log has no sky frequency or sideband"
    if header.nods and len(header.beams) != 2:
        return "a Bs scan whose log does not name two pixels"
    return None


class Wares(Backend):
    name = "wares"
    format = Format(
        name,
        roach.NAMES,
        roach.describe,
        # The total-power meter's log, which is B4R's usual one, can stand in for a lost one.
        log_kinds=[("ifproc",), ("lmttpm",)],
        is_own=lambda header: header.is_wares,
        refusal=_refusal,
    )
    programs = "a Ps, Bs or Map scan"
    no_log = "no telescope log, which alone says where the telescope pointed"
    unit_name = "roach{}"
    inputs = INPUTS
    t_atm = T_ATM
    setup = SETUP

    def feeds(self, files: Files, settings: Settings) -> dict[int, Feed]:
        if not (files.log and (header := files.header)):
            raise FpswError(
                f"obsnum {files.obsnum} has {self.no_log}. Restore its ifproc file to "
                f"{self.archive.root}."
            )
        where = f"obsnum {files.obsnum} ({files.log.file.path})"
        if not (settings.boards or header.has_pixel_on_source):
            raise FpswError(f"{where} is {NO_PIXEL}. Choose with `boards`: board 1 is pixel 0.")
        if not (named := named_feeds(header, settings)):
            raise FpswError(
                f"{where} has none of the boards {settings.boards}, but 1 to "
                f"{len(all_feeds(header))}. Correct `boards`."
            )
        feeds, aimed = chosen_feeds(header, settings), {n for n in named if named[n].on_source}
        if not feeds.keys() & (aimed or named):
            raise FpswError(
                f"{where} has no pixel on the source but those of `drop_pixels: "
                f"{settings.drop_pixels}`. Keep one, or remove the observation."
            )
        return feeds

    def band(self, scan: Science, feed: Feed, mode: Mode) -> Window:
        centre = _header(scan).banks[feed.bank].centre
        return centre - mode.bandwidth / 2, centre + mode.bandwidth / 2

    def misfit(self, calibration: LogHeader, scan: Science) -> str | None:
        if not calibration.is_calibration:
            return f"it is no calibration, but of program {calibration.program}. Check the number."
        if not calibration.valid:
            return "it was aborted, and its log marks it invalid. Choose another."
        used = {feed.bank for feed in scan.feeds.values()}
        pairs = zip(calibration.banks, _header(scan).banks, strict=False)
        for number, (bank, wanted) in enumerate(pairs):
            fits = bank.upper == wanted.upper and abs(bank.centre - wanted.centre) <= MAX_DETUNING
            if number in used and not fits:
                return (
                    f"it is mistuned: bank {number} is at {bank}, not {wanted}. Check the number."
                )
        return None

    def differ(self, one: File, other: File) -> bool:
        return one.size != other.size

    def select_loads(self, calibration: Files, scan: Science) -> Selection:
        """With the scan's files, as a map may have loads of its own."""
        files = calibration.with_roles() + scan.files.with_roles(OF_SCAN)
        return Selection(self.name, files, calibration.obsnum)

    def setup_of(self, scan: Science) -> Setup:
        return setup_of(_header(scan), scan.settings)

    def remarks(self, scan: Science, header: LogHeader) -> Remarks:
        banks, is_array = header.banks, header.receiver == SEQUOIA
        opacity = header.opacity or "unknown"
        setup = [f"# {header.receiver}, {header.program}, opacity at 220 GHz {opacity}"]
        if is_array and header.is_map:
            setup += [
                f"# Boards {PIXELS * n + 1}-{PIXELS * (n + 1)}: pixels 0-{PIXELS - 1}, "
                f"bank {n}, {bank}"
                for n, bank in enumerate(banks)
                if not header.is_idle(n)
            ]
        else:
            feeds = chosen_feeds(header, scan.settings).items()
            setup += [f"# Board {n}: {feed.name}, {banks[feed.bank]}" for n, feed in feeds]
        hints = [
            f"# T_atm is config.yaml's, or else the {T_ATM:.0f} K that the LMT takes for its hot "
            "load."
        ]
        if header.velocity is not None:
            hints.append(
                f"# velocity: {header.velocity:.6g}  # km/s, the log's; measures all listed lines"
            )
        if is_array and header.is_map:
            hints.append("# drop_pixels: [13]  # to leave out, by the LMT's numbers from 0")
            hints.append("# bin: 4  # channels; a map's memory and time fall in proportion")
        elif is_array:
            hints.append("# blank_pixels: true  # reduce the others too, as a check on false lines")
        return Remarks("", setup, "the nearest earlier one; the log names none", hints)

    def inspect(self, located: Located, settings: Settings) -> None:
        header = _header(self.science(located.scan.number, settings))
        track = science_track(located.scan.paths(LOG)[0], header)
        roaches, faults = open_roaches(located.scan.files, located.scan.number)
        for file in roaches.values():
            dumps = max(map(file.dumps, range(INPUTS)), key=lambda dumps: len(dumps.rows))
            subscans = match_log(track, dumps.middle, dumps.exposure)
            if lack := lack_of_positions(track, subscans, header):
                faults.append(f"{file.path}: {lack}")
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


def _header(scan: Science) -> LogHeader:
    assert scan.files.header is not None  # `feeds` refuses a scan without
    return scan.files.header
