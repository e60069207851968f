"""Which of the spectrometer's inputs is which of fpsw's boards."""

from dataclasses import replace

import numpy as np

from fpsw.arrays import Floats
from fpsw.readers.lmt.files import LMT_KEYS, Feed
from fpsw.readers.lmt.log import ONE_MM, PIXELS, Bank, LogHeader
from fpsw.readers.scan import Setup
from fpsw.settings.model import Settings

INPUTS = 4  # of a ROACH, which writes one file
SETUP = Setup(
    data="those of SEQUOIA or the 1 mm receiver", keys=(*LMT_KEYS, "swap_beams", "blank_pixels")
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


def chosen_feeds(log: LogHeader, settings: Settings) -> dict[int, Feed]:
    feeds = all_feeds(log)
    if settings.boards:
        return {board: feed for board, feed in feeds.items() if board in settings.boards}
    return {board: feed for board, feed in feeds.items() if feed.on_source or settings.blank_pixels}


def frequency_axis(bank: Bank, channels: int, bandwidth: float) -> Floats:
    """Topocentric GHz of each raw channel. The second mixer inverts the upper sideband."""
    step = bandwidth / channels * (-1 if bank.upper else 1)
    return bank.centre + step * (np.arange(channels) - (channels - 1) / 2)


def setup_of(log: LogHeader, settings: Settings) -> Setup:
    on_source = any(feed.on_source for feed in chosen_feeds(log, settings).values())
    return replace(
        SETUP,
        has_offsets=log.has_offsets and on_source,
        is_map=log.is_map,
        is_array=log.receiver != ONE_MM,
        feeds_nod=log.nods,
    )
