"""Tell a DEMS file by the names of its variables. Planning asks, so this loads no xarray."""

import os
import re
import zipfile
from collections.abc import Collection

# The LMT's archives hold netCDF files by the thousand, which need not be opened.
_OF_THE_LMT = re.compile(r"(\d+_)?xffts|lmttpm|tel|roach|ifproc")


def may_be_dems(name: str) -> bool:
    return name.endswith((".zarr", ".zarr.zip", ".nc")) and not _OF_THE_LMT.match(name)


def is_dems(path: str) -> bool:
    try:
        return has_dems_names(_variables(path))
    except Exception:  # the neutral reader then says what is wrong, with the file or a library
        return False


def has_dems_names(names: Collection[object]) -> bool:
    """DESHIMA 1.0's earlier layout counts too, so that it is refused as what it is."""
    is_neutral = "power" in names or "t_sky" in names
    own = "d2_mkid_frequency" in names or "kidfq" in names or ("chan" in names and "lon" in names)
    return own and not is_neutral


def _variables(path: str) -> set[str]:
    if os.path.isdir(path):
        return set(os.listdir(path))
    if path.endswith(".zip"):
        with zipfile.ZipFile(path) as store:
            return {name.partition("/")[0] for name in store.namelist()}
    from netCDF4 import Dataset

    with Dataset(path) as file:
        return set(file.variables)
