"""The paper's two spectra, conventional and GoDec, each with its error."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import fft

from fpsw.arrays import Bools, Floats
from fpsw.method.model.difference import Difference
from fpsw.method.numerics.blocks import blocks, by_blocks
from fpsw.method.numerics.masked import count, mean_of_valid
from fpsw.method.numerics.windows import legendre_terms
from fpsw.method.prepare.schedule import run_starts, run_sums
from fpsw.method.prepare.series import Series

Weighting = Literal["variance", "uniform"]
MIN_BLOCKS = 8  # with fewer, the drift model gives the drift


@dataclass(frozen=True)
class MeanSpectrum:
    values: Floats
    error: Floats


def on_minus_off(series: Series, y: Floats) -> Floats:
    """Equation 1, T_atm (P_on - P_off) / (P_hot - P_off), for each ON dump, from Y without gaps.

    P_off is the mean of the OFF blocks on either side, or the one there is. Each is over the
    dump's response.
    """
    means, (before, after) = series.block_means(y), series.neighbours
    on_blocks, block = np.unique(series.block[series.on], return_inverse=True)
    off = np.logaddexp(means[before[on_blocks]], means[after[on_blocks]]) - np.log(2)
    dumps = by_blocks(
        y.shape, lambda part: series.t_scale[part] * (off[block, part] - y[series.on, part])
    )
    dumps /= series.response[series.on, None]
    return dumps


def less_baseline(series: Series, dumps: Floats, line: Bools, order: int | None) -> Floats:
    """The ON dumps, each less a polynomial fitted outside `line`. NaN where Y is masked."""
    return _remove_baseline(series, dumps.copy(), *_baseline(series.frequency, line, order)[1:])


def less_polynomial(frequency: Floats, spectrum: Floats, line: Bools, order: int | None) -> Floats:
    """As `less_baseline`, for their mean. It undoes any earlier fit of that order."""
    _, design, solver = _baseline(frequency, line, order)
    return spectrum - design @ (solver @ spectrum)


def _remove_baseline(series: Series, dumps: Floats, design: Floats, solver: Floats) -> Floats:
    """In place."""
    coefficients = dumps @ solver.T
    for channels in blocks(dumps.shape):
        dumps[:, channels] -= coefficients @ design[channels].T
    dumps[~series.valid[series.on]] = np.nan
    return dumps


def _baseline(
    frequency: Floats, line: Bools, order: int | None, sigma: Floats | float = 1.0
) -> tuple[Bools, Floats, Floats]:
    """The channels that are fitted, the polynomial's terms, and the map to their coefficients."""
    terms = 0 if order is None else order + 1
    free = ~line if (~line).sum() > max(terms, 2) else np.ones_like(line)
    design = legendre_terms(frequency, terms)[:, :terms]
    return free, design, np.linalg.pinv(design * (free / sigma)[:, None]) / sigma


def conventional(
    series: Series,
    y: Floats,
    line: Bools,
    order: int | None,
    difference: Difference,
    weighting: Weighting,
) -> MeanSpectrum:
    """The conventional spectrum in K: ON - OFF less a polynomial of `order`, if any.

    `y` is (dump, channel) without gaps, and the polynomial is fitted outside the channels of
    `line`, or with weights in the `ranges` of `difference`. The error includes the drift and the
    steady baseline of `difference` that this leaves.
    """
    free, design, solver = (
        _baseline(series.frequency, line, order)
        if difference.ranges is None
        else _baseline(series.frequency, ~difference.ranges, order, np.sqrt(difference.white))
    )
    dumps = _remove_baseline(series, on_minus_off(series, y), design, solver)
    response = series.response[series.on]
    values, share = _average(dumps, weighting, free, response)

    n_blocks = int(series.block[-1]) + 1
    off_blocks = (side[series.block[series.on]] for side in series.neighbours)
    off_share = sum(np.bincount(side, share / response, n_blocks) for side in off_blocks) / 2
    coefficients = -(off_share / np.bincount(series.block, series.exposure))[series.block]
    coefficients *= series.exposure
    coefficients[series.on] = share / response
    white = _white(series, difference.white, coefficients)
    broad = _white(series, difference.broad_white, coefficients)
    # The diagonal of (1 - H) C (1 - H)^T, H being the baseline fit.
    variance = white - 2 * broad * np.einsum("ck,kc->c", design, solver)
    variance += np.einsum("ck,kl,cl->c", design, (solver * broad) @ solver.T, design)
    drift, steady = (
        m - design @ (solver @ m) for m in (difference.modes, difference.steady_modes())
    )
    sums = run_sums(share, run_starts(series.block[series.on]))
    by_block = by_blocks(dumps.shape, lambda part: sums @ _or_zero(dumps[:, part] - values[part]))
    variance += _drift_variance(by_block, drift, broad)
    return MeanSpectrum(values, np.sqrt(variance.clip(0) + (steady**2).sum(axis=1)))


