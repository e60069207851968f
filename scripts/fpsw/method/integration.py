"""The paper's two spectra, conventional and GoDec, each with its error."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.polynomial.legendre import legvander

from fpsw.arrays import Bools, Floats, Ints
from fpsw.method.difference import Difference
from fpsw.method.series import Series, run_starts

Weighting = Literal["variance", "uniform"]
MIN_BLOCKS = 8  # with fewer, the drift model gives the drift


@dataclass(frozen=True)
class Integrated:
    values: Floats
    error: Floats


def on_minus_off(series: Series, y: Floats) -> Floats:
    """T_atm (P_on - P_off) / (P_cal - P_off) for each ON dump, from Y without gaps.

    P_off is the mean of the OFF blocks on either side, or the one there is.
    """
    means = series.block_means(y)
    before, after = _neighbours(series)
    return series.t_scale * (np.logaddexp(means[before], means[after]) - np.log(2) - y[series.on])


def less_baseline(series: Series, dumps: Floats, line: Bools, order: int | None) -> Floats:
    """The ON dumps, each less a polynomial fitted outside `line`. NaN where Y is masked."""
    _, design, solver = _baseline(series, line, order)
    return np.where(series.valid[series.on], dumps - dumps @ solver.T @ design.T, np.nan)


def _baseline(series: Series, line: Bools, order: int | None) -> tuple[Bools, Floats, Floats]:
    """The channels that are fitted, the polynomial's terms, and the map to their coefficients."""
    terms = 0 if order is None else order + 1
    free = ~line if (~line).sum() > max(terms, 2) else np.ones_like(line)
    across = 2 * (series.frequency - series.frequency[0]) / np.ptp(series.frequency) - 1
    design = legvander(across, terms)[:, :terms]
    return free, design, np.linalg.pinv(design * free[:, None])


def conventional(
    series: Series,
    y: Floats,
    line: Bools,
    order: int | None,
    difference: Difference,
    weighting: Weighting,
) -> Integrated:
    """ON - OFF less a polynomial of `order`, if any, fitted outside `line`.

    The error includes the drift and the steady baseline that this leaves.
    """
    free, design, solver = _baseline(series, line, order)
    dumps = less_baseline(series, on_minus_off(series, y), line, order)
    values, share = _average(dumps, weighting, free)

    blocks = int(series.block[-1]) + 1
    off_share = sum(np.bincount(side, share, blocks) for side in _neighbours(series)) / 2
    coefficients = -(off_share / np.bincount(series.block, series.exposure))[series.block]
    coefficients *= series.exposure
    coefficients[series.on] = share
    white = _white(series, difference.white, coefficients)
    broad = _white(series, difference.broad_white, coefficients)
    # The diagonal of (1 - H) C (1 - H)^T, H being the baseline fit.
    variance = white - 2 * broad * np.einsum("ck,kc->c", design, solver)
    variance += np.einsum("ck,kl,cl->c", design, (solver * broad) @ solver.T, design)
    drift, steady = (
        m - design @ (solver @ m) for m in (difference.modes, difference.steady_modes())
    )
    swings = np.nan_to_num(dumps - values) * share[:, None]
    variance += _drift_variance(swings, series.block[series.on], drift, broad)
    return Integrated(values, np.sqrt(variance.clip(0) + (steady**2).sum(axis=1)))


def _drift_variance(swings: Floats, block: Ints, modes: Floats, white: Floats) -> Floats:
    """The drift left in a sum over ON blocks, from sums in which their signs turn slowly.

    Neighbouring blocks share an OFF, so their plain scatter would not do.
    """
    blocks = np.add.reduceat(swings, run_starts(block))
    count = len(blocks)
    if count < MIN_BLOCKS:
        return (modes**2).sum(axis=1)
    turns = np.outer(np.arange(1, count // 2 + 1), np.arange(count) + 0.5) / count
    nulls = np.sqrt(2) * np.cos(np.pi * turns) @ blocks / np.sqrt(white)
    directions = np.linalg.qr(modes / np.sqrt(white)[:, None])[0]
    power, axes = np.linalg.eigh((nulls @ directions).T @ (nulls @ directions) / len(nulls))
    return white * ((directions @ axes) ** 2 @ (power - 1).clip(0))


def t_ast(series: Series, low_rank: Floats) -> Floats:
    """T_atm (1 - exp(X - L)) for every dump."""
    return -series.t_scale * np.expm1(series.x - low_rank)


def godec_spectrum(
    series: Series,
    low_rank: Floats,
    courses: Floats,
    masked: Bools,
    white: Floats,
    weighting: Weighting,
) -> tuple[Integrated, Floats]:
    """The mean of T_ast over ON dumps, and its response to a signal.

    Error and response hold for the mask and modes that GoDec ended on. Outside the mask L is
    fitted to all dumps, and takes up part of signal and noise alike. In the `masked` channels,
    where S covers every ON dump, only OFF dumps constrain it.
    """
    dumps = t_ast(series, low_rank)[series.on]
    values, share = _average(dumps, weighting, np.ones_like(masked))
    average = np.zeros(len(low_rank))
    average[series.on] = share

    shapes = np.linalg.qr((low_rank - low_rank.mean(axis=0)).T @ courses)[0]
    design = np.column_stack([np.ones(len(courses)), courses])
    error, response = np.zeros(len(masked)), np.zeros(len(masked))
    leverage = np.einsum("cm,mn,cn->c", shapes, _inverse_gram(shapes[~masked]), shapes)
    for channels, fitted, fit_effect in (
        (~masked, np.ones_like(series.on), 1 - leverage),
        (masked, ~series.on, 1 + leverage),
    ):
        coefficients = average - average @ design @ np.linalg.pinv(design * fitted[:, None])
        variance = _white(series, white, coefficients) * fit_effect
        error[channels] = np.sqrt(variance[channels].clip(0))
        response[channels] = coefficients @ series.on
    response[~masked] *= 1 - leverage[~masked]
    return Integrated(values, error), response


def _inverse_gram(shapes: Floats) -> Floats:
    return np.linalg.inv(shapes.T @ shapes + 1e-6 * np.eye(shapes.shape[1]))


def _neighbours(series: Series) -> tuple[Ints, Ints]:
    """The OFF blocks of each ON dump."""
    before, after = series.neighbours
    return before[series.block[series.on]], after[series.block[series.on]]


def _average(dumps: Floats, weighting: Weighting, judged: Bools) -> tuple[Floats, Floats]:
    """The mean over dumps, and each dump's share in it, by its variance in `judged` channels."""
    valid = np.isfinite(dumps)
    variance = np.ma.masked_invalid(dumps[:, judged]).var(axis=1).filled(np.inf)
    by_variance = weighting == "variance" and variance.min() > 0
    weight = 1 / variance if by_variance else np.ones(len(dumps))
    return weight @ np.where(valid, dumps, 0.0) / (weight @ valid), weight / weight.sum()


def _white(series: Series, white: Floats, coefficients: Floats) -> Floats:
    """The white variance of a sum over dumps, K^2, scaled from that of ON - OFF."""
    return white * series.cycle_weight.sum() * (coefficients**2 / series.weight).sum()
