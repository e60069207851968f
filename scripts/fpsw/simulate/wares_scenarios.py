"""What a simulated SEQUOIA or 1 mm observation is made from, and some that are ready-made."""

from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from functools import cached_property

import numpy as np

from fpsw.arrays import C_KM_S, Floats
from fpsw.simulate.clumps import Clump, cloud
from fpsw.simulate.routes import Route
from fpsw.simulate.scenarios import seen_from_lmt
from fpsw.simulate.sky import Line, Scenario

SIDEREAL_DAY = timedelta(seconds=86164.09)  # whole ones keep a source high


@dataclass(frozen=True)
class Tuning:
    rest: float  # GHz, of the line that is put in the middle of the band
    upper: bool  # sideband


@dataclass(frozen=True)
class WaresScenario:
    """A scan or a map, and its calibration, whose obsnum is four less."""

    obsnum: int = 93057
    start: datetime = datetime(2020, 1, 26, 11, 53, 36, tzinfo=UTC)
    receiver: str = "Sequoia"  # or Msip1mm
    program: str = "Ps"  # or Bs, or the route's
    route: Route | None = None  # of a map, which then has no use for the stays below
    source: str = "Star-1"
    ra: float = 207.258333  # degrees, J2000
    dec: float = -28.3675
    velocity: float = 40.0  # km/s, LSR
    banks: tuple[Tuning, ...] = (Tuning(115.2712018, True), Tuning(88.6318470, False))
    lines: tuple[Line, ...] = ()  # at their LSRK frequencies
    continuum: float = 0.0  # K
    clumps: tuple[Clump, ...] = ()  # that a map sees in each bank's line. Its reference is blank
    doppler: bool = True
    channels: int = 2048
    bandwidth: float = 0.8  # GHz
    t_sys: float = 100.0  # K
    tau220: float = 0.2
    drift: float = 1.0
    gain_change: float = 0.0  # the share by which the gain rises from the calibration to the end
    seed: int = 0

    pixels: tuple[int, ...] = (10,)  # on the source, at BufPos 0 and then, in a Bs, at 1
    tracking: int = 10  # the pixel to which the log's offsets refer; -1 for the array's centre
    cycles: int = 4
    stay: float = 5.0  # s at rest
    move: float = 1.5  # s
    move_first: bool = False  # BufPos changes before the move, not after it
    dump: float = 0.1  # s
    calibration_dump: float = 0.1  # s
    repeated: float = 0.01  # share of the dumps that are read out twice
    spoilt: float = 0.04  # share that Doppler tracking spoils, before 19 February 2020

    @property
    def calnum(self) -> int:
        return self.obsnum - 4

    @cached_property
    def shift(self) -> float:
        """Topocentric over LSRK frequency, at the start."""
        return self.shift_at(0.0)

    def shift_at(self, seconds: float) -> float:
        moment = self.start + timedelta(seconds=seconds)
        return seen_from_lmt(Scenario(self.obsnum, moment, ra=self.ra, dec=self.dec))

    def centre(self, bank: int) -> float:
        """GHz on the sky, at the start."""
        return self.banks[bank].rest * (1 - self.velocity / C_KM_S) * self.shift

    def frequency(self, bank: int) -> Floats:
        """Of each channel, on the sky at the start."""
        edges = self.centre(bank) + np.linspace(-0.5, 0.5, self.channels + 1) * self.bandwidth
        rising = (edges[1:] + edges[:-1]) / 2
        return rising[::-1] if self.banks[bank].upper else rising

    def truth(self, bank: int, shift: float | None = None) -> Floats:
        """The source's T_A* in each channel, K, if the oscillators stay as they were tuned."""
        frequency, width = self.frequency(bank), self.bandwidth / self.channels
        seen = (replace(line, centre=line.centre * (shift or self.shift)) for line in self.lines)
        profiles = [line.mean_over(frequency, width) for line in seen]
        return np.sum([np.full(self.channels, self.continuum), *profiles], axis=0)


def _line(rest: float, peak: float, fwhm: float = 20.0) -> Line:
    return Line(rest * (1 - WaresScenario.velocity / C_KM_S), peak, fwhm)


SEQUOIA_PS = WaresScenario(lines=(_line(115.2712018, 0.6), _line(88.6318470, 0.2)))
SEQUOIA_BS = replace(SEQUOIA_PS, program="Bs", pixels=(10, 8))
ONE_MM_PS = WaresScenario(
    obsnum=94482,
    start=datetime(2020, 3, 2, 9, 31, 10, tzinfo=UTC),
    receiver="Msip1mm",
    banks=(Tuning(230.538, True), Tuning(220.3986842, False)),
    lines=(_line(230.538, 1.0), _line(220.3986842, 0.25)),
    channels=4096,
    bandwidth=0.4,
    t_sys=180.0,
    pixels=(0,),
    tracking=0,
    dump=0.2,
    calibration_dump=0.2,
)


SEQUOIA_MAP = WaresScenario(
    start=datetime(2020, 2, 26, 9, 53, 36, tzinfo=UTC),
    program="Map",
    route=Route(
        frame="Ra",
        size=150,
        speed=50,
        reference=True,
        rows_between=2,
        stay=3,
        throw=900,
        row_step=6,
    ),
    source="Cloud-1",
    banks=SEQUOIA_PS.banks[:1],
    channels=512,
    bandwidth=0.2,
    tracking=-1,
    clumps=cloud(),
)


def nights(receiver: str, count: int, season: bool = False) -> list[WaresScenario]:
    """Of "sequoia", Ps and Bs by turns, or of "1mm". A season has fainter lines."""
    apart, scale = (9, 0.05) if season else (1, 1.0)
    scenarios = []
    for i in range(count):
        base = ONE_MM_PS if receiver == "1mm" else (SEQUOIA_PS, SEQUOIA_BS)[i % 2]
        start = base.start + timedelta(seconds=round(SIDEREAL_DAY.total_seconds() * apart * i))
        lines = tuple(replace(line, peak=line.peak * scale) for line in base.lines)
        scenarios.append(replace(base, obsnum=base.obsnum + 10 * i, start=start, lines=lines))
    return scenarios