def _drift_variance(by_block: Floats, modes: Floats, white: Floats) -> Floats:
    """The variance that drift leaves in a sum over ON blocks, from their slowest cosine terms.

    Neighbouring blocks share an OFF, so their plain scatter would not do.
    """
    n_blocks = len(by_block)
    if n_blocks < MIN_BLOCKS:
        return (modes**2).sum(axis=1)
    nulls = fft.dct(by_block, axis=0, norm="ortho")[1 : n_blocks // 2 + 1]
    nulls *= np.sqrt(n_blocks / white)
    directions = np.linalg.qr(modes / np.sqrt(white)[:, None])[0]
    power, axes = np.linalg.eigh((nulls @ directions).T @ (nulls @ directions) / len(nulls))
    return white * ((directions @ axes) ** 2 @ (power - 1).clip(0))


def t_ast(x: Floats, low_rank: Floats, t_scale: Floats) -> Floats:
    """Equation 26: T_atm (1 - exp(X - L)), in K for each dump and channel."""
    return -t_scale * np.expm1(x - low_rank)


def godec_spectrum(
    series: Series,
    dumps: Floats,
    shapes: Floats,
    amplitudes: Floats,
    masked: Bools,
    white: Floats,
    weighting: Weighting,
) -> tuple[MeanSpectrum, Floats]:
    """Equation 27, the mean of T_ast over the ON `dumps`, and its response to a signal.

    L varies as `amplitudes` (dump, mode) times `shapes` (channel, mode), and `white` is the
    variance of ON - OFF. Error and response hold for the mask and modes that GoDec ended on.
    Outside the mask L is fitted to all dumps, and takes up part of signal and noise alike. In the
    `masked` channels, where S covers every ON dump, only OFF dumps constrain it.
    """
    on_response = series.response[series.on]
    corrected = dumps if (on_response == 1).all() else dumps / on_response[:, None]
    values, share = _average(corrected, weighting, np.ones_like(masked), on_response)
    average = np.zeros(len(amplitudes))
    average[series.on] = share / on_response

    shapes = np.linalg.qr(shapes)[0]
    design = np.column_stack([np.ones(len(amplitudes)), amplitudes])
    error, response = np.zeros(len(masked)), np.zeros(len(masked))
    gram = shapes[~masked].T @ shapes[~masked] + 1e-6 * np.eye(shapes.shape[1])
    leverage = np.einsum("cm,mn,cn->c", shapes, np.linalg.inv(gram), shapes)
    for channels, fitted, fit_effect in (
        (~masked, np.ones_like(series.on), 1 - leverage),
        (masked, ~series.on, 1 + leverage),
    ):
        coefficients = average - average @ design @ np.linalg.pinv(design * fitted[:, None])
        variance = _white(series, white, coefficients) * fit_effect
        error[channels] = np.sqrt(variance[channels].clip(0))
        response[channels] = coefficients @ series.response
    response[~masked] *= 1 - leverage[~masked]
    return MeanSpectrum(values, error), response


def _average(
    dumps: Floats, weighting: Weighting, line_free: Bools, response: Floats
) -> tuple[Floats, Floats]:
    """The mean over dumps, and each dump's share, by its variance in the `line_free` channels."""
    weight = response**2
    if weighting == "variance" and (variance := _row_variance(dumps, line_free)).min() > 0:
        weight = 1 / variance
    values = by_blocks(
        dumps.shape, lambda part: mean_of_valid(dumps[:, part].astype(float), weight)
    )
    return values, weight / weight.sum()


def _row_variance(dumps: Floats, line_free: Bools) -> Floats:
    """Of the finite values in the `line_free` channels. Infinite where there are none."""
    samples = count(np.isfinite(dumps) | ~line_free, axis=1) - (~line_free).sum()

    def mean(centre: Floats, power: int) -> Floats:
        parts = (
            _or_zero(dumps[:, channels] - centre[:, None]) ** power @ (1.0 * line_free[channels])
            for channels in blocks(dumps.shape)
        )
        return sum(parts, np.zeros(len(dumps))) / np.maximum(samples, 1)

    return np.where(samples > 0, mean(mean(np.zeros(len(dumps)), 1), 2), np.inf)


def _or_zero(values: Floats) -> Floats:
    """Set the values that are not finite to 0, in place."""
    values[~np.isfinite(values)] = 0
    return values


def _white(series: Series, white: Floats, coefficients: Floats) -> Floats:
    """The white variance of a sum over dumps, K^2, scaled from that of ON - OFF."""
    return white * series.information * (coefficients**2 / series.weight).sum()
