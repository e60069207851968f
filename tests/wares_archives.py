"""Small simulated SEQUOIA and 1 mm archives, and ways to damage and reduce them."""

from contextlib import contextmanager
from dataclasses import replace

import netCDF4
import numpy as np

from fpsw.readers.instrument import Archive
from fpsw.readers.registry import Instruments, open_loads, open_scan
from fpsw.settings.model import Settings, checked
from fpsw.simulate.wares_archive import add_observations
from fpsw.simulate.wares_scenarios import ONE_MM_PS, SEQUOIA_BS, SEQUOIA_PS
from in_memory import Stores

SMALL = {"channels": 256, "bandwidth": 0.4, "cycles": 2, "stay": 3.0, "move": 1.0}
PS, BS, ONE_MM = (replace(own, **SMALL) for own in (SEQUOIA_PS, SEQUOIA_BS, ONE_MM_PS))
DATA, TRACK = "Data.Integrate.", "Data.TelescopeBackend."


def written(folder, scenario, roaches=(2,), **changes):
    add_observations(folder, [replace(scenario, **changes)], roaches)
    return folder


def roach_file(archive, roach=2, obsnum=PS.obsnum):
    return next(archive.glob(f"spectrometer/roach{roach}/roach{roach}_{obsnum}_*"))


def log_file(archive, obsnum=PS.obsnum):
    return next(archive.glob(f"ifproc/*_{obsnum:06}_*"))


@contextmanager
def editing(path):
    with netCDF4.Dataset(path, "a") as file:
        file.set_auto_maskandscale(False)
        yield file


def opened(archive, obsnum=PS.obsnum, **keys):
    """The scan, the loads and the settings, as a campaign would have them."""
    settings = checked(Settings, {"obsnum": obsnum} | keys, "test")
    located = Instruments(Archive(str(archive))).handler(settings, "test").locate(settings)
    if isinstance(located.loads, Exception):
        raise located.loads
    settings = located.completed(settings)
    return open_scan(located.scan, settings), open_loads(located.loads), settings


def chain(archive, obsnum=PS.obsnum, **keys):
    return Stores(*opened(archive, obsnum, **keys))


def used(stream):
    return (stream.state >= 0) & (stream.exposure > 0) & np.logical_not(stream.off_position)


def plain_spectrum(scan, loads, board):
    """280 K (ON - OFF) / (hot - OFF) in each raw channel, by none of the stages."""

    def mean(stream, rows):
        power = stream.read(0, len(rows)) * stream.scale[:, None]
        return power[rows & (power > 0).any(axis=1)].mean(axis=0)

    stream, load = scan.streams[board], loads.streams["hot"][board]
    on, off = (mean(stream, used(stream) & (stream.state == state)) for state in (1, 0))
    with np.errstate(invalid="ignore"):
        return 280 * (on - off) / (mean(load, load.exposure > 0) - off)


def amplitude(scan, loads, board, truth):
    """Of the true line in a board, fitted beside a straight baseline."""
    design = np.column_stack([truth, np.vander(np.linspace(-1, 1, len(truth)), 2)])[20:-20]
    return np.linalg.lstsq(design, plain_spectrum(scan, loads, board)[20:-20], rcond=None)[0][0]


def codes(data):
    """Of the findings of a scan, or of its loads."""
    return [finding.code for finding in data.findings]
