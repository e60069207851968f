"""One board's dumps of a map, from the raw files to kelvin.

kelvin = (power - the sky's mean power) x scale(channel) / transmission(dump)

The scale is that of the board's form of calibration. The transmission, against the mean sky's,
follows the level of the sky dumps in time.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fpsw.arrays import MIN_CHANNELS, Bools, Floats, Ints, State
from fpsw.method.maps.board import Board, Channels, Dumps
from fpsw.method.maps.jumps import without_jumps
from fpsw.method.maps.parts import BadRow
from fpsw.method.maps.quality import measured_board
from fpsw.method.maps.references import References, compared_references
from fpsw.method.maps.rows import row_numbers
from fpsw.method.numerics.blocks import blocks, cells
from fpsw.method.numerics.masked import mean_of_valid, usable_indices
from fpsw.method.numerics.planes import filed
from fpsw.method.numerics.statistics import sorted_median
from fpsw.method.prepare.schedule import run_numbers, run_starts
from fpsw.readers.scan import LOADS_WITHIN, Stream
from fpsw.results.binned import BinnedDumps
from fpsw.stages.raw.aiming import Mapping, Unusable
from fpsw.stages.raw.forms import MAX_T_SYS, Calibrator

SAMPLED_CHANNELS = 64
FEWEST_DUMPS = 8  # as the smallest map has


@dataclass(frozen=True)
class _Calibration:
    dumps: Ints  # that can be used
    channels: Ints  # the same, by rising frequency
    mean: Floats  # the sky's power in those
    scale: Floats  # K for a unit of power
    t_sys: Floats

    def kelvin(self, power: Floats) -> Floats:
        """It overwrites `power`, as fresh memory costs more than the arithmetic does."""
        shape = len(self.dumps), len(self.channels)
        kelvin = np.ravel(power).view(np.float32)[: shape[0] * shape[1]].reshape(shape)
        mean, scale = self.mean.astype(power.dtype), self.scale.astype(power.dtype)
        for part in blocks(shape[::-1], fewest=1):
            kelvin[part] = (power[self.dumps[part]][:, *cells(self.channels)] - mean) * scale
        return kelvin


@dataclass(frozen=True)
class MappedBoard:
    board: Board
    row_variance: Floats  # over that of the usual row
    power_change: float  # during the map, as a share, where it may be the gain's or the sky's
    off_spectrum: Floats  # K, of its mean sky, up to a constant
    references: References
    jumps: list[BadRow]  # of its whole power


def mapped_board(
    calibrator: Calibrator, mapping: Mapping, stream: Stream, binned: Callable[[], BinnedDumps]
) -> MappedBoard:
    """It takes the spectra out of the calibrator's dumps. `binned` reads them again."""
    arrays, settings = calibrator.dumps, calibrator.settings
    power = arrays.take_spectra()
    calibration = _calibration(calibrator, power, mapping.mapped)
    kelvin, rows = calibration.kelvin(power), calibration.dumps
    del power
    time, exposure = arrays.time[rows], arrays.exposure[rows]
    time = time if np.isfinite(time).all() else np.cumsum(exposure)
    offset = np.where(mapping.mapped[rows, None], mapping.offset[rows], np.nan)
    sky, t_sys = arrays.state[rows] == State.OFF, calibration.t_sys
    row = row_numbers(time, offset, sky & mapping.referenced, mapping.beam)
    level = _sky_level(kelvin, time, row, sky)
    transmission, warming = _course_of_the_sky(calibrator, level, t_sys, rows)
    factor = (1 / transmission[:, None]).astype(np.float32)
    kelvin *= factor
    pair = run_numbers(arrays.pair[rows])
    # A log that puts the reference at no offset gives no place. It may truly have been there.
    place = np.median(mapping.offset[rows][sky], axis=0)
    place = place if np.isfinite(place).all() else np.nanmean(offset, axis=0)
    near = mapping.referenced & (np.hypot(*(offset - place).T) < mapping.beam / 2)
    dumps = Dumps(time, offset, exposure / warming**2, pair, row, sky, mapping.referenced, near)

    def spectrum_of(chosen: Bools) -> Floats:
        mean = mean_of_valid(binned().spectra[rows[chosen]].astype(float), exposure[chosen])
        kept = calibration.channels
        return calibrator.off_spectrum(mean[kept], _scale(calibrator, mean)[1][kept])

    frequency, width, bandwidth = (
        axis[calibration.channels] for axis in (arrays.frequency, arrays.width, arrays.bandwidth)
    )
    white = np.nan_to_num(t_sys, nan=1.0) ** 2 / (bandwidth * 1e9)
    channels = Channels(frequency, width, white, np.zeros(0))
    smoothable = mapping.referenced and settings.reference == "auto" and calibrator.form != "t_sky"
    board = Board(
        dumps=dumps,
        channels=channels,
        coarse=kelvin,
        read=kelvin.copy if channels.binning == 1 else _put_aside(kelvin),
        t_sys=t_sys,
        spectrum_of=spectrum_of,
        bandpass=np.log(calibration.mean) if smoothable else None,
    )
    board, rows_variance = measured_board(
        board, kelvin, settings.polynomial_order or 0, mapping.beam
    )
    board, references = compared_references(board, kelvin)
    board, jumps = without_jumps(board)
    off = calibrator.off_spectrum(calibration.mean, t_sys)
    off = off[np.isin(frequency, board.channels.frequency)]
    in_doubt = calibrator.form not in ("t_sys", "t_sky") and LOADS_WITHIN not in stream.counts
    change = float(np.ptp(level) / np.median(t_sys)) if in_doubt else 0.0
    board = board.scaled(settings.cube_scale)
    return MappedBoard(board, rows_variance, change, off, references, jumps)


