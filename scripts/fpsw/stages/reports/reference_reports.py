"""What the reference has gained, for a channel and for each line."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fpsw.facts.lines import Line
from fpsw.facts.reference import ReferenceGain
from fpsw.method.lines.measure import error_beyond_window, flux
from fpsw.method.lines.profiles import Spectrum
from fpsw.method.model.difference import Difference
from fpsw.method.numerics.windows import to_km_s


def report_reference(
    spectrum: Spectrum,
    plain: Spectrum,
    models: Sequence[Difference],
    lines: Sequence[Line],
    seconds: float,
) -> tuple[ReferenceGain, list[Line]]:
    """With the lines completed. `plain` is the spectrum with the plain OFF."""
    gain = float(np.median(plain.error / spectrum.error))
    middle = float(np.mean(spectrum.frequency))
    facts = ReferenceGain(
        smoothed_share=float(np.mean([np.mean(model.off_share > 0) for model in models])),
        channel_gain=gain,
        reach_km_s=float(np.median([to_km_s(_reach(model), middle) for model in models])),
        time_s=seconds,
        extra_time_s=(gain**2 - 1) * seconds,
    )
    completed = []
    for line in lines:
        total, error = line.flux_k_km_s, line.flux_err_k_km_s
        if plain is not spectrum:
            total, error = flux(plain, *line.windows)
            error *= error_beyond_window(spectrum, line)
        gain = error / line.flux_err_k_km_s
        completed.append(
            replace(
                line,
                plain_flux_k_km_s=total,
                plain_flux_err_k_km_s=error,
                reference_gain=gain,
                reference_extra_time_s=(gain**2 - 1) * seconds,
            )
        )
    return facts, completed


def _reach(model: Difference) -> float:
    """GHz, to a factor of two."""
    reference, channels = model.reference, 1
    if not reference:
        return 0.0
    whole = replace(reference, passed=np.ones(len(reference.passed)))
    while channels < len(reference.passed):
        if reference.removed_share(box := np.ones(channels)) < whole.removed_share(box) / 2:
            break
        channels *= 2
    return channels // 2 * float(np.median(model.width))
