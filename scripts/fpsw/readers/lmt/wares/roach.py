"""The file of one ROACH: the dumps of its four inputs, row by row."""

import os
import re
import weakref
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fpsw.arrays import MIN_CHANNELS, Bools, Floats, Ints
from fpsw.errors import FpswError
from fpsw.findings import lmt
from fpsw.findings.record import Finding
from fpsw.readers.catalogue import Facts
from fpsw.readers.instrument import File
from fpsw.readers.lmt.files import Mode, conflict
from fpsw.readers.lmt.values import number, text
from fpsw.readers.lmt.wares.cut_file import open_even_if_cut
from fpsw.readers.scan import READING, Stream

NAMES = [re.compile(r"(?!.*allantest)roach(?P<unit>[0-7])_(?P<obsnum>\d+)_.*\.nc")]
ROACHES = 8
OF_SCAN = "scan "  # before the role of a scan's file, among its calibration's
LATENCY = 0.03  # s from a dump's middle to the start of its read-out, as measured on the sky
MAX_READ_OUT = 0.5  # s, of all four inputs
MOSTLY = 0.8  # a counter that stands still for more of the dumps does not count
COMPARED_ROWS = 256
MOST_SKIPPED = 64  # rows that are read for nothing, to spare a call
_DATA = "Data.Integrate."
_CURE = "Restore the file, or name it under `ignore_files`."


class Damaged(FpswError):
    """It is the file's content that is at fault, so another try will do no better."""


@dataclass(frozen=True)
class InputDumps:
    """Of one input, in order of time, each once."""

    roach: "Roach"
    rows: Ints
    middle: Floats  # Unix s
    exposure: Floats  # s; 0 where it is unknown
    counts: dict[str, int]

    def only(self, chosen: Bools) -> "InputDumps":
        middle, exposure = self.middle[chosen], self.exposure[chosen]
        return replace(self, rows=self.rows[chosen], middle=middle, exposure=exposure)

    def stream(self, state: Ints) -> Stream:
        return Stream(
            origin=self.roach.path,
            time=self.middle - self.exposure / 2,
            state=state.astype(np.int8),
            exposure=self.exposure.copy(),
            scan=np.zeros(len(state), int),
            channels=self.roach.mode.channels,
            read=lambda start, stop: self.roach.read(self.rows[start:stop]),
            scale=self.scale,
        )

    @property
    def scale(self) -> Floats:
        """From counts to power. A calibration's dumps need not be as long as the scan's."""
        return 1 / np.where(self.exposure > 0, self.exposure, np.inf)


