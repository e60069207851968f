"""Between redshift and velocity, in each frame and convention.

A redshift here is in LSRK, or topocentric where the shift to LSRK is unknown.
"""

from dataclasses import dataclass

import erfa
import numpy as np
from astropy import units as u

from fpsw.arrays import C_KM_S, Floats
from fpsw.facts.observation import Observation
from fpsw.method.lines.doppler import SUN_KM_S

DOPPLER = {
    "radio": u.doppler_radio(1 * u.GHz),
    "optical": u.doppler_optical(1 * u.GHz),
    "relativistic": u.doppler_relativistic(1 * u.GHz),
}
# The Sun's motion in each frame, along the axes of ICRS. LSRD has (9, 12, 7) km/s in Galactic ones.
_SUN_KM_S = {
    "LSRK": SUN_KM_S,
    "LSRD": np.array([-0.6382306360182073, -14.585424483191094, 7.8011572411006815]),
    "barycentric": np.zeros(3),
}
_KM_S = u.km / u.s


@dataclass(frozen=True)
class VelocitySystem:
    frame: str = "LSRK"
    convention: str = "radio"
    factor: float = 1.0  # frequency in `frame`, over that in the frame of a redshift

    def __str__(self) -> str:
        return f"{self.frame} {self.convention}"

    def of_ratio(self, ratio: Floats | float) -> Floats:
        """km/s, of a frequency in `frame` over the rest frequency."""
        return np.asarray(u.GHz.to(_KM_S, ratio, DOPPLER[self.convention]))

    def velocity(self, redshift: float, error: float = 0.0) -> tuple[float, float]:
        """With its error, in km/s."""
        low, middle, high = self.of_ratio(self.factor / (1 + redshift + error * np.arange(-1, 2)))
        return float(middle), float(high - low) / 2

    def redshift(self, velocity: float) -> float:
        return self.factor / float(_KM_S.to(u.GHz, velocity, DOPPLER[self.convention])) - 1


def system_in(frame: str, convention: str, observation: Observation) -> VelocitySystem | None:
    """None if the observation does not tell how `frame` moves."""
    to_lsrk, position = observation.lsrk_factor, observation.position
    if frame == "topocentric" and observation.frame != "lsrk":
        return VelocitySystem(frame, convention, 1 / (to_lsrk or 1.0))
    if frame == "LSRK" and to_lsrk:
        return VelocitySystem(frame, convention)
    if not (to_lsrk and position) or frame not in _SUN_KM_S:
        return None
    approach = (SUN_KM_S - _SUN_KM_S[frame]) @ erfa.s2c(*np.radians(position)) / C_KM_S
    return VelocitySystem(frame, convention, float(np.sqrt((1 + approach) / (1 - approach))))


def recorded_redshift(observation: Observation) -> float | None:
    """Of the source's velocity in the raw files. Without a shift to LSRK, frames are ignored."""
    velocity, convention = observation.velocity, observation.velocity_convention
    if velocity is None:
        return None
    system = system_in(observation.velocity_frame, convention, observation)
    if system is None and not observation.lsrk_factor:
        system = VelocitySystem("topocentric", convention)
    possible = velocity > -C_KM_S and (velocity < C_KM_S or convention == "optical")
    return system.redshift(velocity) if system and convention in DOPPLER and possible else None
