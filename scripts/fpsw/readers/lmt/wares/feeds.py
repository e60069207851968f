"""Which of the spectrometer's inputs is which of fpsw's boards, and where its pixel stands."""

from dataclasses import replace

import numpy as np

from fpsw.arrays import Floats
from fpsw.readers.lmt.files import LMT_KEYS, Feed, Mode
from fpsw.readers.lmt.log import ONE_MM, Bank, LogHeader
from fpsw.readers.scan import Setup
from fpsw.settings.model import Settings
from fpsw.settings.values import PIXELS

T_ATM = 280.0  # K, of the load and the sky alike, as in the LMT's own reduction
INPUTS = 4  # of a ROACH, which writes one file
# SEQUOIA's pixels stand four by four, in a grid that turns with the elevation.
SPACING = 27.9  # arcsec
UPRIGHT_AT = np.radians(46.0)  # the elevation at which the grid lies along the horizon
SETUP = Setup(
    data="SEQUOIA or the 1 mm receiver",
    keys=(*LMT_KEYS, "swap_beams", "blank_pixels", "drop_pixels"),
)


def all_feeds(log: LogHeader) -> dict[int, Feed]:
    """By board. Those on the source come first, and so keep their numbers without the rest."""
    banks = range(len(log.banks))
    if log.receiver == ONE_MM:
        feeds = [
            Feed(0, 2 * pol + bank, bank, pol, True, f"polarisation {pol}, bank {bank}")
            for bank in banks
            for pol in (0, 1)
        ]
    else:
        aimed = log.beams if log.nods else [log.tracking] if log.tracking is not None else []
        aimed = list(range(PIXELS)) if log.is_map else aimed
        blank = [pixel for pixel in range(PIXELS) if pixel not in aimed]
        feeds = [
            Feed(*divmod(PIXELS * bank + n, INPUTS), bank, n, n in aimed, f"pixel {n}, bank {bank}")
            for pixels in (aimed, blank)
            for bank in banks
            for n in pixels
        ]
    return dict(enumerate(feeds, 1))


def named_feeds(log: LogHeader, settings: Settings) -> dict[int, Feed]:
    """Those of `boards`, or else those in use."""
    feeds = all_feeds(log)
    if settings.boards:
        return {board: feed for board, feed in feeds.items() if board in settings.boards}
    return {
        board: feed
        for board, feed in feeds.items()
        if (feed.on_source or settings.blank_pixels) and not log.is_idle(feed.bank)
    }


def chosen_feeds(log: LogHeader, settings: Settings) -> dict[int, Feed]:
    """The same, less those of `drop_pixels`."""
    feeds, pixels = named_feeds(log, settings), _pixels(log, settings)
    return {n: feed for n, feed in feeds.items() if pixels.get(n) not in settings.drop_pixels}


def _pixels(log: LogHeader, settings: Settings) -> dict[int, int]:
    """SEQUOIA's, by board."""
    feeds = {} if log.receiver == ONE_MM else named_feeds(log, settings)
    return {board: feed.pixel for board, feed in feeds.items()}


def frequency_axis(bank: Bank, mode: Mode, settings: Settings) -> Floats:
    """Topocentric GHz of each raw channel. The second mixer inverts the upper sideband."""
    if settings.frequency_axis:
        return np.linspace(*settings.frequency_axis, mode.channels)
    step = mode.bandwidth / mode.channels * (-1 if bank.upper else 1)
    return bank.centre + step * (np.arange(mode.channels) - (mode.channels - 1) / 2)


def grid_place(pixel: int, tracking: int | None) -> Floats:
    """Arcsec right and up from the tracking pixel, or else from the array's centre."""
    column, row = np.subtract(divmod(pixel, 4), 1.5 if tracking is None else divmod(tracking, 4))
    return SPACING * np.array([column, -row])


def pixel_aim(pixel: int, tracking: int | None, elevation: Floats) -> Floats:
    """For each elevation, the offsets in azimuth and elevation that put a pixel on the source."""
    right, up = grid_place(pixel, tracking)
    cos, sin = np.cos(UPRIGHT_AT - elevation), np.sin(UPRIGHT_AT - elevation)
    return np.column_stack([right * cos - up * sin, right * sin + up * cos])


def setup_of(log: LogHeader, settings: Settings) -> Setup:
    on_source = any(feed.on_source for feed in chosen_feeds(log, settings).values())
    return replace(
        SETUP,
        has_offsets=log.has_offsets and on_source,
        is_map=log.is_map,
        is_array=log.receiver != ONE_MM,
        feeds_nod=log.nods,
        pixels=_pixels(log, settings),
    )
