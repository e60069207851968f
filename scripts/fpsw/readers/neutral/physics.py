"""Hold a few dumps against physics, for the units and the slips that a file does not declare."""

from collections.abc import Iterator

import numpy as np

from fpsw.arrays import Floats, State
from fpsw.errors import FpswError
from fpsw.findings.neutral import (
    FREQUENCY_MAY_BE_MHZ,
    HOT_LOAD_TOO_BRIGHT,
    ONE_UNIT,
    T_SYS_UNLIKELY,
)
from fpsw.findings.record import Finding
from fpsw.method.numerics.statistics import finite_median, robust_sigma
from fpsw.readers.neutral.cf.dataset import CfDataset
from fpsw.readers.neutral.cf.field import Field
from fpsw.readers.neutral.streams import load
from fpsw.readers.scan import Scan, Stream
from fpsw.settings.model import Settings

SAMPLES = 5
AMBIENT = 290.0  # K; near enough to any hot load, for these bounds
CMB = 2.7  # K; no system is colder
BEST_T_SYS, BEST_T_SYS_PER_GHZ = 10.0, 0.1  # K; the latter is twice the quantum limit
USUAL_HOT = 8.0  # times the sky, which is a T_sys of 40 K
MAX_T_SYS = 1e4  # K, before the Galaxy's own
MIN_SKY = -50.0  # K; an offset may take a calibrated sky below 0, but not so far
LIKELY_MHZ = 1000.0  # few observe above this many GHz, and many at this many MHz
MHZ_NOISE = 10.0  # times the radiometer equation; MHz that are read as GHz give 32


def check_dumps(scan: Scan, boards: dict[int, CfDataset], settings: Settings) -> None:
    """Raises, or adds to the scan's findings."""
    samples = {board: _off_dumps(stream, SAMPLES) for board, stream in scan.streams.items()}
    label = scan.observation.label
    levels = [finite_median(dumps) for dumps in samples.values()]
    if scan.quantity == "power" and all(level < 0 for level in levels):
        raise FpswError(
            f"{label}: `power` is negative. If it is in dB, give it and the loads `units` of "
            "dB. It must be total power, with nothing subtracted."
        )
    if scan.quantity == "t_sky" and all(level < MIN_SKY for level in levels):
        raise FpswError(
            f"{label}: `t_sky` is about {levels[0]:.3g} K, below absolute zero. Give it in "
            "kelvin, or give it `units`."
        )
    for number, board in boards.items():
        _refuse_repeats(scan.streams[number])
        is_declared = board["frequency"].units
        if not (is_declared or settings.for_board(number).frequency_axis):
            _check_ghz(scan, number, samples[number])


def check_calibration(
    scan: Scan, boards: dict[int, CfDataset], settings: Settings
) -> Iterator[Finding]:
    """Of the loads or T_sys that `settings` calibrate by. It raises what is impossible."""
    for number, board in boards.items():
        own, ghz = settings.for_board(number), float(np.median(scan.frequency[number]))
        if scan.quantity == "power" and "hot" in board:
            if own.calibration not in ("t_sys", "auto") or not own.t_sys:
                yield from _check_loads(board, scan.streams[number], ghz, own)
        elif "t_sys" in board and not own.t_sys:
            yield from _check_t_sys(board["t_sys"], ghz, calibrates=scan.quantity == "power")


