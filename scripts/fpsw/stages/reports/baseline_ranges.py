"""What is wrong with the ranges that a user has given a baseline."""

from collections.abc import Sequence

from fpsw.facts.search import Search
from fpsw.findings.record import Finding
from fpsw.findings.settings import RANGES_HOLD_LINE, RANGES_MEET_WINDOW, RANGES_MISS_BOARD
from fpsw.method.model.difference import Difference
from fpsw.method.model.unbiased import Unbiased
from fpsw.method.numerics.windows import inside, to_ghz
from fpsw.results.header import Header
from fpsw.results.model import chosen_channels


def of_ranges(model: Difference, header: Header) -> list[Finding]:
    if not (ranges := header.settings.given_baseline_ranges):
        return []
    frequency = model.frequency
    if model.ranges is None:
        chosen, needed = chosen_channels(frequency, header)
        band = frequency[[0, -1]].tolist()
        return [RANGES_MISS_BOARD(channels=int(chosen.sum()), needed=needed, band_ghz=band)]
    asked = frequency[inside(frequency, ranges)]
    met = (window for window in header.declared_windows if inside(asked, [window]).any())
    return [RANGES_MEET_WINDOW(window_ghz=window) for window in met]


def lines_in_ranges(spectra: Sequence[Unbiased], search: Search) -> list[Finding]:
    """A found line may be a bump that the user means to fit, so it is not kept out of the ranges.

    One FWHM from its centre, a Gaussian is down to 6 %.
    """
    fitted = [own.frequency[own.fitted] for own in spectra if own.difference.ranges is not None]
    findings = []
    for line in search.found:
        centre, reach = line.centre_ghz, to_ghz(line.fwhm_km_s, line.centre_ghz)
        core = max(centre - reach, line.window[0]), min(centre + reach, line.window[1])
        if any(inside(frequency, [core]).any() for frequency in fitted):
            findings.append(RANGES_HOLD_LINE(centre_ghz=centre))
    return findings
