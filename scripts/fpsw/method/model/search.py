"""Find the lines of one band's spectra: explain them, and list the lines of the explanation."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import erfc

from fpsw.arrays import Window
from fpsw.facts.search import Candidate, Search
from fpsw.method.lines.profiles import AREA
from fpsw.method.model.bank import Bank
from fpsw.method.model.baselines import Baselines, baselines_on
from fpsw.method.model.difference import Difference
from fpsw.method.model.evidence import Explanation
from fpsw.method.model.extent import MAX_MASKED_SHARE, Extents, Group
from fpsw.method.model.fit import Fit, Model
from fpsw.method.model.ladder import Ladder
from fpsw.method.model.likelihood import Band, Likelihood
from fpsw.method.model.line_prior import MAX_WIDTH_SHARE, LinePrior
from fpsw.method.model.loop import FREEDOMS, explain
from fpsw.method.model.proposals import Proposals
from fpsw.method.numerics.windows import lies_in, merged, to_ghz, to_km_s

# A feature that is left to the baseline is worth a word if noise alone would leave it anywhere in
# the band by this chance.
NOTABLE_CHANCE = 1e-4
MAX_PASSES = 8  # bounds the time


def search(
    spectra: Sequence[Difference],
    declared: Sequence[Window],
    false_alarm: float,
    max_fwhm: float,
    unbinned: bool = False,
) -> tuple[Search, Baselines]:
    """Search independent spectra of one band together, outside the `declared` windows (GHz).

    Lines are of either sign, and up to `max_fwhm` km/s wide. Blank spectra give one with the
    chance `false_alarm`. In `unbinned` spectra a lone channel is no line. The baselines that this
    also gives are those beside the profiles of what it found: see `Baselines`.
    """
    band = Band.of(spectra)
    widest = min(to_ghz(max_fwhm, (band.low + band.high) / 2), MAX_WIDTH_SHARE * band.span)
    prior = LinePrior(band, max(widest, band.channel), false_alarm)
    found, unlisted = list[Candidate](), list[Candidate]()
    # A forest of lines needs more terms than the loop has. It goes on outside those that it found.
    for _ in range(MAX_PASSES):
        ladder = Ladder(Likelihood(spectra, [*declared, *(one.window for one in found)]))
        bank = Bank(ladder)
        model = Model(ladder, prior, bank.widths, bank.noise)
        best, complete = explain(model, bank if false_alarm else None)
        best, passed, rejected = _sifted(best, unbinned)
        for feature in passed:
            masked = np.diff(merged(other.window for other in [*found, feature])).sum() / band.span
            has_room = round(masked, 6) <= MAX_MASKED_SHARE
            (found if has_room and feature.kind != "hump" else unlisted).append(feature)
        if complete or unlisted or not passed:
            break
    found.sort(key=lambda feature: -abs(feature.snr))
    rejected += _next_best(best, bank)
    rejected = [one for one in rejected if not lies_in(one.centre_ghz, [f.window for f in found])]
    rejected = sorted(rejected, key=lambda feature: feature.false_alarm)[:1]
    lines = [feature for feature in found if feature.kind == "line"]
    result = Search(
        found=lines,
        best_rejected=next(iter(rejected), None),
        windows=merged(line.window for line in lines),
        artefacts=[feature for feature in found if feature.kind != "line"],
        absorbed=next((one for one in unlisted + rejected if _is_notable(one, prior)), None),
        complete=complete and all(feature.kind == "hump" for feature in unlisted),
    )
    has_only_humps = len(best.fit.components) and not result.masked
    return result, baselines_on(ladder) if has_only_humps else Baselines(best)


def least_false_alarm(spectrum: Difference, max_fwhm: float) -> float:
    """Of the likeliest line, in a spectrum that is taken to have no baseline beyond its modes."""
    best = search([replace(spectrum, learns_baseline=False)], [], 0, max_fwhm)[0].best_rejected
    return best.false_alarm if best else 1.0


def _sifted(
    best: Explanation, unbinned: bool
) -> tuple[Explanation, list[Candidate], list[Candidate]]:
    """The explanation without the features that fail, which go one by one, as each may have
    propped up another. With it come those that pass, the strongest first, and those that fail."""
    failed = list[Candidate]()
    while len(best.fit.components):
        fit, extents = best.fit, Extents(best.fit)
        groups = extents.groups(unbinned, best.has_baseline)
        judged = [(group, _described(group, extents, best)) for group in groups]
        group, worst = max(judged, key=lambda pair: pair[1].false_alarm)
        if worst.false_alarm < fit.model.lines.false_alarm:
            return best, _with_pedestals(judged, extents, best), failed
        failed.append(replace(worst, kind="line"))
        fit = fit.only(np.delete(np.arange(len(fit.terms)), fit.components[group.components]))
        best = Explanation(_on_likeliest_rung(fit).refined())
    return best, [], failed


def _next_best(best: Explanation, bank: Bank) -> Iterator[Candidate]:
    """On each rung that terms were grown on, the likeliest line that the explanation lacks."""
    for number in dict.fromkeys(map(best.likeliest, FREEDOMS)):
        fit = best.fit.on(best.ladder.rung(number))
        if new := Proposals(fit, bank).likeliest_line():
            moved = Fit(fit.model, fit.rung, [*fit.terms, new]).refined().terms[-1]
            trial = _on_likeliest_rung(Fit(fit.model, fit.rung, [*fit.terms, moved]))
            extents = Extents(trial)
            group = extents.group(np.array([len(fit.components)]))
            yield _described(group, extents, Explanation(trial))


def _on_likeliest_rung(fit: Fit) -> Fit:
    return fit.on(fit.model.ladder.rung(Explanation(fit).likeliest()))


def _described(group: Group, extents: Extents, explanation: Explanation) -> Candidate:
    snr, false_alarm = explanation.judged(explanation.fit.components[group.components])
    centre = float(np.mean(group.window) if group.kind == "spike" else extents.centre[group.lead])
    fwhm = max(float(extents.fwhm[group.lead]), explanation.ladder.band.channel)
    return Candidate(
        centre_ghz=centre,
        fwhm_km_s=to_km_s(fwhm, centre),
        peak_k=float(extents.area[group.lead]) / fwhm / AREA,
        snr=snr,
        false_alarm=false_alarm,
        window=group.window,
        kind=group.kind,
        flux_k_km_s=to_km_s(float(extents.area[group.components].sum()), centre),
    )


def _with_pedestals(
    judged: Sequence[tuple[Group, Candidate]], extents: Extents, best: Explanation
) -> list[Candidate]:
    """The strongest first."""
    ranked = sorted(judged, key=lambda pair: -abs(pair[1].snr))
    features = [feature for _, feature in ranked]
    for i, (group, feature) in enumerate(ranked):
        if group.kind == "line":
            others = [other.window for other in features if other.kind != "hump"]
            window, area = extents.with_pedestal(group, others, best.ln_probability[0])
            least = to_km_s(area, feature.centre_ghz)
            features[i] = replace(feature, window=window, least_err_k_km_s=least)
    return features


def _is_notable(feature: Candidate, prior: LinePrior) -> bool:
    """Whether it is beyond the noise, and falls to half of its height on both sides."""
    band, fwhm = prior.band, to_ghz(feature.fwhm_km_s, feature.centre_ghz)
    trials = band.span / fwhm * (1 + 2 * np.log2(prior.widest / band.channel))
    falls = band.low + fwhm / 2 < feature.centre_ghz < band.high - fwhm / 2
    return bool(falls and trials * erfc(abs(feature.snr) / np.sqrt(2)) < NOTABLE_CHANCE)
