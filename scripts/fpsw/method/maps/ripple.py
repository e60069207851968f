"""The baseline that is steady between a map and its reference: standing waves, and curvature.

Each board's step from its reference to its map is a spectrum like any ON - OFF, and the model of
spectra learns what baselines it may have. One of those is then fitted outside the cube's windows.
"""

from collections.abc import Sequence

import numpy as np

from fpsw.arrays import Bools, Floats, Window
from fpsw.facts.search import Search
from fpsw.method.maps.board import Channels
from fpsw.method.model.baselines import baselines_outside
from fpsw.method.model.difference import FREE_PRIOR, Difference
from fpsw.method.model.likelihood import Band
from fpsw.method.model.shared import searched_together, with_own_baselines
from fpsw.method.numerics.lowrank import inverse_root
from fpsw.method.numerics.windows import is_centred_in, to_ghz

WIDEST_HUMP = (
    0.6  # of the band. The Gaussian that is most like a parabola has a FWHM of 0.7 or more
)
LEFT_AT_END = 0.05  # of the band, in which each dump's polynomial can still be fitted


def step_spectrum(channels: Channels, kelvin: Floats, noise: float, shapes: Floats) -> Difference:
    """A step that has `noise` times that of a dump of unit weight, and has lost its fit of some
    `shapes` (channel, shape), which are in units of a channel's noise."""
    white = channels.broad * noise**2
    modes = (
        FREE_PRIOR * np.sqrt(white[:, None]) * shapes / np.linalg.norm(shapes, axis=0).clip(1e-30)
    )
    return Difference(channels.frequency, channels.width, kelvin, white, modes, order=None)


def ripple_priors(
    steps: Sequence[Difference], windows: Sequence[Window], false_alarm: float, max_fwhm: float
) -> tuple[list[Floats], list[Window]]:
    """Each board's prior, as modes (channel, mode) in K; or none, if no baseline is sure.

    What all boards have in common may be a line that fills the map. The windows of any such lines
    come second.
    """
    apart = with_own_baselines(steps, windows)[0]
    models, found, _ = searched_together(apart, windows, false_alarm, max_fwhm)
    if (hump := _broad_emission(found, Band.of(steps))) and not is_centred_in(hump, windows):
        priors, lines = ripple_priors(steps, [*windows, hump], false_alarm, max_fwhm)
        return priors, [hump, *lines]
    if not any(own.curved for own in models):
        return [], found.windows
    # A board that shows its baseline by itself gives a sharper prior than the sum of two parts.
    alone = (baselines_outside([step], [*windows, *found.masked]) for step in steps)
    priors = [
        own.modes(step) if own.sure_parts() else model.baseline_modes
        for own, step, model in zip(alone, steps, models, strict=True)
    ]
    return priors, found.windows


def _broad_emission(found: Search, band: Band) -> Window | None:
    """A spectrum leaves a hump to its baseline, and says so. Taken from a cube it would be gone for
    good, so it gets a window, unless it is as wide as a curvature of the whole band."""
    if not (hump := found.absorbed) or hump.snr < 0:
        return None
    fwhm, end = to_ghz(hump.fwhm_km_s, hump.centre_ghz), LEFT_AT_END * band.span
    window = (
        max(hump.centre_ghz - fwhm, band.low + end),
        min(hump.centre_ghz + fwhm, band.high - end),
    )
    return window if fwhm < WIDEST_HUMP * band.span else None


def fitted_ripple(step: Difference, free: Bools, prior: Floats) -> tuple[Floats, Floats]:
    """The baseline (channel) in the `free` channels of a step, by its `prior` (channel, mode).

    With it come the modes of its error, as far as the step's own modes do not take that up.
    """
    sigma = np.sqrt(step.white[free, None])
    taken = np.linalg.lstsq(step.modes[free] / sigma, prior[free] / sigma)[0]
    left = prior - step.modes @ taken
    seen = left[free] / sigma
    root = inverse_root(seen.T @ seen)[0]
    return prior @ root @ (step.values[free] / sigma[:, 0] @ seen @ root), left @ root
