"""XFFTS dump files: binary with either header, or converted to netCDF."""

import os
import re
import weakref
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from fpsw.arrays import Floats, Ints, State
from fpsw.errors import FpswError
from fpsw.readers.catalogue import Facts
from fpsw.readers.instrument import File

CHANNELS, BANDWIDTH = 32768, 2.5  # GHz
HEADER_BYTES = 256
RECORD_BYTES = HEADER_BYTES + 4 * CHANNELS
PREFETCH_BYTES, PREFETCH_STEP = 2**27, 2**20
MAX_OBSNUM = 999_999
HEADERS_READ = 3  # of a file whose name has no obsnum, as the first may be garbage
NAMES = [
    re.compile(pattern)
    for pattern in (
        r"xffts(?P<obsnum>)\d+\.xfftsx\.(?P<unit>0[1-4])(\.nc)?",
        r"xffts\d+\.obsnum(?P<obsnum>\d+)\.xfftsx\.(?P<unit>0[1-4])(\.nc)?",
        r"(?P<obsnum>\d+)_xffts\d+\.xfftsx\.(?P<unit>0[1-4])(\.nc)?",
        r"xffts_\d+_(?P<obsnum>\d+)_(?P<unit>0[1-4])\.nc",
    )
]
_FIELDS = ("date", "obsnum", "bufpos", "chopperpos", "scancount", "integtime")
_POSITIONS = ("ON", "REF", "CAL")
_MAP_MODES = ("OTF", "MAP", "LISS")
_CURE = "Restore the file, or name it under `ignore_files`."


def _layout(integer: str) -> np.dtype[np.void]:
    fields = [("date", "S28"), ("junk1", "V4"), ("obsnum", integer), ("bufpos", "S8")]
    fields += [("scanmode", "S8"), ("chopperpos", "S8"), ("scancount", integer)]
    fields += [("speccount", integer), ("integtime", "<i4")]
    return np.dtype([*fields, ("junk2", f"V{HEADER_BYTES - np.dtype(fields).itemsize}")])


_LAYOUTS = (_layout("<i8"), _layout("<i4"))


@dataclass(frozen=True)
class Records:
    """The headers of a file's records, and a way to their spectra."""

    path: str
    date: list[str]
    obsnums: Ints
    state: Ints
    scancount: Ints
    integtime: Ints  # microseconds
    spare_bytes: int  # of a last record that was cut short
    read: Callable[[int, int], Floats]
    of_a_map: bool  # as far as `scanmode` tells

    @property
    def obsnum(self) -> int | None:
        """The commonest believable one."""
        votes = Counter(n for n in self.obsnums.tolist() if 0 < n <= MAX_OBSNUM)
        return votes.most_common(1)[0][0] if votes else None


