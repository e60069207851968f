"""Which of the spectrometer's inputs is which of fpsw's boards."""

import numpy as np

from fpsw.arrays import Floats
from fpsw.readers.lmt.files import Feed
from fpsw.readers.lmt.log import ONE_MM, PIXELS, Bank, LogHeader
from fpsw.readers.lmt.offsets import idle_pointing
from fpsw.readers.scan import NO_OFFSETS
from fpsw.settings.model import Settings

INPUTS = 4  # of a ROACH, which writes one file
FOREIGN = dict.fromkeys(
    ("scans", "start", "channels", "lo1", "lo2", "power_steps"),
    "it is for B4R or Green Bank data, and these are of SEQUOIA or the 1 mm receiver",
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


def idle_keys(log: LogHeader, settings: Settings) -> dict[str, str]:
    """The keys that have no effect on this scan, and why."""
    idle = FOREIGN | idle_pointing(log, settings)
    if not any(feed.on_source for feed in chosen_feeds(log, settings).values()):
        idle |= NO_OFFSETS
    if not log.nods:
        idle["swap_beams"] = "it is for two beams that take turns, and this scan has one"
    if log.receiver == ONE_MM:
        idle["blank_pixels"] = "the 1 mm receiver has only one beam"
    elif log.is_map:
        idle["blank_pixels"] = "in a map every pixel is reduced"
    elif settings.boards:
        idle["blank_pixels"] = "`boards` says which are reduced"
    return idle
