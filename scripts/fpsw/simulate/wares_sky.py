"""The counts of one WARES input, by the same observation equations as B4R's simulator."""

from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from fpsw.arrays import Bools, Floats
from fpsw.simulate import clumps
from fpsw.simulate.sky import FORWARD_EFFICIENCY, GAIN, STANDING_WAVE, WATER_VAPOUR, wander
from fpsw.simulate.wares_scenarios import WaresScenario
from fpsw.simulate.wares_timeline import CALIBRATION_LEAD, ELEVATION, Motion, pixel_offset

T_AMBIENT = 280.0  # K, of the load and the atmosphere
BEAM = 1500.0  # arcsec GHz
WAVE_PERIODS = (0.14, 0.26, 0.42)  # GHz
RETUNING_MENDED = datetime(2020, 2, 19, tzinfo=UTC)
SPUR_EVERY = 3  # pixels
COUNTS = 1e5  # for a kelvin and a second


@dataclass(frozen=True)
class Weather:
    """What all inputs share, and the drifts that go on from a calibration into its scan."""

    scenario: WaresScenario
    end: float  # s

    def drift(self, kind: tuple[float, float], time: Floats, *owner: int) -> Floats:
        grid = np.arange(-CALIBRATION_LEAD - 1, self.end + 1, 0.25)
        random = np.random.default_rng([self.scenario.seed, self.scenario.obsnum, *owner])
        return self.scenario.drift * np.interp(time, grid, wander(random, grid, *kind))


def spoilt_dumps(scenario: WaresScenario, count: int, random: np.random.Generator) -> Bools:
    retunes = scenario.doppler and scenario.receiver == "Sequoia"
    return random.random(count) < scenario.spoilt * (retunes and scenario.start < RETUNING_MENDED)


def counts(
    weather: Weather,
    motion: Motion,
    middle: Floats,
    length: float,
    spoilt: Bools,
    bank: int,
    pixel: int,
    source: Floats,
) -> Floats:
    """(dump, channel). `source` is the spectrum of a pixel that points straight at it."""
    scenario, own = weather.scenario, (1 + bank, 1 + pixel)
    random = np.random.default_rng([scenario.seed, scenario.obsnum, *own, len(middle)])
    frequency, across = scenario.frequency(bank), np.linspace(-1, 1, scenario.channels)
    seen = motion.mean(_coupling(scenario, motion, pixel, frequency.mean()), middle, length)[
        :, None
    ]
    load = motion.mean(motion.load, middle, length)[:, None]

    opacity = scenario.tau220 / np.sin(ELEVATION) * (0.1 + 0.9 * (frequency / 220) ** 2)
    water = 1 + weather.drift(WATER_VAPOUR, middle, 0)[:, None]
    coupling = FORWARD_EFFICIENCY * np.exp(-opacity * water) * (1 - load)
    usual = FORWARD_EFFICIENCY * np.exp(-opacity.mean())
    t_rx = (scenario.t_sys + T_AMBIENT) * usual - T_AMBIENT
    t_rx *= 1 + 0.1 * (across**2 - 1 / 3) + 0.02 * np.sin(7 * across + pixel)
    sky = seen * source + _extended(scenario, motion, middle, length, bank, pixel)
    kelvin = t_rx + T_AMBIENT + coupling * (sky - T_AMBIENT)

    gain = 1 + weather.drift(GAIN, middle, *own, 1)[:, None]
    gain += (
        scenario.gain_change * np.interp(middle, [-CALIBRATION_LEAD, weather.end], [0, 1])[:, None]
    )
    for number, period in enumerate(WAVE_PERIODS, 2):
        wave = np.sin(np.pi * scenario.bandwidth * across / period + number + 2 * pixel)
        gain = gain + weather.drift(STANDING_WAVE, middle, *own, number)[:, None] * wave
    # What a retuning does is not documented. Here it costs some power, unevenly along the band.
    loss = random.uniform(0.02, 0.1, (spoilt.sum(), 1))
    gain[spoilt] *= 1 - loss * (1 + 0.5 * np.sin(9 * across + 100 * loss))
    samples = scenario.bandwidth * 1e9 / scenario.channels * length
    noise = 1 + random.standard_normal(kelvin.shape, np.float32) / np.sqrt(samples)
    return COUNTS * length * _bandpass(across, pixel) * gain * kelvin * noise


def _coupling(scenario: WaresScenario, motion: Motion, pixel: int, frequency: float) -> Floats:
    if flight := motion.flight:
        return flight.coupling(frequency, pixel_offset(scenario, pixel, flight.horizon.elevation))
    miss = np.linalg.norm(motion.offset - pixel_offset(scenario, pixel), axis=1)
    return np.asarray(0.5 ** (2 * miss * frequency / BEAM) ** 2)


def _extended(
    scenario: WaresScenario, motion: Motion, middle: Floats, length: float, bank: int, pixel: int
) -> Floats | float:
    """(dump, channel), K, of the clumps. They end halfway from the map to its reference."""
    if not (scenario.clumps and (flight := motion.flight)):
        return 0.0
    frequency, route = scenario.frequency(bank), flight.route
    path = flight.sky(pixel_offset(scenario, pixel, flight.horizon.elevation))
    seen = np.zeros((len(middle), len(scenario.clumps)))
    for moment in (middle + share * length for share in (-1 / 3, 0, 1 / 3)):
        place = np.column_stack([np.interp(moment, motion.time, axis) for axis in path.T])
        seen += clumps.coupling(scenario.clumps, place, flight.beam(frequency.mean())) / 3
    edge = (route.throw + np.hypot(*route.middle) + route.size) / 2
    seen[np.hypot(*place.T) > (edge if route.reference else np.inf)] = 0
    shift = scenario.shift if scenario.doppler else scenario.shift_at(motion.time[-1] / 2)
    centre, width = scenario.centre(bank) * shift / scenario.shift, abs(np.diff(frequency)[0])
    return seen @ clumps.spectra(scenario.clumps, centre, frequency, width)


def _bandpass(across: Floats, pixel: int) -> Floats:
    shape = 10 ** (-0.15 * across) * (1 + 0.05 * np.sin(40 * across + pixel)) * (1 + pixel / 16)
    shape *= 0.02 + 1 / (1 + (np.abs(across) / 0.96) ** 120)
    shape[0] = 0
    if pixel % SPUR_EVERY == 1:
        shape[len(shape) // 4 + pixel] *= 1.5
    return shape
