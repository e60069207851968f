"""The evidence for one more line: the one statistic that accepts it.

On the baseline h, a template g has an amplitude of variance v = 1 / g^T C_h^-1 g, and the S/N
z = g^T C_h^-1 d sqrt(v). With any amplitude, the line multiplies the likelihood by
sqrt(v) exp(z^2 / 2). The chance p that noise and baseline give so high an S/N is then

    1 / p(g) = sum over h of P(h | d) sqrt(v) exp(z^2 / 2)
             / sum over h of P(h | d) sqrt(v) erfcx(|z| / sqrt 2).

The evidence E is the sum of P(g) / p(g) over the templates at one place in the band. That is the
inverse of a harmonic mean p-value (Wilson 2019, PNAS 116, 1195): a blank spectrum has 1 / E
places that reach E, however the templates overlap.
"""

from dataclasses import dataclass, replace

import numpy as np

from fpsw.arrays import Floats
from fpsw.facts.search import Candidate
from fpsw.method.model.bank import Bank
from fpsw.method.model.baselines import Baselines
from fpsw.method.model.difference import Difference
from fpsw.method.model.likelihood import Likelihood
from fpsw.method.numerics.lowrank import logsumexp
from fpsw.method.numerics.windows import FWHM_PER_SIGMA, gaussian, inside, merged, to_ghz

P_EMISSION = 0.8  # most lines are, as absorption needs a continuum or a source in the OFF
# Times the threshold, for each line that is accepted with another. So two that fail alone pass
# together far less often than one passes by chance. A fainter one has its turn after them.
FURTHER = 100.0
SECOND_TEST = 10.0  # `of_any_profile` may add a tenth to the false alarms
# Over the noise. A template misses 2 % of a line's power, which outweighs a baseline's cost here.
BRIGHT_SNR = 30.0
WIDEST_GUESS = 0.55  # of the band: a window must leave some to learn the baseline from
SUSPECT_TERMS, MAX_ALIKE = (0, 8, 256), 8
MAX_AT_ONCE, HOPELESS = 32, 4.0  # a further line needs an S/N over 5 on some baseline
FAINTEST_AT_ONCE = 0.25  # of the first one's S/N; a fainter peak may be an echo of its misfit
NEGLIGIBLE = OVERWHELMING = 10.0  # in ln E


@dataclass(frozen=True)
class _Peak:
    template: int
    ln_evidence: float  # of all templates at its place


