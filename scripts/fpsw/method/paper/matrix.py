"""The matrices X and Y in each form of calibration, and the system temperature."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from fpsw.arrays import BOLTZMANN, Bools, Floats
from fpsw.method.numerics.masked import mean_of_valid
from fpsw.method.prepare.schedule import Schedule, run_numbers

KELVIN_PER_GHZ = 0.04799243  # h / k
T_CMB = 2.7255  # K


@dataclass(frozen=True)
class LoadMinusSky:
    """exp X for each dump and channel, which a source brighter than T_atm makes negative."""

    values: Floats
    power: Floats | None  # the system's, in the same unit


@dataclass(frozen=True)
class Calibrated:
    """The matrices (dump, channel) X and Y. Y is X made linear in the source: -T / t_scale.

    X is a logarithm, so that in it a continuum scales a line, and a line above T_atm has no value.
    The two drift alike.
    """

    x: Floats
    y: Floats
    t_sys: Floats  # K for each dump and channel, the source included; NaN if unknown
    source_scale: Floats  # K; T is in proportion to 1 + T / source_scale times the OFF's noise


def cmb_brightness(frequency: Floats) -> Floats:
    """The Rayleigh-Jeans temperature of the CMB, K, at a frequency in GHz."""
    quantum = KELVIN_PER_GHZ * frequency
    return quantum / np.expm1(quantum / T_CMB)


def from_hot_load(sky: Floats, hot: Floats, t_scale: Floats) -> LoadMinusSky:
    """exp X = (P_hot - P_sky) / k T_atm: equations 14 and 16."""
    return LoadMinusSky((hot - sky) / (BOLTZMANN * t_scale), sky / (BOLTZMANN * t_scale))


def from_two_loads(
    sky: Floats,
    hot: Floats,
    cold: Floats,
    t_hot: float,
    t_cold: float,
    t_top: float,
    t_scale: Floats,
) -> LoadMinusSky:
    """Equation 28, measured down from `t_top`, which the paper takes to be T_hot."""
    kelvin = (t_hot - t_cold) / _positive(hot - cold)
    return LoadMinusSky((t_top - t_hot + kelvin * (hot - sky)) / t_scale, kelvin * sky / t_scale)


def from_sky_temperature(t_sky: Floats, t_atm: float, t_scale: Floats) -> LoadMinusSky:
    return LoadMinusSky((t_atm - t_sky) / t_scale, None)


def warmer_than_load(exp_x: Floats, on: Bools) -> Bools:
    """Samples warmer than the load, unless a source holds their channel near it."""
    wrong = exp_x <= 0
    suspect = np.flatnonzero(wrong[on].any(axis=0))
    if not len(suspect):
        return wrong
    on_level, off_level = (
        np.ma.median(np.ma.masked_invalid(exp_x[np.ix_(rows, suspect)]), axis=0).filled(np.nan)
        for rows in (on, ~on)
    )
    wrong[np.ix_(on, suspect[on_level < off_level / 2])] = False
    return wrong


def calibrate_by_load(
    exp_x: LoadMinusSky, schedule: Schedule, t_scale: Floats, t_sys: Floats
) -> Calibrated:
    """X and Y from exp X. `t_sys` (K, of the OFF) is used only where `exp_x` has no power."""
    references = _references(exp_x.values, schedule)
    off = references[schedule.block]
    excess = exp_x.values / off - 1
    system = t_sys - t_scale * excess if exp_x.power is None else t_scale * exp_x.power / off
    y = np.log(references)[schedule.block] + excess
    return Calibrated(np.log(_positive(exp_x.values)), y, system, -t_scale)


def t_sys_of_pairs(runs: Iterable[tuple[Floats, Floats]], schedule: Schedule) -> Floats:
    """For each dump, the factor on T_sys: one that all pairs share is taken for their mean.

    `runs` gives the sky and T_sys in each run of channels.
    """
    ratios = []
    for sky, t_sys in runs:
        if schedule.pairs == 1 or (t_sys != t_sys[0]).any():
            return np.ones(len(sky))
        ratios.append(np.divide(*_off_of_pairs(sky, schedule)))
    return np.median(np.hstack(ratios), axis=1)[run_numbers(schedule.pair)]


def calibrate_by_t_sys(
    sky: Floats, schedule: Schedule, t_scale: Floats, t_sys: Floats
) -> Calibrated:
    """T = T_sys (ON - OFF) / OFF, with no load, where OFF is the mean of a pair.

    `t_sys` is (dump, channel).
    """
    system = t_sys * sky / _off_of_pairs(sky, schedule)[0][run_numbers(schedule.pair)]
    y = (t_sys - system) / t_scale
    drift = _references(y, schedule)[schedule.block]
    return Calibrated(drift + np.log(_positive(1 + y - drift)), y, system, t_sys.mean(axis=0))


def _off_of_pairs(sky: Floats, schedule: Schedule) -> tuple[Floats, Floats]:
    """The mean OFF of each pair, and of all."""
    pair = run_numbers(schedule.pair)
    off = np.array([_off_mean(sky, schedule, pair == number) for number in range(pair[-1] + 1)])
    overall = _off_mean(sky, schedule, pair >= 0)
    return np.where(np.isnan(off), overall, off), overall


def _off_mean(values: Floats, schedule: Schedule, chosen: Bools) -> Floats:
    rows = chosen & ~schedule.on
    return mean_of_valid(values[rows], schedule.exposure[rows])


def system_temperature(sky: Floats, hot: Floats, t_scale: Floats) -> Floats:
    """T_sys = T_atm P_off / (P_hot - P_off), the chopper wheel's in equation 1."""
    return t_scale * sky / _positive(hot - sky)


def _references(values: Floats, schedule: Schedule) -> Floats:
    """For each block, the OFF that it is compared with: itself, or those on either side."""
    means = schedule.block_means(values)
    on = schedule.on[schedule.block_starts]
    if np.isnan(means[~on]).any():
        overall = mean_of_valid(means[~on], np.ones((~on).sum()))
        means = np.where(np.isnan(means), overall, means)
    before, after = schedule.neighbours
    means[on] = (means[before[on]] + means[after[on]]) / 2
    return means


def _positive(values: Floats) -> Floats:
    positive = values > 0
    return values if positive.all() else np.where(positive, values, np.nan)