def _put_aside(kelvin: Floats) -> Callable[[], Floats]:
    """In a temporary file, so that only a few boards' many channels are ever held."""
    kept = filed(kelvin)
    return lambda: kept[:]


def _calibration(calibrator: Calibrator, power: Floats, mapped: Bools) -> _Calibration:
    arrays, valid = calibrator.dumps, np.isfinite(power)
    sky = arrays.state == State.OFF
    valid[~(mapped | sky)] = False
    dumps, channels = usable_indices(valid, mapped, sky, arrays.pair, arrays.frequency)
    if len(channels) < MIN_CHANNELS or mapped[dumps].sum() < FEWEST_DUMPS:
        raise Unusable(
            f"{calibrator.where}: has too few good samples. Restore its file, or loosen the flags."
        )
    of_sky = dumps[sky[dumps]]
    mean = mean_of_valid(power[of_sky].astype(float), arrays.exposure[of_sky])
    scale, t_sys = _scale(calibrator, mean)
    channels = channels[scale[channels] > 0]
    if len(channels) < MIN_CHANNELS or np.median(t_sys[channels]) > MAX_T_SYS:
        raise Unusable(calibrator.too_cold)
    return _Calibration(dumps, channels, mean[channels], scale[channels], t_sys[channels])


def _scale(calibrator: Calibrator, mean: Floats) -> tuple[Floats, Floats]:
    """Kelvin for a unit of power, and T_sys, under the `mean` sky."""
    stated = np.broadcast_to(sorted_median(calibrator.t_sys.T.astype(float))[0], mean.shape)
    if (load_minus_sky := calibrator.load_minus_sky()) is None:
        return stated / mean, stated
    step = 0.01 * np.nanmax(np.abs(mean))
    below_load = load_minus_sky(np.array([mean, mean + step]), slice(None))
    sky = np.where(below_load.values[0] > 0, below_load.values[0], np.nan)
    scale = calibrator.t_scale * (1 - below_load.values[1] / sky) / step
    return scale, stated if below_load.power is None else calibrator.t_scale * below_load.power[
        0
    ] / sky


def _sky_level(kelvin: Floats, time: Floats, row: Ints, sky: Bools) -> Floats:
    """Over the band, at the time of each dump, from each row's sky dumps."""
    levels = sorted_median(kelvin[sky, :: max(1, kelvin.shape[1] // SAMPLED_CHANNELS)])[0]
    rows = np.split(np.column_stack([time[sky], levels]), run_starts(row[sky])[1:])
    medians = np.array([np.median(part, axis=0) for part in rows])
    return np.interp(time, *medians[np.isfinite(medians[:, 1])].T)


def _course_of_the_sky(
    calibrator: Calibrator, level: Floats, t_sys: Floats, dumps: Ints
) -> tuple[Floats, Floats]:
    """The transmission and T_sys of each dump, over the mean sky's."""
    power = 1 + np.nan_to_num(level / np.median(t_sys))
    if calibrator.form != "t_sys":
        transmission = 1 - level / np.median(calibrator.t_scale)
        return transmission, power / transmission
    stated = np.broadcast_to(np.nanmean(calibrator.t_sys, axis=1), calibrator.dumps.time.shape)[
        dumps
    ]
    warming = np.nan_to_num(stated / np.nanmedian(stated), nan=1.0)
    return power / warming, warming
