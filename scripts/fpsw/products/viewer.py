"""The numbers that a page holds for templates/viewer.js, which lets a spectrum be zoomed."""

from base64 import b64encode
from dataclasses import dataclass, replace

import numpy as np

from fpsw.arrays import Floats, Window
from fpsw.facts.lines import Line
from fpsw.products.resolution import BAND_POINTS, band_channels, surroundings
from fpsw.products.velocity_axis import VelocityAxis, line_axis, velocity_axis
from fpsw.results.combined import CombinedSpectrum, Rest
from fpsw.results.scales import SCALES

MAX_LINE_LEVELS = 4  # further resolutions that a band holds for its lines
Packed = str  # little-endian float32, in base64


@dataclass(frozen=True)
class Level:
    """One resolution. The browser could not average channels itself, lacking their covariance."""

    size: int
    note: str
    rough: bool  # its errors are approximate
    offset: Packed  # GHz above the band's origin, which float32 holds finely enough
    units: dict[str, tuple[Packed, Packed]]  # values and errors


@dataclass(frozen=True)
class Mark:
    label: str
    window: Window
    view: Window
    size: int
    strength: float
    axis: VelocityAxis


@dataclass(frozen=True)
class BandView:
    origin: float
    view: Window
    size: int
    levels: list[Level]
    lines: list[Mark]
    axis: VelocityAxis


@dataclass(frozen=True)
class View:
    frame: str
    scale: str
    bands: list[BandView]


def view_of(combined: CombinedSpectrum) -> View:
    bands = [_band(combined, number, rest) for number, rest in enumerate(combined.rests, 1)]
    return View(combined.facts.frame, combined.header.observation.scale, bands)


def _band(combined: CombinedSpectrum, number: int, rest: Rest) -> BandView:
    lines = {i: line for i, line in enumerate(combined.facts.lines, 1) if line.band == number}
    kelvin = band_channels(combined, number)
    units = {"K": kelvin}
    units |= {SCALES[scale][1]: band_channels(combined, number, scale) for scale in combined.scales}
    size, origin = kelvin.size_for_band(list(lines.values())), float(kelvin.frequency[0])
    wanted = {i: kelvin.size_for_line(line) for i, line in lines.items()}
    sizes = {1, size, *sorted(set(wanted.values()))[-MAX_LINE_LEVELS:]}
    sizes |= {4**n for n in range(12) if len(kelvin.values) // 4**n >= BAND_POINTS[0] / 2}
    levels = []
    for level in sorted(sizes):
        shown = {unit: channels.shown(level) for unit, channels in units.items()}
        packed = {unit: (_packed(s.values), _packed(s.error)) for unit, s in shown.items()}
        one = shown["K"]
        levels.append(Level(level, one.note, one.rough, _packed(one.frequency - origin), packed))
    marks = [
        Mark(
            f"{i}: {line.name}" if line.name else str(i),
            line.window_ghz,
            surroundings(line, kelvin.step),
            max(level for level in sizes if level <= wanted[i]),
            abs(line.snr),
            _named(line_axis(combined.header, line), _zero_of(line, i)),
        )
        for i, line in lines.items()
    ]
    view = origin - kelvin.step / 2, float(kelvin.frequency[-1]) + kelvin.step / 2
    axis = _named(velocity_axis(combined.header, view, rest.ghz), rest.name or "the band")
    return BandView(origin, view, size, levels, marks, axis)


def _zero_of(line: Line, number: int) -> str:
    return "the band" if line.rest_of_band else line.name or f"line {number}"


def _named(axis: VelocityAxis, whose: str) -> VelocityAxis:
    """A zoom may leave another line in sight than the one whose velocities these are."""
    return replace(axis, label=f"{axis.label}; of {whose}")


def _packed(values: Floats) -> Packed:
    return b64encode(np.asarray(values, "<f4").tobytes()).decode()
