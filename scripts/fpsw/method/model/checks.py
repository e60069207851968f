"""Test the method's assumptions and the stated errors on the data themselves."""

from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from fpsw.arrays import Floats
from fpsw.facts.board import Checks, NullScatter, Scatter
from fpsw.facts.search import BaselineSize
from fpsw.method.model.search import least_false_alarm
from fpsw.method.model.unbiased import Unbiased
from fpsw.method.numerics.statistics import finite_median, rms


def check(spectrum: Unbiased, null: Floats, radiometer: Floats, max_fwhm: float) -> Checks:
    """Compare a spectrum's errors with the radiometer equation, its scatter and its null.

    `null` and `radiometer` are in K for each channel, or all NaN where there is one cycle or no
    T_sys. The null is searched for lines up to `max_fwhm` km/s wide.
    """
    # Beyond a user's ranges the errors are mostly the fit's, which all those channels share.
    ranges = spectrum.difference.ranges
    judged = np.ones(len(null), bool) if ranges is None else ranges
    free = judged & ~spectrum.in_windows
    result = Checks(line_share=float(spectrum.in_windows.mean()))
    if np.isfinite(radiometer).any():
        white = np.sqrt(spectrum.difference.broad_white)
        result = replace(
            result,
            noise_over_radiometer=finite_median(spectrum.error / radiometer),
            white_over_radiometer=finite_median(white / radiometer),
        )
    if free.any():
        result = replace(result, line_free=_scatter((spectrum.values / spectrum.error)[free]))
    if np.isfinite(null).all():
        scatter = _scatter((spectrum.apply(null) / spectrum.error)[judged])
        false_alarm = least_false_alarm(replace(spectrum.difference, values=null), max_fwhm)
        result = replace(result, null=NullScatter(**vars(scatter), line_false_alarm=false_alarm))
    return result


def _scatter(pulls: Floats) -> Scatter:
    return Scatter(rms_over_error=rms(pulls), p_value=float(chdtrc(len(pulls), np.sum(pulls**2))))


def baseline_size(spectrum: Unbiased, baseline: Floats) -> BaselineSize:
    """The rms of a steady baseline about a straight line, and the guard that it allows."""
    line = np.polynomial.Polynomial.fit(spectrum.frequency, baseline, 1)(spectrum.frequency)
    return BaselineSize(
        rms_k=float(np.std(baseline - line)),
        guard_km_s=float(np.median(spectrum.guard)),
        full_guard_km_s=spectrum.full_guard,
    )
