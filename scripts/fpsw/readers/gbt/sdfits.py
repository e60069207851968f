"""The tables of an SDFITS file, a row at a time.

astropy parses the headers. The rows are read from their offsets, and not through a memory map,
whose pages would count against a cluster job's memory.
"""

import gzip
import os
import tempfile
import warnings
import weakref
import zlib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import IO, Any

import numpy as np

from fpsw.arrays import Floats, Ints
from fpsw.errors import FpswError

REQUIRED = ("DATA", "SCAN", "OBSMODE", "DATE-OBS", "CRVAL1", "CDELT1", "CRPIX1")
CURE = "Restore it, or name it under `ignore_files`."
_FITS, _GZIP = b"SIMPLE  =", b"\x1f\x8b"
_BLOCK = 2880
_WORTH_A_SEEK = 4096  # bytes between two wanted columns


class NotSdfits(FpswError):
    """A sound file of another kind."""


class _Source:
    """An open file, closed when the last of its tables is dropped."""

    def __init__(self, path: str) -> None:
        self.path = path
        self.file = _opened(path)
        weakref.finalize(self, self.file.close)

    def read(self, start: int, size: int) -> bytes:
        try:
            data = os.pread(self.file.fileno(), size, start)
            if len(data) < size:
                raise OSError("it shrank while being read")
        except OSError as error:
            raise FpswError(f"{self.path}: cannot be read ({error}). {CURE}") from None
        return data


