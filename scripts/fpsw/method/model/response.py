"""How much of a line that the search did not find is left in the spectrum."""

from collections.abc import Sequence

import numpy as np

from fpsw.facts.search import Response
from fpsw.method.model.likelihood import Band
from fpsw.method.model.line_prior import MAX_WIDTH_SHARE
from fpsw.method.model.unbiased import Unbiased
from fpsw.method.numerics.windows import gaussian, to_km_s

PLACES, WIDTHS = 7, 9


def response(spectra: Sequence[Unbiased]) -> Response:
    """g^T A g / g^T g for Gaussians g from a channel to a quarter of the band wide.

    It is the mean over places outside the windows, and over the spectra by their weights.
    """
    band = Band.of([spectrum.difference for spectrum in spectra])
    widths = np.geomspace(band.channel, max(MAX_WIDTH_SHARE * band.span, band.channel), WIDTHS)
    returned, injected = np.zeros((2, WIDTHS))
    for spectrum in spectra:
        frequency, weight = spectrum.frequency, 1 / spectrum.difference.broad_white
        free = frequency if spectrum.in_windows.all() else frequency[~spectrum.in_windows]
        centres = free[((np.arange(PLACES) + 0.5) / PLACES * len(free)).astype(int)]
        lines = gaussian(frequency - centres[:, None, None], widths[:, None])
        recovered = spectrum.apply(lines.reshape(-1, len(frequency)).T).T.reshape(lines.shape)
        returned += (lines * recovered).sum(axis=0) @ weight
        injected += (lines * lines).sum(axis=0) @ weight
    middle = (band.low + band.high) / 2
    return Response(
        fwhm_km_s=[to_km_s(float(width), middle) for width in widths],
        share=(returned / injected).tolist(),
    )
