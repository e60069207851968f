"""Integrate the calibration loads, over the same raw channels as the scan."""

import numpy as np
import xarray as xr

from fpsw.arrays import Floats
from fpsw.datasets.layout import Stored, assemble, each_board, inherit
from fpsw.errors import FpswError
from fpsw.facts.board import BinnedBoard, read_boards
from fpsw.method.prepare.bandpass import Bandpass, RawFlag, deviations
from fpsw.method.prepare.binning import Binner, bin_means
from fpsw.method.prepare.medians import SEGMENT
from fpsw.readers.scan import Loads, Stream
from fpsw.settings.model import Settings
from fpsw.stages import table
from fpsw.stages.raw.streaming import bin_stream, sample
from fpsw.stages.reports.idle import ignored

LEVEL_TOLERANCE = 0.02  # a dump further from the rest saw the chopper move
DIP_SIGMA = 3.0
OLD_CALIBRATION = 3600.0  # s


def integrate_loads(loads: Loads, binned: xr.Dataset, settings: Settings) -> xr.Dataset:
    attrs = inherit(binned, settings.dump(table.HOT.settings))
    attrs["observation"] |= {
        k: v
        for k, v in {"calnum": loads.calnum, "T_hot": loads.t_hot, "T_cold": loads.t_cold}.items()
        if v is not None
    }
    attrs["settings"]["calnum"] = loads.calnum
    attrs["input_files"] = list(dict.fromkeys(attrs["input_files"] + loads.files))
    attrs["warnings"] += map(str, loads.findings)
    if loads.calnum is None:
        attrs["warnings"] += ignored(settings, {"calnum": "these data bring their own calibration"})
    attrs["load"] = {"label": loads.label, "cure": loads.cure}
    size = attrs["settings"]["bin"]

    boards = {}
    for board, scan in each_board(binned):
        arrays = {"frequency": scan["frequency"]}
        for kind, streams in loads.streams.items():
            arrays[kind] = np.full(len(scan["frequency"]), np.nan)
            if board in streams and (streams[board].exposure > 0).any():
                arrays[kind] = _integrate(streams[board], kind, scan, size, settings.spike_sigma)
        if "hot" in arrays:
            arrays["hot_noise"] = _noise(loads.streams["hot"].get(board), scan["bandwidth"])
        if "hot" in arrays and np.isnan(arrays["hot"]).all():
            attrs["warnings"].append(f"Board {board} has no hot load, and is left out.")
        else:
            boards[board] = arrays
    if not boards:
        raise FpswError(
            f"{loads.files[0]}: holds no usable hot load, nor does any other board. "
            f"{loads.cure}, or restore the files."
        )
    attrs["settings"]["boards"] = list(boards)
    for stream in list(loads.streams.get("hot", {}).values())[:1]:
        age = abs(stream.time[0] - (attrs["observation"]["start"] or np.nan))
        if age > OLD_CALIBRATION:
            attrs["warnings"].append(
                f"The hot load is {age / 3600:.1f} hours from the scan. Any change of gain in "
                "between is an error in the kelvin scale."
            )
    return assemble(boards, read_boards(BinnedBoard, attrs), attrs)


def _noise(stream: Stream | None, bandwidth: Floats) -> Floats:
    """Fractional. A load that has no times has no true exposure either."""
    timed = stream is not None and np.isfinite(stream.time).any()
    samples = bandwidth * 1e9 * (stream.exposure.clip(0).sum() if stream and timed else 0)
    return 1 / np.sqrt(np.where(samples > 0, samples, np.nan))


def _integrate(stream: Stream, kind: str, scan: Stored, size: int, spike_sigma: float) -> Floats:
    if kind == "t_sys":
        t_sys = np.ma.masked_invalid(stream.read(0, len(stream.state))).mean(axis=0)
        return bin_means(t_sys.filled(np.nan), size, scan["raw_flag"] == RawFlag.GOOD)
    wanted = stream.exposure > 0
    dumps = sample(stream, np.flatnonzero(wanted), 4)
    if len(dumps) == 0:
        return np.full(len(scan["frequency"]), np.nan)
    shape = np.where(scan["raw_flag"] == RawFlag.GOOD, scan["bandpass"], np.nan)
    deviation, noise = deviations(dumps, shape)
    # The sky's own lines are not in a load, and leave dips here. Interference only adds.
    dips = deviation.max(axis=0) < -DIP_SIGMA * np.repeat(noise, SEGMENT)[: len(shape)]
    bandpass = Bandpass(scan["bandpass"], scan["raw_flag"], dips, noise)
    binner = Binner(bandpass, size, spike_sigma)
    power = np.ma.masked_invalid(bin_stream(stream, binner, wanted).power.astype(float))

    level = np.ma.median(power / np.ma.median(power, axis=0), axis=1).filled(np.inf)
    steady = np.abs(level - 1) <= max(LEVEL_TOLERANCE, np.abs(level - 1).min())
    mean = np.ma.average(power[steady], axis=0, weights=stream.exposure[steady])
    return np.ma.filled(mean, np.nan)
