"""Integrate the calibration loads, over the same raw channels as the scan."""

from dataclasses import replace

import numpy as np

from fpsw.arrays import Floats
from fpsw.errors import FpswError
from fpsw.findings.calibration import BOARD_WITHOUT_LOAD, OLD_LOAD
from fpsw.method.numerics.statistics import bin_means, sorted_median
from fpsw.method.prepare.bandpass import Bandpass, RawFlag, deviations
from fpsw.method.prepare.binning import Binner, bin_starts
from fpsw.method.prepare.loads import on_plateau
from fpsw.method.prepare.medians import SEGMENT
from fpsw.readers.scan import Loads, Stream
from fpsw.results.binned import BinnedDumps, BinnedScan, BoardLoads, LoadName, LoadSpectra
from fpsw.results.boards import joined
from fpsw.results.header import Header
from fpsw.settings.model import Settings
from fpsw.stages import table
from fpsw.stages.raw.streaming import bin_stream, sample

DIP_SIGMA = 3.0
OLD_CALIBRATION = 3600.0  # s


def integrate_hot_load(loads: Loads, binned: BinnedScan, settings: Settings) -> LoadSpectra:
    """The mean power (channel) of each kind of load. A board that lacks its hot load is dropped."""
    size = binned.header.settings.bin or 1
    found = {n: board_loads(loads, n, binned.arrays(n), size, settings) for n in binned.numbers}
    boards = {board: spectra for board, spectra in found.items() if spectra}
    return LoadSpectra(
        header=with_loads(binned.header, loads, list(boards), settings),
        boards={board: binned.boards[board] for board in boards},
        load=LoadName(loads.label, loads.cure),
        data=joined(boards),
    )


def board_loads(
    loads: Loads, board: int, scan: BinnedDumps, size: int, settings: Settings
) -> BoardLoads | None:
    """None if the board lacks the hot load that others have."""
    spectra = {}
    for kind, streams in loads.streams.items():
        spectra[kind] = np.full(len(scan.frequency), np.nan)
        if board in streams and (streams[board].exposure > 0).any():
            spectra[kind] = _integrate(streams[board], kind, scan, size, settings.spike_sigma)
    if "hot" in spectra:
        if np.isnan(spectra["hot"]).all():
            return None
        spectra["hot_noise"] = _noise(loads.streams["hot"].get(board), scan.bandwidth)
    return BoardLoads(frequency=scan.frequency, **spectra)


def with_loads(header: Header, loads: Loads, boards: list[int], settings: Settings) -> Header:
    """`boards` are those of the header's that have their loads."""
    if not boards:
        raise FpswError(
            f"{loads.files[0]}: holds no usable hot load, nor does any other board. "
            f"{loads.cure}, or restore the files."
        )
    lacking = (board for board in header.settings.boards or () if board not in boards)
    findings = loads.findings + [BOARD_WITHOUT_LOAD(board=board) for board in lacking]
    for stream in list(loads.streams.get("hot", {}).values())[:1]:
        if (age := abs(stream.time[0] - (header.observation.start or np.nan))) > OLD_CALIBRATION:
            findings.append(OLD_LOAD(hours=age / 3600))
    return replace(
        header.using(settings, table.HOT.settings).resolving(
            calnum=loads.calnum or settings.calnum, boards=boards
        ),
        observation=replace(
            header.observation, calnum=loads.calnum, T_hot=loads.t_hot, T_cold=loads.t_cold
        ),
        input_files=list(dict.fromkeys(header.input_files + loads.files)),
    ).with_findings(findings)


def _noise(stream: Stream | None, bandwidth: Floats) -> Floats:
    """Fractional. A load that has no times has no true exposure either."""
    timed = stream is not None and np.isfinite(stream.time).any()
    samples = bandwidth * 1e9 * (stream.exposure.clip(0).sum() if stream and timed else 0)
    return 1 / np.sqrt(np.where(samples > 0, samples, np.nan))


def _integrate(
    stream: Stream, kind: str, scan: BinnedDumps, size: int, spike_sigma: float
) -> Floats:
    if kind == "t_sys":
        t_sys = np.ma.masked_invalid(stream.read(0, len(stream.state))).mean(axis=0)
        good = np.where(scan.raw_flag == RawFlag.GOOD, t_sys.filled(np.nan), np.nan)
        return bin_means(good, bin_starts(len(good), size))
    wanted = stream.exposure > 0
    dumps = sample(stream, np.flatnonzero(wanted), 4)
    if len(dumps) == 0:
        return np.full(len(scan.frequency), np.nan)
    shape = np.where(scan.raw_flag == RawFlag.GOOD, scan.bandpass, np.nan)
    deviation, noise = deviations(dumps, shape)
    # The sky's own lines are not in a load, and leave dips here. Interference only adds.
    dips = deviation.max(axis=0) < -DIP_SIGMA * np.repeat(noise, SEGMENT)[: len(shape)]
    bandpass = Bandpass(scan.bandpass, scan.raw_flag, dips, noise)
    binner = Binner(bandpass, size, spike_sigma)
    power = np.ma.masked_invalid(bin_stream(stream, binner, wanted).power.astype(float))

    values = power.filled(np.nan)
    level = np.ma.log(sorted_median(values / sorted_median(values.T)[0])[0])
    steady = on_plateau(level.filled(np.nan), is_hot=kind == "hot")
    mean = np.ma.average(power[steady], axis=0, weights=stream.exposure[steady])
    return np.ma.filled(mean, np.nan)
