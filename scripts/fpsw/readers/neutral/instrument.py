"""The neutral layout as an instrument: one file, named by `input`."""

from pathlib import Path

from fpsw.errors import FpswError
from fpsw.readers.catalogue import stamped_whole
from fpsw.readers.instrument import Instrument, Located, Selection, Size
from fpsw.readers.neutral.foreign import FOREIGN
from fpsw.readers.scan import Loads, Scan
from fpsw.settings.model import Settings

# `neutral` is imported late: it loads xarray, which planning other campaigns does not need.


def input_path(given: str) -> Path:
    path = Path(given).expanduser()
    if not path.exists():
        raise FpswError(
            f"{path}: no such file. Correct `input`, which starts at the campaign folder."
        )
    return path


class Neutral(Instrument):
    name = "neutral"
    key = "input"
    foreign = FOREIGN

    def locate(self, settings: Settings) -> Located:
        from fpsw.readers.neutral import scan as neutral
        from fpsw.readers.neutral.layout import open_file

        path = input_path(settings.input or "")
        with open_file(str(path)) as data:
            source, t_atm = (
                neutral.source_name(data, str(path)),
                neutral.t_atm(data, str(path), settings),
            )
            sizes, raw_bytes = dict(data.sizes), data.nbytes
            outline, fault = neutral.outline(data, str(path), settings)
        bins = outline.channels * sizes.get("board", 1) // (settings.bin or 1)
        selection = Selection(self.name, [stamped_whole(str(path))])
        size = Size(raw_bytes, bins * sizes.get("time", 0), bins, sizes.get("board", 1))
        return Located(selection, fault or selection, source, size, t_atm, outline)

    def inspect(self, located: Located, settings: Settings) -> None:
        from fpsw.readers.neutral import scan as neutral
        from fpsw.readers.neutral.layout import open_file
        from fpsw.readers.nights import frame_time

        path, is_faulty = located.scan.files[0].path, isinstance(located.loads, FpswError)
        with open_file(path) as data:
            scan = neutral.open_scan(data, path, settings)
            loads = None if is_faulty else neutral.open_loads(data, path)
            known = {"T_hot": loads.t_hot, "T_cold": loads.t_cold} if loads else {}
        # Flags may leave one night of several, and only binning applies them.
        if not any(
            own.flag_times or own.flag_scans for own in map(settings.for_board, scan.streams)
        ):
            dumps = {board: stream.exposure > 0 for board, stream in scan.streams.items()}
            frame_time(scan, dumps, settings.bin or scan.default_bin, scan.findings)
        has_both = all(getattr(settings, key) or known.get(key) for key in ("T_hot", "T_cold"))
        uses_two = settings.calibration in ("auto", "two_load", "two_load_sky")
        if (
            uses_two
            and "two_load" in located.outline.calibrations
            and not (has_both or settings.t_sys or is_faulty)
        ):
            raise FpswError(
                f"{path}: two loads need their temperatures. Set `T_hot` and `T_cold` (K), or use "
                "`calibration: hot`."
            )

    @staticmethod
    def open_scan(selection: Selection, settings: Settings) -> Scan:
        from fpsw.readers.neutral import scan as neutral
        from fpsw.readers.neutral.layout import open_file

        path = selection.files[0].path
        data = open_file(path)
        try:
            scan = neutral.open_scan(data, path, settings)
        except Exception:
            data.close()
            raise
        scan.close = data.close
        return scan

    @staticmethod
    def open_loads(selection: Selection) -> Loads:
        from fpsw.readers.neutral import scan as neutral
        from fpsw.readers.neutral.layout import open_file

        path = selection.files[0].path
        with open_file(path) as data:
            return neutral.open_loads(data, path)
