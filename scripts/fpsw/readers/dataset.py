"""Instruments whose observation is one xarray dataset, in a file named by `input` or in memory."""

import os
from abc import abstractmethod
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

from fpsw.errors import FpswError
from fpsw.readers.catalogue import stamped_whole
from fpsw.readers.instrument import Instrument, Located, Selection
from fpsw.readers.scan import Loads, Scan
from fpsw.settings.model import Settings

if TYPE_CHECKING:
    from xarray import Dataset


class Decoder(Protocol):
    """A module with these functions. `origin` names the data in messages."""

    def locate(self, data: "Dataset", selection: Selection, settings: Settings) -> Located: ...
    def completed(self, data: "Dataset", origin: str, settings: Settings) -> Settings: ...
    def open_scan(self, data: "Dataset", origin: str, settings: Settings) -> Scan: ...
    def open_loads(self, data: "Dataset", origin: str) -> Loads: ...


class DatasetInstrument(Instrument):
    key = "input"

    @staticmethod
    @abstractmethod
    def decoder() -> Decoder:
        """Imported late: it loads xarray, which planning other campaigns does not need."""

    def locate(self, settings: Settings) -> Located:
        path = input_path(settings.input or "")
        with open_file(path) as data:
            return self.decoder().locate(
                data, Selection(self.name, [stamped_whole(path)]), settings
            )

    @classmethod
    def open_scan(cls, selection: Selection, settings: Settings) -> Scan:
        data = open_file(path := selection.files[0].path)
        try:
            scan = cls.decoder().open_scan(data, path, settings)
        except Exception:
            data.close()
            raise
        scan.close = data.close
        return scan

    @classmethod
    def open_loads(cls, selection: Selection) -> Loads:
        with open_file(path := selection.files[0].path) as data:
            return cls.decoder().open_loads(data, path)

    @classmethod
    def open_in_memory(
        cls, data: "Dataset", origin: str, settings: Settings
    ) -> tuple[Scan, Loads, Settings]:
        """With the settings that the data complete."""
        decoder = cls.decoder()
        settings = decoder.completed(data, origin, settings)
        return decoder.open_scan(data, origin, settings), decoder.open_loads(data, origin), settings


def input_path(given: str) -> str:
    path = Path(given).expanduser()
    if not path.exists():
        raise FpswError(
            f"{path}: no such file. Correct `input`, which starts at the campaign folder."
        )
    return str(path)


def open_file(path: str) -> "Dataset":
    """Times stay as they are stored, for `neutral.cf.times` to judge."""
    from xarray import open_dataset

    options: dict[str, Any] = {"decode_times": False, "decode_timedelta": False, "cache": False}
    try:
        if os.path.isdir(path) or path.endswith(".zip"):
            from zarr.storage import ZipStore

            store: Any = path if os.path.isdir(path) else ZipStore(path, mode="r")
            return open_dataset(store, engine="zarr", **options)
        return open_dataset(path, engine="netcdf4", **options)
    except Exception as error:  # each backend has faults of its own
        raise FpswError(
            f"{path}: cannot be read as netCDF or zarr ({error}). Correct `input`."
        ) from None
