"""DESHIMA as an instrument: one DEMS file, named by `input`."""

import os

from fpsw.readers.dataset import DatasetInstrument, Decoder
from fpsw.readers.dems.discovery import find_in
from fpsw.readers.dems.files import is_dems
from fpsw.readers.dems.settings import SETUP
from fpsw.readers.instrument import Discovery, Search, Selection
from fpsw.readers.scan import Loads
from fpsw.settings.model import Settings


class Dems(DatasetInstrument):
    name = "dems"
    setup = SETUP

    def handles(self, settings: Settings) -> bool:
        return bool(settings.input and is_dems(os.path.expanduser(settings.input)))

    def find(self, search: Search, discovery: Discovery) -> None:
        find_in(self.archive, search, discovery)

    @staticmethod
    def decoder() -> Decoder:
        from fpsw.readers.dems import scan

        return scan

    @classmethod
    def open_loads(cls, selection: Selection) -> Loads:
        """There are none, so the file need not be opened."""
        return Loads({}, [selection.files[0].path], [])
