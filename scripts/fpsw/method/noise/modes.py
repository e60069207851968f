"""Find the drift modes, which are the principal components of the source-free dumps."""

from dataclasses import dataclass

import numpy as np

from fpsw.arrays import Floats
from fpsw.method.noise.ripples import Ripples
from fpsw.method.numerics.blocks import gram_by_blocks
from fpsw.method.numerics.lowrank import left_singular, noise_edge, top_eigen
from fpsw.method.prepare.series import Series

MAX_RANK = 40
SMOOTH_TERMS = (32, 128)


@dataclass(frozen=True)
class Modes:
    amplitudes: Floats  # (dump, mode), of unit length
    shapes: Floats  # (channel, mode), whitened
    smooth_basis: Floats  # (channel, term), orthonormal: the lowest cosine terms
    fine_noise_share: Floats  # of each shape's noise, that lies beyond `smooth_basis`
    rank: int  # how many are above the limit in the views of single dumps
    power: Floats  # their eigenvalues and the next few, over the limit


def find_modes(residual: Floats, sigma: Floats, series: Series, rank: int | None = None) -> Modes:
    """The modes of `residual` (dump, channel) above the Marchenko-Pastur limit.

    `sigma` is each channel's white noise, and `rank` fixes the count. The limit rises with the size
    of the matrix, so drift that is too weak to show in the whole can still spoil a broad line.
    Drift is mostly smooth and slow, so it is sought in several smaller views: ever more cosine
    terms of each dump, and then the means of blocks of dumps.
    """
    dumps, channels = residual.shape
    weight, block, steady = series.weight, series.block, series.steady_terms
    share = np.sqrt(weight / np.bincount(block, weight)[block])[:, None]
    smooth = sorted({min(terms, channels) for terms in SMOOTH_TERMS})
    views = [(False, terms) for terms in sorted({*smooth, channels})]
    views += [(True, terms) for terms in smooth]
    if rank is not None:
        views = [(False, smooth[-1])]

    cosines = Ripples(series.gain_shape / sigma, smooth[-1])
    in_cosines = cosines.amplitudes(residual, sigma)
    amplitudes, shapes = np.zeros((dumps, 0)), np.zeros((channels, 0))
    powers, noise_share = [], []
    for by_block, terms in views:
        is_whole = terms == channels
        rows = (len(series.block_starts) if by_block else dumps) - steady  # less pairs and ON
        max_count = max(0, min(MAX_RANK - amplitudes.shape[1], min(rows, terms) * 2 // 3))
        if is_whole and not by_block and dumps <= channels:
            power, found = top_eigen(_gram(residual, sigma, amplitudes), max_count)
        else:
            view = residual / sigma if is_whole else in_cosines[:, :terms]
            view = view - amplitudes @ (amplitudes.T @ view)
            if by_block:
                view = np.add.reduceat(view * share, series.block_starts)
            power, found = left_singular(view, max_count)
        edge = noise_edge(rows, terms)
        count = int((power > edge).sum()) if rank is None else rank
        if by_block and terms == smooth[0]:
            count = _count_until_white(view, rows, power, count, amplitudes.shape[1])
        power = power / edge
        found = found[block, :count] * share if by_block else found[:, :count]
        if not by_block:
            powers.append((power[:count], power[count:]))
        found = np.linalg.qr(found - amplitudes @ (amplitudes.T @ found))[0]
        amplitudes = np.column_stack([amplitudes, found])
        denoised: Floats = (found.T @ residual / sigma).T
        kept: Floats = np.ones(found.shape[1])
        if not is_whole:
            denoised, kept = _denoised(denoised, cosines, in_cosines[:, :terms].T @ found)
        shapes = np.column_stack([shapes, denoised])
        noise_share += list(1 - (1 - kept) * (channels - terms) / max(channels - smooth[0], 1))
    above = np.sort(np.concatenate([kept for kept, _ in powers]))[::-1]
    power = np.concatenate([above, powers[-1][1][:8]])
    smooth_basis = cosines.shapes(np.eye(smooth[0]))
    return Modes(amplitudes, shapes, smooth_basis, np.array(noise_share), len(above), power)


def _gram(residual: Floats, sigma: Floats, amplitudes: Floats) -> Floats:
    """The Gram matrix of the whitened dumps, less the modes with these amplitudes."""

    def view(block: slice) -> Floats:
        white = residual[:, block] / sigma[block]
        white -= amplitudes @ (amplitudes.T @ white)
        return white

    return gram_by_blocks(residual.shape, view)


def _count_until_white(view: Floats, rows: int, power: Floats, count: int, removed: int) -> int:
    """Add modes below the Marchenko-Pastur limit until the residual is white.

    Drift that is not low-rank spreads over many modes, none of which stands out alone.
    """
    while count < len(power):
        taken = removed + count
        freedom = max(rows - taken, 1) * max(view.shape[1] - taken, 1)
        if (view**2).sum() - power[:count].sum() < freedom + np.sqrt(2 * freedom):
            break
        count += 1
    return count


def _denoised(shapes: Floats, cosines: Ripples, in_cosines: Floats) -> tuple[Floats, Floats]:
    """Wiener-filter each shape's structure beyond its amplitudes `in_cosines` (term, shape).

    It also gives the share that is kept.
    """
    smooth = cosines.shapes(in_cosines)
    fine = shapes - smooth
    noise = len(shapes) - len(in_cosines)
    energy = np.maximum((fine**2).sum(axis=0), noise)
    kept = 1 - noise / energy
    return smooth + fine * kept, kept
