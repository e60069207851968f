"""Spectrometer output from the observation equations of Taniguchi et al. (2021), section 2."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np
from scipy.ndimage import convolve1d
from scipy.special import erf

from fpsw.arrays import C_KM_S, Floats

BANDWIDTH = 2.5  # GHz
FORWARD_EFFICIENCY = 0.95
AIRMASS = 1.1
CALIBRATION_LEAD = 40.0  # s before the scan
CALIBRATION_DUMPS = 5  # of the load, and as many of the sky
DEAD_TIME = 1e-3  # s between dumps

# Each drift is an Ornstein-Uhlenbeck process: (fractional rms, memory in s).
WATER_VAPOUR = (1e-2, 60.0)
GAIN = (1e-3, 300.0)
STANDING_WAVE = (6e-5, 25.0)
WAVE_PERIODS = (0.45, 0.8, 1.3)  # GHz
PERIOD_MEMORY = 100.0  # s
STEADY_PERIODS = (0.3, 0.6)  # GHz; a steady wave's lies between them
OZONE_FWHM = 0.04  # GHz
ROLL_OFF, SAMPLER_NOISE = 0.05, 0.03  # share of the band at each end; of the power


@dataclass(frozen=True)
class Line:
    """A Gaussian in T_A*, at its topocentric frequency."""

    centre: float  # GHz
    peak: float  # K
    fwhm: float  # km/s

    def mean_over(self, frequency: Floats, width: float) -> Floats:
        scale = self.centre * self.fwhm / C_KM_S / (2 * np.sqrt(np.log(2)))
        low, high = (erf((frequency + side * width - self.centre) / scale) for side in (-0.5, 0.5))
        return self.peak * np.sqrt(np.pi) / 2 * scale * (high - low) / width


@dataclass(frozen=True)
class Scenario:
    """One position-switched scan and the calibration before it, whose obsnum is one less."""

    obsnum: int
    start: datetime = datetime(2019, 11, 26, 5, 11, 6, tzinfo=UTC)
    source: str = "PJ020941.3"
    ra: float = 32.422083  # degrees, J2000
    dec: float = 0.266389
    lo1: float = 137.0  # GHz
    lo2: float = 8.1
    tau220: float = 0.17
    t_sys: float = 106.0  # K, at the centre of each band
    t_atm: float = 273.0
    lines: tuple[Line, ...] = ()
    continuum: float = 0.0  # K
    cycles: int = 30
    on_dumps: int = 10
    off_dumps: int = 10
    drift: float = 1.0  # scales water vapour, gain and standing waves alike
    wave_periods: tuple[float, ...] = WAVE_PERIODS  # GHz, of the standing waves in the gain
    period_wander: float = 0.0  # fractional rms of the waves' periods; makes drift not low-rank
    seed: int = 0

    # What real spectra have beside the paper's equations. None is there by default.
    curvature: float = 0.0  # K at the band's ends, of a parabola and a cubic in ON alone
    steady_wave: float = 0.0  # K, of a standing wave in ON alone
    continuum_ripple: float = 0.0  # fractional amplitude of each of three waves on the continuum
    ozone: float = 0.0  # opacity at the centre of a telluric line, at the first airmass
    throw: float = 0.0  # the share by which the OFF's airmass is less than the ON's
    setting: float = 0.0  # the share by which the airmass grows during the scan
    neighbour_share: float = 0.0  # of each neighbour in a channel; 0.25 is Hanning smoothing
    roll_off: bool = False  # the band's edges fall below the sampler's own noise
    bandpass_scatter: float = 0.01  # fractional, from one raw channel to the next; 0 is smooth
    bandpass_ripple: float = 0.05  # fractional amplitude, with a period of 60 MHz
    common_lines: tuple[Line, ...] = ()  # in both positions, as the Galaxy's HI is
    spurs: int = 0  # single channels, in turn steady, varying, and in ON alone

    @property
    def if_centre(self) -> float:
        """GHz. The receiver passes 4 to 8 GHz, and the second oscillator stands at either end."""
        return self.lo2 + BANDWIDTH / 2 * (1 if abs(self.lo2 - 4) < abs(self.lo2 - 8) else -1)

    def frequency(self, board: int, channels: int) -> Floats:
        """Channel centres in GHz, where 32768 / channels raw channels make one."""
        raw = (np.arange(channels) + 0.5) * 32768 / channels - 0.5
        intermediate = self.lo2 + (self.if_centre - self.lo2) * raw / 16384
        return self.lo1 - intermediate if board % 2 else self.lo1 + intermediate

    def truth(self, board: int, channels: int) -> Floats:
        """The source's T_A* in each channel, K."""
        frequency = self.frequency(board, channels)
        profiles = [line.mean_over(frequency, BANDWIDTH / channels) for line in self.lines]
        return np.sum([np.full(channels, self.continuum), *profiles], axis=0)


