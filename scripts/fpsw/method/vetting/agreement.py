"""Whether measurements of one quantity agree, and which of them does not."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, ndtri

from fpsw.arrays import Bools, Floats
from fpsw.method.numerics.statistics import weighted_mean

FALSE_ALARM = 0.003  # of naming any member, where all agree
# Of the larger flux. Two that are each calibrated to 7 % differ by so much once in 20 times.
CALIBRATION = 0.2


@dataclass(frozen=True)
class FluxComparison:
    agrees: Bools
    pulls: Floats  # each against the mean of the others that agree; NaN where there is none
    mean: float  # of those that agree; NaN if none does
    error: float
    chi2_reduced: float  # of all, by their statistical errors; NaN for one
    chance: float  # of so large a chi-square


def compare_fluxes(values: Floats, errors: Floats, tests: int | None = None) -> FluxComparison:
    """Which of several fluxes agree, within their errors and the calibration.

    Noise alone names one in `tests` comparisons with the chance `FALSE_ALARM`. By default those
    are all of these. Outliers are removed one by one, as the worst drags the mean away from the
    good ones too. Of two that disagree, neither can be told to be the right one.
    """
    limit = -ndtri(FALSE_ALARM / 2 / (tests or len(values)))
    agrees = np.ones(len(values), bool)
    while agrees.sum() > 1:
        rest, rest_error = _others(values, errors, agrees)
        gap = np.abs(values - rest)
        scale = np.maximum(np.abs(values), np.abs(rest))
        allowed = np.hypot(limit * np.hypot(errors, rest_error), CALIBRATION * scale)
        suspects = agrees & (gap > allowed)
        if not suspects.any():
            break
        if agrees.sum() == 2:
            agrees[:] = False
            break
        # By the median, or one precise but wrong member would outvote many that are right.
        distance = np.abs(values - np.median(values[agrees])) / errors
        agrees[np.argmax(np.where(suspects, distance, -1))] = False

    rest, rest_error = _others(values, errors, agrees if agrees.any() else ~agrees)
    chi2, freedom = weighted_mean(values, errors**2).chi2, len(values) - 1
    mean = error = np.nan
    if agrees.any():
        mean, error, _ = weighted_mean(values[agrees], errors[agrees] ** 2)
    return FluxComparison(
        agrees,
        (values - rest) / np.hypot(errors, rest_error),
        mean,
        error,
        float(chi2 / freedom) if freedom else np.nan,
        float(chdtrc(freedom, chi2)) if freedom else 1.0,
    )


def scatter_too_much(values: Floats, errors: Floats) -> bool:
    """Whether the fluxes scatter by more than noise and calibration, though none stands out."""
    calibration = CALIBRATION / 2 * weighted_mean(values, errors**2).mean
    chi2 = weighted_mean(values, errors**2 + calibration**2).chi2
    return bool(chdtrc(len(values) - 1, chi2) < FALSE_ALARM)


def _others(values: Floats, errors: Floats, among: Bools) -> tuple[Floats, Floats]:
    """For each, the weighted mean of the others in `among`, and its error."""
    terms = np.pad(among * errors**-2.0 * [np.ones(len(values)), values], ((0, 0), (1, 1)))
    before, after = terms.cumsum(axis=1), terms[:, ::-1].cumsum(axis=1)[:, ::-1]
    total, weighted = before[:, :-2] + after[:, 2:]
    total[total == 0] = np.nan
    return weighted / total, total**-0.5
