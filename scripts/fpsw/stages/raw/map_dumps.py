"""One board's dumps of a map, from the raw files to kelvin.

kelvin = (power - the sky's mean power) x scale(channel) / transmission(dump)

The scale is that of the board's form of calibration. The transmission, against the mean sky's,
follows the level of the sky dumps in time.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fpsw.arrays import MIN_CHANNELS, Bools, Floats, Ints, State
from fpsw.datasets.layout import Arrays, Stored, label
from fpsw.datasets.stored_model import polynomial_order
from fpsw.method.maps.board import Board, Channels, Dumps
from fpsw.method.maps.quality import measured_board
from fpsw.method.maps.rows import row_numbers
from fpsw.method.numerics.blocks import cells
from fpsw.method.numerics.masked import mean_of_valid, usable_of
from fpsw.method.prepare.medians import sorted_median
from fpsw.method.prepare.schedule import run_numbers, run_starts
from fpsw.readers.scan import LOADS_WITHIN, Scan
from fpsw.settings.model import Settings
from fpsw.stages.raw.aiming import Mapping, Unusable, aim
from fpsw.stages.raw.forms import (
    MAX_T_SYS,
    BoardInput,
    depth_of_form,
    form_of,
    off_spectrum,
    too_cold,
)
from fpsw.stages.raw.one_board import bin_board

SAMPLED_CHANNELS = 64
FEWEST_DUMPS = 8  # as the smallest map has
_OF_CHANNELS = "frequency", "width", "bandwidth"


@dataclass(frozen=True)
class _Calibration:
    dumps: Ints  # that can be used
    channels: Ints  # the same, by rising frequency
    mean: Floats  # the sky's power in those
    scale: Floats  # K for a unit of power
    t_sys: Floats

    def kelvin(self, power: Floats) -> Floats:
        usable = power[cells(self.dumps, self.channels)]
        kelvin = np.subtract(usable, self.mean.astype(power.dtype), order="C")
        kelvin *= self.scale.astype(power.dtype)
        return kelvin.astype(np.float32, copy=False)


@dataclass(frozen=True)
class MappedBoard:
    board: Board
    row_variance: Floats  # over that of the usual row
    power_change: float  # during the map, as a share, where it may be the gain's or the sky's


def mapped_board(
    scan: Scan,
    number: int,
    mapping: Mapping,
    load: Stored,
    settings: Settings,
    attrs: dict[str, Any],
) -> MappedBoard:
    """`attrs` are the cube's, with the settings that the spectrum resolved."""
    aimed, where = aim(scan.streams[number], settings, mapping), f"{label(attrs)}, board {number}"

    def binned() -> Arrays:
        return bin_board(scan, number, aimed, attrs["settings"]["bin"], settings)[0]

    arrays = binned()
    given = BoardInput(number, form_of(arrays, load, settings, where), arrays, load, settings)
    calibration = _calibration(given, arrays[scan.quantity], mapping.mapped, where, attrs)
    kelvin, rows = calibration.kelvin(arrays.pop(scan.quantity)), calibration.dumps

    time, exposure = arrays["time"][rows], arrays["exposure"][rows]
    time = time if np.isfinite(time).all() else np.cumsum(exposure)
    offset = np.where(mapping.mapped[rows, None], mapping.offset[rows], np.nan)
    sky, t_sys = arrays["state"][rows] == State.OFF, calibration.t_sys
    row = row_numbers(time, offset, sky & mapping.referenced, mapping.beam)
    level = _sky_level(kelvin, time, row, sky)
    transmission, warming = _course_of_the_sky(given, level, t_sys, rows)
    factor = (1 / transmission[:, None]).astype(np.float32)
    kelvin *= factor
    pair = run_numbers(arrays["pair"][rows])
    dumps = Dumps(time, offset, exposure / warming**2, pair, row, sky, mapping.referenced)

    def read_again() -> Floats:
        own = calibration.kelvin(binned()[scan.quantity])
        return np.multiply(own, factor, out=own)

    def spectrum_of(chosen: Bools) -> Floats:
        mean = mean_of_valid(binned()[scan.quantity][rows[chosen]].astype(float), exposure[chosen])
        kept = calibration.channels
        return off_spectrum(given.form, mean[kept], _scale(given, mean, attrs)[1][kept])

    frequency, width, bandwidth = (arrays[key][calibration.channels] for key in _OF_CHANNELS)
    white = np.nan_to_num(t_sys, nan=1.0) ** 2 / (bandwidth * 1e9)
    channels = Channels(frequency, width, white, np.zeros(0))
    smoothable = mapping.referenced and settings.reference == "auto" and given.form != "t_sky"
    board = Board(
        dumps=dumps,
        channels=channels,
        coarse=kelvin,
        # Few channels are kept. Many are read again, so that only one board's are ever held.
        read=kelvin.copy if channels.binning == 1 else read_again,
        t_sys=t_sys,
        spectrum_of=spectrum_of,
        bandpass=np.log(calibration.mean) if smoothable else None,
    )
    board, rows_variance = measured_board(board, kelvin, polynomial_order(attrs) or 0, mapping.beam)
    in_doubt = given.form not in ("t_sys", "t_sky") and LOADS_WITHIN not in aimed.stream.counts
    change = float(np.ptp(level) / np.median(t_sys)) if in_doubt else 0.0
    return MappedBoard(board, rows_variance, change)


