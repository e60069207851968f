"""The one loop that explains a spectrum: it adds and removes terms while the evidence rises.

A rough baseline can take up a line, or a wave, so that no single term gains beside it. So terms are
grown on stiff rungs too, and each explanation that comes of it is weighed as a whole.
"""

from dataclasses import replace

import numpy as np

from fpsw.arrays import Floats
from fpsw.method.model.bank import Bank
from fpsw.method.model.evidence import Explanation
from fpsw.method.model.fit import SETTLED, Fit, Model
from fpsw.method.model.ladder import Rung
from fpsw.method.model.proposals import SHORTFALL, Proposals
from fpsw.method.model.terms import Component, Term

FREEDOMS = 0, 8, 32, np.inf  # the most smooth shapes of each rung that terms are grown on
# These bound the time. A round must raise ln evidence by the first, and make up the second share of
# what it lacks of the best.
NOTABLE, PACE = 1.0, 0.25
MAX_TERMS, MAX_SWEEPS = 48, 8
FULL = 0.75  # of the most terms; beyond it, a batch of new ones may have found no room


def explain(model: Model, bank: Bank | None) -> tuple[Explanation, bool]:
    """The best explanation, and whether the loop came to its end. With no bank it has no lines."""
    ladder = model.ladder
    best = Explanation(Fit(model, ladder.rung(int(ladder.ln_weight.argmax())), []))
    best = _with_noise_left(best, bank, np.inf)
    exhausted = set[int]()  # the rungs on which nothing more comes of the best
    for freedom in FREEDOMS * MAX_SWEEPS:
        if (number := best.likeliest(freedom)) in exhausted:
            continue
        before, best = best, _improved(best, ladder.rung(number), bank)
        if best.ln_evidence > before.ln_evidence + NOTABLE:
            exhausted.clear()
            grown = _better(_narrowest_first(best.fit), best)
            if (best := _with_noise_left(grown, bank, best.fit.model.noise)) is not grown:
                continue
        exhausted.add(number)
    ended = exhausted.issuperset(map(best.likeliest, FREEDOMS))
    return best, ended and len(best.fit.terms) < FULL * MAX_TERMS


def _improved(best: Explanation, rung: Rung, bank: Bank | None) -> Explanation:
    """Grow terms on one rung while they gain there, and keep the best that is seen on the way."""
    fit = best.fit.on(rung)
    while True:
        tried = [_grown(fit, new, best) for new in Proposals(fit, bank).alternatives()]
        if not (grown := list(filter(None, tried))):
            return best
        for one in grown:
            best = _better(one, best)
        before, fit = fit, max(grown, key=lambda one: one.ln_evidence).pruned(0)
        behind = best.fit.ln_evidence - fit.ln_evidence
        if fit.ln_evidence - before.ln_evidence < max(NOTABLE, PACE * behind):
            return best


def _grown(fit: Fit, new: list[Term], best: Explanation) -> Fit | None:
    """None if the new terms are hopeless, or there is no room for them."""
    grown = Fit(fit.model, fit.rung, [*fit.terms, *new][:MAX_TERMS]).pruned(-SHORTFALL)
    if not any(term in new for term in grown.terms):
        return None
    grown = grown.refined(best.ln_evidence)
    return grown.reshaped().pruned(-SHORTFALL) if grown.ln_evidence > fit.ln_evidence else grown


def _better(fit: Fit, best: Explanation) -> Explanation:
    """`best`, or else the fit: without the terms that lower its evidence, and on its best rung."""
    trial, refitted = Explanation(fit), False
    kept, rung, ln_evidence = trial.worth_keeping()
    if len(kept) <= len(best.fit.terms) and ln_evidence <= best.ln_evidence + SETTLED:
        return best
    while len(kept) < len(fit.terms) or not (refitted or rung == fit.rung.number):
        refitted = len(kept) == len(fit.terms)
        fit = fit.only(kept).on(best.ladder.rung(rung)).pruned(0).refined(best.ln_evidence)
        trial = Explanation(fit)
        kept, rung, _ = trial.worth_keeping()
    return trial if trial.ln_evidence > best.ln_evidence + SETTLED else best


def _narrowest_first(fit: Fit) -> Fit:
    """So that broad components, which stand in for a baseline together, can be dropped together."""
    widths = [term.fwhm if isinstance(term, Component) else 0 for term in fit.terms]
    return fit.only(np.argsort(widths, stable=True))


def _with_noise_left(best: Explanation, bank: Bank | None, most: Floats | float) -> Explanation:
    """With the scatter of S/N in its residual. Lines that are not yet explained raise that, so it
    may only fall as the loop goes on."""
    if bank is None:
        return best
    fit = best.fit
    noise = np.minimum(bank.noise_of(Proposals(fit, bank).snr), most)
    if np.array_equal(noise, fit.model.noise):
        return best
    return Explanation(fit.on(fit.rung, replace(fit.model, noise=noise)))
