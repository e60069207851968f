"""The neutral layout as an instrument: one file, named by `input`."""

from fpsw.errors import FpswError
from fpsw.readers.dataset import DatasetInstrument, Decoder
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
        scan = self.open_scan(located.scan, settings)
        scan.close()
        # Flags may leave one night of several, and only binning applies them.
        chosen = map(settings.for_board, scan.streams)
        if not any(board.flag_times or board.flag_scans for board in chosen):
            dumps = {board: stream.exposure > 0 for board, stream in scan.streams.items()}
            scan.frame_time(dumps, settings.bin or scan.default_bin, scan.findings)
        has_two = located.outline.form(settings) in ("two_load", "two_load_sky")
        if has_two and not isinstance(located.loads, FpswError):
            loads = self.open_loads(located.loads)
            if not ((settings.T_hot or loads.t_hot) and (settings.T_cold or loads.t_cold)):
                raise FpswError(
                    f"{scan.observation.label}: two loads need their temperatures. Set `T_hot` "
                    "and `T_cold` (K), or use `calibration: hot`."
                )
