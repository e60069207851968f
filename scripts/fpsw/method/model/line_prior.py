"""The odds of a line's component before the data are seen: alone, or as a part of another's line.

Alone, its centre is uniform and its width log-uniform, and its odds are set so that it raises the
evidence where its false-alarm probability falls under the one that the user has chosen.
"""

from dataclasses import dataclass

import numpy as np

from fpsw.arrays import Bools, Floats
from fpsw.method.model.likelihood import Band
from fpsw.method.model.terms import CELL, CELL_SIZE, P_SIZE

MAX_WIDTH_SHARE = 1 / 4  # of the band
TOO_WIDE = 8  # the power of the width by which the odds fall beyond `max_line_width`
# Of the band: no window leaves a baseline beside a wider Gaussian. Such a hump is only remarked on.
# Whatever `max_line_width` is, it has the odds of a line that is as much too wide.
HUMP_SHARE = 1 / 3
P_EMISSION = 0.8  # most lines are, as absorption needs a continuum or a source in the OFF
# The odds that a line has one more component, and the chance that it has the line's sign. It lies
# within about half of their joint FWHM, and is within about a factor of e as wide.
P_FURTHER, P_SAME_SIGN = 0.5, 0.9
OFFSET, WIDTH_RATIO = 0.5, 1.0
LENIENCE = 2.0  # the odds are only near the threshold, which the false alarm itself then decides
NEVER = 1e-300


@dataclass(frozen=True)
class LinePrior:
    """Centres and widths are arrays in GHz. All odds are those of a cell (see `terms`)."""

    band: Band
    widest: float  # the FWHM that `max_line_width` allows
    false_alarm: float

    def is_hump(self, fwhm: Floats) -> Bools:
        return fwhm > HUMP_SHARE * self.band.span

    def allowed(self, fwhm: Floats) -> Floats:
        """The factor on the odds of each width: 1 up to `widest`."""
        return np.minimum(self.widest / fwhm, 1) ** TOO_WIDE

    def ln_share(self, fwhm: Floats, sign: Floats) -> Floats:
        """Of all that is tried. The signs share 2, as the chance of an S/N counts both."""
        e_folds = np.log(2 * self.widest / self.band.channel)
        of_sign = 2 * np.where(sign > 0, P_EMISSION, 1 - P_EMISSION)
        of_hump = (MAX_WIDTH_SHARE / HUMP_SHARE) ** TOO_WIDE
        of_width = np.where(self.is_hump(fwhm), of_hump, self.allowed(fwhm)) / e_folds
        return np.log(of_sign * of_width * CELL_SIZE**2 * fwhm / self.band.span)

    def ln_alone(self, fwhm: Floats, sign: Floats) -> Floats:
        """At the S/N z of the threshold, 1 / erfc(z / sqrt 2) is about 2 z^2 times the likelihood
        ratio of an amplitude whose prior has its own size."""
        ln_odds = self.ln_share(fwhm, sign) + np.log(max(-np.log1p(-self.false_alarm), NEVER))
        return ln_odds + np.log(LENIENCE * 2 * np.maximum(-2 * ln_odds, 1))

    def beside(self, new: Floats, others: Floats) -> Floats:
        """(new, other): the odds as a part of the other's line. Both are (centre, FWHM, sign)."""
        (centre, fwhm, sign), (place, width, other_sign) = new[:, :, None], others
        wide, other_wide = np.maximum(fwhm, self.band.channel), np.maximum(width, self.band.channel)
        offset = OFFSET * np.hypot(wide, other_wide)
        misses = ((centre - place) / offset) ** 2 + (np.log(wide / other_wide) / WIDTH_RATIO) ** 2
        odds = P_FURTHER * 2 * P_SIZE * np.where(sign == other_sign, P_SAME_SIGN, 1 - P_SAME_SIGN)
        odds = odds * (CELL * fwhm / offset) * (CELL / WIDTH_RATIO) * np.exp(-misses / 2)
        return np.asarray(odds * self.allowed(fwhm) * ~(self.is_hump(fwhm) | self.is_hump(width)))

    def ln_odds(self, new: Floats, beside: Floats) -> Floats:
        """Alone, or with the likeliest of the odds `beside` (new, other)."""
        nearest = np.log(beside.max(axis=1, initial=NEVER))
        return np.logaddexp(self.ln_alone(*new[1:]), nearest)