class Timeline:
    """Every dump of the calibration and then of the scan, and the weather that all boards share."""

    def __init__(self, scenario: Scenario) -> None:
        random = np.random.default_rng([scenario.seed, scenario.obsnum])
        stays = [("R", CALIBRATION_DUMPS), ("S", CALIBRATION_DUMPS)]
        stays += [("REF", scenario.off_dumps), ("ON", scenario.on_dumps)] * scenario.cycles
        counts = [count for _, count in stays]
        self.position = np.repeat([name for name, _ in stays], counts)
        self.stay = np.repeat(np.arange(len(stays)), counts)
        self.science = self.stay >= 2
        self.exposure = np.round(random.uniform(0.995, 1.003, len(self.stay)), 6)
        slews = np.cumsum(random.uniform(5, 7, len(stays)))[self.stay]
        time = np.cumsum(self.exposure + DEAD_TIME) - self.exposure + slews
        origin = np.where(self.science, time[self.science][0], time[0] + CALIBRATION_LEAD)
        self.time = time - origin  # s from the start of the scan
        self.water = 1 + scenario.drift * wander(random, self.time, *WATER_VAPOUR)


def power(
    scenario: Scenario,
    timeline: Timeline,
    board: int,
    channels: int,
    batch: int = 64,
    seen: tuple[Floats, Floats] | None = None,
) -> Iterator[Floats]:
    """Power (counts a microsecond) in batches of (dump, channel), in the timeline's order.

    For a scan, `seen` gives the beam's coupling (dump, source) and the spectra (source, channel).
    """
    random = np.random.default_rng([scenario.seed, scenario.obsnum, board])
    frequency = scenario.frequency(board, channels)
    across = np.linspace(-1, 1, channels, endpoint=False) + 1 / channels
    dry = AIRMASS * scenario.tau220 * 0.1
    wet = AIRMASS * scenario.tau220 * 0.9 * (frequency / 220) ** 2
    coupling = FORWARD_EFFICIENCY * np.exp(-dry - wet[channels // 2])
    t_rx = scenario.t_sys * coupling - scenario.t_atm * (1 - coupling)
    t_rx = t_rx * (1 + 0.1 * (across**2 - 1 / 3) + 0.02 * np.sin(7 * across + board))
    bandpass = _bandpass(scenario, across, board)
    common = sum(own.mean_over(frequency, BANDWIDTH / channels) for own in scenario.common_lines)
    # A generator of their own leaves the rest of a seed's sky as it is.
    steady = np.random.default_rng([scenario.seed, board, 1])
    source = scenario.truth(board, channels) + _steady_baseline(scenario, steady, across)
    ozone = scenario.ozone / (1 + ((across - steady.uniform(0, 0.8)) * BANDWIDTH / OZONE_FWHM) ** 2)
    spurs = steady.choice(channels, scenario.spurs, replace=False)
    passed = 1 / (1 + (np.abs(across) / (1 - 2 * ROLL_OFF)) ** 80)

    time = timeline.time
    gain = 1 + scenario.drift * wander(random, time, *GAIN)
    waves = [
        (
            scenario.drift * wander(random, time, *STANDING_WAVE),
            period * (1 + wander(random, time, scenario.period_wander, PERIOD_MEMORY)),
            random.uniform(0, 2 * np.pi),
        )
        for period in scenario.wave_periods
    ]
    for first in range(0, len(time), batch):
        rows = slice(first, first + batch)
        position = timeline.position[rows, None]
        airmass = (1 + scenario.setting * time[rows, None] / time[-1]) * (
            1 - scenario.throw * (position == "REF")
        )
        transmission = np.exp(-(dry + ozone + wet * timeline.water[rows, None]) * airmass)
        beyond = (seen[0][rows] @ seen[1] if seen else source * (position == "ON")) + common
        t_sky = transmission * beyond + (1 - transmission) * scenario.t_atm
        t_in = FORWARD_EFFICIENCY * t_sky + (1 - FORWARD_EFFICIENCY) * scenario.t_atm
        t_in = np.where(position == "R", scenario.t_atm, t_in)
        ripple = np.ones_like(t_in)
        for amplitude, period, phase in waves:
            periods = period[rows, None] if scenario.period_wander else period[0]
            turns = (across + 1) * BANDWIDTH / 2 / periods
            ripple += amplitude[rows, None] * np.sin(2 * np.pi * turns + phase)
        samples = BANDWIDTH * 1e9 / channels * timeline.exposure[rows, None]
        noise = 1 + random.standard_normal(t_in.shape, np.float32) / np.sqrt(samples)
        signal = gain[rows, None] * ripple * (t_in + t_rx)
        if scenario.roll_off:
            signal = signal * passed + SAMPLER_NOISE * scenario.t_sys
        signal *= noise
        for number, channel in enumerate(spurs):
            height = (1, steady.uniform(0, 2, len(signal)), 0.2 * (position[:, 0] == "ON"))
            signal[:, channel] *= 1 + 10 * height[number % 3] / np.sqrt(samples[:, 0])
        yield _smoothed(bandpass * signal, scenario.neighbour_share)


def _steady_baseline(scenario: Scenario, random: np.random.Generator, across: Floats) -> Floats:
    """K in ON alone. The same on every night of one seed, as a telescope's would be."""
    periods = np.array([random.uniform(*STEADY_PERIODS), *WAVE_PERIODS])
    phases = np.pi * BANDWIDTH * across / periods[:, None] + random.uniform(0, 2 * np.pi, (4, 1))
    wave, *ripples = np.sin(phases)
    tilt = random.uniform(0, 2 * np.pi)
    return (
        scenario.curvature * (np.cos(tilt) * across**2 + np.sin(tilt) * across**3)
        + scenario.steady_wave * wave
        + scenario.continuum * scenario.continuum_ripple * np.sum(ripples, axis=0)
    )


def _smoothed(spectra: Floats, share: float) -> Floats:
    return convolve1d(spectra, [share, 1 - 2 * share, share], mode="nearest") if share else spectra


def _bandpass(scenario: Scenario, across: Floats, board: int) -> Floats:
    """Slope, roll-off, a 60 MHz ripple and channel-to-channel scatter, fixed for each board."""
    scatter = np.random.default_rng(board).standard_normal(len(across))
    ripple = 1 + scenario.bandpass_ripple * np.sin(131 * across + board)
    shape = 10 ** (-0.2 * across) * (1 - 0.6 * across**8) * ripple
    return 20 * shape * (1 + scenario.bandpass_scatter * np.sqrt(len(across) / 32768) * scatter)


def wander(random: np.random.Generator, time: Floats, rms: float, memory: float) -> Floats:
    kept = np.exp(-np.diff(time, prepend=-np.inf) / memory)
    series = random.standard_normal(len(time)) * np.sqrt(1 - kept**2)
    for i in range(1, len(time)):
        series[i] += kept[i] * series[i - 1]
    return rms * series
