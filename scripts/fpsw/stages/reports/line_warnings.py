"""What a user should act on before quoting a line, or taking the list of lines for complete."""

from collections.abc import Sequence

import numpy as np

from fpsw.facts.lines import Line
from fpsw.facts.search import Candidate, Search
from fpsw.method.lines.measure import DETECTION_SIGMA, sampling_loss
from fpsw.method.lines.profiles import BareSpectrum
from fpsw.method.numerics.windows import inside
from fpsw.method.prepare.sub_bands import is_even
from fpsw.phrases import ghz_range

MAX_STATISTICAL_SNR = 200  # above it, a gain drift of 0.5 % exceeds the error
WIDE_STEP = 1.5  # channels
MAX_SAMPLING_LOSS = 0.02
MAX_MISSING_CHANNELS = 1.5  # whole channels never fit a window exactly
MAX_PLACES = 4
_ARTEFACTS = {"spike": "it is one channel wide", "edge": "the band ends in it"}


def of_one_band(spectrum: BareSpectrum, lines: Sequence[Line], search: Search) -> list[str]:
    """Of a line that is taken for interference, only what can be flagged is said."""
    said = [_with_spikes(line, search) for line in lines] + [
        check(spectrum, line)
        for line in lines
        if "interference" not in (line.doubts or ())
        for check in (_lacking, _undersampled, _faint_against_plain)
    ]
    warnings = [warning for warning in said if warning]
    if not search.complete:
        warnings.append(
            "The search stopped with lines left: they are too many, or fill too much of the band. "
            "Flag any interference, and declare the windows."
        )
    return warnings


def of_all_bands(bands: Sequence[tuple[Sequence[Line], Search]]) -> list[str]:
    warnings = []
    if (
        snr := max((abs(own.snr) for lines, _ in bands for own in lines), default=0)
    ) > MAX_STATISTICAL_SNR:
        warnings.append(
            f"Errors are statistical only: for the brightest line that is {100 / snr:.1g} % of its "
            "flux. Add the error of the calibration before you quote it."
        )
    features: list[tuple[Candidate, str]] = []
    unlisted = (own for lines, search in bands for own in _unlisted(lines, search))
    for feature, why in sorted(unlisted, key=lambda own: -abs(own[0].snr)):
        if not any(o.window[0] <= feature.centre_ghz <= o.window[1] for o, _ in features):
            features.append((feature, why))
    if features:
        said = [f"{own.centre_ghz:.6f} GHz at S/N {own.snr:.0f}, as {why}" for own, why in features]
        more = f"; and {len(said) - MAX_PLACES} more" * (len(said) > MAX_PLACES)
        warnings.append(
            f"Not listed as a line: {'; '.join(said[:MAX_PLACES])}{more}. Declare a window to "
            "measure such a feature, or flag it."
        )
    return warnings


def _unlisted(lines: Sequence[Line], search: Search) -> list[tuple[Candidate, str]]:
    features = [(own, _ARTEFACTS[own.kind]) for own in search.artefacts]
    if own := search.absorbed:
        why = f"its {own.fwhm_km_s:.3g} km/s cannot be told from the baseline"
        features.append((own, why))
    windows = [line.window_ghz for line in lines]
    return features + [
        (own, "even the sign of its flux is in doubt")
        for own in search.found
        if not inside(np.array([own.centre_ghz]), windows)[0]
    ]


def _lacking(spectrum: BareSpectrum, line: Line) -> str | None:
    missing, lost = line.flux_missing_k_km_s, (1 - line.covered) * np.ptp(line.window_ghz)
    if missing is None:
        return None
    much = lost > MAX_MISSING_CHANNELS * np.median(spectrum.width)
    if abs(missing) < line.flux_err_k_km_s and (line.detected or not much):
        return None
    return (
        f"Only {line.covered:.0%} of the window {ghz_range(line.window_ghz)} GHz has data, for the "
        f"band's edge or flags. Beside {line.flux_k_km_s:.3g} K km/s, about {missing:.2g} may be "
        "missing: quote the flux as that of the part observed."
    )


def _with_spikes(line: Line, search: Search) -> str | None:
    low, high = line.window_ghz
    spikes = [a for a in search.artefacts if low < a.centre_ghz < high and a.kind == "spike"]
    stray = sum(a.peak_k * a.fwhm_km_s for a in spikes)
    if abs(stray) <= line.flux_err_k_km_s:
        return None
    return (
        f"The flux at {ghz_range(line.window_ghz)} GHz includes {stray:.2g} K km/s from features "
        "one channel wide. If they are interference, add them to `flag_frequencies`."
    )


def _faint_against_plain(_: BareSpectrum, line: Line) -> str | None:
    if line.plain_flux_k_km_s is None or not line.plain_flux_err_k_km_s:
        return None
    plain = np.sign(line.snr) * line.plain_flux_k_km_s / line.plain_flux_err_k_km_s
    if abs(line.snr) < DETECTION_SIGMA or plain >= DETECTION_SIGMA - 1:
        return None
    return (
        f"The line at {ghz_range(line.window_ghz)} GHz has S/N {abs(line.snr):.1f}, but only "
        f"{plain:.1f} with an unsmoothed OFF. A feature that is in both positions, and too faint "
        "for the OFF to show, would look the same: confirm it with more data."
    )


def _undersampled(spectrum: BareSpectrum, line: Line) -> str | None:
    """The flux is a sum over channels, and those of a filter bank may miss the peak."""
    window, flux = line.window_ghz, line.flux_k_km_s
    if line.flux_missing_k_km_s is not None or not line.detected or is_even(spectrum.width):
        return None
    said = f"The channels at {ghz_range(window)} GHz are too uneven for this line"
    if line.fit:
        loss = sampling_loss(spectrum, window, line.fit) / flux
        if abs(loss) <= max(1 / abs(line.snr), MAX_SAMPLING_LOSS):
            return None
        return (
            f"{said}. By its fitted Gaussian, their sum is {abs(loss):.0%} too "
            f"{'small' if loss > 0 else 'large'}. Quote the fit, which does not suffer."
        )
    steps = np.diff(spectrum.frequency[inside(spectrum.frequency, [window])])
    if steps.max(initial=0) <= WIDE_STEP * np.median(spectrum.width):
        return None
    return f"{said}: one is missing. Their sum may be off by a quarter, beyond its error."