def _off_dumps(stream: Stream, count: int) -> Floats:
    sky = State.OFF if (stream.state == State.OFF).any() else State.ON  # most of a map is sky
    rows = np.flatnonzero((stream.state == sky) & (stream.exposure > 0))
    chosen = np.array([part[len(part) // 2] for part in np.array_split(rows, count) if len(part)])
    dumps = np.array([stream.read(row, row + 1)[0] for row in chosen.tolist()])
    dumps = dumps.reshape(-1, stream.channels)
    return np.where(dumps == 0, np.nan, dumps - stream.offset)


def _refuse_repeats(stream: Stream) -> None:
    """A dump that counts twice makes the errors too small."""
    order = np.argsort(stream.time, kind="stable")
    twins = np.flatnonzero(np.diff(stream.time[order]) == 0)
    for twin in twins[:: max(1, len(twins) // SAMPLES)].tolist():
        one, other = (stream.read(row, row + 1) for row in order[twin : twin + 2].tolist())
        if len(np.unique(one)) > 2 and np.array_equal(one, other, equal_nan=True):
            raise FpswError(
                f"{stream.origin}: `time` repeats, with the same spectrum, as when files that "
                'overlap are joined. Drop the copies, as with `drop_duplicates("time")`.'
            )


def _check_ghz(scan: Scan, board: int, off: Floats) -> None:
    frequency = float(np.median(scan.frequency[board]))
    if frequency < LIKELY_MHZ:
        return
    samples = np.median(scan.width[board]) * 1e9 * finite_median(scan.streams[board].exposure)
    if scan.quantity == "power":
        noise = robust_sigma(np.diff(off[1:] / off[:-1])) / 2
        if noise * np.sqrt(samples) > MHZ_NOISE:
            raise FpswError(
                f"{scan.observation.label}: `frequency` has no `units`, and {frequency:.0f} may "
                "be MHz: the noise is too high for GHz. Give it some."
            )
    scan.findings.append(FREQUENCY_MAY_BE_MHZ(frequency=frequency))


def _check_loads(
    board: CfDataset, stream: Stream, ghz: float, settings: Settings
) -> Iterator[Finding]:
    def spectrum(kind: str) -> Floats:
        dumps = load(board, kind)
        values = dumps.read(0, len(dumps.state))
        if finite_median(values) < 0:
            raise board.fault(f"`{kind}` is negative. If it is in dB, give it `units`.")
        return np.ma.median(np.ma.masked_where(~(values > 0), values), axis=0).filled(np.nan)

    off = _off_dumps(stream, 1)
    if not finite_median(off) > 0:  # the fault is not the load's
        return
    hot = spectrum("hot")
    ratio = finite_median(hot / off)
    if not 1 < ratio < USUAL_HOT:  # that dump may have been a bad one
        ratio = finite_median(hot / _off_dumps(stream, SAMPLES))
    if 0 < ratio < 0.9:
        raise board.fault(
            f"`hot` is {ratio:.3g} times `power`, so the hot load is colder than the "
            f"sky. {ONE_UNIT}"
        )
    if ratio > 1:
        t_sys = AMBIENT / (ratio - 1)
        too_bright = HOT_LOAD_TOO_BRIGHT(ratio=ratio, t_sys_k=t_sys)
        if t_sys < CMB:
            raise board.fault(too_bright.message)
        if t_sys < BEST_T_SYS + BEST_T_SYS_PER_GHZ * ghz:
            yield too_bright
    if "cold" not in board or settings.calibration == "hot":
        return
    t_hot = settings.T_hot or board.temperature("T_hot")
    t_cold = settings.T_cold or board.temperature("T_cold")
    ratio = finite_median(hot / spectrum("cold"))
    # A receiver without noise of its own would give the ratio of the temperatures.
    most = 1.05 * t_hot / t_cold if t_hot and t_cold and t_hot > t_cold else np.inf
    if ratio <= 1 or ratio > most:
        raise board.fault(
            f"`hot` is {ratio:.3g} times `cold`, which no receiver gives at their "
            "temperatures. See that they are not swapped and have one unit, and check `T_hot` and "
            "`T_cold`."
        )


def _check_t_sys(t_sys: Field, ghz: float, calibrates: bool) -> Iterator[Finding]:
    values = t_sys.to("K")
    kelvin = finite_median(values[values > 0])
    if np.isnan(kelvin) and calibrates:
        raise t_sys.fault("is nowhere above 0 K. Correct it, or set `t_sys`.")
    galaxy = 1e3 * (0.408 / ghz) ** 2.6  # K, toward its centre
    if kelvin > MAX_T_SYS + galaxy and not t_sys.units:
        raise t_sys.fault(f"would be {kelvin:.3g} K. If it is in mK, or truly K, give it `units`.")
    if kelvin > MAX_T_SYS + galaxy or kelvin < CMB:
        yield T_SYS_UNLIKELY(t_sys_k=kelvin)
