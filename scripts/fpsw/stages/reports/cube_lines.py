"""Which lines a cube has. They are those of its table, and any that lie elsewhere in the map.

All are named, parted and joined by `report_lines`. A line's window then grows to hold all that the
cube shows of it, as other parts of the map have other velocities.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from fpsw.arrays import Bools, Window
from fpsw.facts.lines import Line
from fpsw.facts.search import Candidate, Search
from fpsw.method.maps.cube import Cube
from fpsw.method.maps.emission import Emission, Found
from fpsw.method.maps.spectrum import region_spectrum
from fpsw.method.model.unbiased import Unbiased
from fpsw.method.numerics.planes import by_plane
from fpsw.method.numerics.windows import inside, is_centred_in, merged, overlaps_any, to_km_s
from fpsw.results.header import Header
from fpsw.stages.reports.band_names import Naming
from fpsw.stages.reports.line_reports import report_lines
from fpsw.stages.reports.tuned import expected_in, unseen

MOST_REGIONS = 12  # whose mean spectra are measured. Any further line has no name


@dataclass(frozen=True)
class CubeLine:
    window: Window
    sign: int  # 1 for emission, and -1 for absorption
    line: Line | None  # as a spectrum has it
    is_fixed: bool = False  # its window was declared


def cube_lines(
    cube: Cube, found: Found, table: Sequence[Line] | None, header: Header
) -> list[CubeLine]:
    """The declared ones first, then the others of the `table`, and then the rest by strength.

    A band that has no table, as no map of it crosses the source, takes that of its mean spectrum.
    """
    if table is None:
        table = _lines_in(cube, np.isfinite(cube.noise), [], found, header)
    table = [line for line in table if inside(cube.axes.frequency, line.windows).any()]
    known, regions = [line for line in table if line.detected], 0
    for part in found.parts:
        if not _line_of(part, known) and (regions := regions + 1) <= MOST_REGIONS:
            seen = _lines_in(cube, part.region, [_seed(part, header)], found, header)
            seen = [line for line in seen if line.detected]
            known += [line for line in seen if line is _line_of(part, seen)]
    parts = [CubeLine(own.window, _sign(own.snr), _line_of(own, known)) for own in found.parts]

    fixed = [_declared(line, parts, known) for line in table if _is_declared(line)]
    measured = [CubeLine(line.window_ghz, _sign(line.snr), line) for line in known]
    free = _joined([own for own in (*measured, *parts) if not any(_holds(f, own) for f in fixed)])
    lines = fixed + [_apart(own, [*fixed, *free], cube, found) for own in free]
    limits = (line for line in table if not (line.detected or _is_declared(line)))
    taken = [own.window for own in lines]
    lines += [CubeLine(n.window_ghz, 1, n) for n in limits if not overlaps_any(n.window_ghz, taken)]
    return [own for own in lines if inside(cube.axes.frequency, [own.window]).any()]


def _sign(snr: float) -> int:
    return -1 if snr < 0 else 1


def _is_declared(line: Line) -> bool:
    """By the user. The window of a line that was only tuned to is there to give a limit."""
    return line.origin == "declared" and line.named_by != "tuning"


def _line_of(part: Emission, lines: Sequence[Line]) -> Line | None:
    met = (n for n in lines if n.snr * part.snr > 0 and overlaps_any(part.window, [n.window_ghz]))
    return max(met, key=_standing, default=None)


def _standing(line: Line | None) -> tuple[bool, bool, float]:
    """Which of two measurements of one line says more of it."""
    return (bool(line.own_rest_ghz), bool(line.hyperfine), abs(line.snr)) if line else (False,) * 3


def _lines_in(
    cube: Cube, region: Bools, seeds: list[Candidate], found: Found, header: Header
) -> list[Line]:
    """Those that the mean spectrum of these pixels has."""
    windows = merged(own.window for own in found.parts)
    mean, correlation = region_spectrum(cube, region / cube.noise**2)
    model = mean.difference(correlation)
    expected = expected_in(model.frequency, header)
    declared = header.declared_lines + unseen(expected, header.declared_windows + windows)
    spectrum = Unbiased(model, [line.window for line in declared] + windows, None)
    search = Search(found=seeds, best_rejected=None, windows=windows, absorbed=None)
    return report_lines(spectrum, declared, search, header, Naming(expected))[0]


def _seed(part: Emission, header: Header) -> Candidate:
    """The cube's search is the more sensitive, so its word stands for the spectrum's."""
    centre = float(np.mean(part.window))
    return Candidate(
        centre_ghz=centre,
        fwhm_km_s=to_km_s(float(np.ptp(part.window)), centre) / 2,
        peak_k=np.nan,
        snr=part.snr,
        false_alarm=header.settings.false_alarm,
        window=part.window,
    )


def _declared(line: Line, parts: Sequence[CubeLine], known: Sequence[Line]) -> CubeLine:
    """One that the table does not detect has the sign and the profile that the map shows."""
    window = line.window_ghz
    if line.detected:
        return CubeLine(window, _sign(line.snr), line, is_fixed=True)
    sign = next((part.sign for part in parts if is_centred_in(part.window, [window])), 1)
    same = (n for n in known if _is_declared(n) and is_centred_in(n.window_ghz, [window]))
    return CubeLine(window, sign, next(same, line), is_fixed=True)


def _holds(declared: CubeLine, other: CubeLine) -> bool:
    return declared.sign == other.sign and is_centred_in(other.window, [declared.window])


def _are_two_species(one: CubeLine, other: CubeLine) -> bool:
    rests = [own.line.own_rest_ghz for own in (one, other) if own.line and own.line.name]
    return len(set(rests) - {None}) > 1


def _joined(pieces: Sequence[CubeLine]) -> list[CubeLine]:
    """Those of one sign become one where they meet, unless they are two species."""
    lines = list(pieces)
    while pair := next((pair for pair in _pairs(lines) if _meet(*(lines[i] for i in pair))), None):
        first, second = lines[pair[0]], lines.pop(pair[1])
        (window,) = merged([first.window, second.window])
        line = max(first.line, second.line, key=_standing)
        lines[pair[0]] = replace(first, window=window, line=line)
    return lines


def _pairs(lines: Sequence[CubeLine]) -> Iterator[tuple[int, int]]:
    return combinations(range(len(lines)), 2)


def _meet(one: CubeLine, other: CubeLine) -> bool:
    touch = one.sign == other.sign and overlaps_any(one.window, [other.window])
    return touch and not _are_two_species(one, other)


def _apart(own: CubeLine, lines: Sequence[CubeLine], cube: Cube, found: Found) -> CubeLine:
    """Its window stops short of another line, but holds what it has itself beside absorption."""
    low, high = own.window
    for other in (
        one for one in lines if one is not own and overlaps_any(one.window, [own.window])
    ):
        if own.sign != other.sign:
            mine, theirs = (_core(one, cube, found) for one in (own, other))
        elif own.line and other.line and _are_two_species(own, other):
            mine, theirs = own.line.window_ghz, other.line.window_ghz
        else:
            continue
        if sum(theirs) > sum(mine):
            high = min(high, max(mine[1], (mine[1] + theirs[0]) / 2))
        else:
            low = max(low, min(mine[0], (mine[0] + theirs[1]) / 2))
    return replace(own, window=(low, high))


def _core(own: CubeLine, cube: Cube, found: Found) -> Window:
    """The channels of its window in which the mask has its sign."""
    channels, half = inside(cube.axes.frequency, [own.window]), cube.axes.step / 2
    held = by_plane(found.signs, lambda block: (block == own.sign).any(axis=(1, 2)), channels)
    frequency = cube.axes.frequency[channels][held]
    return (float(frequency[0] - half), float(frequency[-1] + half)) if held.any() else own.window
