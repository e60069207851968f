"""Find the lines of one band's spectra: accept by the evidence, mask, and look again."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from fpsw.arrays import Window
from fpsw.facts.search import Candidate, Search
from fpsw.method.model.bank import Bank
from fpsw.method.model.baselines import Baselines, baselines_outside
from fpsw.method.model.difference import Difference
from fpsw.method.model.evidence import Evidence, of_any_profile
from fpsw.method.model.extent import Tracer
from fpsw.method.model.likelihood import Band, Likelihood
from fpsw.method.model.shared import with_shared_baseline
from fpsw.method.noise.correlation import SPIKE_SIGMA, despiked
from fpsw.method.numerics.windows import inside, merged, overlaps_any, to_ghz

# On each side of a line's window, and in units of it. The search masks the last. A line is traced
# with the first that leaves enough of the band, as a wing that teaches the baseline is lost to it.
MARGINS = 2.5, 1.25, 0.5
MAX_MARGIN = 1 / 7  # of the band
MAX_LINES, MAX_ROUNDS = 40, 24
FEW_OUTLIERS = 4  # so many are found like any line
MAX_MASKED_SHARE = 0.6  # of the band
# Of the S/N with which a line was accepted. With less on the baseline that is learnt without it,
# it was only the echo of a brighter one.
LEAST_LEFT = 0.6
SURE_SNR = 5.0  # that noise does not reach within one window
# A feature that is left to the baseline is worth a word if noise alone would leave it anywhere in
# the band by the first chance, or if it is bright and the baselines would by the second.
NOTABLE_CHANCE, NEAR_MISS = 1e-4, 0.1


def search(
    spectra: Sequence[Difference],
    declared: Sequence[Window],
    false_alarm: float,
    max_fwhm: float,
    unbinned: bool = False,
) -> tuple[Search, Baselines]:
    """Search independent spectra of one band together, outside the `declared` windows (GHz).

    Lines are of either sign, and up to `max_fwhm` km/s wide. Blank spectra give one with the
    chance `false_alarm`. In `unbinned` spectra a lone channel is no line. The baselines that
    this also gives are those outside all that is declared or found.
    """
    bank = Bank(spectra, max_fwhm)
    band, tracer = bank.band, Tracer(bank.band, bank.widest, declared, unbinned)
    seeds, masked = list[Candidate](), _outliers(spectra, declared) if false_alarm else []

    @lru_cache(1)
    def outside(*windows: Window) -> Baselines:
        return baselines_outside(spectra, [*declared, *windows])

    def without(lines: Sequence[Candidate]) -> Baselines:
        return outside(*masked, *(line.window for line in lines))

    for rounds_left in reversed(range(MAX_ROUNDS)):
        rest = Evidence(bank, Likelihood(spectra, [*declared, *masked]))
        accepted, suspects = rest.accepted(false_alarm), rest.suspects() if false_alarm else []
        # A baseline that takes up a bright line rings, and the best template may be a trough of it.
        suspects = [own for own in suspects if not accepted or own[0].snr * accepted[0].snr < 0]
        hidden = _hidden(suspects, bank, without, false_alarm)
        accepted = [line for line in hidden if line.false_alarm < false_alarm] or accepted
        seeds += (new := _with_room(seeds, accepted, band) if rounds_left else [])
        if not new:
            traced = _traced(spectra, tracer, seeds, masked)
            windows = merged(line.window for line in traced)
            judged = [_judged(line, seeds, outside(*windows), bank) for line in traced]
            found = _joined(judged, false_alarm)
            # A line that reaches beyond what was masked has taught the baseline.
            wider = [line for line in found if not inside(np.array(line.window), masked).all()]
            if not (rounds_left and (new := _with_room(seeds, wider, band))):
                break
        masked = merged(masked + _with_margins(new, band, MARGINS[-1]))

    lines, rejected = [line for line in found if line.kind == "line"], rest.best()
    notable = [line for line in hidden if line.false_alarm < NEAR_MISS]
    notable += [rejected] if rejected and _beyond_noise(rejected, bank) else []
    result = Search(
        found=lines,
        best_rejected=rejected,
        windows=sorted(line.window for line in lines),
        artefacts=[line for line in found if line.kind != "line"],
        absorbed=notable[0] if notable and not accepted else None,
        complete=not accepted,
    )
    return result, outside(*merged(result.masked)) if masked else rest.baselines


def least_false_alarm(spectrum: Difference, max_fwhm: float) -> float:
    """Of the best template, in a spectrum that is taken to have no baseline beyond its modes."""
    fixed = [replace(spectrum, learns_baseline=False)]
    best = Evidence(Bank(fixed, max_fwhm), Likelihood(fixed, [])).best()
    return best.false_alarm if best else 1.0


def _beyond_noise(feature: Candidate, bank: Bank) -> bool:
    trials = bank.trials(to_ghz(feature.fwhm_km_s, feature.centre_ghz))
    return trials * math.erfc(abs(feature.snr) / math.sqrt(2)) < NOTABLE_CHANCE


def _outliers(spectra: Sequence[Difference], declared: Sequence[Window]) -> list[Window]:
    """Lone channels that stand far out. No baseline can be learnt among many, so they start masked.

    That accepts none of them: they are traced and judged like any other.
    """
    windows = list[Window]()
    for spectrum in spectra:
        out = np.abs(spectrum.values - despiked(spectrum.values))
        lone = (out > SPIKE_SIGMA * np.sqrt(spectrum.white)) & ~inside(spectrum.frequency, declared)
        lone &= np.convolve(out, [1, 0, 1], "same") == 0
        reach = 1.5 * spectrum.width[lone]
        windows += zip(
            spectrum.frequency[lone] - reach, spectrum.frequency[lone] + reach, strict=True
        )
    return merged(windows) if len(windows) > FEW_OUTLIERS else []


def _hidden(
    sets: list[list[Candidate]],
    bank: Bank,
    without: Callable[[Sequence[Candidate]], Baselines],
    false_alarm: float,
) -> list[Candidate]:
    """Features so bright that a baseline fits them better than any template does, each judged."""
    judged: list[Candidate] = []
    for suspects in sets:
        if suspects := _with_room([], suspects, bank.band):
            baselines = without(suspects)
            judged += [replace(s, false_alarm=of_any_profile(s, baselines, bank)) for s in suspects]
            if any(line.false_alarm < false_alarm for line in judged):
                break
    return sorted(judged, key=lambda line: line.false_alarm)


def _traced(
    spectra: Sequence[Difference], tracer: Tracer, seeds: list[Candidate], searched: list[Window]
) -> list[Candidate]:
    """The lines around the `searched` masks, on baselines that are learnt far off."""
    if not searched:
        return []
    for margin in MARGINS:
        masked = merged(searched + _with_margins(seeds, tracer.band, margin))
        if (
            np.diff(merged([*tracer.declared, *masked])).sum()
            <= MAX_MASKED_SHARE * tracer.band.span
        ):
            break
    baselines = baselines_outside(spectra, [*tracer.declared, *masked])
    spectra = with_shared_baseline(spectra, baselines)
    tracer = replace(tracer, curved=any(spectrum.curved for spectrum in spectra))
    outside = Likelihood(spectra, [*tracer.declared, *masked])
    found = []
    for stretch in masked:
        own = [seed for seed in seeds if stretch[0] <= seed.centre_ghz <= stretch[1]]
        if within := outside.predicted_within(stretch):
            found += tracer.trace(within, own)
    return found


def _judged(line: Candidate, seeds: list[Candidate], baselines: Baselines, bank: Bank) -> Candidate:
    """With the evidence that it was accepted on, or that which it has now, if that is more."""
    low, high = line.window
    brightest = max((abs(seed.snr) for seed in seeds), default=0.0)

    def stands(seed: Candidate) -> bool:
        least = min(LEAST_LEFT * abs(seed.snr), SURE_SNR) * (abs(seed.snr) < brightest)
        return low <= seed.centre_ghz <= high and line.snr * np.sign(seed.snr) > least

    chances = [seed.false_alarm for seed in seeds if stands(seed)]
    return replace(line, false_alarm=min([*chances, of_any_profile(line, baselines, bank)]))


def _joined(found: list[Candidate], false_alarm: float) -> list[Candidate]:
    """Lines whose windows meet become one. Those that pass, the strongest first.

    One that fails may be a flank of a wider one. If it is the wider, it is more likely baseline.
    """
    lines = [own for own in found if own.kind == "line"]
    sure = [own.window for own in lines if own.false_alarm < false_alarm]
    lines = [own for own in lines if any(_flanks(own.window, window) for window in sure)]
    result = [own for own in found if own.kind != "line"]
    for low, high in merged(line.window for line in lines):
        parts = [line for line in lines if low <= line.window[0] <= high]
        least = min(part.false_alarm for part in parts)
        strongest = max(parts, key=lambda part: abs(part.snr))
        result.append(replace(strongest, window=(low, high), false_alarm=least))
    passing = (line for line in result if line.false_alarm < false_alarm)
    return sorted(passing, key=lambda line: -abs(line.snr))


def _flanks(part: Window, whole: Window) -> bool:
    return overlaps_any(part, [whole]) and bool(np.ptp(part) <= np.ptp(whole))


def _with_margins(lines: Sequence[Candidate], band: Band, share: float) -> list[Window]:
    windows = []
    for low, high in (line.window for line in lines):
        margin = min(share * (high - low), MAX_MARGIN * band.span) + band.channel
        windows.append((low - margin, high + margin))
    return windows


def _with_room(found: list[Candidate], new: list[Candidate], band: Band) -> list[Candidate]:
    """Those of `new` that leave the lines few enough, and a baseline beside them."""
    for count in range(len(new), 0, -1):
        windows = merged(own.window for own in found + new[:count])
        lines = sum(high - low > 4 * band.channel for low, high in windows)  # spikes do not count
        if np.diff(windows).sum() <= MAX_MASKED_SHARE * band.span and lines <= MAX_LINES:
            return new[:count]
    return []