class Evidence:
    """For a line at each place outside the windows that the likelihood has masked."""

    def __init__(self, bank: Bank, likelihood: Likelihood) -> None:
        self.baselines = baselines = Baselines(likelihood)
        # A bright line would take many waves to describe, and is masked first.
        if baselines.ln_odds_of_part > OVERWHELMING:
            self._weigh(bank)
            if any(peak.ln_evidence > OVERWHELMING for peak in self._peaks(1)):
                return
        baselines.with_parts()
        self._weigh(bank)

    def best(self) -> Candidate | None:
        """The likeliest line, however unlikely."""
        return next(map(self._candidate, self._peaks(1)), None)

    def accepted(self, false_alarm: float) -> list[Candidate]:
        """The lines whose joint evidence most exceeds the threshold for each of them.

        Several like lines can pass for a rough baseline, which no one of them alone disproves.
        """
        if not (false_alarm and len(self._templates)):
            return []
        ln_threshold = -np.log(-np.log1p(-false_alarm))
        peaks = self._worth_joining(self._peaks(MAX_AT_ONCE))
        order, terms = self._in_turn(peaks)
        ln_weights = self.baselines.ln_probability + np.cumsum([0 * terms[0], *terms], axis=0)
        lines = np.arange(len(ln_weights))
        ln_thresholds = np.log(FURTHER) * (lines - 1).clip(0) + ln_threshold * lines
        count = int((logsumexp(ln_weights, axis=1) - ln_thresholds).argmax())
        each = logsumexp(ln_weights[count]) - logsumexp(ln_weights[count] - terms[:count], axis=1)
        taken = zip(order, each, strict=False)
        return [self._candidate(_Peak(peaks[i].template, own)) for i, own in taken]

    def suspects(self) -> list[list[Candidate]]:
        """Sets of bright features that ever more pliant baselines leave, which may be lines.

        A set is the strongest, and those of its sign with half of its S/N and a baseline between.
        """
        sets: dict[tuple[int, ...], list[Candidate]] = {}
        for snr, amplitude in self._on_stiff:
            rank = snr * (np.abs(amplitude) * np.sqrt(self._trials.energy) > BRIGHT_SNR)
            rank *= np.sign(rank[np.abs(rank).argmax()])
            lines: dict[int, Candidate] = {}
            for i in self._apart(rank, MAX_ALIKE):
                line = self._placed(i, snr[i], amplitude[i])
                windows = merged(own.window for own in [*lines.values(), line])
                if rank[i] > rank.max() / 2 and len(windows) > len(lines):
                    lines[i] = line
            sets[tuple(lines)] = list(lines.values())
        return [lines for lines in sets.values() if lines]

    def _weigh(self, bank: Bank) -> None:
        baselines, ln_probability = self.baselines, self.baselines.ln_probability
        templates = bank.likeliest(baselines)
        self._templates, self._trials = templates.tried(baselines.likelihood, baselines.shapes)
        score, information = baselines.given_each(self._trials)
        half_square = score * score / information * (0.5 / self._trials.noise)

        self._on_stiff = [
            (score[h] / np.sqrt(information[h] * self._trials.noise), score[h] / information[h])
            for h in dict.fromkeys(map(baselines.stiffest, SUSPECT_TERMS))
            if len(self._templates)
        ]

        rows = ln_probability > -NEGLIGIBLE
        snr = np.sqrt(2 * half_square[rows])
        erfcx = 1 / (0.75 * snr + np.sqrt(1 + snr**2 / 4))  # of z / sqrt 2, to 3 %
        without = np.exp(ln_probability[rows]) @ (erfcx / np.sqrt(information[rows]))

        self._highest_snr = np.sqrt(2 * half_square.max(axis=0))
        most = ln_probability + half_square.max(axis=1, initial=0)
        rows |= most > most.max() - NEGLIGIBLE
        terms = ln_probability[rows, None] + half_square[rows] - np.log(information[rows]) / 2
        likeliest = np.flatnonzero(rows)[terms.argmax(axis=0)], np.arange(len(without))
        self._amplitude = score[likeliest] / information[likeliest]
        self._snr = np.sign(self._amplitude) * np.sqrt(2 * half_square[likeliest])
        self._ln_with = logsumexp(terms)
        of_sign = 2 * np.where(self._snr > 0, P_EMISSION, 1 - P_EMISSION)
        self._ln_terms = self._ln_with + np.log(self._templates.prior * of_sign / without)

    def _apart(self, rank: Floats, most: int) -> list[int]:
        """The templates of highest rank that do not overlap, the highest first."""
        centre, fwhm, chosen = self._templates.centre, self._templates.fwhm, list[int]()
        allowed = np.ones(len(centre), bool)
        while len(chosen) < most and allowed.any():
            chosen.append(i := int(np.where(allowed, rank, -np.inf).argmax()))
            allowed &= np.abs(centre - centre[i]) > 0.75 * (fwhm + fwhm[i])
        return chosen

    def _peaks(self, most: int) -> list[_Peak]:
        """Each has the evidence of the templates of its sign whose half maxima overlap its own."""
        centre, fwhm, peaks = self._templates.centre, self._templates.fwhm, []
        uncounted = np.ones(len(centre), bool)
        for i in self._apart(self._ln_terms, most):
            alike = uncounted & (np.abs(centre - centre[i]) < (fwhm + fwhm[i]) / 2)
            alike &= self._snr * self._snr[i] >= 0
            peaks.append(_Peak(i, float(logsumexp(self._ln_terms[alike]))))
            uncounted &= ~alike
        return peaks

    def _worth_joining(self, peaks: list[_Peak]) -> list[_Peak]:
        """The first, and those that are neither hopeless nor what its misfit may have left."""
        which = [peak.template for peak in peaks]
        snr = self._snr[which]
        kept = self._highest_snr[which] > HOPELESS
        kept &= np.abs(snr) >= FAINTEST_AT_ONCE * np.abs(snr[:1])
        if (np.abs(snr[:1]) > BRIGHT_SNR).any():  # only a pliant baseline rings with it
            stiff = self._on_stiff[0][0][which] * np.sign(snr)
            kept &= stiff >= FAINTEST_AT_ONCE * np.abs(stiff[0])
        return peaks[:1] + [peaks[i] for i in np.flatnonzero(kept) if i]

    def _in_turn(self, peaks: list[_Peak]) -> tuple[list[int], Floats]:
        """The peaks from the likeliest down, and (peak, h) the ln E that each adds to those before.

        Once a peak is taken its amplitude is free, which is a step of Gaussian elimination.
        """
        which = np.array([peak.template for peak in peaks])
        trials = self._trials[which]
        ln_scale = np.array([peak.ln_evidence for peak in peaks]) - self._ln_with[which]
        products = self._templates[which].products(self.baselines.likelihood)
        between = products - self.baselines.taken_between(trials)
        score, information = self.baselines.given_each(trials)
        ln_weight, links = self.baselines.ln_probability, np.zeros(between.shape)
        order, terms = list[int](), []
        for step in range(len(peaks)):
            gains = (score**2 / information / trials.noise - np.log(information)) / 2 + ln_scale
            totals = logsumexp(ln_weight[:, None] + gains)
            totals[order] = -np.inf
            order.append(i := int(totals.argmax()))
            terms.append(gains[:, i])
            ln_weight, root = ln_weight + gains[:, i], np.sqrt(information)
            link = between[:, i] - (links[:, None, :step, i] @ links[:, :step])[:, 0]
            links[:, step] = link = (link / root[:, [i]]).clip(-root, root)
            score = score - link * (score / root)[:, [i]]
            information = np.maximum(information - link**2, trials.min_information)
        return order, np.array(terms)

    def _candidate(self, peak: _Peak) -> Candidate:
        i, count = peak.template, np.exp(-max(peak.ln_evidence, -NEGLIGIBLE))
        line = self._placed(i, self._snr[i], self._amplitude[i])
        return replace(line, false_alarm=float(-np.expm1(-count)))

    def _placed(self, i: int, snr: float, amplitude: float) -> Candidate:
        """Its window is a first guess: out to where a Gaussian of its height is lost in noise."""
        line, band = self._templates.candidate(i, snr, amplitude), self.baselines.band
        over_noise = abs(amplitude) * np.sqrt(self._trials.energy[i])
        reach = self._templates.fwhm[i] / FWHM_PER_SIGMA * np.sqrt(2 * np.log(2 + over_noise))
        reach = min(reach, WIDEST_GUESS * band.span / 2)
        low, high = np.clip(line.centre_ghz + np.array([-reach, reach]), band.low, band.high)
        return replace(line, window=(float(low), float(high)))


def of_any_profile(line: Candidate, baselines: Baselines, bank: Bank) -> float:
    """The false-alarm probability of a line that was masked while `baselines` were learnt.

    It is the same chance p, with the line free to have any profile, so that P(h | d) comes from
    the rest of the band alone. That is less sensitive to a faint line, and sure of a bright one.
    """
    fwhm = to_ghz(line.fwhm_km_s, line.centre_ghz)

    def weights(spectrum: Difference) -> Floats:
        frequency, level = spectrum.frequency, spectrum.white_and_modes[0]
        profile = gaussian(frequency - line.centre_ghz, fwhm) * inside(frequency, [line.window])
        return (profile / level)[:, None]

    return min(1.0, SECOND_TEST * bank.trials(fwhm) * baselines.chance_of(weights))
