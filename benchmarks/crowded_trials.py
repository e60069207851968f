"""Seeded trials of the search alone, on simulated spectra of bright lines on strong baselines."""

from dataclasses import dataclass

import numpy as np

from fpsw.arrays import Floats
from fpsw.method.model.difference import Difference
from fpsw.method.model.search import search
from fpsw.method.numerics.windows import inside

FAULTS = ("missed", "cut", "false", "wide")


@dataclass(frozen=True)
class Truth:
    centre: float  # channel
    fwhm: float  # channels
    profile: Floats


def crowded(seed: int) -> tuple[Difference, list[Truth]]:
    """Up to five lines of S/N 12 to 3,000, on a baseline of up to 300 times the noise of 1."""
    random = np.random.default_rng([seed, 5])

    def between(low: float, high: float) -> float:
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    size = int(random.choice([64, 128, 128, 256]))
    u, orders = np.linspace(-1, 1, size), np.arange(1, 25)
    modes = 2 * np.sin(np.outer(u, random.uniform(3, 30, 2)) + random.uniform(0, 6, 2))
    values = random.normal(size=size) + modes @ random.normal(size=2)
    kind, height = random.choice(6), between(1, 300)
    baselines = (
        0 * u,
        np.polynomial.legendre.legval(u, random.normal(size=5)),
        np.sin(u * between(4, 30) + random.uniform(0, 6)),
        np.sin(u * between(6, 30) + random.uniform(0, 6)) * np.exp(-u),
        np.cos(np.outer(u + 1.3, orders)) @ (random.normal(size=24) / orders**2),
        np.exp(3 * (u - 1)) + 0.3 / (1.1 + u),
    )
    values += height * baselines[kind]

    count, lines = int(random.choice([0, 1, 1, 1, 2, 3, 5])), []
    alike = between(12, 3000) if random.random() < 0.5 else None
    places = (np.arange(count) + 0.5 + random.uniform(-0.2, 0.2, count)) / max(count, 1)
    for centre in size * (0.1 + 0.8 * places):
        fwhm = between(1.6, max(2, size / (7 if count == 1 else 10 * count)))
        x = (np.arange(size) - centre) / fwhm
        horns = (1 + 2 * x**2) / (1 + np.exp(((np.abs(x) - 0.5) * 25).clip(max=50)))
        shapes = 0.5 ** (4 * x**2), horns, 0.5 ** (16 * x**2) + 0.3 * 0.5 ** (4 * x**2)
        shape = shapes[random.choice(3) if fwhm > 4 else 0]
        snr = (alike or between(12, 3000)) * (-1 if random.random() < 0.1 else 1)
        lines.append(Truth(centre, fwhm, shape * snr / np.linalg.norm(shape)))
        values += lines[-1].profile
    if random.random() < 0.08:  # lone channels, which are no lines
        values[4 * random.choice(size // 4, size // 14, replace=False)] += between(20, 200)
    return Difference(101 + u, np.gradient(u), values, np.ones(size), modes, cycles=10), lines


def searched(seed: int) -> dict[str, float]:
    """How many lines there are, and how many of each fault.

    A window is cut if it loses 3 sigma and a hundredth of its line. The windows are wide if they
    hold 8 channels more than 2.5 times those in which the lines reach a fifth of the noise.
    """
    spectrum, lines = crowded(seed)
    windows = search([spectrum], [], 0.01, 1500, unbinned=True)[0].windows
    masked = inside(spectrum.frequency, windows)
    found = [line for line in lines if masked[round(line.centre)]]
    signal = np.sum([np.abs(line.profile) for line in lines] or [0 * spectrum.values], axis=0)
    return {
        "lines": len(lines),
        "missed": len(lines) - len(found),
        "cut": sum(
            abs(own.profile[~masked].sum())
            > max(3 * (3 * own.fwhm) ** 0.5, abs(own.profile.sum()) / 100)
            for own in found
        ),
        "false": sum(signal[inside(spectrum.frequency, [own])].sum() < 2 for own in windows),
        "wide": masked.sum() > 8 + 2.5 * (signal > 0.2).sum(),
    }
