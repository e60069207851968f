"""Extended line emission as a sum of Gaussian clumps, whose image in any beam has a closed form."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fpsw.arrays import C_KM_S, Floats
from fpsw.simulate.sky import Line

EVERYWHERE = 1e6  # arcsec, the size of a clump that is uniform over any map


@dataclass(frozen=True)
class Clump:
    east: float  # arcsec from the source's position
    north: float
    size: float  # FWHM, arcsec
    peak: float  # K, in a beam that is far smaller
    velocity: float  # km/s, from the source's
    fwhm: float  # km/s


def coupling(clumps: Sequence[Clump], offset: Floats, beam: float) -> Floats:
    """(place, clump): the share of each one's peak that a Gaussian beam sees at each offset."""
    east, north, size = np.array([(own.east, own.north, own.size) for own in clumps]).T
    distance = (offset[:, :1] - east) ** 2 + (offset[:, 1:] - north) ** 2
    return np.asarray(size**2 / (size**2 + beam**2) * 16.0 ** (-distance / (size**2 + beam**2)))


def spectra(clumps: Sequence[Clump], centre: float, frequency: Floats, width: float) -> Floats:
    """(clump, channel), K. `centre` is the frequency of gas that has the source's velocity."""
    lines = (Line(centre * (1 - own.velocity / C_KM_S), own.peak, own.fwhm) for own in clumps)
    return np.array([line.mean_over(frequency, width) for line in lines])


def cloud(seed: int = 0, side: float = 200.0) -> tuple[Clump, ...]:
    """3 K everywhere, and clumps from half a beam to the map's own size."""
    random, sizes = np.random.default_rng(seed), np.geomspace(6, side, 24)
    return Clump(0, 0, EVERYWHERE, 3.0, 0, 6.0), *(
        Clump(
            east=random.uniform(-side / 2, side / 2),
            north=random.uniform(-side / 2, side / 2),
            size=size,
            peak=random.uniform(1, 3) * np.sqrt(20 / size),
            velocity=random.normal(0, 3),
            fwhm=random.uniform(3, 6),
        )
        for size in sizes.tolist()
    )


def galaxy(peak: float = 1.5, scale: float = 30.0, speed: float = 150.0) -> tuple[Clump, ...]:
    """An exponential disc that is inclined by 60 degrees, and rotates at `speed` further out."""
    axis, inclination, turn = np.arange(-3, 3.1, 0.25) * scale, np.radians(60), np.exp(0.6j)
    clumps = []
    for place in (axis[:, None] + 1j * axis).ravel().tolist():
        if (radius := abs(place)) <= 3 * scale:
            sky = complex(place.real, place.imag * np.cos(inclination)) * turn
            rotation = speed * np.sin(inclination) * place.real / np.hypot(radius, scale / 2)
            kelvin = peak * np.exp(-radius / scale)
            clumps.append(Clump(sky.real, sky.imag, scale / 3, kelvin, rotation, 25.0))
    return tuple(clumps)
