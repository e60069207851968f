"""Every stage of one observation in turn, in memory."""

from dataclasses import dataclass

import xarray as xr
from threadpoolctl import threadpool_limits

from fpsw.readers.scan import Loads, Scan
from fpsw.settings.model import Settings
from fpsw.stages.binning import bin_scan
from fpsw.stages.decomposition import decompose
from fpsw.stages.drift import model_drift
from fpsw.stages.loads import integrate_loads
from fpsw.stages.matrix import build_x
from fpsw.stages.spectrum import integrate


@dataclass(frozen=True)
class Stores:
    binned: xr.Dataset
    loads: xr.Dataset
    x: xr.Dataset
    spectrum: xr.Dataset


def reduce_scan(scan: Scan, loads: Loads, settings: Settings) -> Stores:
    binned = bin_scan(scan, settings)
    integrated = integrate_loads(loads, binned, settings)
    x = build_x(binned, integrated, settings)
    with threadpool_limits(1):  # many small matrices lose more to threads than they gain
        drift = model_drift(x, settings)
        spectrum = integrate(x, drift, decompose(x, drift, settings), settings)
    return Stores(binned, integrated, x, spectrum)
