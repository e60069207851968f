"""Open a netCDF-4 file whose end is lost, which the library would refuse as a whole."""

import os
import shutil
from tempfile import NamedTemporaryFile
from typing import Any

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_LENGTH_AT = {0: 40, 1: 44, 2: 28, 3: 28}  # in the HDF5 superblock, by its version
MAX_BYTES = 2**36


def open_even_if_cut(path: str) -> tuple[Any, bool]:
    """The netCDF4.Dataset, and whether it is cut short. What is lost reads as zeros, or raises."""
    import netCDF4  # late: a campaign whose index is cached is planned without it

    with open(path, "rb") as file:
        start = file.read(64).ljust(64, b"\0")
        if not start.startswith((_SIGNATURE, b"CDF")):
            raise ValueError("it is not netCDF")
        place = _LENGTH_AT.get(start[8]) if start.startswith(_SIGNATURE) else None
        length = int.from_bytes(start[place : place + 8], "little") if place else 0
        if not os.fstat(file.fileno()).st_size < length < MAX_BYTES:
            return netCDF4.Dataset(path), False
        with NamedTemporaryFile(suffix=".nc") as padded:  # it stays open after it is deleted
            file.seek(0)
            shutil.copyfileobj(file, padded)
            padded.truncate(length)
            try:
                return netCDF4.Dataset(padded.name), True
            except (OSError, RuntimeError):
                raise EOFError("it is cut short") from None
