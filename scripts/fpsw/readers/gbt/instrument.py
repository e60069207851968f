"""The Green Bank Telescope as an instrument: observations are known by session and scans."""

import difflib
import glob
import hashlib
import os
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

from fpsw.errors import FpswError
from fpsw.readers.catalogue import is_ignored, stamped, walk
from fpsw.readers.dataset import input_path
from fpsw.readers.gbt import loads, scan
from fpsw.readers.gbt.choice import choose
from fpsw.readers.gbt.discovery import find_in
from fpsw.readers.gbt.dumps import CALIBRATION, FLAGS, SCIENCE
from fpsw.readers.gbt.flags import flag_file
from fpsw.readers.gbt.index import Index, index_files, is_sdfits_name
from fpsw.readers.gbt.sdfits import is_fits
from fpsw.readers.gbt.series import Series, default_bin
from fpsw.readers.gbt.session import Session, sessions
from fpsw.readers.instrument import (
    Archive,
    Discovery,
    File,
    Instrument,
    Located,
    Outline,
    Search,
    Selection,
    Size,
)
from fpsw.settings.model import Settings


class Gbt(Instrument):
    name = "gbt"
    key = "session"
    other_keys = ("input",)
    setup = scan.SETUP
    open_scan = staticmethod(scan.open_scan)
    open_loads = staticmethod(loads.open_loads)

    def __init__(self, archive: Archive) -> None:
        super().__init__(archive)
        self._inputs: dict[str, Index] = {}
        self._sorted: dict[tuple[int, tuple[str, ...]], dict[str, Session]] = {}

    @cached_property
    def index(self) -> Index:
        files = walk(self.archive.root, is_sdfits_name)
        return index_files(files, self.archive.cache_file("sdfits.json"), self.archive.progress)

    def handles(self, settings: Settings) -> bool:
        path = os.path.expanduser(settings.input or "")
        if settings.session or not path:
            return bool(settings.session)
        if os.path.isdir(path):
            return _holds_sdfits(path)
        return is_sdfits_name(path) or is_fits(path)

    def has_files(self) -> bool:
        return bool(self.index.files)

    def find(self, search: Search, discovery: Discovery) -> None:
        ignore = search.defaults.ignore_files
        for session in self._sessions(self.index, ignore).values():
            find_in(session, search, discovery)
        for path, message in self.index.unused.items():
            if not is_ignored(path, ignore):
                discovery.skipped[f"a file that {message.removeprefix(f'{path}: ')}"].append(path)
        discovery.notes += [
            f"{path} is cut short. Its whole rows are used."
            for path in self.index.cut
            if not is_ignored(path, ignore)
        ]

    def locate(self, settings: Settings) -> Located:
        index = self._input_index(settings.input) if settings.input else self.index
        series = choose(self._session(index, settings), settings)
        selection = Selection(self.name, _files(index, series, settings.ignore_files))
        channels, boards = series.head.channels, len(series.boards)
        share = min(1, len(settings.boards or series.boards) / boards)
        share *= default_bin(channels) / (settings.bin or default_bin(channels))
        rows = sum(board.rows for sweep in series.sweeps for board in sweep.boards.values())
        return Located(
            scan=selection,
            loads=selection,
            source=series.head.source or None,
            size=Size(
                raw_bytes=4 * channels * rows,
                cells=int(share * sum(pair.cells for pair in series.pairs)),
                bins=int(share * boards * channels / default_bin(channels)),
                boards=min(boards, len(settings.boards or series.boards)),
            ),
            t_atm=series.ambient,
            outline=_outline(series, settings, index),
        )

    def inspect(self, located: Located, settings: Settings) -> None:
        if not located.outline.boards:
            raise FpswError(
                f"{located.scan.files[0].path}: has none of the boards {settings.boards}. "
                "Correct `boards`."
            )

    def _input_index(self, given: str) -> Index:
        if given not in self._inputs:
            path = input_path(given)
            files = walk(path, is_sdfits_name) if os.path.isdir(path) else [stamped(path)]
            name = f"sdfits-{hashlib.sha256(os.fsencode(path)).hexdigest()[:12]}.json"
            self._inputs[given] = index_files(files, self.archive.cache_file(name))
        return self._inputs[given]

    def _sessions(self, index: Index, ignore: Sequence[str]) -> dict[str, Session]:
        key = (id(index), tuple(ignore))
        if key not in self._sorted:
            kept = {path for path in index.files if not is_ignored(path, ignore)}
            self._sorted[key] = sessions(piece for piece in index.pieces if piece.path in kept)
        return self._sorted[key]

    def _session(self, index: Index, settings: Settings) -> Session:
        known = self._sessions(index, settings.ignore_files)
        wanted = (settings.session or "").casefold()
        matches = [own for name, own in known.items() if wanted in ("", name.casefold())]
        if len(matches) == 1 or settings.session in known:
            return known.get(settings.session or "", matches[0])
        where = settings.input or f"The archive {self.archive.root}"
        if matches:
            names = ", ".join(own.name for own in matches[:5])
            raise FpswError(f"{where} holds several sessions ({names}). Choose with `session`.")
        for path, message in index.unused.items():
            if (settings.input and not known) or (wanted and wanted in path.casefold()):
                raise FpswError(message)
        close = difflib.get_close_matches(settings.session or "", known, 1)
        cure = f"Did you mean {close[0]}?" if close else "Correct the YAML, or restore the files."
        raise FpswError(f"{where} has no raw SDFITS of session {settings.session or 'any'}. {cure}")


