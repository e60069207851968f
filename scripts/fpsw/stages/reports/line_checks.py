"""What a user should act on before quoting a line, or taking the list of lines for complete."""

from collections.abc import Iterator, Sequence

import numpy as np

from fpsw.facts.lines import Line
from fpsw.facts.search import Candidate, Search
from fpsw.findings import lines as kinds
from fpsw.findings.record import Finding, Kind
from fpsw.method.lines.measure import DETECTION_SIGMA, sampling_loss
from fpsw.method.lines.profiles import Spectrum
from fpsw.method.numerics.windows import inside, lies_in
from fpsw.method.prepare.sub_bands import is_even

MAX_STATISTICAL_SNR = 200  # above it, a gain drift of 0.5 % exceeds the error
WIDE_STEP = 1.5  # channels
MAX_SAMPLING_LOSS = 0.02
MAX_MISSING_CHANNELS = 1.5  # whole channels never fit a window exactly


def of_one_band(spectrum: Spectrum, lines: Sequence[Line], search: Search) -> list[Finding]:
    """Of a line that is taken for interference, only what can be flagged is said."""
    findings = [_with_spikes(line, search) for line in lines] + [
        check(spectrum, line)
        for line in lines
        if "interference" not in line.doubts
        for check in (_lacking, _undersampled, _faint_against_plain)
    ]
    return [*filter(None, findings), *[kinds.SEARCH_INCOMPLETE()] * (not search.complete)]


def of_all_bands(bands: Sequence[tuple[Sequence[Line], Search]]) -> list[Finding]:
    snr = max((abs(line.snr) for lines, _ in bands for line in lines), default=0)
    findings = [kinds.ERRORS_STATISTICAL(percent=100 / snr)] if snr > MAX_STATISTICAL_SNR else []
    by_kind: dict[Kind, list[Candidate]] = {}
    unlisted = (pair for lines, search in bands for pair in _unlisted(lines, search))
    for feature, kind in sorted(unlisted, key=lambda pair: -abs(pair[0].snr)):
        said = [other.window for features in by_kind.values() for other in features]
        if not lies_in(feature.centre_ghz, said):
            by_kind.setdefault(kind, []).append(feature)
    return findings + [
        kind(
            centres_ghz=[feature.centre_ghz for feature in features],
            snr=[feature.snr for feature in features],
            fwhm_km_s=[feature.fwhm_km_s for feature in features],
            flux_k_km_s=[feature.flux_k_km_s or np.nan for feature in features],
        )
        for kind, features in by_kind.items()
    ]


def _unlisted(lines: Sequence[Line], search: Search) -> Iterator[tuple[Candidate, Kind]]:
    for feature in search.artefacts:
        yield feature, kinds.UNLISTED_SPIKE if feature.kind == "spike" else kinds.UNLISTED_AT_EDGE
    if absorbed := search.absorbed:
        is_hump = absorbed.kind == "hump"
        yield absorbed, kinds.UNLISTED_TOO_BROAD if is_hump else kinds.UNLISTED_AS_BASELINE
    for feature in search.found:
        if not lies_in(feature.centre_ghz, [line.window_ghz for line in lines]):
            yield feature, kinds.UNLISTED_WITHOUT_FLUX


def _lacking(spectrum: Spectrum, line: Line) -> Finding | None:
    missing, lost = line.flux_missing_k_km_s, (1 - line.covered) * np.diff(line.windows).sum()
    if missing is None:
        return None
    much = lost > MAX_MISSING_CHANNELS * np.median(spectrum.width)
    if abs(missing) < line.flux_err_k_km_s and (line.detected or not much):
        return None
    return kinds.WINDOW_LACKS_DATA(
        covered=min(line.covered, 0.999),  # which must not read as all of it
        window_ghz=line.window_ghz,
        flux_k_km_s=line.flux_k_km_s,
        missing_k_km_s=missing,
    )


def _with_spikes(line: Line, search: Search) -> Finding | None:
    low, high = line.window_ghz
    spikes = [a for a in search.artefacts if low < a.centre_ghz < high and a.kind == "spike"]
    stray = sum(a.peak_k * a.fwhm_km_s for a in spikes)
    if abs(stray) <= line.flux_err_k_km_s:
        return None
    return kinds.FLUX_HOLDS_SPIKES(window_ghz=line.window_ghz, spikes_k_km_s=stray)


def _faint_against_plain(_: Spectrum, line: Line) -> Finding | None:
    if line.plain_flux_k_km_s is None or not line.plain_flux_err_k_km_s:
        return None
    plain = np.sign(line.snr) * line.plain_flux_k_km_s / line.plain_flux_err_k_km_s
    if abs(line.snr) < DETECTION_SIGMA or plain >= DETECTION_SIGMA - 1:
        return None
    return kinds.FAINT_WITH_PLAIN_OFF(
        window_ghz=line.window_ghz, snr=abs(line.snr), plain_snr=plain
    )


def _undersampled(spectrum: Spectrum, line: Line) -> Finding | None:
    """The flux is a sum over channels, and those of a filter bank may miss the peak."""
    window, flux = line.window_ghz, line.flux_k_km_s
    if line.flux_missing_k_km_s is not None or not line.detected or is_even(spectrum.width):
        return None
    if line.fit:
        loss = sampling_loss(spectrum, window, line.fit) / flux
        if abs(loss) <= max(1 / abs(line.snr), MAX_SAMPLING_LOSS):
            return None
        return kinds.CHANNELS_UNEVEN(window_ghz=window, excess=-loss)
    steps = np.diff(spectrum.frequency[inside(spectrum.frequency, [window])])
    if steps.max(initial=0) <= WIDE_STEP * np.median(spectrum.width):
        return None
    return kinds.CHANNEL_MISSING(window_ghz=window)
