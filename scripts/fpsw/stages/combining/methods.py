"""The paper's comparison: its two spectra, averaged and summed just as the unbiased one is."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fpsw.arrays import Bools, Floats, Window
from fpsw.facts.combined import MethodScatter
from fpsw.facts.lines import Line
from fpsw.method.combine.stacking import Stack
from fpsw.method.model.difference import Difference
from fpsw.method.numerics.windows import inside, to_km_s
from fpsw.method.paper.noise_figures import godec_level, line_free_scatter
from fpsw.method.paper.spectra import less_polynomial
from fpsw.results.spectra import SpectrumArrays
from fpsw.settings.model import Settings


@dataclass(frozen=True)
class PaperSpectra:
    """Of one board, in K, on the channels of its model."""

    conventional: Floats
    godec: Floats
    godec_mask: Bools
    line: Bools  # the channels that the conventional baseline was kept out of
    order: int | None  # of that baseline

    @classmethod
    def of(cls, arrays: SpectrumArrays, settings: Settings) -> Self:
        rows = arrays.channels
        mask, line = arrays.theta[rows] == 1, arrays.line_mask[rows] == 1
        order = settings.polynomial_order
        return cls(arrays.conventional[rows], arrays.godec[rows], mask, line, order)

    def scaled(self, factor: float) -> Self:
        return replace(self, conventional=factor * self.conventional, godec=factor * self.godec)

    def conventional_outside(self, model: Difference, windows: Sequence[Window]) -> Floats:
        """A line that only the mean shows must stay out of this baseline too, unless the user has
        chosen its ranges."""
        line = self.line | inside(model.frequency, windows)
        if model.ranges is not None or (line == self.line).all():
            return self.conventional
        return less_polynomial(model.frequency, self.conventional, line, self.order)


def compare_methods(
    stack: Stack, boards: Sequence[PaperSpectra], windows: Sequence[Window], lines: Sequence[Line]
) -> tuple[MethodScatter, list[Line]]:
    """The scatter outside `windows`, and the lines with their fluxes, by each method.

    Those fluxes have no error. Drift and baseline correlate the channels of both spectra by an
    amount that is not known, and GoDec's mask is chosen by the very noise that it then sums.
    """
    pairs = zip(boards, stack.members, strict=True)
    usual = stack.mean_of([own.conventional_outside(m.difference, windows) for own, m in pairs])
    godec = stack.mean_of([board.godec for board in boards])
    masked = stack.mean_of([board.godec_mask.astype(float) for board in boards])
    in_line = inside(stack.frequency, windows)
    level = godec_level(godec, in_line | (masked > 0))

    def compared(line: Line) -> Line:
        rows = inside(stack.frequency, line.windows)
        km_s = to_km_s(stack.width, stack.frequency)[rows]
        return replace(
            line,
            conventional_flux_k_km_s=_known(km_s @ usual[rows]),
            godec_flux_k_km_s=_known(km_s @ godec[rows]),
            godec_masked=float(np.average(masked[rows], weights=km_s)),
            godec_has_continuum=bool(abs(level) * km_s @ (1 + masked[rows]) > line.flux_err_k_km_s),
        )

    scatter = MethodScatter(
        unbiased_scatter_k=_known(line_free_scatter(stack.values, in_line)),
        conventional_scatter_k=_known(line_free_scatter(usual, in_line)),
        godec_scatter_k=_known(line_free_scatter(godec, in_line)),
        godec_level_k=_known(level),
    )
    return scatter, list(map(compared, lines))


def _known(value: float | Floats) -> float | None:
    """GoDec has no value where the source is brighter than T_atm."""
    return float(value) if math.isfinite(value) else None
