"""What can go wrong in one map: its sky, its sampling, and its boards and rows."""

from collections.abc import Mapping

import numpy as np

from fpsw.arrays import Bools, Floats
from fpsw.facts.cube import CubeBoard
from fpsw.method.maps.board import Board
from fpsw.method.maps.gridding import Pixels
from fpsw.method.model.tellurics import telluric_modes
from fpsw.method.numerics.windows import bridged
from fpsw.phrases import listed
from fpsw.stages.raw.map_dumps import MappedBoard
from fpsw.stages.reports.complaints import MAX_LINE_SHARE

MUCH_SOURCE = 0.5  # of the map's dumps
WIDEST_HOLE = 0.35  # beams
STEADY = 0.05  # of the power; a source that sets changes it less in the time of a map
BAD_NOISE = 1.5  # times the usual rms, of a board or a row. It then has under half the weight


def of_sky(boards: list[Board], skies: list[Bools]) -> list[str]:
    """Without a reference, emission that covers the map is taken for sky."""
    if all(own.dumps.referenced for own in boards):
        return []
    pairs = list(zip(boards, skies, strict=True))
    sky_share = np.mean([sky[own.dumps.mapped].mean() for own, sky in pairs])
    if sky_share < 1 - MUCH_SOURCE:
        return [
            f"The source fills too much of the map: {1 - sky_share:.0%} of the dumps are on or "
            "near it, and there is no reference position. Emission that reaches the rest is taken "
            "from every pixel, so fluxes may be too low."
        ]
    board, sky = min(pairs, key=lambda pair: np.median(pair[0].channels.white))
    noise = np.sqrt(board.channels.broad / (board.dumps.weight @ sky))
    spectrum = board.spectrum_of(sky)
    lines = telluric_modes(bridged(spectrum, np.isfinite(spectrum)), noise, least=0)
    places = [f"{board.channels.frequency[own.argmax()]:.4f}" for own in lines.T]
    return [
        f"The map's own sky has a line at {listed(places)} GHz, and there is no reference "
        "position. Unless that line is the atmosphere's, the source fills too much of the map, and "
        "its fluxes are too low."
    ] * bool(places)


def of_windows(share: float) -> list[str]:
    return [
        f"Lines fill up to {share:.0%} of the band, which leaves little to learn the drift from, "
        "so some may be false. If they are a ripple on bright continuum, declare the true ones, "
        "and set `false_alarm: 0`."
    ] * bool(share > MAX_LINE_SHARE)


def of_sampling(pixels: Pixels, offset: Floats, beam: float) -> list[str]:
    hole = pixels.widest_hole(offset, 1.5 * beam)
    return [
        f'The map is undersampled: in its middle, a pixel is {hole:.2g}" from the nearest dump. '
        "Fluxes and positions in the cube suffer from that; the spectrum does not."
    ] * (hole > WIDEST_HOLE * beam)


def board_facts(
    boards: Mapping[int, MappedBoard], names: Mapping[int, str | None]
) -> list[CubeBoard]:
    variance = {n: float(np.median(own.board.channels.broad)) for n, own in boards.items()}
    weight = {
        n: own.board.dumps.weight @ own.board.dumps.mapped / variance[n]
        for n, own in boards.items()
    }
    return [
        CubeBoard(
            board=number,
            name=names[number],
            noise_k=variance[number] ** 0.5,
            weight=float(weight[number] / sum(weight.values())),
            bad_rows=np.flatnonzero(own.row_variance > BAD_NOISE**2).tolist(),
        )
        for number, own in boards.items()
    ]


def of_boards(facts: list[CubeBoard], boards: Mapping[int, MappedBoard]) -> list[str]:
    usual, said = np.median([own.noise_k for own in facts]), []
    start = min(own.board.dumps.time[0] for own in boards.values())
    rows: dict[str, list[str]] = {}
    for own in facts:
        name = f"{own.board} ({own.name})" if own.name else str(own.board)
        if own.noise_k > BAD_NOISE * usual:
            said.append(
                f"Board {name} has {own.noise_k / usual:.1f} times the noise of the others, and "
                f"only {own.weight:.1%} of the weight."
            )
        dumps = boards[own.board].board.dumps
        if times := [f"{dumps.time[dumps.row == row][0] - start:.0f}" for row in own.bad_rows]:
            rows.setdefault(listed(times), []).append(name)
    if changed := {n: own.power_change for n, own in boards.items() if own.power_change > STEADY}:
        said.append(
            f"The power of board {listed([*map(str, changed)])} changes by up to "
            f"{max(changed.values()):.0%} during the map. That is taken for a change of the sky. "
            "If it was the gain, the kelvin scale is wrong by about as much: set `t_sys`."
        )
    return said + [
        f"Noisy rows count for less: in board {listed(names)}, those that begin {times} s into "
        "the scan."
        for times, names in rows.items()
    ]