def _holds_sdfits(folder: str) -> bool:
    """Itself, or as a session does, in the folders of its banks."""
    patterns = "*", "*/*", "*/*/*"
    return any(
        is_sdfits_name(name) for own in patterns for name in glob.iglob(own, root_dir=folder)
    )


def _outline(series: Series, settings: Settings, index: Index) -> Outline:
    keys = {n: key for n, key in series.boards.items() if n in (settings.boards or [n])}
    bands = []
    for number, key in keys.items():
        board = series.pairs[0].boards[key]
        half = abs(board.step) * series.head.channels / 2
        axis = settings.for_board(number).frequency_axis
        ends = axis or ((board.centre - half) / 1e9, (board.centre + half) / 1e9)
        bands.append((min(ends), max(ends)))
    if calibration := series.calibration:
        forms = ["hot"] if calibration.is_vane else ["two_load", "two_load_sky", "hot"]
    else:
        forms = ["t_sys"] * any(sweep.has_diode for sweep in series.sweeps)
    return Outline(
        tuned=True,
        boards=list(keys),
        channels=series.head.channels,
        file_channels=series.head.channels,
        bands=bands,
        span=(series.pairs[0].start, series.sweeps[-1].head.end),
        scans=series.numbers,
        calibrations=forms,
        setup=scan.setup_of(series),
        unmatched=[name for name in settings.ignore_files if not index.names.match(name)],
    )


def _files(index: Index, series: Series, ignore: Sequence[str]) -> list[File]:
    spans: dict[tuple[str, str], list[tuple[int, int, int]]] = defaultdict(list)
    calibration = series.calibration.sweeps if series.calibration else ()
    for role, sweeps in ((SCIENCE, series.sweeps), (CALIBRATION, calibration)):
        for piece in (piece for sweep in sweeps for piece in sweep.pieces):
            spans[piece.path, role] += [(piece.table, *span) for span in piece.spans]
    files = [
        replace(index.files[path], role=role, rows=sorted(own))
        for (path, role), own in spans.items()
    ]
    beside = dict.fromkeys(flag_file(file.path) for file in files)
    return files + [
        stamped(path, FLAGS) for path in beside if path and not is_ignored(path, ignore)
    ]
