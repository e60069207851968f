"""One board's dumps of a map, from the raw files to kelvin.

kelvin = (power - the sky's mean power) x scale(channel) / transmission(dump)

The scale is that of the board's form of calibration. The transmission, against the mean sky's,
follows the level of the sky dumps in time.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fpsw.arrays import MIN_CHANNELS, Bools, Floats, Ints, State
from fpsw.datasets.layout import Stored, label
from fpsw.datasets.stored_model import polynomial_order
from fpsw.method.maps.board import Board, Channels, Dumps
from fpsw.method.maps.quality import measured_board
from fpsw.method.maps.rows import row_numbers
from fpsw.method.numerics.blocks import cells
from fpsw.method.numerics.masked import mean_of_valid, usable_of
from fpsw.method.prepare.medians import sorted_median
from fpsw.method.prepare.schedule import run_numbers, run_starts
from fpsw.readers.scan import Scan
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


@dataclass(frozen=True)
class MappedBoard:
    board: Board
    row_variance: Floats  # over that of the usual row


def mapped_board(
    scan: Scan,
    number: int,
    mapping: Mapping,
    load: Stored,
    settings: Settings,
    attrs: dict[str, Any],
) -> MappedBoard:
    """`attrs` are the cube's, with the settings that the spectrum resolved."""
    aimed, size = aim(scan.streams[number], settings, mapping), attrs["settings"]["bin"]
    arrays, where = (
        bin_board(scan, number, aimed, size, settings)[0],
        f"{label(attrs)}, board {number}",
    )
    power, sky = arrays.pop(scan.quantity), arrays["state"] == State.OFF
    valid = np.isfinite(power)
    valid[~(mapping.mapped | sky)] = False
    dumps, channels = usable_of(valid, ~sky, arrays["pair"], arrays["frequency"])
    del valid
    if len(channels) < MIN_CHANNELS or not mapping.mapped[dumps].any():
        raise Unusable(f"{where}: has too few good samples. Loosen the flags.")

    arrays[scan.quantity] = None  # its name tells the form
    given = BoardInput(number, form_of(arrays, load, settings, where), arrays, load, settings)
    mean = mean_of_valid(
        power[dumps[sky[dumps]]].astype(float), arrays["exposure"][dumps[sky[dumps]]]
    )
    scale, t_sys = _scale(given, mean, attrs)
    channels = channels[(scale[channels] > 0) & ~(np.abs(t_sys[channels]) > 10 * MAX_T_SYS)]
    if len(channels) < max(MIN_CHANNELS, len(mean) / 100) or np.median(t_sys[channels]) > MAX_T_SYS:
        raise Unusable(too_cold(given.form, where, attrs))

    def uncorrected(values: Floats) -> Floats:
        kelvin = np.subtract(
            values[cells(dumps, channels)], mean[channels].astype(values.dtype), order="C"
        )
        kelvin *= scale[channels].astype(values.dtype)
        return kelvin.astype(np.float32, copy=False)

    kelvin, t_sys, sky = uncorrected(power), t_sys[channels], sky[dumps]
    del power
    time, exposure = arrays["time"][dumps], arrays["exposure"][dumps]
    time = time if np.isfinite(time).all() else np.cumsum(exposure)
    offset = np.where(mapping.mapped[dumps, None], mapping.offset[dumps], np.nan)
    beam = aimed.stream.pointing.beam if aimed.stream.pointing else np.nan
    row = row_numbers(time, offset, sky & aimed.referenced, beam)
    transmission, warming = _course_of_the_sky(
        given, _sky_level(kelvin, time, row, sky), t_sys, dumps
    )
    factor = (1 / transmission[:, None]).astype(np.float32)
    kelvin *= factor

    def read_again() -> Floats:
        own = uncorrected(bin_board(scan, number, aimed, size, settings)[0][scan.quantity])
        return np.multiply(own, factor, out=own)

    pair = run_numbers(arrays["pair"][dumps])
    looked = Dumps(time, offset, exposure / warming**2, pair, row, sky, aimed.referenced)
    white = np.nan_to_num(t_sys, nan=1.0) ** 2 / (arrays["bandwidth"][channels] * 1e9)
    axis = Channels(arrays["frequency"][channels], arrays["width"][channels], white, np.zeros(0))
    is_smooth = settings.reference == "auto" and not attrs["observation"].get("filter_bank")
    bandpass = (
        np.log(mean[channels]) if is_smooth and aimed.referenced and given.form != "t_sky" else None
    )
    # Few channels are kept. Many are read again, so that only one board's are ever held.
    read = kelvin.copy if axis.binning == 1 else read_again
    spectrum = off_spectrum(given.form, mean[channels], t_sys)
    board = Board(looked, axis, kelvin, read, t_sys, spectrum, bandpass)
    return MappedBoard(*measured_board(board, kelvin, polynomial_order(attrs) or 0, beam))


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
