"""The steady baseline that the data allow outside some windows, and the doubt about it."""

from collections.abc import Sequence

import numpy as np

from fpsw.arrays import Floats, Window
from fpsw.method.model.difference import Difference
from fpsw.method.model.evidence import Explanation
from fpsw.method.model.fit import Model
from fpsw.method.model.ladder import Ladder
from fpsw.method.model.likelihood import Likelihood
from fpsw.method.model.line_prior import LinePrior
from fpsw.method.model.loop import explain
from fpsw.method.model.terms import COLUMNS, Component, Part, Wave, profile

NEGLIGIBLE = 0.02  # a mode's power over the noise


def baselines_outside(spectra: Sequence[Difference], windows: Sequence[Window]) -> "Baselines":
    """The posterior of the baseline that one band's spectra share, from outside the windows."""
    return baselines_on(Ladder(Likelihood(spectra, windows)))


def baselines_on(ladder: Ladder) -> "Baselines":
    model = Model(ladder, LinePrior(ladder.band, ladder.band.span, 0), np.ones(1), np.ones(1))
    return Baselines(explain(model, None)[0])


class Baselines:
    """An explanation's parts, and every smooth baseline by its probability.

    A published spectrum needs those from outside its windows, which assume no profile for a line.
    """

    def __init__(self, explanation: Explanation) -> None:
        self._explanation, self._ladder, fit = explanation, explanation.ladder, explanation.fit
        self._probability = np.zeros(len(self._ladder.ln_weight))
        self._probability[explanation.rungs] = np.exp(explanation.ln_probability)
        self._parts: list[Part] = [t for t in fit.terms if not isinstance(t, Component)]
        self._sizes = np.delete(fit.sizes.reshape(-1, COLUMNS), fit.components, axis=0)

    def of_parts(self, spectrum: Difference) -> Floats:
        """K: the waves and the copies of the OFF."""
        fit = self._explanation.fit
        return profile(self._parts, np.delete(fit.amplitudes, fit.components, axis=0), spectrum)

    def mean(self, spectrum: Difference) -> Floats:
        """K: the whole baseline, with the smooth one averaged over the rungs."""
        smooth = self._ladder.mean_amplitudes(self._probability, self._explanation.fit.explained)
        return self._ladder.shapes(spectrum) @ smooth + self.of_parts(spectrum)

    def modes(self, spectrum: Difference) -> Floats:
        """(channel, mode) in K: one Gaussian prior that stands for all, and for their spread."""
        power, information = self._ladder.mean_power(self._probability), self._ladder.information
        used = np.flatnonzero(power > NEGLIGIBLE)
        modes = [self._ladder.shapes(spectrum)[:, used] * np.sqrt(power[used] / information[used])]
        for part, sizes in zip(self._parts, self._sizes, strict=True):
            columns = part.columns(spectrum, slice(None)) * sizes * spectrum.learns_baseline
            modes.append(columns[:, columns.any(axis=0)])
        return np.hstack(modes)

    def sure_parts(self) -> list[tuple[str, float | None]]:
        """The name of each, with a wave's period in GHz. None, unless a baseline is sure."""
        if not self._explanation.has_baseline:
            return []
        span = self._ladder.band.span
        parts = [
            (part.name, span / part.turns if isinstance(part, Wave) and not part.order else None)
            for part in self._parts
        ]
        return parts + [("smooth", None)] * (not parts or bool(self._probability[0] < 0.5))