class Roach:
    """The spectra stay on disk. The file is closed when this is dropped."""

    def __init__(self, path: str) -> None:
        self.path, self.is_cut = path, False
        with self._blaming_the_file():
            if not os.path.getsize(path):
                raise Damaged(f"{path}: is empty. {_CURE}")
            self._file, self.is_cut = open_even_if_cut(path)
            weakref.finalize(self, self._file.close)  # or it stays locked until collected
            self._file.set_auto_maskandscale(False)
            self._spectra = self._file[_DATA + "Data"]
            megahertz = number(self._file, "Header.Mode.Bandwidth") or 0
            if self._spectra.ndim != 2 or self._spectra.shape[1] < MIN_CHANNELS:
                raise ValueError("it has no spectra")
            if not 10 <= megahertz <= 1e4:
                raise ValueError("it has no Header.Mode.Bandwidth in MHz")
            self.mode = Mode(self._spectra.shape[1], megahertz / 1e3)
            self.obsnum = number(self._file, "Header.Telescope.ObsNum")
            self.program = text(self._file, "Header.Telescope.obspgm")
            self._inputs, self._stamps, self._exposure, read_out = map(
                self._column, ("Inputs", "time", "sync_time", "read_time")
            )
            has_counter = _DATA + "acc_n" in self._file.variables
            self._counter = self._column("acc_n") if has_counter else np.zeros(len(read_out))
        if self.is_cut:  # a lost number would read as input 0
            self._inputs[np.flatnonzero(self._inputs).max(initial=-1) + 1 :] = np.nan
        self._stamps[~((self._stamps > 1e9) & (self._stamps < 1e10))] = np.nan
        known = (read_out > 0) & (read_out < MAX_READ_OUT)
        self._stamps -= np.where(known, read_out, np.median(read_out[known]) if known.any() else 0)
        self._exposure[~((self._exposure > 0) & (self._exposure < 1e3))] = 0
        # A classic file that is cut short reads as zeros.
        self.is_cut |= bool(len(self._stamps) and np.isnan(self._stamps[-1]))

    def dumps(self, number: int) -> InputDumps:
        of_input = np.flatnonzero(self._inputs == number)
        dated = of_input[np.isfinite(self._stamps[of_input])]
        repeated = repeats(np.diff(self._counter[dated], prepend=np.nan) == 0)
        rows = dated[~repeated]
        rows = rows[in_order(self._stamps[rows])]
        counts = {
            "repeated_dumps": int(repeated.sum()),
            "dumps_with_a_wrong_time": len(of_input) - int(repeated.sum()) - len(rows),
        }
        middle = self._stamps[rows] - self._wait(number, rows) - LATENCY
        return InputDumps(self, rows, middle, self._exposure[rows], counts)

    def read(self, rows: Ints) -> Floats:
        """`rows` rise. The library is far quicker with a slice than with a list."""
        if len(leaps := np.flatnonzero(np.diff(rows) > MOST_SKIPPED)):
            return np.concatenate([self.read(part) for part in np.split(rows, leaps + 1)])
        with self._blaming_the_file(), np.errstate(over="ignore"):
            try:
                with READING:
                    span = self._spectra[rows[0] : rows[-1] + 1]
                return np.asarray(span if len(span) == len(rows) else span[rows - rows[0]], "f4")
            except RuntimeError:
                if not self.is_cut:
                    raise
        if len(rows) == 1:
            return np.full((1, self.mode.channels), np.nan, np.float32)
        return np.concatenate([self.read(half) for half in np.array_split(rows, 2)])

    def same_content(self, other: "Roach") -> bool:
        if self.mode != other.mode or not np.array_equal(self._stamps, other._stamps, True):
            return False
        rows = np.arange(len(self._stamps))
        parts = (rows[start : start + COMPARED_ROWS] for start in rows[::COMPARED_ROWS])
        return all(np.array_equal(self.read(part), other.read(part), True) for part in parts)

    def _wait(self, number: int, rows: Ints) -> float:
        """The inputs integrate together, and each waits for those before it to be read out."""
        rows = rows[rows >= number]
        waits = (self._stamps[rows] - self._stamps[rows - number])[self._inputs[rows - number] == 0]
        waits = waits[np.abs(waits) < MAX_READ_OUT]
        return float(np.median(waits)) if len(waits) else 0.0

    def _column(self, name: str) -> Floats:
        variable: Any = self._file[_DATA + name]
        if variable.shape != self._spectra.shape[:1]:
            raise ValueError(f"{_DATA}{name} does not have a value for each dump")
        return np.array(variable[:], float)

    @contextmanager
    def _blaming_the_file(self) -> Iterator[None]:
        try:
            yield
        except (OSError, RuntimeError, IndexError, ValueError, EOFError) as error:
            cause = getattr(error, "strerror", None) or error
            # HDF5 has one error for a lock, a lost disk and a bad block.
            may_pass = isinstance(error, OSError | RuntimeError) and not self.is_cut
            kind = FpswError if may_pass else Damaged
            cause = "it is cut short" if self.is_cut else cause
            raise kind(f"{self.path}: cannot be read as WARES dumps ({cause}). {_CURE}") from None


def open_roaches(
    files: Iterable[File], obsnum: int, prefix: str = ""
) -> tuple[dict[int, Roach], list[str]]:
    """Those that can be read, by number; and why each of the others cannot."""
    roaches: dict[int, Roach] = {}
    faults = []
    numbers = {f"{prefix}{number}": number for number in range(ROACHES)}
    for file in (file for file in files if file.role in numbers):
        try:
            roach = Roach(file.path)
        except Damaged as fault:
            faults.append(str(fault))
            continue
        first = roaches.setdefault(number := numbers[file.role], roach)
        if first is not roach and not first.same_content(roach):
            raise FpswError(conflict(first.path, file.path, f"roach{number} of obsnum {obsnum}"))
    return roaches, faults


def doubts(roaches: Iterable[Roach], obsnum: int) -> list[Finding]:
    findings = []
    for roach in roaches:
        if roach.is_cut:
            findings.append(lmt.ROACH_CUT(path=roach.path))
        if roach.obsnum and roach.obsnum != obsnum:
            recorded = int(roach.obsnum)
            findings.append(lmt.OBSNUM_MISFILED(path=roach.path, obsnum=obsnum, recorded=recorded))
    return findings


def describe(file: File) -> Facts:
    """For the catalogue."""
    try:
        mode = Roach(file.path).mode
    except FpswError as error:
        return {"problem": str(error)}
    return {"mode": [mode.channels, mode.bandwidth]}


def repeats(as_before: Bools) -> Bools:
    """The dumps that were read out twice, given those in which something has not changed."""
    return as_before & (as_before.sum() <= MOSTLY * len(as_before))


def in_order(times: Floats) -> Ints:
    """The indices of the longest run, with gaps, in which time never goes back."""
    if (np.diff(times) >= 0).all():
        return np.arange(len(times))
    ends: list[int] = []  # of the best run of each length
    before = np.full(len(times), -1)
    for i, time in enumerate(times):
        length = bisect_right(ends, time, key=lambda end: times[end])
        before[i] = ends[length - 1] if length else -1
        ends[length : length + 1] = [i]
    run = [ends[-1]]
    while before[run[-1]] >= 0:
        run.append(int(before[run[-1]]))
    return np.array(run[::-1])
