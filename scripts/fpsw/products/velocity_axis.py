"""The velocity axis of a figure or a page."""

from dataclasses import dataclass

from fpsw.arrays import Floats, Window
from fpsw.facts.lines import Line
from fpsw.method.lines.velocity import VelocitySystem
from fpsw.phrases import ghz_range
from fpsw.products.numbers import NEARBY
from fpsw.results.header import Header
from fpsw.results.velocities import velocity_system


@dataclass(frozen=True)
class VelocityAxis:
    zero_ghz: float  # in the spectrum's own frame
    convention: str
    label: str

    def of(self, frequency: Floats) -> Floats:
        return VelocitySystem(convention=self.convention).of_ratio(frequency / self.zero_ghz)


def velocity_axis(
    header: Header, window: Window, rest: float | None, centre: float | None = None
) -> VelocityAxis:
    """From the rest frequency for a nearby source, and else from `centre` or the window's."""
    system, (low, high) = velocity_system(header), window
    factor = (header.observation.lsrk_factor or 1.0) * system.factor
    centre = (centre if centre and low < centre < high else (low + high) / 2) * factor
    if rest and abs(rest / centre - 1) < NEARBY:
        kind = f"{system.convention.capitalize()} velocity, {system.frame}"
        return VelocityAxis(rest / factor, system.convention, f"{kind} (km/s); rest {rest:.9g} GHz")
    zero = ghz_range((centre, centre + (high - low) / 10)).partition("-")[0]
    redshift = f"; z = {rest / float(zero) - 1:.4f}" if rest else ""
    label = f"Velocity from {zero} GHz, {system.frame} (km/s){redshift}"
    return VelocityAxis(float(zero) / factor, system.convention, label)


def line_axis(header: Header, line: Line) -> VelocityAxis:
    return velocity_axis(header, line.window_ghz, line.rest_frequency_ghz, line.centroid_ghz)
