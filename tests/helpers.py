"""Ways to damage a simulated archive, and to reduce one."""

import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import netCDF4
import numpy as np

from fpsw.readers.registry import find_observations, open_observation
from fpsw.settings.model import Settings, checked
from fpsw.simulate.scenarios import CO43
from fpsw.simulate.series import time_series
from fpsw.stages.table import BIN, HOT, INTEGRATE, X
from in_memory import Stores

ROOT = Path(__file__).parents[1]
WINDOW = [[129.4, 129.9]]
FIELDS = "date obsnum bufpos scanmode chopperpos scancount speccount integtime array"
# By the offsets in docs/reference/lmt.md, apart from both the reader and the simulator.
RECORD = np.dtype(
    {
        "names": FIELDS.split(),
        "formats": ["S28", "<i8", "S8", "S8", "S8", "<i8", "<i8", "<i4", ("<f4", 32768)],
        "offsets": [0, 32, 40, 48, 56, 64, 72, 80, 256],
        "itemsize": 131_328,
    }
)


def dump_file(archive, board=1, cal=False):
    return sorted(archive.glob(f"xffts/*.0{board}"))[0 if cal else 1]


def records(archive, board=1, cal=False):
    """Writable."""
    return np.memmap(dump_file(archive, board, cal), RECORD, "r+")


def keep_records(archive, rows, board=1, cal=False):
    path = dump_file(archive, board, cal)
    np.fromfile(path, f"V{RECORD.itemsize}")[rows].tofile(path)


def log_file(archive, obsnum=86890):
    return next(archive.glob(f"lmttpm/*_{obsnum:06}_*"))


def edit_log(path, **values):
    """Keywords are variable names with _ for the dots, and no `Header.`."""
    with netCDF4.Dataset(path, "a") as log:
        for name, value in values.items():
            text = isinstance(value, str)
            stored = np.frombuffer(value.encode().ljust(128), "S1") if text else value
            log["Header." + name.replace("_", ".")][...] = stored


def convert_to_netcdf(source, target):
    data = np.fromfile(source, RECORD)
    with netCDF4.Dataset(target, "w") as file:
        file.createDimension("t", None)
        file.createDimension("array_dim0", 32768)
        for name in RECORD.names:
            if data[name].dtype.kind == "S":
                file.createVariable(name, str, "t")[:] = data[name].astype(str).astype(object)
            else:
                dims = ("t", "array_dim0")[: data[name].ndim]
                file.createVariable(name, data[name].dtype, dims)[:] = data[name]


def reduce_archive(archive, **keys):
    """Every stage in this process."""
    settings = checked(Settings, {"obsnum": 86890, "line_windows": WINDOW} | keys, "test")
    return reduce_opened(*open_observation(settings, archive), settings)


def reduce_opened(scan, loads, settings):
    chain = Stores(scan, loads, settings)
    stores = {"binned": chain[BIN], "loads": chain[HOT], "x": chain[X]}
    facts = next(iter(chain[INTEGRATE].attrs["boards"].values()))
    return SimpleNamespace(**stores, spectrum=chain[INTEGRATE], facts=facts, flags=facts["flags"])


def series(channels=128, boards=(1,), **changes):
    return time_series(replace(CO43, **changes), channels, boards)


def fpsw_command(*arguments, **options):
    command = [sys.executable, "-m", "fpsw", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=200, **options)
    done.output = done.stdout + done.stderr
    assert "Traceback" not in done.output, done.output
    return done


def make_campaign(folder, archive, **observations):
    (folder / "observations").mkdir(parents=True)
    (folder / "config.yaml").write_text(f"archive: {json.dumps(str(archive))}\n")
    for name, text in observations.items():
        (folder / "observations" / f"{name}.yaml").write_text(text)
    return folder


def summary(campaign, name):
    return json.loads((campaign / "results" / name / "summary.json").read_text())


def codes(attrs):
    """Of the findings in a summary, or in a store's attributes."""
    return [finding["code"] for finding in attrs["findings"]]


def rms(values):
    return float(np.sqrt(np.nanmean(np.square(values))))


def mean_power(stream, rows):
    """The mean power of the usable dumps among `rows`."""
    rows = np.flatnonzero(rows & (stream.exposure > 0))
    power = np.array([stream.read(i, i + 1)[0] * stream.scale[i] for i in rows], float)
    weight = np.isfinite(power) * stream.exposure[rows, None]
    with np.errstate(invalid="ignore"):
        return np.nansum(power * weight, axis=0) / weight.sum(axis=0)


def on_minus_off(scan, loads, board, t_atm=None):
    """K, by the textbook and none of the stages: against the diode, or with `t_atm` the load."""
    stream, spectra = scan.streams[board], []
    for pair in np.unique(stream.pair[stream.exposure > 0]):
        own = stream.pair == pair
        on, off = (mean_power(stream, own & (stream.state == state)) for state in (1, 0))
        if t_atm:
            load = loads.streams["hot"][board]
            spectra.append(t_atm * (on - off) / (mean_power(load, load.exposure > 0) - off))
        else:
            spectra.append(stream.t_sys[own][0] * (on - off) / off)
    return np.mean(spectra, axis=0)


def only_observation(archive, **keys):
    """The scan and the loads of the one observation that `fpsw init` would find."""
    ((_, settings),) = find_observations(archive, **keys)
    return open_observation(settings, archive)
