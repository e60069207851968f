"""Seeded trials of the doubts, on simulated scans of two boards: a sound line, or one fault."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

import fpsw
import in_memory
from fpsw.arrays import Floats
from in_memory import average as average_of

Scores = dict[str, float]
FREQUENCY = 100 + 1e-3 * np.arange(512)  # GHz
T_SYS, CYCLES, STAY = 100.0, 8, 6  # K; dumps of 1 s
NOISE = T_SYS * (2 / (1e6 * CYCLES * STAY)) ** 0.5  # of ON - OFF in one channel of one board
DUMP = np.arange(2 * CYCLES * STAY)[:, None]
ON = DUMP // STAY % 2
SECOND = np.arange(2)[:, None, None]  # 1 in the second board


@dataclass(frozen=True)
class Night:
    """A line, and the chance numbers of the night that it is observed in."""

    random: np.random.Generator
    centre: float  # channel
    fwhm: float  # channels
    snr: float  # in one board
    number: int = 0

    @property
    def offset(self) -> Floats:
        return np.arange(len(FREQUENCY)) - self.centre

    @property
    def line(self) -> Floats:
        shape = 0.5 ** (2 * self.offset / self.fwhm) ** 2
        return np.asarray(shape * self.snr * NOISE / np.linalg.norm(shape))

    def sound(self) -> Floats:
        """Each board and night has an error of 5 % in its calibration."""
        return ON * self.line * self.random.normal(1, 0.05, (2, 1, 1))

    def carrier(self) -> Floats:
        """It rings, in both positions, and changes slowly."""
        level = 1 + 0.5 * np.sin(DUMP / self.random.uniform(1, 8) + self.random.uniform(0, 7))
        return np.asarray(300 * NOISE * level * np.sinc(self.offset))

    def bursts(self) -> Floats:
        """In a tenth of the dumps, of either position."""
        return 30 * self.line * (self.random.random(DUMP.shape) < 0.1)


@dataclass(frozen=True)
class Case:
    kelvin: Callable[[Night], Floats]  # (board, dump, channel), or what broadcasts to that
    doubt: str | None = None  # that its line should get
    nights: int = 1
    snr: tuple[float, float] = (15, 100)
    straight: bool = False  # the baseline, and then the line is declared


CASES = {
    "A sound line, S/N 4 to 15": Case(Night.sound, snr=(4, 15)),
    "A sound line, S/N 15 to 1,000": Case(Night.sound, snr=(15, 1000)),
    "A sound line in a stack of 4, S/N 2 to 30": Case(Night.sound, nights=4, snr=(2, 30)),
    "One board has half of the line": Case(lambda n: ON * n.line * (1 - SECOND / 2), "boards"),
    "It is there for half of the time": Case(
        lambda n: ON * n.line * (len(DUMP) / 2 > DUMP), "cycles"
    ),
    "One night of 4 has it": Case(lambda n: ON * n.line * (n.number == 0), "observations", 4),
    "The OFF has half of it": Case(lambda n: n.line * (1 + ON), "off"),
    "It rings, in the ON alone": Case(
        lambda n: ON * 2 * n.snr * NOISE * np.sinc(n.offset), "interference"
    ),
    "A ripple, under `baseline: 1`": Case(
        lambda n: ON * 2 * NOISE * np.cos(n.offset / 25), "baseline", straight=True
    ),
    "A carrier in both positions": Case(Night.carrier, "any"),
    "Bursts in both positions": Case(Night.bursts, "any"),
}


def observed(kelvin: Floats, random: np.random.Generator, day: int = 0) -> xr.Dataset:
    """In the neutral layout, with a drifting gain and standing wave."""
    across = np.linspace(-1, 1, len(FREQUENCY))
    drift = 1 + 3e-4 * np.sin(DUMP / 15 + random.uniform(0, 7)) * np.sin(9 * across + SECOND)
    power = (1 + 0.2 * np.cos(2 * across)) * drift * (T_SYS + kelvin)
    power = power * (1 + 1e-3 * random.normal(size=power.shape))
    return xr.Dataset(
        {
            "power": (("board", "time", "channel"), power),
            "hot": ("channel", (1 + 0.2 * np.cos(2 * across)) * (T_SYS + 273)),
            "state": ("time", ON[:, 0]),
            "frequency": ("channel", FREQUENCY),
            "exposure": 1.0,
        },
        {"time": 86400.0 * day + DUMP[:, 0], "board": [1, 2]},
    )


def vetted(seed: int, name: str) -> Scores:
    """Of the average's lines, or the stack's, at the place of the signal."""
    random, case = np.random.default_rng(seed), CASES[name]
    centre = random.integers(100, 412) + random.uniform(0.3, 0.7)
    fwhm, snr = (float(np.exp(random.uniform(*np.log(ends)))) for ends in ((3, 20), case.snr))
    first, spectra = Night(random, centre, fwhm, snr), {}
    place, reach = np.interp(centre, np.arange(512), FREQUENCY), 0.05 * (case.doubt == "any")
    window = [place - 0.03, place + 0.03]
    settings = {"baseline": 1, "line_windows": window} if case.straight else {}
    for day in range(case.nights):
        data = observed(case.kelvin(replace(first, number=day)), random, day)
        spectra[f"night {day}"] = fpsw.reduce(data, r=0, k=0, **settings)
    whole = in_memory.stack(spectra) if case.nights > 1 else average_of(spectra["night 0"])
    doubts = [
        line["doubts"]
        for line in whole.attrs["lines"]
        if line["detected"]
        if line["window_ghz"][0] - reach < place < line["window_ghz"][1] + reach
    ]
    return {
        "listed": bool(doubts),
        "doubted": bool(doubts) and all(doubts),
        "rightly": bool(doubts) and all(case.doubt in own for own in doubts),
    }
