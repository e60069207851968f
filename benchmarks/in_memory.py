"""The steps that `fpsw.reduce` does not offer, from and to datasets as their stores hold them."""

from collections.abc import Mapping

import xarray as xr

from fpsw.readers.scan import Loads, Scan
from fpsw.results.cube import MapCube
from fpsw.results.spectra import BoardSpectra
from fpsw.settings.model import Settings
from fpsw.stages import table
from fpsw.stages.chain import Chain


class Stores:
    """Of one observation: `stores[table.X]` is what its x.zarr would hold."""

    def __init__(self, scan: Scan, loads: Loads, settings: Settings) -> None:
        self.results = Chain(scan, loads, settings)

    def __getitem__(self, stage: table.Stage) -> xr.Dataset:
        return self.results[stage].as_dataset()


def average(spectrum: xr.Dataset) -> xr.Dataset:
    return table.AVERAGE.load()(BoardSpectra.of(spectrum)).as_dataset()


def stack(spectra: Mapping[str, xr.Dataset], failed: Mapping[str, str] | None = None) -> xr.Dataset:
    results = {name: BoardSpectra.of(spectrum) for name, spectrum in spectra.items()}
    return table.STACK.load()(results, failed).as_dataset()


def stack_cubes(cubes: Mapping[str, xr.Dataset], failed: Mapping[str, str]) -> xr.Dataset:
    results = {name: MapCube.of(cube) for name, cube in cubes.items()}
    return table.MOSAIC.load()(results, failed).as_dataset()
