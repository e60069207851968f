"""The spectrum of the empty sky, which is taken from every dump of a map."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fpsw.arrays import Bools, Floats, Window
from fpsw.method.maps.board import Board
from fpsw.method.model.difference import Difference
from fpsw.method.noise.correlation import noise_gain
from fpsw.method.noise.reference.choice import MeanOff, choose_reference
from fpsw.method.numerics.windows import inside, runs


@dataclass(frozen=True)
class Level:
    kelvin: Floats  # (pair, channel)
    kept: Floats  # (channel): its variance, over that of the plain mean
    broadly_kept: Floats  # the same for a sum over the channel's window


def sky_level(
    board: Board, sky: Bools, rest: Floats, lost: sparse.coo_array, windows: list[Window]
) -> Level:
    """The mean of the `sky` dumps of `rest` (dump, channel), in which the samples `lost` are 0.

    A reference loses its own noise as far as the bandpass is smooth, as an OFF does.
    """
    dumps, channels = board.dumps, board.channels
    in_map = dumps.weight * dumps.mapped
    shares = np.vstack([dumps.level_shares(sky), in_map / in_map.sum()]).astype(np.float32)
    *means, on = shares @ rest / (1 - shares @ lost).clip(1e-3)
    ones = np.ones(len(on))
    plain = Level(np.array(means), ones, ones)
    if board.bandpass is None or len(means) > 1:
        return plain

    of_sky, of_map = channels.white / (dumps.weight @ sky), channels.white / in_map.sum()
    spectrum = Difference(
        *(channels.frequency, channels.width, on - means[0], of_sky + of_map),
        *(np.zeros((len(on), 0)), channels.correlation),
    )
    level = board.bandpass + means[0] / board.t_sys
    # A flagged birdie has shoulders, which are in the map too, and would pass for noise.
    gaps = np.flatnonzero(np.diff(channels.frequency) > 1.5 * channels.width[1:])
    level[np.r_[gaps, gaps + 1]] = np.nan
    chosen = choose_reference(
        spectrum, MeanOff(level, 0 * ones, of_sky**0.5 / board.t_sys, board.t_sys)
    )
    if chosen is None:
        return plain
    reference, broadly = chosen[0], ones.copy()
    filtered = reference.sigma**2 / of_sky
    for start, stop in runs(inside(channels.frequency, windows)).tolist():
        share = reference.removed_share(ones[start:stop][: len(reference.passed)])
        broadly[start:stop] -= filtered[start:stop] * share / noise_gain(channels.correlation)
    kelvin = plain.kelvin - reference.correction.astype(np.float32)
    return Level(kelvin, (1 - filtered * reference.by_lag[0]).clip(0), broadly.clip(0))
