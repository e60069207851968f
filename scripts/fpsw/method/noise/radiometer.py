"""The noise that the radiometer equation gives each dump and channel, the source's own included."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from fpsw.arrays import Floats, Ints
from fpsw.method.numerics.masked import count, mean_of_valid, means_of_valid
from fpsw.method.paper.matrix import Calibrated
from fpsw.method.prepare.schedule import Schedule, effective_times
from fpsw.method.prepare.series import Series

SMOOTHED_NOISE = 1e-3  # the fractional noise down to which a spectrum is smoothed
FEATURE_SIGMA = 5.0


@dataclass(frozen=True)
class RadiometerNoise:
    t_sys: Floats  # K for each channel, off source
    weight: Floats  # s for each dump: its exposure, less for a higher T_sys
    variance: Floats  # of Y in each channel, at a weight of 1; relative where T_sys is unknown
    source_noise: Floats  # the factor by which a source raises that of ON - OFF beyond it
    off_share: Floats  # of the OFF dumps, in the variance of ON - OFF that the dumps give
    off_factor: Floats  # by which a source scales the OFF's noise in ON - OFF


@dataclass(frozen=True)
class MeanLevels:
    """The mean levels of calibrated dumps, which the radiometer equation needs."""

    signal: Floats  # ON - OFF of Y in each channel
    t_sys: Floats  # K for each channel, off source
    source_scale: Floats  # see `Calibrated`
    t_sys_ratio: Floats  # for each dump, the sum over channels of its T_sys over `t_sys`
    samples: Ints  # in that sum

    @classmethod
    def of(cls, data: Calibrated, schedule: Schedule) -> "MeanLevels":
        on, exposure = schedule.on, schedule.exposure
        on_mean, off_mean = means_of_valid(data.y, np.stack([on, ~on]) * exposure)
        t_sys = mean_of_valid(data.t_sys, exposure * ~on)
        valid = np.isfinite(ratio := data.t_sys / t_sys)
        ratio[~valid] = 0
        return cls(
            on_mean - off_mean, t_sys, data.source_scale, ratio.sum(axis=1), count(valid, axis=1)
        )

    @classmethod
    def joined(cls, runs: Sequence["MeanLevels"]) -> "MeanLevels":
        """Of a whole band, from those of its runs of channels."""
        return cls(
            np.concatenate([run.signal for run in runs]),
            np.concatenate([run.t_sys for run in runs]),
            np.concatenate([run.source_scale for run in runs]),
            np.sum([run.t_sys_ratio for run in runs], axis=0),
            np.sum([run.samples for run in runs], axis=0),
        )


def expected_noise(
    levels: MeanLevels,
    schedule: Schedule,
    response: Floats,
    t_scale: Floats,
    bandwidth: Floats,
    load_noise: Floats,
) -> RadiometerNoise:
    """The radiometer equation, sigma = T_sys / sqrt(bandwidth * time), for ON and OFF.

    `response` is each dump's to the source. `t_scale` (K), `bandwidth` (GHz) and `load_noise`, the
    fractional noise of the load's power or 0, are each channel's. A source adds to the ON's T_sys,
    and multiplies the noise of the OFF and of the load.
    """
    on, exposure = schedule.on, schedule.exposure
    positions = (on, ~on)
    source, t_sys = -t_scale * levels.signal, levels.t_sys
    if not np.isfinite(t_sys).all():
        times = effective_times(exposure, response, ~on)
        ones, share = np.ones(len(t_scale)), times[0] / sum(times)
        factor = ones + np.median(source / levels.source_scale)
        return RadiometerNoise(t_sys, exposure, 1 / bandwidth, ones, share * ones, factor)

    t_sys_ratio = levels.t_sys_ratio / levels.samples
    weight = exposure / t_sys_ratio**2
    scatter = np.sqrt(sum(1 / exposure[rows].sum() for rows in positions) / (bandwidth * 1e9))
    off_level = _smoothed(t_sys, scatter)
    source = off_level * (_smoothed(1 + source / t_sys, scatter) - 1)
    on_level = (off_level + source) / np.average(t_sys_ratio[on], weights=exposure[on])

    on_time, off_time = effective_times(weight, response, ~on)
    in_dumps = on_level**2 / on_time + off_level**2 / off_time
    factor = 1 + source / levels.source_scale
    total = on_level**2 / on_time + (off_level * factor) ** 2 / off_time
    total += (source * (1 + off_level / t_scale) * load_noise) ** 2 * bandwidth * 1e9
    variance = in_dumps / (1 / on_time + 1 / off_time) / (t_scale**2 * bandwidth * 1e9)
    return RadiometerNoise(
        t_sys, weight, variance, total / in_dumps, off_level**2 / off_time / in_dumps, factor
    )


def radiometer_noise(series: Series) -> Floats:
    """The noise of ON - OFF in each channel, K. NaN where T_sys is unknown."""
    share = sum(1 / time for time in effective_times(series.weight, series.response, ~series.on))
    noise = series.t_scale * np.sqrt(series.noise_shape * series.source_noise * share)
    return noise if series.radiometric else noise * np.nan


def _smoothed(level: Floats, scatter: Floats) -> Floats:
    """Smooth a spectrum of this fractional `scatter`, but for its real features.

    Weights that followed a spectrum's own noise would bias every baseline fitted with them.
    """
    width = int(min(np.median(scatter / SMOOTHED_NOISE) ** 2, len(level) / 16))
    if width < 3:
        return level
    typical = median_filter(level, width | 1, mode="mirror")
    feature = np.abs(level / typical - 1) > FEATURE_SIGMA * scatter
    return np.where(feature, level, uniform_filter1d(np.where(feature, typical, level), width))
