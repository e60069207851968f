"""Find the drift modes of a whitened, source-free matrix."""

from dataclasses import dataclass

import numpy as np

from fpsw.arrays import Floats, Ints
from fpsw.method.lowrank import leading_courses, noise_edge
from fpsw.method.series import run_starts

MAX_RANK = 40
SMOOTH_TERMS = (32, 128)


@dataclass(frozen=True)
class Modes:
    courses: Floats  # (dump, mode), of unit length
    shapes: Floats  # (channel, mode)
    rank: int  # how many stand above the noise edge dump by dump
    power: Floats  # their eigenvalues and the next few, over the edge


def find_modes(white: Floats, weight: Floats, block: Ints, rank: int | None = None) -> Modes:
    """The modes above the noise edge, or the first `rank` of them.

    The edge rises with the size of the matrix, so drift that is too weak to show in the whole
    can still spoil a broad line. Drift is mostly smooth and slow. The search therefore goes
    through several views: the first cosine terms of each spectrum, ever more of them, and then
    the means of blocks of dumps.
    """
    dumps, channels = white.shape
    starts = run_starts(block)
    share = np.sqrt(weight / np.bincount(block, weight)[block])[:, None]
    smooth = sorted({min(terms, channels) for terms in SMOOTH_TERMS})
    views = [(False, terms) for terms in sorted({*smooth, channels})]
    views += [(True, terms) for terms in smooth]
    if rank is not None:
        views = [(False, smooth[-1])]

    courses, shapes = np.zeros((dumps, 0)), np.zeros((channels, 0))
    powers = []
    for by_block, terms in views:
        basis = _cosines(channels, terms) if terms < channels else None
        view = white if basis is None else white @ basis
        view = view - courses @ (courses.T @ view)
        if by_block:
            view = np.add.reduceat(view * share, starts)
        rows = len(view) - 2  # the ON and OFF means are gone
        room = max(0, min(MAX_RANK - courses.shape[1], min(rows, terms) * 2 // 3))
        power, found = leading_courses(view, room)
        edge = noise_edge(rows, terms)
        count = int((power > edge).sum()) if rank is None else rank
        if by_block and terms == smooth[0]:
            count = _until_white(view, power, count, courses.shape[1])
        power = power / edge
        found = found[block, :count] * share if by_block else found[:, :count]
        if not by_block:
            powers.append((power[:count], power[count:]))
        found = np.linalg.qr(found - courses @ (courses.T @ found))[0]
        courses = np.column_stack([courses, found])
        shapes = np.column_stack([shapes, _denoised(white.T @ found, basis)])
    above = np.sort(np.concatenate([kept for kept, _ in powers]))[::-1]
    return Modes(courses, shapes, len(above), np.concatenate([above, powers[-1][1][:8]]))


def _until_white(view: Floats, power: Floats, count: int, removed: int) -> int:
    """Take modes from below the edge too, while what is left has more power than noise.

    Drift that is not low-rank spreads over many modes, none of which stands out alone.
    """
    while count < len(power):
        taken = removed + count
        freedom = max(len(view) - 2 - taken, 1) * max(view.shape[1] - taken, 1)
        if (view**2).sum() - power[:count].sum() < freedom + np.sqrt(2 * freedom):
            break
        count += 1
    return count


def _cosines(channels: int, terms: int) -> Floats:
    basis = np.cos(np.pi * np.outer(np.arange(channels) + 0.5, np.arange(terms)) / channels)
    return basis / np.linalg.norm(basis, axis=0)


def _denoised(shapes: Floats, basis: Floats | None) -> Floats:
    """Keep a shape's structure beyond `basis` only as far as it outweighs its noise."""
    if basis is None:
        return shapes
    smooth = basis @ (basis.T @ shapes)
    fine = shapes - smooth
    noise = basis.shape[0] - basis.shape[1]
    energy = np.maximum((fine**2).sum(axis=0), noise)
    return smooth + fine * (1 - noise / energy)
