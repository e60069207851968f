"""The numbers that a page holds for templates/viewer.js, which lets a spectrum be zoomed."""

from base64 import b64encode
from dataclasses import dataclass

import numpy as np
import xarray as xr

from fpsw.arrays import Floats, Window
from fpsw.datasets.scales import SCALES
from fpsw.facts.codec import read
from fpsw.facts.combined import Combined
from fpsw.facts.lines import Line
from fpsw.products.resolution import BAND_POINTS, band_channels, surroundings
from fpsw.products.rest import Rest, rests
from fpsw.products.summary import scale
from fpsw.products.velocity_axis import VelocityAxis, line_axis, velocity_axis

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


def view_of(combined: xr.Dataset) -> View:
    """Of an average or a stack."""
    facts = read(Combined, combined.attrs)
    bands = [
        _band(combined, n, facts.lines, rest) for n, rest in enumerate(rests(combined.attrs), 1)
    ]
    return View(facts.frame, scale(combined.attrs["observation"]), bands)


def _band(combined: xr.Dataset, number: int, all_lines: list[Line], rest: Rest) -> BandView:
    lines = {i: line for i, line in enumerate(all_lines, 1) if line.band == number}
    kelvin = band_channels(combined, number)
    units = {"K": kelvin}
    for suffix, (_, name) in SCALES.items():
        if f"unbiased_{suffix}" in combined:
            units[name] = band_channels(combined, number, suffix)
    size, origin = kelvin.size_for_band(list(lines.values())), float(kelvin.frequency[0])
    wanted = {i: kelvin.size_for_line(line) for i, line in lines.items()}
    sizes = {1, size, *sorted(set(wanted.values()))[-MAX_LINE_LEVELS:]}
    sizes |= {4**n for n in range(12) if len(kelvin.values) // 4**n >= BAND_POINTS[0] / 2}
    levels = []
    for own in sorted(sizes):
        shown = {unit: channels.shown(own) for unit, channels in units.items()}
        packed = {unit: (_packed(s.values), _packed(s.error)) for unit, s in shown.items()}
        one = shown["K"]
        levels.append(Level(own, one.note, one.rough, _packed(one.frequency - origin), packed))
    marks = [
        Mark(
            f"{i}: {line.name}" if line.name else str(i),
            line.window_ghz,
            surroundings(line, kelvin.step),
            max(own for own in sizes if own <= wanted[i]),
            abs(line.snr),
            line_axis(combined.attrs, line),
        )
        for i, line in lines.items()
    ]
    view = origin - kelvin.step / 2, float(kelvin.frequency[-1]) + kelvin.step / 2
    return BandView(
        origin, view, size, levels, marks, velocity_axis(combined.attrs, view, rest.ghz)
    )


def _packed(values: Floats) -> Packed:
    return b64encode(np.asarray(values, "<f4").tobytes()).decode()
