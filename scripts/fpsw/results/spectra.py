"""godec.zarr and spectrum.zarr: GoDec's parts, and each board's spectrum by all three methods."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d

from fpsw.arrays import Floats, Ints
from fpsw.facts.board import Board, DecomposedBoard
from fpsw.method.model.unbiased import Unbiased
from fpsw.method.vetting.board_spectrum import LineDiagnostics
from fpsw.results.boards import ByBoard
from fpsw.results.model import ModelArrays
from fpsw.results.result import Arrays

SPUR_REACH = 2  # channels into which a masked spur leaks, if the spectrometer smooths


class GodecArrays(Arrays):
    frequency: Floats
    L: Floats
    S: Floats
    t_ast: Floats
    theta: Ints
    courses: Floats


@dataclass(frozen=True, kw_only=True)
class GodecParts(ByBoard[GodecArrays]):
    kind = "godec"
    array_type = GodecArrays

    boards: dict[int, DecomposedBoard]


class SpectrumArrays(ModelArrays):
    """One that is taken from a cube has no other method than `unbiased`, and no parts in time."""

    unbiased: Floats
    unbiased_err: Floats
    unbiased_cov: Floats | None = None
    conventional: Floats
    conventional_err: Floats
    godec: Floats
    godec_err: Floats
    godec_response: Floats
    theta: Ints
    radiometer: Floats
    null: Floats
    baseline: Floats
    guard: Floats
    line_mask: Ints
    t_sys: Floats
    off_spectrum: Floats
    interference: Floats
    stretch_difference: Floats
    stretch_share: Floats

    def stored_covariance(self) -> Floats | None:
        """On `channels`. None too if a user's selection or sorting has moved its rows alone."""
        matrix, channels = self.unbiased_cov, self.channels
        if matrix is None or matrix.shape[0] != matrix.shape[1]:
            return None
        within = matrix[np.ix_(channels, channels)]
        fits = np.allclose(within.diagonal(), self.unbiased_err[channels] ** 2, rtol=0.01, atol=0)
        return within if fits else None

    def diagnostics(self) -> LineDiagnostics:
        """On `channels`."""
        channels = self.channels
        if "stretch_share" not in self.by_name:  # each part of a map sees another part of the sky
            nothing, off = np.zeros(len(channels)), self.off_spectrum[channels]
            return LineDiagnostics(np.zeros((0, len(channels))), np.zeros(0), off, nothing)
        used = np.flatnonzero(self.stretch_share > 0)
        used = used if len(used) > 1 else used[:0]
        return LineDiagnostics(
            self.stretch_difference[np.ix_(used, channels)].astype(float),
            self.stretch_share[used],
            self.off_spectrum[channels],
            maximum_filter1d(np.nan_to_num(self.interference), 1 + 2 * SPUR_REACH)[channels],
        )


@dataclass(frozen=True, kw_only=True)
class BoardSpectra(ByBoard[SpectrumArrays]):
    kind = "spectrum"
    array_type = SpectrumArrays

    boards: dict[int, Board]

    @property
    def is_of_a_cube(self) -> bool:
        """It then has a board for each band, with no other method than `unbiased`."""
        return "godec" not in self.data

    def estimator(self, board: int) -> Unbiased:
        return self.arrays(board).estimator(self.boards[board], self.header)
