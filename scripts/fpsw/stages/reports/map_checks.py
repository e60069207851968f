"""What can go wrong in one map: its sky, its sampling, and its boards and rows."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from fpsw.arrays import Floats
from fpsw.facts.board import CalibratedBoard
from fpsw.facts.cube import CubeBand, CubeBoard
from fpsw.findings import maps
from fpsw.findings.record import Finding
from fpsw.method.maps.band import MUCH_SOURCE, BandCube
from fpsw.method.maps.gridding import Pixels
from fpsw.method.maps.parts import Parts, at_odds
from fpsw.method.model.tellurics import telluric_modes
from fpsw.method.numerics.windows import interpolated_over
from fpsw.results.boards import board_labels
from fpsw.results.result import variable
from fpsw.stages.raw.map_dumps import MappedBoard

WIDEST_HOLE = 0.35  # beams
STEADY = 0.05  # of the power; a source that sets changes it less in the time of a map
VISIBLE = 0.5  # of a voxel's noise. A ripple of that rms would raise the noise by a tenth
BAD_NOISE = 1.5  # times the usual rms, of a board or a row. It then has under half the weight


def _of_sky(made: BandCube) -> list[Finding]:
    """Without a reference, emission that covers the map is taken for sky."""
    if made.source_in_reference:
        return [maps.REFERENCE_ON_SOURCE(kelvin=made.source_in_reference)]
    if all(board.dumps.referenced for board in made.boards):
        return []
    pairs = list(zip(made.boards, made.skies, strict=True))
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


@dataclass(frozen=True)
class CheckedBoards:
    """Those of one band."""

    facts: CubeBand
    findings: list[Finding]
    rows: xr.Dataset  # the time, the noise and the strain of each board's rows


def of_boards(
    mapped: Mapping[int, MappedBoard],
    made: BandCube,
    binned: Mapping[int, CalibratedBoard],
    band: CubeBand,
) -> CheckedBoards:
    """`made` is their cube, and `band` the facts to complete."""
    names = [binned[number].titled(number) for number in mapped]
    variance = np.array([np.median(own.channels.broad) for own in made.boards])
    weight = [own.trust * own.dumps.weight @ own.dumps.mapped for own in made.boards] / variance
    parts, gains = made.parts, made.parts.gains
    facts = [
        CubeBoard(
            board=number,
            name=binned[number].name,
            noise_k=float(variance[n] ** 0.5),
            weight=float(weight[n] / weight.sum()),
            bad_rows=sorted(
                {
                    *np.flatnonzero(own.row_variance > BAD_NOISE**2).tolist(),
                    *(bad.row for bad in own.references.stays + own.jumps),
                    *(bad.row for bad in parts.rows if bad.board == n),
                }
            ),
            gain=gains[n].value if np.isfinite(gains[n].error) else None,
            gain_err=gains[n].error if np.isfinite(gains[n].error) else None,
            scale=float(parts.scales[n]),
            t_sys_k=binned[number].t_sys_k,
            t_on_s=binned[number].t_on_s,
            flags=binned[number].flags,
        )
        for n, (number, own) in enumerate(mapped.items())
    ]
    findings = [*_of_sky(made), *_of_gains(facts, names, made)]
    if parts.shift:
        moved = abs(parts.shift) * parts.speed
        findings.append(
            maps.POSITIONS_LAG(lag_s=(parts.shift, parts.lag.error), shift_arcsec=moved)
        )
    least = VISIBLE * np.nanmedian(made.cube.noise)
    if rippled := [name for name, own in zip(names, made.ripples, strict=True) if own > least]:
        findings.append(maps.STEADY_RIPPLE(boards=rippled, rms_k=max(made.ripples)))
    findings += _of_rows(list(mapped.values()), names, parts)
    if changed := {n: own.power_change for n, own in mapped.items() if own.power_change > STEADY}:
        findings.append(maps.POWER_CHANGES_IN_MAP(boards=[*changed], change=max(changed.values())))
    band = replace(band, boards=facts, referenced=all(b.dumps.referenced for b in made.boards))
    if np.isfinite(parts.lag.error):
        band = replace(band, lag_s=parts.lag.value, lag_err_s=parts.lag.error)
    return CheckedBoards(band, findings, _rows(mapped, made))


def _of_gains(facts: list[CubeBoard], names: list[str], made: BandCube) -> Iterator[Finding]:
    usual, gains = np.median([board.noise_k for board in facts]), made.parts.gains
    if at_odds(gains):
        ratio = gains[0].value / gains[1].value
        yield maps.BOARD_GAINS_DIFFER(board=names[0], other=names[1], ratio=ratio)
    for board, name, gain, own in zip(facts, names, gains, made.boards, strict=True):
        if board.scale != 1:
            seen = gain.value, gain.error
            yield maps.BOARD_GAIN_CORRECTED(board=name, gain=seen, factor=board.scale)
        elif board.noise_k > BAD_NOISE * usual:
            yield maps.NOISY_BOARD(board=name, ratio=board.noise_k / usual, weight=board.weight)
        elif own.trust < BAD_NOISE**-2 and not at_odds(gains):
            yield maps.QUIET_BOARD(board=name, ratio=own.trust**0.5)


def _of_rows(mapped: list[MappedBoard], names: list[str], parts: Parts) -> Iterator[Finding]:
    start = min(own.board.dumps.time[0] for own in mapped)

    def begins(board: int, row: int) -> int:
        dumps = mapped[board].board.dumps
        return round(dumps.time[dumps.row == row][0] - start)

    noisy: dict[tuple[int, ...], list[str]] = {}
    for n, own in enumerate(mapped):
        high, jumped = own.row_variance > BAD_NOISE**2, [bad.row for bad in own.jumps]
        if rows := np.setdiff1d(np.flatnonzero(high), jumped).tolist():
            noisy.setdefault(tuple(begins(n, row) for row in rows), []).append(names[n])
    for times, boards in noisy.items():
        yield maps.NOISY_ROWS(boards=boards, start_s=times)

    stays = [replace(bad, board=n) for n, own in enumerate(mapped) for bad in own.references.stays]
    jumps = [replace(bad, board=n) for n, own in enumerate(mapped) for bad in own.jumps]
    for kind, bad in (
        (maps.ROWS_CONTRADICTED, parts.rows + jumps),
        (maps.REFERENCES_CONTRADICTED, stays),
    ):
        if bad:
            worst = max(bad, key=lambda own: abs(own.kelvin))
            seconds = sorted({begins(own.board, own.row) for own in bad})
            boards = [names[n] for n in sorted({own.board for own in bad})]
            size = {"kelvin": abs(worst.kelvin), "ghz": worst.ghz}
            yield kind(count=len(seconds), boards=boards, start_s=seconds, **size)

    every = zip(names, (own.references for own in mapped), strict=True)
    if birdies := {name: own for name, own in every if own.channels_ghz}:
        lost = [own.channels_ghz for own in birdies.values()]
        yield maps.BIRDIE_IN_REFERENCES(
            boards=list(birdies),
            kelvin=max(own.kelvin for own in birdies.values()),
            range_ghz=(min(map(min, lost)), max(map(max, lost))),
            count=max(map(len, lost)),
        )


def _rows(mapped: Mapping[int, MappedBoard], made: BandCube) -> xr.Dataset:
    most = max(len(own.row_variance) for own in mapped.values())
    time, noise, strain = np.full((3, len(mapped), most), np.nan)
    for n, (own, board) in enumerate(zip(mapped.values(), made.boards, strict=True)):
        dumps, rows = board.dumps, slice(len(own.row_variance))
        time[n, rows] = np.bincount(dumps.row, dumps.time) / np.bincount(dumps.row)
        noise[n, rows] = np.sqrt(np.median(board.channels.broad) * own.row_variance)
        strain[n, rows] = made.parts.strain[n] if made.parts.strain else np.nan
        strain[n, list(own.references.strain)] = list(own.references.strain.values())
    arrays = {"row_time": time, "row_noise": noise, "row_strain": strain}
    data = {name: variable(name, values) for name, values in arrays.items()}
    return xr.Dataset(data, board_labels(list(mapped)))


def joined_rows(bands: Sequence[CheckedBoards]) -> xr.Dataset:
    """Of the boards of all bands."""
    rows = [own.rows.assign_coords(row=np.arange(own.rows.sizes["row"])) for own in bands]
    joined = xr.concat(rows, "board", join="outer").drop_vars("row")
    return joined.drop_duplicates("board").sortby("board")
