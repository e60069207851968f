"""The instruments that fpsw reads. A new one is a subclass of `Instrument`, listed here."""

from collections.abc import Iterator
from os import PathLike, fspath
from os.path import isdir
from typing import Any

import yaml

from fpsw.errors import FpswError
from fpsw.readers.dems.instrument import Dems
from fpsw.readers.gbt.instrument import Gbt
from fpsw.readers.instrument import Archive, Discovery, Instrument, Search, Selection
from fpsw.readers.lmt.b4r.instrument import B4r
from fpsw.readers.lmt.catalogue import Catalogue
from fpsw.readers.lmt.wares.instrument import Wares
from fpsw.readers.neutral.instrument import Neutral
from fpsw.readers.scan import Loads, Scan
from fpsw.settings.model import Settings, checked

BACKENDS = (B4r, Wares)  # of the LMT, which share one catalogue
# The first that handles an observation gets it, so the neutral layout comes last.
OTHERS = (Gbt, Dems, Neutral)
INSTRUMENTS: tuple[type[Instrument], ...] = (*BACKENDS, *OTHERS)
NAMING_KEYS = tuple(dict.fromkeys(kind.key for kind in INSTRUMENTS))
_BY_NAME = {kind.name: kind for kind in INSTRUMENTS}


class Instruments:
    """Every instrument's view of one archive. Each indexes it only when first asked."""

    def __init__(self, archive: Archive) -> None:
        self.archive = archive
        self._lmt = Catalogue(archive, [backend.format for backend in BACKENDS])
        self._all: list[Instrument] = [backend(self._lmt) for backend in BACKENDS]
        self._all += [kind(archive) for kind in OTHERS]

    def find(self, search: Search) -> Discovery:
        discovery = Discovery()
        for instrument in self._all:
            instrument.find(search, discovery)
        return discovery

    def handler(self, settings: Settings, origin: object) -> Instrument:
        named = {key for key in NAMING_KEYS if getattr(settings, key)}
        handler = next(
            (instrument for instrument in self._all if instrument.handles(settings)), None
        )
        if handler is None or not named <= {handler.key, *handler.other_keys}:
            raise FpswError(
                f"{origin}: give either `obsnum` (LMT), `session` (Green Bank) or `input` (a file)."
            )
        return handler

    def open(self, settings: Settings, origin: object) -> tuple[Scan, Loads, Settings]:
        """One observation's data, and the settings as the data complete them."""
        located = self.handler(settings, origin).locate(settings)
        if isinstance(located.loads, FpswError):
            raise located.loads
        settings, loads = located.completed(settings), open_loads(located.loads)
        return open_scan(located.scan, settings), loads, settings

    def has_obsnums(self) -> bool:
        """Whether the archive is a folder with files of the LMT's."""
        return isdir(self.archive.root) and self._lmt.has_files()

    def require_files(self, likeliest: Instrument) -> None:
        if not any(instrument.has_files() for instrument in (likeliest, *self._all)):
            raise FpswError(
                f"The archive {self.archive.root} has no dumps, logs or SDFITS files. "
                "Mount it, or correct `archive`."
            )


def reader_module(selection: Selection) -> str:
    return _BY_NAME[selection.instrument].__module__


def open_scan(selection: Selection, settings: Settings) -> Scan:
    return _BY_NAME[selection.instrument].open_scan(selection, settings)


def open_loads(selection: Selection) -> Loads:
    return _BY_NAME[selection.instrument].open_loads(selection)


def open_observation(settings: Settings, archive: str | PathLike[str] = "") -> tuple[Scan, Loads]:
    """One observation's data, without a campaign."""
    return Instruments(Archive(fspath(archive))).open(settings, "settings")[:2]


def find_observations(archive: str | PathLike[str], **keys: Any) -> Iterator[tuple[str, Settings]]:
    """The name and settings of each YAML that `fpsw init` would write, with `keys` on top."""
    for found in Instruments(Archive(fspath(archive))).find(Search()).new:
        values = yaml.load(found.yaml, yaml.BaseLoader)
        yield found.name, checked(Settings, values | keys, found.name)
