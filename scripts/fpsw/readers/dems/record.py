"""One DEMS, and the facts in its coordinates and attributes. A blank one holds 0, NaN or ""."""

import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import erfa
import numpy as np
import xarray as xr

from fpsw.arrays import Floats
from fpsw.errors import FpswError
from fpsw.readers.neutral.cf.dataset import CfDataset
from fpsw.readers.neutral.cf.field import as_text, text_in
from fpsw.readers.neutral.cf.times import is_dated, unix_times
from fpsw.readers.neutral.layout import unpacked

DIMS = ("time", "chan")
CELSIUS = 273.15
AIR = (200.0, 340.0)  # K
EARTH = (6.3e6, 6.4e6)  # m from its centre
MAX_STEP_BACK = 1.0  # s


@dataclass(frozen=True, kw_only=True)
class Record(CfDataset):
    name: str  # of the variable that holds the samples

    @classmethod
    def of(cls, data: xr.Dataset, origin: str) -> "Record":
        if "kidfq" in data.variables:
            raise FpswError(
                f"{origin}: is in the earlier layout of DESHIMA 1.0 (`dems.d1`), which lacks the "
                "site and the beam. Merge the raw data again with `demerge`."
            )
        names = [
            str(name)
            for name, own in data.data_vars.items()
            if set(own.dims) == set(DIMS) and name not in ("mask", "weight")
        ]
        if len(names) != 1 or "time" not in data.variables or data.sizes["time"] < 2:
            raise FpswError(
                f"{origin}: is from DESHIMA, but is not one time series of dimensions (time, "
                "chan). Give the DEMS file as it was merged, not a spectrum or a cube."
            )
        return cls(unpacked(data), origin, name=names[0])

    def numbers(self, name: str, dim: str, unit: str | None = None) -> Floats:
        """One for each dump or channel; NaN if it is absent."""
        ones = np.ones(self.data.sizes[dim])
        if name not in self:
            return ones * np.nan
        own = self[name]
        if not set(own.variable.dims) <= {dim}:
            raise own.fault(f"must have the dimension `{dim}`, as in DEMS. Merge the file again.")
        return (own.to(unit) if unit else own.numbers()) * ones

    def labels(self, name: str, dim: str = "time") -> np.ndarray:
        """In upper case."""
        given = self.data[name].values if name in self else np.array("")
        distinct, which = np.unique(given, return_inverse=True)
        texts = np.array([as_text(own).upper() for own in distinct.tolist()])
        return np.broadcast_to(texts[which.ravel()], self.data.sizes[dim])

    def text(self, *names: str) -> str:
        return text_in(self.data.attrs | self.data[self.name].attrs, *names)

    @property
    def source(self) -> str:
        return self.text("object")

    @property
    def simulated(self) -> bool:
        return self.text("simulated").lower() in ("1", "true")

    @property
    def number(self) -> int:
        """ASTE's ID of the observation, which is a date and a time. 0 if there is none."""
        places = self.text("aste_obs_id"), self.name, Path(self.origin).name
        found = re.search(r"(?<!\d)\d{14}(?!\d)", " ".join(places))
        return int(found[0]) if found else 0

    @cached_property
    def exposure(self) -> float:
        """Of one dump, s. NaN if it is blank."""
        given = np.concatenate([self.numbers(n, "time", "s") for n in ("exposure", "interval")])
        return float(given[given > 0][0]) if (given > 0).any() else np.nan

    @cached_property
    def time(self) -> Floats:
        """Unix s, at the start of each dump."""
        usual = np.full(1, np.nan_to_num(self.exposure, nan=1 / 160))
        said = self.findings if self.exposure > 0 else []
        time = unix_times(self["time"], usual, "", said)
        steps = np.diff(time)
        if not (np.isfinite(time).all() and steps.min() > -MAX_STEP_BACK and np.median(steps) > 0):
            raise self.fault("`time` is blank or does not rise. Sort by it, and drop blank times.")
        return time

    @cached_property
    def step(self) -> float:
        return float(np.median(np.diff(self.time)))

    @property
    def dump(self) -> float:
        """The seconds that one dump integrates."""
        return float(np.fmin(self.exposure, self.step))

    @property
    def start(self) -> float | None:
        return float(self.time[0]) if is_dated(self.time) else None

    @cached_property
    def site(self) -> tuple[float, float, float] | None:
        """East longitude and latitude in degrees, and height in m."""
        numbers = re.findall(r"[-+]?\d[\d.]*(?:e[-+]?\d+)?", self.text("telescope_coordinates"))
        place = np.array(numbers, float)
        if len(place) != 3 or not EARTH[0] < np.linalg.norm(place) < EARTH[1]:
            return None
        longitude, latitude, height = erfa.gc2gd(erfa.WGS84, place)
        return float(np.degrees(longitude)), float(np.degrees(latitude)), float(height)

    def mean_temperature(self, name: str = "temperature") -> float | None:
        """In K. Early files hold Celsius, though they say K."""
        values = self.numbers(name, "time")
        values = values[np.isfinite(values)]
        if not values.any():
            return None
        kelvin = np.where(values < AIR[0] / 2, values + CELSIUS, values)
        kelvin = kelvin[(kelvin > AIR[0]) & (kelvin < AIR[1])]
        return float(kelvin.mean()) if len(kelvin) else None