def open_records(path: str, limit: int | None = None, *, prefetch: bool = False) -> Records:
    """Read the headers of the first `limit` records, or of all.

    `prefetch` is for a caller that will go on to read the spectra.
    """
    try:
        is_netcdf = path.endswith(".nc")
        columns, spare, read = _netcdf(path, limit) if is_netcdf else _binary(path, limit, prefetch)
    except (OSError, RuntimeError, IndexError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise FpswError(f"{path}: cannot be read as an XFFTS dump ({cause}). {_CURE}") from None
    positions, choppers = _texts(columns["bufpos"]), _texts(columns["chopperpos"])
    if positions and not set(positions) & set(_POSITIONS):
        raise FpswError(f"{path}: is not an XFFTS dump: no record has a known position. {_CURE}")
    return Records(
        path,
        _texts(columns["date"]),
        np.asarray(columns["obsnum"], np.int64),
        np.array([_state(*pair) for pair in zip(positions, choppers, strict=True)], np.int8),
        np.asarray(columns["scancount"], np.int64),
        np.asarray(columns["integtime"], np.int64),
        spare,
        read,
        any(mode.upper().startswith(_MAP_MODES) for mode in _texts(columns["scanmode"][:1])),
    )


def describe(file: File) -> Facts:
    """For the catalogue. The file is opened only if its name has no obsnum."""
    name = os.path.basename(file.path)
    match = next(filter(None, (pattern.fullmatch(name) for pattern in NAMES)))
    try:
        if is_empty(file):
            raise FpswError(f"{file.path}: is empty: it has no whole record.")
        if not (
            obsnum := int(match["obsnum"] or 0) or open_records(file.path, HEADERS_READ).obsnum
        ):
            raise FpswError(
                f"{file.path}: has an obsnum of 0 or garbage. Link it under a name that has the "
                "obsnum."
            )
    except FpswError as error:
        return {"obsnum": None, "problem": str(error)}
    return {"obsnum": obsnum}


def is_empty(file: File) -> bool:
    return file.size == 0 or (0 < file.size < RECORD_BYTES and not file.path.endswith(".nc"))


def same_content(one: Records, other: Records) -> bool:
    """True of a copy, and of a dump and its conversion."""
    if not (
        np.array_equal(one.state, other.state) and np.array_equal(one.integtime, other.integtime)
    ):
        return False
    return all(
        np.array_equal(one.read(i, i + 1), other.read(i, i + 1), equal_nan=True)
        for i in range(len(one.state))
    )


@cache
def _state(position: str, chopper: str) -> State:
    if position not in _POSITIONS:
        return State.NONE
    if chopper == "R":
        return State.HOT
    return {"ON": State.ON, "REF": State.OFF, "CAL": State.SKY}[position]


def _texts(column: Any) -> list[str]:
    items = [row.tobytes() for row in column] if column.ndim == 2 else column.tolist()
    texts = {
        item: (item.decode("latin-1") if isinstance(item, bytes) else item)
        .partition("\0")[0]
        .strip()
        for item in set(items)
    }
    return [texts[item] for item in items]


def _binary(
    path: str, limit: int | None, prefetch: bool
) -> tuple[Any, int, Callable[[int, int], Floats]]:
    file = open(path, "rb", buffering=0)  # noqa: SIM115 - kept open, or read-ahead starts anew
    buffer = np.empty((0, RECORD_BYTES // 4), "<f4")

    def read(start: int, stop: int) -> Floats:
        # Not a memory map: its pages would count against a cluster job's memory.
        nonlocal buffer
        if len(buffer) < stop - start:
            buffer = np.empty((stop - start, RECORD_BYTES // 4), "<f4")
        records = buffer[: stop - start]
        try:
            file.seek(start * RECORD_BYTES)
            if file.readinto(records.data) != records.nbytes:
                raise OSError("it shrank while being read")
        except OSError as error:
            raise FpswError(f"{path}: cannot be read ({error}). {_CURE}") from None
        return records[:, HEADER_BYTES // 4 :]

    weakref.finalize(read, file.close)
    count, spare = divmod(os.fstat(file.fileno()).st_size, RECORD_BYTES)
    starts = range(0, count * RECORD_BYTES, RECORD_BYTES)[:limit]
    if prefetch and hasattr(os, "posix_fadvise"):
        # Else each header waits for the disk, and the spectra are then fetched around them.
        for start in range(0, min(count * RECORD_BYTES, PREFETCH_BYTES), PREFETCH_STEP):
            os.posix_fadvise(file.fileno(), start, PREFETCH_STEP, os.POSIX_FADV_WILLNEED)
    headers = b"".join(os.pread(file.fileno(), HEADER_BYTES, start) for start in starts)
    columns = max(
        (np.frombuffer(headers, layout) for layout in _LAYOUTS),
        key=lambda records: sum(map(_POSITIONS.__contains__, _texts(records["bufpos"]))),
    )
    return columns, spare, read


def _netcdf(path: str, limit: int | None) -> tuple[Any, int, Callable[[int, int], Floats]]:
    import netCDF4

    file = netCDF4.Dataset(path)  # closed when `read` is dropped
    file.set_auto_maskandscale(False)
    if file["array"].shape[1:] != (CHANNELS,):
        raise ValueError(f"`array` does not have {CHANNELS} channels")
    if file.disk_format == "HDF5":
        file["array"].set_var_chunk_cache(size=32 * RECORD_BYTES)

    def read(start: int, stop: int) -> Floats:
        try:
            return np.asarray(file["array"][start:stop], np.float32)
        except (OSError, RuntimeError) as error:
            raise FpswError(f"{path}: cannot be read ({error}). {_CURE}") from None

    columns = {name: np.asarray(file[name][:limit]) for name in _FIELDS}
    modes = file["scanmode"][:1] if "scanmode" in file.variables else []
    return columns | {"scanmode": np.asarray(modes)}, 0, read