def _calibration(
    given: BoardInput, power: Floats, mapped: Bools, where: str, attrs: dict[str, Any]
) -> _Calibration:
    arrays, valid = given.scan, np.isfinite(power)
    sky = arrays["state"] == State.OFF
    valid[~(mapped | sky)] = False
    dumps, channels = usable_of(valid, mapped, sky, arrays["pair"], arrays["frequency"])
    if len(channels) < MIN_CHANNELS or mapped[dumps].sum() < FEWEST_DUMPS:
        raise Unusable(f"{where}: has too few good samples. Restore its file, or loosen the flags.")
    of_sky = dumps[sky[dumps]]
    mean = mean_of_valid(power[of_sky].astype(float), arrays["exposure"][of_sky])
    scale, t_sys = _scale(given, mean, attrs)
    channels = channels[scale[channels] > 0]
    if len(channels) < MIN_CHANNELS or np.median(t_sys[channels]) > MAX_T_SYS:
        raise Unusable(too_cold(given.form, where, attrs))
    return _Calibration(dumps, channels, mean[channels], scale[channels], t_sys[channels])


def _scale(given: BoardInput, mean: Floats, attrs: dict[str, Any]) -> tuple[Floats, Floats]:
    """Kelvin for a unit of power, and T_sys, under the `mean` sky."""
    stated = np.broadcast_to(sorted_median(given.t_sys.T.astype(float))[0], mean.shape)
    if (depth_of := depth_of_form(given, attrs)) is None:
        return stated / mean, stated
    step = 0.01 * np.nanmax(np.abs(mean))
    depth = depth_of(np.array([mean, mean + step]), slice(None))
    sky = np.where(depth.values[0] > 0, depth.values[0], np.nan)
    scale = given.t_scale * (1 - depth.values[1] / sky) / step
    return scale, stated if depth.power is None else given.t_scale * depth.power[0] / sky


def _sky_level(kelvin: Floats, time: Floats, row: Ints, sky: Bools) -> Floats:
    """Over the band, at the time of each dump, from each row's sky dumps."""
    levels = sorted_median(kelvin[sky, :: max(1, kelvin.shape[1] // SAMPLED_CHANNELS)])[0]
    rows = np.split(np.column_stack([time[sky], levels]), run_starts(row[sky])[1:])
    medians = np.array([np.median(own, axis=0) for own in rows])
    return np.interp(time, *medians[np.isfinite(medians[:, 1])].T)


def _course_of_the_sky(
    given: BoardInput, level: Floats, t_sys: Floats, dumps: Ints
) -> tuple[Floats, Floats]:
    """The transmission and T_sys of each dump, over the mean sky's."""
    power = 1 + np.nan_to_num(level / np.median(t_sys))
    if given.form != "t_sys":
        transmission = 1 - level / np.median(given.t_scale)
        return transmission, power / transmission
    stated = np.broadcast_to(np.nanmean(given.t_sys, axis=1), given.scan["time"].shape)[dumps]
    warming = np.nan_to_num(stated / np.nanmedian(stated), nan=1.0)
    return power / warming, warming
