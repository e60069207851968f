"""The neutral layout as an instrument: one file, named by `input`."""

from fpsw.errors import FpswError
from fpsw.readers.dataset import DatasetInstrument, Decoder, open_file
from fpsw.readers.instrument import Located
from fpsw.readers.neutral.settings import SETUP
from fpsw.settings.model import Settings


class Neutral(DatasetInstrument):
    name = "neutral"
    setup = SETUP

    @staticmethod
    def decoder() -> Decoder:
        from fpsw.readers.neutral import scan

        return scan

    def inspect(self, located: Located, settings: Settings) -> None:
        from fpsw.readers.nights import frame_time

        with open_file(path := located.scan.files[0].path) as data:
            scan = self.decoder().open_scan(data, path, settings)
        # Flags may leave one night of several, and only binning applies them.
        if not any(
            own.flag_times or own.flag_scans for own in map(settings.for_board, scan.streams)
        ):
            dumps = {board: stream.exposure > 0 for board, stream in scan.streams.items()}
            frame_time(scan, dumps, settings.bin or scan.default_bin, scan.findings)
        uses_two = settings.calibration in ("auto", "two_load", "two_load_sky")
        if isinstance(located.loads, FpswError) or settings.t_sys or not uses_two:
            return
        loads = self.open_loads(located.loads)
        has_both = (settings.T_hot or loads.t_hot) and (settings.T_cold or loads.t_cold)
        if "cold" in loads.streams and not has_both:
            raise FpswError(
                f"{path}: two loads need their temperatures. Set `T_hot` and `T_cold` (K), or use "
                "`calibration: hot`."
            )
