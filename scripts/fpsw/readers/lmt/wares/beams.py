"""Which pixel of a Bs scan is on the source in which position. The wrong order inverts lines."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np
from scipy.ndimage import median_filter

from fpsw.arrays import Bools, Floats, State
from fpsw.findings import lmt
from fpsw.findings.record import Finding
from fpsw.method.maps.coverage import resting_place
from fpsw.method.numerics.statistics import bin_means, robust_sigmas
from fpsw.method.prepare.mispointing import AT_REST
from fpsw.readers.lmt.log import MAIN, REFERENCE, LogHeader
from fpsw.readers.lmt.track import Track
from fpsw.readers.lmt.wares.feeds import SPACING, grid_place
from fpsw.readers.lmt.wares.inputs import Aims, Input
from fpsw.readers.lmt.wares.survey import inner

FITS = SPACING / 8
CLEAR_CONTINUUM = 0.01  # of the system's power, in each pixel
CLEAR_LINE = 6.0  # sigma, over the root of the number of pixels that all show it
LINE_WIDTHS = (2, 8, 32, 128)  # channels
BASELINE_SHARE = 1 / 3  # of the band

# For each bank, each pixel's ON over OFF, less 1.
Excesses = Mapping[int, list[Floats]]


def aims(log: LogHeader, track: Track) -> Aims:
    if not log.nods:
        return {MAIN: np.zeros(2)}
    offsets = {n: track.offset[track.position == n] for n in (MAIN, REFERENCE)}
    places = {
        position: resting_place(offset, AT_REST)
        for position, offset in offsets.items()
        if len(offset)
    }
    return {n: place * (np.hypot(*place) > SPACING / 2) for n, place in places.items()}


def take_turns(
    inputs: Mapping[int, Input],
    flagged: Mapping[int, Bools],
    log: LogHeader,
    places: Aims,
    swap: bool | None,
) -> list[Finding]:
    """Of the `inputs` on the source, exchange ON and OFF in the pixel that is on it at REFERENCE.

    `flagged` are each board's channels, and `swap` is the setting `swap_beams`.
    """
    (first, second), by_offsets = _logged_order(log, places)
    findings = []
    if swap is None and inputs:
        excesses = _excesses(inputs, flagged, first)
        continuum, line = _continuum_sign(excesses), _line_sign(excesses)
        if swap := continuum < 0 or (continuum == 0 and line < 0 and not by_offsets):
            swapped = lmt.BEAMS_SWAPPED_BY_CONTINUUM if continuum else lmt.BEAMS_SWAPPED_BY_LINE
            findings.append(swapped(pixel=first))
        elif continuum == 0 and line < 0:
            findings.append(lmt.BEAM_ORDER_INVERTS_LINE(pixel=first))
        elif not (continuum or line or by_offsets):
            findings.append(lmt.BEAM_ORDER_UNCONFIRMED(first=first, second=second))
    for aimed in inputs.values():
        if aimed.feed.pixel == (first if swap else second):
            state = aimed.stream.state
            state[:] = np.where(state == State.NONE, state, State.ON + State.OFF - state)
    return findings


def _logged_order(log: LogHeader, places: Aims) -> tuple[list[int], bool]:
    """The pixels on the source at MAIN and at REFERENCE, and whether the offsets confirm that.

    A pixel is on the source when the telescope is offset by its distance from the tracking one.
    Only distances are compared, which hold whatever the array's angle or the offsets' signs.
    """
    wanted = np.array([np.hypot(*grid_place(pixel, log.tracking)) for pixel in log.beams])
    seen = np.array([np.hypot(*places.get(n, (np.nan, np.nan))) for n in (MAIN, REFERENCE)])
    as_listed, reverse = (np.abs(seen - [wanted, wanted[::-1]]) < FITS).all(axis=1)
    return log.beams[::-1] if reverse and not as_listed else log.beams, as_listed != reverse


def _excesses(inputs: Mapping[int, Input], flagged: Mapping[int, Bools], first: int) -> Excesses:
    """If the pixel `first` is on the source at MAIN."""
    excesses = defaultdict(list)
    for board, aimed in inputs.items():
        main, reference = aimed.mean_power(State.ON), aimed.mean_power(State.OFF)
        excess = (main / reference if aimed.feed.pixel == first else reference / main) - 1
        excess = np.where(flagged[board], np.nan, excess)[inner(len(excess))]
        if (known := np.isfinite(excess)).any():
            excesses[aimed.feed.bank].append(np.where(known, excess, np.median(excess[known])))
    return excesses


def _continuum_sign(excesses: Excesses) -> int:
    """It takes both pixels: a change of the sky raises one and lowers the other."""
    pairs = [pixels for pixels in excesses.values() if len(pixels) == 2]
    levels = np.array([np.median(excess) for pair in pairs for excess in pair])
    clear = len(levels) and np.abs(levels).min() > CLEAR_CONTINUUM and np.ptp(np.sign(levels)) == 0
    return int(np.sign(levels[0])) if clear else 0


def _line_sign(excesses: Excesses) -> int:
    """Of the strongest line that all pixels of a bank show. 0 if a continuum could absorb it."""
    best = {1: 0.0, -1: 0.0}
    for pixels in excesses.values():
        continuum = np.median(pixels, axis=1).mean()
        for width in (width for width in LINE_WIDTHS if 8 * width < len(pixels[0])):
            spectra = np.array(pixels)[:, : len(pixels[0]) // width * width]
            spectra = bin_means(spectra, np.arange(0, spectra.shape[1], width))
            window = int(BASELINE_SHARE * spectra.shape[1]) | 1
            lines = np.array([row - median_filter(row, window, mode="mirror") for row in spectra])
            steps = robust_sigmas(np.diff(spectra)) / np.sqrt(2)
            noise = np.fmax(robust_sigmas(lines), steps).clip(1e-9)
            for sign in best:
                sigmas = (sign * lines / noise[:, None]).min(axis=0) * np.sqrt(len(pixels))
                peak = sigmas.argmax()
                if -sign * continuum < sign * lines[:, peak].mean() / 2:
                    best[sign] = max(best[sign], sigmas[peak])
    return next((sign for sign in best if best[sign] > max(CLEAR_LINE, 2 * best[-sign])), 0)