class Table:
    def __init__(self, source: _Source, hdu: Any, primary: Any, first_record: int) -> None:
        self.path = source.path
        self.first_record = first_record  # of the file, as flag files count its rows
        self._source = source
        self._headers = (hdu.header, primary)
        self._columns = {column.name.upper(): column for column in hdu.columns}
        layout = hdu.columns.dtype.newbyteorder(">")
        self._fields = {name.upper(): layout.fields[name][:2] for name in layout.names}
        self._start, self._width = hdu.fileinfo()["datLoc"], hdu.header["NAXIS1"]
        kind = self._fields["DATA"][0]
        if layout.itemsize != self._width or "P" in self._columns["DATA"].format:
            raise ValueError("its rows are not of one fixed layout")
        self.channels = kind.itemsize // kind.base.itemsize
        whole = (os.fstat(source.file.fileno()).st_size - self._start) // self._width
        self.rows: int = min(hdu.header["NAXIS2"], max(whole, 0))
        self.is_cut: bool = self.rows < hdu.header["NAXIS2"]
        self.unit_column = f"TUNIT{list(self._columns).index('DATA') + 1}"

    def has(self, name: str) -> bool:
        return name in self._fields or any(name in header for header in self._headers)

    def columns(self, rows: Ints, defaults: Mapping[str, Any]) -> dict[str, np.ndarray]:
        """The columns that `defaults` names, each of its default's type.

        SDFITS lets a header keyword stand for a column that never changes.
        """
        raw = self._raw(rows, [name for name in defaults if name in self._fields])
        columns = {}
        for name, default in defaults.items():
            keyword = next((h[name] for h in self._headers if name in h), default)
            values = raw[name] if name in raw else np.full(len(rows), keyword)
            try:
                columns[name] = _converted(values, default)
            except (TypeError, ValueError):
                raise FpswError(f"{self.path}: has garbage in {name}. {CURE}") from None
        return columns

    def spectrum(self, row: int) -> Floats:
        """NaN where a FLAGS column says so."""
        values = self._scaled("DATA", self._cell("DATA", row)).astype(np.float32)
        if "FLAGS" in self._fields:
            flags, form = self._cell("FLAGS", row), str(self._columns["FLAGS"].format)
            if form.endswith("X"):
                flags = np.unpackbits(flags.view(np.uint8))[: self.channels]
            flagged = flags == ord("T") if form.endswith("L") else flags != 0
            if len(flagged) in (1, self.channels):
                values[np.broadcast_to(flagged, values.shape)] = np.nan
        return values

    def digest(self, row: int) -> int:
        """Of a few channels: enough to tell a copy of a row from a rival."""
        kind, offset = self._fields["DATA"]
        start = self._start + row * self._width + offset + kind.itemsize // 3
        return zlib.crc32(self._source.read(start, min(64, kind.itemsize // 2)))

    def _cell(self, name: str, row: int) -> np.ndarray:
        kind, offset = self._fields[name]
        data = self._source.read(self._start + row * self._width + offset, kind.itemsize)
        return np.frombuffer(data, kind.base)

    def _raw(self, rows: Ints, names: list[str]) -> dict[str, np.ndarray]:
        raw = {}
        for group in self._neighbours(names):
            first, (kind, last) = self._fields[group[0]][1], self._fields[group[-1]]
            size = last + kind.itemsize - first
            starts = (self._start + rows.astype(np.int64) * self._width + first).tolist()
            data = b"".join(self._source.read(start, size) for start in starts)
            for name in group:
                kind, offset = self._fields[name]
                if kind.itemsize and starts:
                    values = np.ndarray(len(rows), kind.base, data, offset - first, (size,))
                    is_logical = str(self._columns[name].format).endswith("L")
                    raw[name] = values.view("S1") if is_logical else self._scaled(name, values)
        return raw

    def _neighbours(self, names: Iterable[str]) -> list[list[str]]:
        """The columns, in groups that are read in one go."""
        groups: list[list[str]] = []
        end = -np.inf
        for name in sorted(names, key=lambda name: self._fields[name][1]):
            kind, offset = self._fields[name]
            if offset - end >= _WORTH_A_SEEK:
                groups.append([])
            groups[-1].append(name)
            end = offset + kind.itemsize
        return groups

    def _scaled(self, name: str, values: np.ndarray) -> np.ndarray:
        column = self._columns[name]
        if column.bscale in (None, 1) and not column.bzero:
            return values
        return values.astype(float) * (column.bscale or 1) + (column.bzero or 0)


def open_tables(path: str) -> list[Table]:
    """Every table of spectra. Those of a file that was cut short keep their whole rows."""
    from astropy.io import fits

    tables: list[Table] = []
    lacking: list[str] = []
    try:
        source = _Source(path)
        with (
            warnings.catch_warnings(action="ignore"),
            open(os.dup(source.file.fileno()), "rb") as file,
            fits.open(file, memmap=False, ignore_missing_end=True) as hdus,
        ):
            for hdu in hdus:
                if not isinstance(hdu, fits.BinTableHDU):
                    continue
                names = {name.upper() for name in hdu.columns.names}
                if "DATA" not in names:
                    continue
                lacking = [name for name in REQUIRED if name not in {*names, *hdu.header}]
                if not lacking:
                    first = sum(table.rows for table in tables)
                    tables.append(Table(source, hdu, hdus[0].header, first))
    except FpswError:
        raise
    except Exception as error:  # a damaged header can raise almost anything in astropy
        if not tables:
            cause = getattr(error, "strerror", None) or str(error).partition("\n")[0]
            raise FpswError(f"{path}: cannot be read as FITS ({cause}). {CURE}") from None
        tables[-1].is_cut = True
    is_cut = os.fstat(source.file.fileno()).st_size % _BLOCK != 0
    if not tables and is_cut:
        raise FpswError(f"{path}: is cut short, before its first spectrum. {CURE}")
    if not tables:
        detail = f"its table has no {lacking[0]}" if lacking else "it has no table of spectra"
        raise NotSdfits(f"{path}: is not Green Bank SDFITS: {detail}.")
    return tables


def is_fits(path: str) -> bool:
    """By its first bytes, whatever its name."""
    with suppress(OSError, EOFError, zlib.error), open(path, "rb") as file:
        packed = file.read(len(_GZIP)) == _GZIP
        file.seek(0)
        return (gzip.GzipFile(fileobj=file) if packed else file).read(len(_FITS)) == _FITS
    return False


def _opened(path: str) -> IO[bytes]:
    with open(path, "rb") as file:
        start = file.read(len(_GZIP))
    if not is_fits(path):
        raise FpswError(f"{path}: is {'not FITS' if start else 'empty'}. {CURE}")
    if start != _GZIP:
        return open(path, "rb")
    # Rows are not read in order, and gzip can only go back by starting again.
    unpacked = tempfile.TemporaryFile()  # noqa: SIM115 - closed with its _Source
    with gzip.open(path) as packed, suppress(EOFError):  # cut short: keep what there is
        while block := packed.read1(2**20):
            unpacked.write(block)
    unpacked.flush()
    unpacked.seek(0)
    return unpacked


def _converted(values: np.ndarray, default: Any) -> np.ndarray:
    if isinstance(default, str):
        distinct, which = np.unique(values, return_inverse=True)
        texts = (v.decode("latin-1") if isinstance(v, bytes) else str(v) for v in distinct.tolist())
        return np.array([text.partition("\0")[0].strip() for text in texts], object)[which]
    numbers = values.astype(float)
    if isinstance(default, int):
        return np.where(np.isfinite(numbers), numbers, default).astype(int)
    return numbers
