"""The matrix X in each of the paper's forms, and the system temperature."""

import numpy as np

from fpsw.arrays import Floats

BOLTZMANN = 1.380649e-23  # J/K
KELVIN_PER_GHZ = 0.04799243  # h / k
T_CMB = 2.7255  # K


def cmb_brightness(frequency: Floats) -> Floats:
    """The Rayleigh-Jeans temperature of the CMB, K, at a frequency in GHz."""
    quantum = KELVIN_PER_GHZ * frequency
    return quantum / np.expm1(quantum / T_CMB)


def x_from_hot(sky: Floats, hot: Floats, t_scale: Floats) -> Floats:
    return _log((hot - sky) / (BOLTZMANN * t_scale))


def x_from_two_loads(
    sky: Floats, hot: Floats, cold: Floats, t_hot: float, t_cold: float, t_scale: Floats
) -> Floats:
    return _log((t_hot - t_cold) / t_scale * (hot - sky) / _positive(hot - cold))


def x_from_sky_temperature(t_sky: Floats, t_atm: float, t_scale: Floats) -> Floats:
    return _log((t_atm - t_sky) / t_scale)


def sky_temperature(sky: Floats, hot: Floats, cold: Floats, t_hot: float, t_cold: float) -> Floats:
    return t_hot - (t_hot - t_cold) * (hot - sky) / _positive(hot - cold)


def system_temperature(sky: Floats, hot: Floats, t_scale: Floats) -> Floats:
    return t_scale * sky / _positive(hot - sky)


def radiometer_noise(t_sys: Floats, bandwidth: Floats, t_on: float, t_off: float) -> Floats:
    """The noise of ON - OFF, K, for a bandwidth in GHz and times in s."""
    return t_sys * np.sqrt((1 / t_on + 1 / t_off) / _positive(bandwidth * 1e9))


def _positive(values: Floats) -> Floats:
    return np.where(values > 0, values, np.nan)


def _log(values: Floats) -> Floats:
    """NaN where the logarithm is undefined."""
    return np.log(_positive(values))
