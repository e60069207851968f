"""One board's spectrum in one observation, from which a line is measured again."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fpsw.arrays import Floats, Window
from fpsw.method.model.difference import Difference
from fpsw.method.model.unbiased import Unbiased
from fpsw.method.numerics.windows import inside, median_filled, runs, to_km_s
from fpsw.method.prepare.sub_bands import channel_edges
from fpsw.method.vetting.signatures import without_bump


@dataclass(frozen=True)
class LineDiagnostics:
    """The spectrum by time, the OFF, and the flagged share, on the channels of ON - OFF."""

    stretches: Floats  # (stretch, channel): ON - OFF in each stretch of time, less the whole's, K
    shares: Floats  # of each stretch in the whole
    off: Floats  # K, up to a constant
    masked: Floats  # the share of each channel that was masked as interference, or of a neighbour

    def scaled(self, gain: float) -> "LineDiagnostics":
        return replace(self, stretches=self.stretches * gain, off=self.off * gain)


# For a board that only lends its fluxes to another's lines.
NO_DIAGNOSTICS = LineDiagnostics(np.zeros((0, 0)), np.zeros(0), np.zeros(0), np.zeros(0))


@dataclass(frozen=True, eq=False)
class BoardSpectrum:
    observation: str
    board: int
    spectrum: Difference
    diagnostics: LineDiagnostics
    masked: Sequence[Window]  # all that may hold a line
    unbinned: bool
    published: Unbiased | None = None  # of `spectrum`, if it is at hand

    def weights(self, windows: Sequence[Window]) -> Floats:
        """km/s of each channel that lie in the windows."""
        low, high = channel_edges(self.spectrum.frequency, self.spectrum.width)
        ghz = np.sum([high.clip(*window) - low.clip(*window) for window in windows], axis=0)
        return to_km_s(ghz, self.spectrum.frequency)

    @cached_property
    def full(self) -> Unbiased:
        return self.published or Unbiased(self.spectrum, self.masked, None)

    @cached_property
    def drift_only(self) -> Unbiased:
        """Without the steady baseline, which is the same in every stretch of time."""
        spectrum = replace(self.spectrum.without_baseline(), tellurics=np.zeros((0, 0)))
        return Unbiased(spectrum, self.masked, None)

    @cached_property
    def line_free(self) -> Unbiased:
        """Likewise, with the noise and modes of the windows taken from the channels beside them.

        The model learns the noise of a line that varies, which then would seem steady within it.
        """
        spectrum = self.drift_only.difference
        free = ~inside(spectrum.frequency, self.masked)
        modes = spectrum.join_modes(spectrum.modes)
        for start, stop in runs(~free) if modes.size else ():
            modes[start:stop] = without_bump(spectrum.modes, start, stop, free)
        white = median_filled(spectrum.white, free)
        plain = replace(spectrum.with_plain_off(), white=white, modes=modes)
        return Unbiased(plain, self.masked, None)

    @cached_property
    def stretches(self) -> Floats:
        """(stretch, channel): by how much each differs from the whole, less its drift."""
        return self.line_free.apply(self.diagnostics.stretches.T).T
