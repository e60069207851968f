"""Compare a board's references with each other, and with the map's edges."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import ndimage

from fpsw.arrays import Bools, Floats, Window
from fpsw.method.maps.board import Board
from fpsw.method.maps.gridded import Source
from fpsw.method.maps.parts import BadRow, discounted, sigmas
from fpsw.method.numerics.statistics import robust_sigmas, sorted_median
from fpsw.method.numerics.windows import inside
from fpsw.method.prepare.schedule import run_starts, run_sums

BOARDS = 16  # that share the chance of a false alarm, as an array's do
PIECES = 16  # at most, over which the drift between references is smooth; and their fewest channels
WIDTHS = 1, 4  # channels that are compared together
SPREAD = 3  # channels on each side, through which a birdie may have passed between references
POINTING = 0.3  # of a source, by which a fifth of a beam changes what is seen on its flank
LASTING = 1 / 4  # of the map's time. Fewer rows than that are contradicted by the others
SAMPLED_DUMPS = 64
EDGE_SHARE = 1 / 3  # of a board's dumps


@dataclass(frozen=True)
class References:
    """What a board's other references contradict."""

    stays: list[BadRow] = field(default_factory=list)  # that count for less
    channels_ghz: list[float] = field(default_factory=list)  # that are left out
    kelvin: float = 0.0  # the largest difference
    # By row: each stay's worst difference, over the most that is allowed.
    strain: dict[int, float] = field(default_factory=dict)


def compared_references(board: Board, kelvin: Floats) -> tuple[Board, References]:
    """`kelvin` is what it reads. Interference is in a few stays, which then count for less. A
    birdie that moves or flickers is in most of them, or lasts, and so its channels go."""
    dumps, channels, sky = board.dumps, board.channels, np.flatnonzero(board.dumps.sky)
    starts = run_starts(dumps.row[sky])
    if not dumps.referenced or len(starts) < 2:
        return board, References()
    sums, values = run_sums(dumps.weight[sky], starts), kelvin[sky]
    weight = (sums @ np.isfinite(values)).clip(1e-12)
    rest = sums @ np.nan_to_num(values, copy=False) / weight
    rest -= _smooth(rest)
    # Interference adds power, so of two references the lower is the sound one.
    rest -= (usual := np.sort(rest, axis=0)[(len(rest) - 1) // 2])
    if dumps.near_reference.any():  # on a source, the references differ as the pointing does
        some = np.flatnonzero(dumps.mapped)[:: 1 + len(kelvin) // SAMPLED_DUMPS]
        in_map = sorted_median(kelvin[some].T)[0]
        source = usual - np.nan_to_num(in_map - _smooth(in_map[None])[0])
        rest = np.sign(rest) * (np.abs(rest) - POINTING * source.clip(0)).clip(0)
    variance = channels.white * (1 / weight + 1 / np.median(weight, axis=0))
    limit, snr = sigmas(BOARDS * len(WIDTHS) * rest.size), np.zeros(rest.shape)
    for width in WIDTHS:
        own = ndimage.uniform_filter1d(rest / variance**0.5 * (snr <= limit), width)
        own /= np.sqrt(1 / width + np.pi / 2 / PIECES)  # the smooth part has noise too
        # The stay that is the median in a channel differs by 0 there.
        own /= np.fmax(robust_sigmas(np.where(rest != 0, own, np.nan)), 1)[:, None]
        snr = np.maximum(snr, np.abs(own))
    rows = dumps.row[sky[starts]].tolist()
    is_bad, strain = snr > limit, dict(zip(rows, snr.max(axis=1) / limit, strict=True))
    if not len(stays := np.flatnonzero(is_bad.any(axis=1))):
        return board, References(strain=strain)
    largest = float(np.abs(rest[is_bad]).max())
    lost = ndimage.binary_dilation(is_bad.any(axis=0))
    lost |= ndimage.binary_closing(lost, iterations=SPREAD)
    # What two stays in a row have is in the map between them too.
    lasting = np.diff(dumps.time[sky[starts]]) @ (is_bad[1:] & is_bad[:-1]).any(axis=1)
    if len(stays) > len(starts) / 2 or lasting > LASTING * np.ptp(dumps.time):
        if lost.mean() > 0.5:  # no birdie, but drift that is not smooth
            return board, References()
        return board.only(~lost, kelvin), References(
            [], channels.frequency[lost].tolist(), largest, strain
        )
    bad = [
        BadRow(0, rows[n], channels.frequency[c], rest[n, c], snr[n].max())
        for n, c in zip(stays, np.abs(rest * is_bad)[stays].argmax(axis=1), strict=True)
    ]
    return replace(board, dumps=discounted(dumps, bad)), References(bad, [], largest, strain)


def _smooth(spectra: Floats) -> Floats:
    """Straight lines through the medians of pieces of each, continued to the band's ends."""
    count = spectra.shape[1]
    pieces = np.array_split(np.arange(count), np.clip(count // PIECES, 2, PIECES))
    middles, index = np.array([own.mean() for own in pieces]), np.arange(count)
    medians = np.column_stack([sorted_median(spectra[:, own])[0] for own in pieces])
    left = (np.searchsorted(middles, index) - 1).clip(0, len(pieces) - 2)
    along = (index - middles[left]) / np.diff(middles)[left]
    return np.asarray(medians[:, left] * (1 - along) + medians[:, left + 1] * along)


def source_in_reference(sources: Sequence[Source], windows: Sequence[Window]) -> float:
    """K by which a reference that lies within the map outshines its edges, at most; or 0.

    The map must be as bright at the reference's place, or else the reference was elsewhere.
    """
    most, edges = 0.0, _edges([own.board for own in sources])
    for source, edge in zip(sources, edges, strict=True):
        board, drift, dumps = source.board, source.drift, source.board.dumps
        lines = inside(board.channels.frequency, windows)
        if not (dumps.referenced and dumps.near_reference.any() and lines.any()):
            continue
        weights = np.array([edge, dumps.near_reference, dumps.sky]) * dumps.weight
        totals = weights.sum(axis=1, keepdims=True)
        shares = weights / totals
        outer, there, sky = shares @ board.coarse - shares @ drift.amounts @ drift.shapes.T
        sigma = np.sqrt(board.channels.broad * (1 / totals[[0, 2]]).sum())
        excess = sky - outer
        sure = lines & (excess > sigmas(len(sources) * lines.sum()) * sigma)
        if (there - outer)[sure].sum() > excess[sure].sum() / 4:
            most = max(most, float(excess[sure].max()))
    return most


def on_their_edges(boards: Sequence[Board]) -> list[Board]:
    """With the map's edges for their sky, in place of the references."""
    return [
        replace(own, dumps=replace(own.dumps, sky=edge, referenced=False), bandpass=None)
        for own, edge in zip(boards, _edges(boards), strict=True)
    ]


def _edges(boards: Sequence[Board]) -> list[Bools]:
    """Each board's dumps that are furthest from the middle of the whole map, in every pair."""
    middle = np.nanmean(np.concatenate([own.dumps.offset for own in boards]), axis=0)
    edges = []
    for dumps in (own.dumps for own in boards):
        distance, edge = np.hypot(*(dumps.offset - middle).T), np.zeros(len(dumps.time), bool)
        for pair in np.unique(dumps.pair[dumps.mapped]):
            own = dumps.mapped & (dumps.pair == pair)
            edge[own] = distance[own] >= np.quantile(distance[own], 1 - EDGE_SHARE)
        edges.append(edge)
    return edges
