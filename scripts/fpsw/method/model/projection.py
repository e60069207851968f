"""What one spectrum says of a term's columns G: their products with data, modes and smooth shapes.

A broad term in a long spectrum is drawn as straight lines between knots. Its products are then sums
over the knots, and cost the same however many channels there are.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fpsw.arrays import Floats
from fpsw.method.model.likelihood import Band, WeightedSpectrum
from fpsw.method.model.terms import Term

KNOTS = 1024
MIN_KNOTS = 16  # across a term's finest detail. The lines then miss it by under a thousandth, rms.


class Projection(NamedTuple):
    """The first axis is the column."""

    rows: slice  # the channels where the term is not 0
    columns: Floats  # on those channels
    score: Floats  # G^T C^-1 d
    on_modes: Floats  # G^T z
    on_smooth: Floats  # G^T C^-1 S


class Projector:
    """`smooth` is S, (channel, shape)."""

    def __init__(self, member: WeightedSpectrum, smooth: Floats, band: Band) -> None:
        self.member, self.smooth = member, smooth
        self.smooth_on_modes: Floats = member.z.T @ smooth
        self._step, self._on_knots = band.span / KNOTS, None
        if len(member.z) > 2 * KNOTS:
            grid = Band(band.low - self._step / 2, band.high + self._step / 2, self._step).grid
            self._knots = replace(grid, learns_baseline=member.spectrum.learns_baseline)
            place = (member.frequency - band.low) / self._step
            self._below = place.astype(int).clip(0, KNOTS - 1)
            self._beyond = place - self._below
            shares = np.column_stack([1 - self._beyond, self._beyond]).ravel()
            knots, starts = np.add.outer(self._below, [0, 1]).ravel(), 2 * np.arange(len(place) + 1)
            to_knots = sparse.csc_array((shares, knots, starts), (KNOTS + 1, len(place)))
            weighted = to_knots.multiply(member.weight).tocsr() @ smooth
            self._on_knots = to_knots @ member.score, to_knots @ member.z, weighted

    def of(self, term: Term) -> Projection:
        member = self.member
        rows = term.rows(member.spectrum)
        if self._on_knots and term.detail > MIN_KNOTS * self._step and rows.start < rows.stop:
            below = self._below[rows]
            knots = slice(below[0], below[-1] + 2)
            drawn = term.columns(self._knots, knots).T
            score, on_modes, on_smooth = (drawn @ own[knots] for own in self._on_knots)
            counts = np.bincount(below - below[0])
            columns = np.diff(drawn).repeat(counts, axis=1) * self._beyond[rows]
            columns += drawn[:, :-1].repeat(counts, axis=1)
        else:
            columns = term.columns(member.spectrum, rows).T
            score, on_modes = columns @ member.score[rows], columns @ member.z[rows]
            on_smooth = columns * member.weight[rows] @ self.smooth[rows]
        on_smooth -= on_modes @ self.smooth_on_modes
        return Projection(rows, columns, score, on_modes, on_smooth)
