"""drift.zarr: each board's ON - OFF with its covariance. spectrum.zarr holds the same model."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fpsw.arrays import MIN_CHANNELS, Bools, Floats, Ints
from fpsw.facts.board import BoardModel, Drift
from fpsw.method.model.difference import Difference
from fpsw.method.model.unbiased import MAX_CELLS, Unbiased
from fpsw.method.noise.reference.model import Reference, grid_places
from fpsw.method.numerics.windows import inside
from fpsw.results.boards import ByBoard, spread
from fpsw.results.header import Header
from fpsw.results.result import Arrays


def chosen_channels(frequency: Floats, header: Header) -> tuple[Bools, int]:
    """Those that `baseline_ranges` leaves to the baseline, and how many that needs."""
    settings = header.settings
    chosen = inside(frequency, settings.given_baseline_ranges)
    needed = MIN_CHANNELS if settings.baseline == "auto" else (settings.polynomial_order or 1) + 2
    return chosen & ~inside(frequency, header.declared_windows), needed


def with_baseline(difference: Difference, header: Header, drift: Drift | None = None) -> Difference:
    """As the settings ask, and as far as the `drift` of a cube has left one to fit."""
    choice = header.settings.baseline
    chosen, needed = chosen_channels(difference.frequency, header)
    difference = replace(difference, ranges=chosen if chosen.sum() >= needed else None)
    order = None if drift and drift.levelled else choice if isinstance(choice, int) else 1
    learns = choice == "auto" and not (drift and drift.crowded)
    return replace(difference, order=order, learns_baseline=learns)


class ModelArrays(Arrays):
    """A `Difference` on all of a board's channels, in the spectrometer's order."""

    frequency: Floats
    width: Floats
    t_scale: Floats
    difference: Floats
    white: Floats
    correlation: Floats
    modes: Floats
    blur_modes: Floats
    telluric_modes: Floats
    baseline_modes: Floats
    off_templates: Floats
    reference_correction: Floats
    reference_sigma: Floats
    reference_filter: Floats
    null_difference: Floats | None = None  # only in drift.zarr
    guard_cells: Ints | None = None  # if `unbiased` was made with more than the usual number

    @classmethod
    def holding(
        cls,
        model: Difference,
        null: Floats | None,
        channels: Ints,
        axis: tuple[Floats, Floats, Floats],
    ) -> Self:
        """`axis` is the frequency, width and t_scale of all channels; `model` has `channels`."""
        size, reference, nothing = len(axis[0]), model.reference, np.zeros(len(channels))

        def spectrum(values: Floats) -> Floats:
            return spread(values, size, channels)

        def padded(modes: Floats) -> Floats:
            whole = np.zeros((size, modes.shape[1]))
            if modes.size:
                whole[channels] = modes
            return whole

        return cls(
            frequency=axis[0],
            width=axis[1],
            t_scale=axis[2],
            difference=spectrum(model.with_plain_off().values),
            null_difference=None if null is None else spectrum(null),
            white=spectrum(model.white),
            correlation=model.correlation,
            modes=padded(model.modes),
            blur_modes=padded(model.mode_noise),
            telluric_modes=padded(model.tellurics),
            baseline_modes=padded(model.baseline_modes),
            off_templates=padded(model.templates),
            reference_correction=spectrum(reference.correction if reference else nothing),
            reference_sigma=spectrum(reference.sigma if reference else nothing),
            reference_filter=reference.passed if reference else np.zeros(0),
        )

    @property
    def channels(self) -> Ints:
        """Those that the model covers, by rising frequency."""
        order = np.argsort(self.frequency)
        return order[np.isfinite(self.difference[order])]

    def reference(self) -> Reference | None:
        """None for the plain OFF."""
        channels, passed = self.channels, self.reference_filter
        if not self.reference_sigma[channels].any():
            return None
        return Reference(
            self.reference_correction[channels],
            self.reference_sigma[channels],
            passed[np.isfinite(passed)],
            grid_places(self.frequency[channels], self.width[channels]),
            np.trim_zeros(self.correlation, "b"),
        )

    def model(self, facts: BoardModel, header: Header) -> Difference:
        """On `channels`."""
        channels = self.channels

        def unpadded(modes: Floats) -> Floats:
            modes = modes[channels]
            return modes[:, modes.any(axis=0)]

        model = Difference(
            self.frequency[channels],
            self.width[channels],
            self.difference[channels],
            self.white[channels],
            unpadded(self.modes),
            correlation=np.trim_zeros(self.correlation, "b"),
            mode_noise=unpadded(self.blur_modes),
            tellurics=unpadded(self.telluric_modes),
            baseline_modes=unpadded(self.baseline_modes),
            templates=unpadded(self.off_templates),
            curved=bool(facts.baseline.parts),
            cycles=facts.drift.cycles,
        )
        if reference := self.reference():
            model = model.with_reference(reference)
        return with_baseline(model, header, facts.drift)

    def estimator(self, facts: BoardModel, header: Header) -> Unbiased:
        """The unbiased spectrum on `channels`, with its covariance."""
        windows = header.declared_windows + facts.search.masked
        cells = int(self.guard_cells or MAX_CELLS)
        return Unbiased(self.model(facts, header), windows, header.settings.guard_width, cells)


@dataclass(frozen=True, kw_only=True)
class DriftModel(ByBoard[ModelArrays]):
    kind = "drift"
    array_type = ModelArrays

    boards: dict[int, BoardModel]

    def estimator(self, board: int) -> Unbiased:
        return self.arrays(board).estimator(self.boards[board], self.header)
