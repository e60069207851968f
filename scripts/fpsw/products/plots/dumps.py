"""Each method's ON dumps, for the figures of noise, with no more channels than those need."""

from dataclasses import dataclass

import numpy as np

from fpsw.arrays import Bools, Floats, Ints
from fpsw.method.model.unbiased import Unbiased
from fpsw.method.paper import noise_figures as diagnostics
from fpsw.method.paper.spectra import less_baseline, on_minus_off
from fpsw.method.prepare.gaps import filled
from fpsw.method.prepare.series import Series
from fpsw.products.plots.thinning import channel_level, fewer_channels, shrunk
from fpsw.results.boards import spread
from fpsw.results.calibrated import CalibratedDumps

BY_CHANNEL = ("frequency", "width", "t_scale", "expected_variance", "source_noise", "t_sys")
MAX_COVARIANCE_CHANNELS = 256  # more are averaged down
MAX_SCATTER_CELLS = 2**20  # beyond it, the scatter is that of evenly spaced channels


@dataclass(frozen=True)
class DumpsByMethod:
    stored: CalibratedDumps
    cleaned: dict[str, Floats]  # (dump, channel) of `unbiased` and `godec`, which need all channels
    line: Bools
    order: int | None  # of the conventional baseline

    def only(self, channels: slice | Ints) -> "DumpsByMethod":
        fewer = {name: self.stored.by_name[name][..., channels] for name in ("Y", *BY_CHANNEL)}
        cleaned = {name: values[:, channels] for name, values in self.cleaned.items()}
        return DumpsByMethod(self.stored.updated(**fewer), cleaned, self.line[channels], self.order)

    def averaged(self, most: int) -> "DumpsByMethod":
        y = self.stored.Y
        level = channel_level(y)  # or a masked sample would shift the mean of its block
        fewer = {name: shrunk(self.stored.by_name[name], 0, most) for name in BY_CHANNEL}
        fewer["Y"] = fewer_channels(lambda rows: y[rows] - level, y.shape, most)
        cleaned = {
            name: fewer_channels(values.__getitem__, y.shape, most)
            for name, values in self.cleaned.items()
        }
        line = shrunk(self.line.astype(float), 0, most) > 0
        return DumpsByMethod(self.stored.updated(**fewer), cleaned, line, self.order)

    def on_source(self) -> tuple[dict[str, Floats], Series]:
        """(ON dump, channel) by method, and their series. Masked channels keep their places."""
        part = self.stored.usable()
        series, on = part.series, part.dumps[part.series.on]
        raw = on_minus_off(series, filled(series))
        methods = {
            "raw": raw,
            "conventional": less_baseline(series, raw, self.line[part.channels], self.order),
        } | {name: values[np.ix_(on, part.channels)] for name, values in self.cleaned.items()}
        methods["godec"] = methods["godec"] / series.response[series.on, None]
        shape, rows = (len(on), len(self.line)), np.arange(len(on))
        whole = {
            name: spread(values, shape, rows, part.channels) for name, values in methods.items()
        }
        return whole, series


def unbiased_dumps(stored: CalibratedDumps, unbiased: Unbiased) -> Floats:
    """(dump, channel), with NaN in all but the ON dumps."""
    part = stored.usable()
    values = diagnostics.unbiased_dumps(part.series, filled(part.series), unbiased)
    return spread(values, stored.Y.shape, part.dumps[part.series.on], part.channels)


def correlations(dumps: DumpsByMethod, usable: Ints) -> tuple[Floats, dict[str, Floats]]:
    """The frequencies, and the correlation between them by each method."""
    if len(dumps.line) > MAX_COVARIANCE_CHANNELS:
        dumps = dumps.only(slice(usable[0], usable[-1] + 1)).averaged(MAX_COVARIANCE_CHANNELS)
    methods, _ = dumps.on_source()
    matrices = {name: diagnostics.correlation(values) for name, values in methods.items()}
    return dumps.stored.frequency, matrices


def scatters(dumps: DumpsByMethod, usable: Ints) -> tuple[int, dict[str, tuple[Floats, Floats]]]:
    """One in how many channels was taken, and each method's line-free scatter against time."""
    step = int(np.ceil(len(usable) * len(dumps.stored.Y) / MAX_SCATTER_CELLS))
    dumps = dumps.only(usable[::step])
    methods, series = dumps.on_source()
    response = series.response[series.on]
    exposure = series.exposure[series.on] * response**2
    weights = dict.fromkeys(methods, response**2) | {
        "unbiased": series.shares[series.on] * response
    }
    return step, {
        name: diagnostics.noise_against_time(methods[name], exposure, dumps.line, weights[name])
        for name in ("conventional", "unbiased", "godec")
    }
