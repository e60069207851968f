"""DESHIMA as an instrument: one DEMS file, named by `input`."""

import os

from fpsw.readers.catalogue import stamped_whole
from fpsw.readers.dems.discovery import find_in
from fpsw.readers.dems.files import is_dems
from fpsw.readers.dems.settings import DEFAULTS, FOREIGN
from fpsw.readers.instrument import Discovery, Instrument, Located, Search, Selection, Size
from fpsw.readers.neutral.instrument import input_path
from fpsw.readers.scan import Loads, Scan
from fpsw.settings.model import Settings

# What opens a file is imported late: it loads xarray, which planning other campaigns does not need.


class Dems(Instrument):
    name = "dems"
    key = "input"
    foreign = FOREIGN

    def handles(self, settings: Settings) -> bool:
        return bool(settings.input and is_dems(os.path.expanduser(settings.input)))

    def find(self, search: Search, discovery: Discovery) -> None:
        find_in(self.archive, search, discovery)

    def locate(self, settings: Settings) -> Located:
        from fpsw.readers.dems.layout import layout_of
        from fpsw.readers.dems.record import opened
        from fpsw.readers.dems.scan import outline

        path = str(input_path(settings.input or ""))
        with opened(path) as record:
            layout = layout_of(record, settings)
            known, selection = outline(record, layout), Selection(self.name, [stamped_whole(path)])
            bins = len(layout.bank.columns) // (settings.bin or 1)
            cells = bins * len(layout.dumps.time)
            size = Size(record.data.nbytes, cells, bins, len(layout.boards))
            source = record.source or None
            return Located(
                selection, selection, source, size, record.temperature(), known, DEFAULTS
            )

    @staticmethod
    def open_scan(selection: Selection, settings: Settings) -> Scan:
        from fpsw.readers.dems.record import opened
        from fpsw.readers.dems.scan import open_scan

        with opened(selection.files[0].path) as record:
            return open_scan(record, settings)

    @staticmethod
    def open_loads(selection: Selection) -> Loads:
        return Loads({}, [selection.files[0].path], [])
