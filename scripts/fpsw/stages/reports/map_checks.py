"""What can go wrong in one map: its sky, its sampling, and its boards and rows."""

from collections.abc import Iterator, Mapping

import numpy as np

from fpsw.arrays import Bools, Floats
from fpsw.facts.board import BinnedBoard
from fpsw.facts.cube import CubeBoard
from fpsw.findings import maps
from fpsw.findings.record import Finding
from fpsw.method.maps.board import Board
from fpsw.method.maps.gridding import Pixels
from fpsw.method.model.tellurics import telluric_modes
from fpsw.method.numerics.windows import interpolated_over
from fpsw.stages.raw.map_dumps import MappedBoard

MUCH_SOURCE = 0.5  # of the map's dumps
WIDEST_HOLE = 0.35  # beams
STEADY = 0.05  # of the power; a source that sets changes it less in the time of a map
BAD_NOISE = 1.5  # times the usual rms, of a board or a row. It then has under half the weight


def of_sky(boards: list[Board], skies: list[Bools]) -> list[Finding]:
    """Without a reference, emission that covers the map is taken for sky."""
    if all(board.dumps.referenced for board in boards):
        return []
    pairs = list(zip(boards, skies, strict=True))
    sky_share = np.mean([sky[board.dumps.mapped].mean() for board, sky in pairs])
    if sky_share < 1 - MUCH_SOURCE:
        return [maps.SOURCE_FILLS_MAP(share=1 - sky_share)]
    board, sky = min(pairs, key=lambda pair: np.median(pair[0].channels.white))
    noise = np.sqrt(board.channels.broad / (board.dumps.weight @ sky))
    spectrum = board.spectrum_of(sky)
    lines = telluric_modes(interpolated_over(spectrum, np.isfinite(spectrum)), noise, least=0)
    centres = [board.channels.frequency[line.argmax()] for line in lines.T]
    return [maps.LINE_IN_MAP_SKY(centres_ghz=centres)] if centres else []


def of_sampling(pixels: Pixels, offset: Floats, beam: float) -> list[Finding]:
    hole = pixels.widest_hole(offset, 1.5 * beam)
    return [maps.MAP_UNDERSAMPLED(hole_arcsec=hole)] if hole > WIDEST_HOLE * beam else []


def board_facts(
    boards: Mapping[int, MappedBoard], binned: Mapping[int, BinnedBoard]
) -> list[CubeBoard]:
    variance = {n: float(np.median(boards[n].board.channels.broad)) for n in boards}
    dumps = {n: boards[n].board.dumps for n in boards}
    weight = {n: dumps[n].weight @ dumps[n].mapped / variance[n] for n in boards}
    return [
        CubeBoard(
            board=number,
            name=binned[number].name,
            noise_k=variance[number] ** 0.5,
            weight=float(weight[number] / sum(weight.values())),
            bad_rows=np.flatnonzero(board.row_variance > BAD_NOISE**2).tolist(),
        )
        for number, board in boards.items()
    ]


def of_boards(
    facts: list[CubeBoard], boards: Mapping[int, MappedBoard], binned: Mapping[int, BinnedBoard]
) -> Iterator[Finding]:
    usual = np.median([board.noise_k for board in facts])
    start = min(mapped.board.dumps.time[0] for mapped in boards.values())
    by_rows: dict[tuple[int, ...], list[str]] = {}
    for board in facts:
        name, dumps = binned[board.board].titled(board.board), boards[board.board].board.dumps
        if board.noise_k > BAD_NOISE * usual:
            yield maps.NOISY_BOARD(board=name, ratio=board.noise_k / usual, weight=board.weight)
        if times := tuple(round(dumps.time[dumps.row == row][0] - start) for row in board.bad_rows):
            by_rows.setdefault(times, []).append(name)
    if changed := {n: boards[n].power_change for n in boards if boards[n].power_change > STEADY}:
        yield maps.POWER_CHANGES_IN_MAP(boards=list(changed), change=max(changed.values()))
    for times, names in by_rows.items():
        yield maps.NOISY_ROWS(boards=names, start_s=times)
