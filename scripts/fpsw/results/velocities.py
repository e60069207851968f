"""A result's velocities, in the frame and the convention that `velocity_system` asks for."""

from fpsw.arrays import Floats
from fpsw.method.lines.velocity import VelocitySystem, system_in
from fpsw.results.header import Header


def velocity_system(header: Header) -> VelocitySystem:
    """A frame that is out of reach gives the nearest that is not."""
    (frame, convention), observation = header.settings.velocity_system.split(), header.observation
    nearest = VelocitySystem("LSRK" if observation.lsrk_factor else "topocentric", convention)
    return system_in(frame, convention, observation) or nearest


def velocities(frequency: Floats, rest_ghz: float, header: Header) -> Floats:
    """In km/s, of frequencies in GHz in the frame of `header`."""
    system = velocity_system(header)
    factor = system.factor * (header.observation.lsrk_factor or 1.0)
    return system.of_ratio(factor * frequency / rest_ghz)
