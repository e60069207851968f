"""A target's small spectrum for the front page: SVG written directly, as matplotlib is slow."""

import re
from html import escape
from pathlib import Path

import numpy as np

from fpsw.arrays import Floats, Window
from fpsw.facts.lines import Line
from fpsw.phrases import ghz_range
from fpsw.products.atomic import write_text
from fpsw.products.foremost import foremost
from fpsw.products.resolution import Shown, band_channels, suited_unit, surroundings
from fpsw.results.combined import CombinedSpectrum

WIDTH, HEIGHT = 380, 132
TOP, BOTTOM, GAP = 16, 102, 10
MAX_PANELS = 3
MAX_POINTS = 160  # in a panel
NOTABLE = 4.0  # sigma; a panel with no such point gives its noise as the scale
_NOT_XML = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")


def write_thumbnail(combined: CombinedSpectrum, path: Path) -> None:
    """The strongest lines, or else the first bands."""
    facts = combined.facts
    jansky = "jy" in combined.scales
    panels: list[tuple[Shown, Line | None]] = []
    for line in (facts.lines[i] for i in foremost(facts.lines, MAX_PANELS)):
        band = band_channels(combined, line.band or 1, "jy" * jansky)
        span = surroundings(line, band.step)
        size = max(band.size_for_line(line), int(np.ptp(span) / band.step / MAX_POINTS))
        shown = band.shown(size).within(span)
        panels.append((shown, line))
    for number in range(1, 1 + min(len(facts.bands), MAX_PANELS) * (not panels)):
        band = band_channels(combined, number, "jy" * jansky)
        panels.append((band.shown(band.size_for_band([], MAX_POINTS)), None))
    width = (WIDTH + GAP) / len(panels) - GAP
    drawn = "".join(
        f'<g transform="translate({i * (width + GAP):.1f})">'
        f"{_panel(*panel, width, 'Jy' if jansky else 'K')}</g>"
        for i, panel in enumerate(panels)
    )
    total, kind = (len(facts.lines), "lines") if facts.lines else (len(facts.bands), "bands")
    label = f"GHz, {facts.frame}" + f"; {len(panels)} of {total} {kind}" * (total > len(panels))
    write_text(
        path,
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {HEIGHT}" '
        f'font-family="sans-serif" font-size="10" fill="#444">{drawn}'
        f"{_text(WIDTH / 2, HEIGHT - 4, label, 'middle')}</svg>\n",
    )


def _panel(shown: Shown, line: Line | None, width: float, unit: str) -> str:
    """A line sets the scale and the peak, and a brighter neighbour is cut off."""
    window, name = (line.window_ghz, line.name or "") if line else (None, "")
    own = shown.within(window) if window else shown
    is_notable = (np.abs(own.values) > NOTABLE * own.error).any()
    span = float(shown.low[0]), float(shown.high[-1])
    noise = float(np.nanmedian(shown.error))
    extremes = (
        float(np.nanmin(own.values, initial=-noise)),
        float(np.nanmax(own.values, initial=noise)),
    )
    low = max(float(np.nanmin(shown.values, initial=-noise)), min(extremes[0], -NOTABLE * noise))
    high = min(float(np.nanmax(shown.values, initial=noise)), max(extremes[1], NOTABLE * noise))

    def x(frequency: Floats | Window) -> Floats:
        return np.interp(frequency, span, (0, width))

    def y(values: Floats) -> Floats:
        return np.clip(BOTTOM - 3 - (values - low) / (high - low) * (BOTTOM - TOP - 6), TOP, BOTTOM)

    steps, joined = [], False
    for left, right, level in zip(x(shown.low), x(shown.high), y(shown.values), strict=True):
        if np.isfinite(level):
            steps += ["V" if joined else f"M{left:.1f} ", f"{level:.1f}H{right:.1f}"]
        joined = np.isfinite(level)
    factor, unit = suited_unit(unit, np.array(extremes))
    peak = max(extremes, key=abs)
    word, size = ("peak", peak) if is_notable else ("σ", noise)
    first, last = ghz_range(span).split("-")
    zero, box = float(y(np.zeros(1))[0]), f'y="{TOP}" height="{BOTTOM - TOP}"'
    left, right = x(window or (span[0], span[0]))
    room = int(width / 6) - 12
    return (
        f'<rect x="{left:.1f}" width="{right - left:.1f}" {box} fill="#fdf3d8"/>'
        f'<rect x=".5" width="{width - 1:.1f}" {box} fill="none" stroke="#d5dae1"/>'
        f'<path d="M0 {zero:.1f}H{width:.1f}" stroke="#1b7f5c" stroke-opacity=".15" '
        f'stroke-width="{2 * (zero - y(np.array(noise))):.1f}"/>'
        f'<path d="M0 {zero:.1f}H{width:.1f}" stroke="#bbb"/>'
        f'<path d="{"".join(steps)}" fill="none" stroke="#1b7f5c" stroke-width="1.2"/>'
        + _text(1, TOP - 4, name if len(name) <= room else name[: room - 1] + "…", "start")
        + _text(width - 1, TOP - 4, f"{word} {float(f'{size * factor:.2g}'):g} {unit}", "end")
        + _text(4, TOP + 11, "doubtful", "start") * bool(line and line.doubts)
        + _text(1, BOTTOM + 12, first, "start")
        + _text(width - 1, BOTTOM + 12, last, "end")
    )


def _text(x: float, y: float, text: str, anchor: str) -> str:
    safe = escape(_NOT_XML.sub(" ", text))
    return f'<text x="{x:.1f}" y="{y}" text-anchor="{anchor}">{safe}</text>'
