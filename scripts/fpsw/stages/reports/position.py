"""One band of a cube at the position of its map's spectrum, with what its boards give to that."""

from dataclasses import replace

import numpy as np

from fpsw.arrays import Floats
from fpsw.facts.board import CalibratedBoard
from fpsw.facts.cube import CubePosition
from fpsw.method.maps.band import BandCube
from fpsw.method.maps.spectrum import beam_spectrum
from fpsw.method.numerics.statistics import finite_median
from fpsw.method.numerics.windows import merged, overlaps_any
from fpsw.method.prepare.aim import Pointing
from fpsw.stages.cube_spectrum import PositionBand
from fpsw.stages.raw.map_boards import MapBoards


def position_band(
    made: BandCube, read: MapBoards, numbers: list[int], whole_band: bool
) -> PositionBand:
    """`numbers` are those of the band's boards."""
    cube, boards = made.cube, made.boards
    offset = np.concatenate([board.dumps.offset for board in boards])
    variance = np.array([np.median(board.channels.broad) for board in boards])
    precision = [own.trust * own.dumps.weight / v for own, v in zip(boards, variance, strict=True)]
    weight = [float(p @ own.dumps.mapped) for own, p in zip(boards, precision, strict=True)]
    dumps = Pointing(offset, cube.axes.beam, np.full(len(offset), read.travel))
    spectrum, worth = beam_spectrum(cube, dumps, np.concatenate(precision), read.place)

    def mean(spectra: list[Floats]) -> Floats:
        axes = (board.channels.frequency for board in boards)
        on_cube = [np.interp(cube.axes.frequency, *own) for own in zip(axes, spectra, strict=True)]
        return np.asarray(np.average(on_cube, axis=0, weights=weight))

    chief, as_one = (
        boards[int(np.argmax(weight))],
        _as_one([read.facts[n] for n in numbers], weight),
    )
    seen = [part.window for part in made.found.parts]
    facts = CubePosition(
        boards=numbers,
        board=replace(as_one, t_effective_s=worth * float(np.average(variance, weights=weight))),
        rows=len(np.unique(chief.dumps.row[chief.dumps.mapped])),
        correlation=chief.channels.correlation.tolist(),
        windows_ghz=merged(seen + [own for own in cube.windows if overlaps_any(own, seen)]),
        whole_band=whole_band,
    )
    # References that were on the source were not used.
    off = mean([read.mapped[n].off_spectrum for n in numbers]) * (not made.source_in_reference)
    return PositionBand(spectrum, mean([board.t_sys for board in boards]), off, facts)


def _as_one(boards: list[CalibratedBoard], weight: list[float]) -> CalibratedBoard:
    """Its counts of flags are those of the first, but for the share."""
    if len(boards) == 1:
        return boards[0]
    flagged = float(np.mean([board.flags.flagged_share for board in boards]))
    return CalibratedBoard(
        name=f"{len(boards)} boards together",
        flags=replace(boards[0].flags, flagged_share=flagged),
        fingerprint=" ".join(board.fingerprint or "" for board in boards).strip() or None,
        beam_arcsec=boards[0].beam_arcsec,
        t_sys_k=float(np.average([board.t_sys_k for board in boards], weights=weight)),
        t_on_s=finite_median(np.array([board.t_on_s for board in boards])),
        t_off_s=finite_median(np.array([board.t_off_s for board in boards])),
    )
