"""What all results have in common."""

import inspect
from collections import ChainMap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self, dataclass_transform

import numpy as np
import xarray as xr

from fpsw.facts.codec import INLINE, UNSTORED, plain, read
from fpsw.results.header import Header, MadeBy
from fpsw.results.migration import upgraded_store
from fpsw.results.variables import VARIABLES
from fpsw.version import FORMAT_VERSION

MAX_KEPT_BYTES = 2**24
MAX_DENSE_CHANNELS = 1024  # above this a store keeps the covariance's factors only
_KINDS: dict[str, Any] = {}


@dataclass(frozen=True, kw_only=True)
class Result:
    """A subclass's further fields are the further attributes of its store."""

    kind: ClassVar[str]

    header: Header = field(metadata=INLINE)
    data: xr.Dataset = field(metadata=UNSTORED)  # without attributes; it may still be on disk
    made_by: MadeBy = field(default_factory=MadeBy.now, metadata=INLINE)

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "kind" in vars(cls):
            _KINDS[cls.kind] = cls

    @classmethod
    def of(cls, store: xr.Dataset) -> Self:
        """From a store of any format, as the subclass that its attribute `kind` names."""
        store = upgraded_store(store)
        data = store.reset_coords()  # a user may have made `frequency` one
        data.attrs = {}
        return read(_KINDS[store.attrs["kind"]], store.attrs, data=data)

    def as_dataset(self) -> xr.Dataset:
        return self.data.assign_attrs(plain(self), kind=self.kind, format_version=FORMAT_VERSION)


@dataclass_transform(kw_only_default=True, frozen_default=True)
class Arrays:
    """Variables of a store, declared as the fields of a dataclass are.

    Those of a store on disk are read only when asked for. `VARIABLES` has their units and shapes.
    """

    def __init_subclass__(cls) -> None:
        for name in inspect.get_annotations(cls):
            setattr(cls, name, _array_property(name, is_optional=name in vars(cls)))

    def __init__(self, **arrays: Any) -> None:
        self.by_name: Mapping[str, Any] = {k: v for k, v in arrays.items() if v is not None}

    @classmethod
    def of(cls, by_name: Mapping[str, Any]) -> Self:
        arrays = object.__new__(cls)
        vars(arrays)["by_name"] = by_name
        return arrays

    def taken(self) -> dict[str, Any]:
        """By name. This record is left empty, so that each can be freed once it is copied."""
        return dict(vars(self).pop("by_name"))

    def updated(self, **arrays: Any) -> Self:
        return self.of(ChainMap(arrays, self.by_name))  # type: ignore[arg-type]


def _array_property(name: str, is_optional: bool) -> property:
    return property(lambda self: self.by_name.get(name) if is_optional else self.by_name[name])


class Selection(Mapping[str, Any]):
    """A dataset's variables at `places` along some dimensions. A large one is read each time."""

    def __init__(self, data: xr.Dataset, **places: int | slice) -> None:
        self._variables = {str(name): data.variables[name] for name in data.data_vars}
        self._places = places
        self._kept: dict[str, Any] = {}

    def __getitem__(self, name: str) -> Any:
        if name in self._kept:
            return self._kept[name]
        stored = self._variables[name]
        values = stored[
            tuple(self._places.get(str(dim), slice(None)) for dim in stored.dims)
        ].values
        if values.nbytes <= MAX_KEPT_BYTES:
            self._kept[name] = values
        return values

    def __iter__(self) -> Iterator[str]:
        return iter(self._variables)

    def __len__(self) -> int:
        return len(self._variables)


def variable(name: str, values: Any, lead: tuple[str, ...] = ()) -> xr.Variable:
    dims, units, meaning = VARIABLES[name]
    return xr.Variable(lead + dims, values, {"units": units, "long_name": meaning})


def band_rows(data: xr.Dataset, number: int) -> slice:
    """The channels of one band of an average, a stack or a cube."""
    rows = np.flatnonzero(data.variables["band"].values == number)
    return slice(rows[0], rows[-1] + 1)
