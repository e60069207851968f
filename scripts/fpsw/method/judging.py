"""Tell a line from the steady baseline, and from an artefact.

A line raises the baseline that is learnt beside it, and a baseline's crest passes for a line
once it is masked. So each candidate is judged by both baselines: with it, and without it.
"""

from dataclasses import dataclass, replace

import numpy as np

from fpsw.arrays import Window
from fpsw.method.baseline import Model
from fpsw.method.matched_filter import Survey
from fpsw.method.numerics.windows import inside, merged, to_ghz
from fpsw.method.tracing import DOUBTFUL_SIGMA, Candidate, Kind, Tracer

HIDING = 1.1  # the least rise in S/N, once a candidate is out of the baseline, that suggests so
SURE_SIGMA = 15.0  # no baseline's crest stands so far out of the rest
SURE_SHARE, SURE_SIGMA_IF_WIDE = 0.25, 50.0  # where the window hides that much of the band
COMPACT_SHARE = 0.15  # of the band
LEAST_EXPLAINED = 0.1  # of the baseline's chi-square
GLARING_SIGMA = 1000.0
ALONE = 0.05  # of its S/N, for anything else in the band
SLIGHT_SHARE = 0.01  # of the band
HOPELESS = 10.0  # expected false alarms
SWING = 0.6  # of a line's S/N; a fitted offset gives it dips of less
SPIKE_FWHM = 1.9  # channels
SPIKE_SIGMA = 3.0  # that a line reaches without its strongest channel
EDGE_REACH = 0.35  # FWHM; a profile centred nearer to the band's end is not seen to fall


@dataclass(frozen=True)
class Verdict:
    line: Candidate
    absorbed: Candidate | None = None  # the strongest that raised the baseline under itself


class Judge(Tracer):
    def best(self, masked: list[Window], hopeless: float = 1.0) -> Verdict | None:
        """The better of what stands out from the baseline, and what the baseline may have eaten.

        A false-alarm probability that is surely above `hopeless` is given as 1.
        """
        stiff = self.survey(self.stiff, masked)
        offer = self.top(stiff)
        if offer is None:
            return None
        grown = {}
        if abs(offer.snr) > GLARING_SIGMA and (line := self._glaring(masked)):
            return Verdict(line)
        if abs(offer.snr) > SURE_SIGMA:
            grown[offer] = line = self.grown(offer, masked)
            if self._is_sure(line):
                return Verdict(replace(line, false_alarm=stiff.false_alarm(abs(line.snr))))

        model = self.model(masked)
        whole = self.survey(model, masked) if model.parts else stiff
        if not model.parts and whole.false_alarm_bound(abs(offer.snr)) > HOPELESS:
            return Verdict(replace(offer, false_alarm=whole.false_alarm(abs(offer.snr), hopeless)))
        offers = {own.window: own for own in (self.top(whole), offer) if own}.values()
        # Leaving out a few channels would not change the baseline enough to save this one.
        slight = [
            own
            for own in offers
            if self.share([own.window]) < SLIGHT_SHARE and whole.false_alarm_bound(abs(own.snr)) > 1
        ]
        judged = [grown.get(own) or self.grown(own, masked) for own in offers if own not in slight]
        weighed = [(self._weigh(line, masked, whole), line) for line in judged]
        weighed += [((abs(own.snr), False), own) for own in slight]
        (significance, _), line = max(weighed, key=lambda pair: pair[0])
        hiders = [own for (_, hiding), own in weighed if hiding]
        # Many like lines make a baseline that none of them changes much. They are compact, though.
        share = self.share([offer.window])
        explained = offer.snr**2 / max(stiff.deviance - whole.deviance, 1) if model.parts else 0
        if share < COMPACT_SHARE and explained > max(LEAST_EXPLAINED, 2 * share):
            low, high = offer.window
            hiders += [line for _, line in weighed if low <= line.centre_ghz <= high]
        absorbed = max(hiders, key=lambda own: abs(own.snr), default=None)
        return Verdict(
            replace(line, false_alarm=whole.false_alarm(significance, hopeless)), absorbed
        )

    def again(self, window: Window, others: list[Window]) -> Candidate | None:
        line = self.top(self.survey(self.model([*others, window]), others, window), window)
        if line is None:
            return None
        line = replace(line, window=window)
        if self._is_sure(line):
            stiff = self.survey(self.stiff, others)
            return replace(line, false_alarm=stiff.false_alarm(abs(line.snr)))
        whole = self.survey(self.model(others), others)
        # Structure that is too fine for the baseline still counts.
        rest = self.survey(self.model([*others, window]), [*others, window])
        roughness = rest.roughness(to_ghz(line.fwhm_km_s, line.centre_ghz))
        significance = self._weigh(line, others, whole)[0] / roughness
        return replace(line, false_alarm=whole.false_alarm(significance))

    def kind(self, line: Candidate, found: list[Candidate], unbinned: bool) -> Kind:
        if self._at_edge(line):
            return "edge"
        if not unbinned or to_ghz(line.fwhm_km_s, line.centre_ghz) > SPIKE_FWHM * self.bank.channel:
            return "line"
        model = self.model([other.window for other in found])
        masked = [other.window for other in found if other.window != line.window]
        if inside(np.array(line.centre_ghz), merged(masked, self.bank.channel)):
            return "line"
        near = (line.centre_ghz - self.bank.channel, line.centre_ghz + self.bank.channel)
        rest = []
        for spectrum in model.spectra:
            close = np.flatnonzero(inside(spectrum.frequency, [near]))
            white = spectrum.white.copy()
            if len(close):
                white[close[np.argmax(np.sign(line.snr) * spectrum.values[close])]] *= 1e12
            rest.append(replace(spectrum, white=white))
        survey = self.survey(replace(model, spectra=rest), masked, near)
        beside = inside(survey.centre, [near]) & (
            survey.fwhm < 1.5 * SPIKE_FWHM * self.bank.channel
        )
        return "line" if (np.sign(line.snr) * survey.snr[beside] > SPIKE_SIGMA).any() else "spike"

    def _glaring(self, masked: list[Window]) -> Candidate | None:
        """A line so bright that it has a drift mode of its own shape, which misleads templates."""
        spectra = [replace(s, modes=s.modes[:, :0], blur=s.blur[:, :0]) for s in self.stiff.spectra]
        bare = Model.as_given(spectra)
        plain = self.top(self.survey(bare, masked))
        if plain is None:
            return None
        rest = self.top(self.survey(bare, [*masked, plain.window]))
        if rest and abs(rest.snr) > ALONE * abs(plain.snr):
            return None
        line = self.grown(plain, masked)
        if not self._is_sure(line):
            return None
        snr, ends = float(np.copysign(line.snr, plain.snr)), plain.window + line.window
        return replace(plain, snr=snr, false_alarm=0.0, window=(min(ends), max(ends)))

    def _swings(self, line: Candidate, masked: list[Window]) -> bool:
        """Whether its window holds about as much of the other sign, as a ripple would."""
        survey = self.survey(self.model([*masked, line.window]), masked, line.window)
        within = inside(survey.centre, [line.window])
        return bool((survey.snr[within] / line.snr < -SWING).any())

    def _is_sure(self, line: Candidate) -> bool:
        """Whether to spare the slow fit of a baseline that has a bright line in it."""
        least = SURE_SIGMA if self.share([line.window]) < SURE_SHARE else SURE_SIGMA_IF_WIDE
        return abs(line.snr) > least and not self._at_edge(line)

    def _at_edge(self, line: Candidate) -> bool:
        reach = EDGE_REACH * to_ghz(line.fwhm_km_s, line.centre_ghz) + self.bank.channel
        return not self.bank.band[0] + reach < line.centre_ghz < self.bank.band[1] - reach

    def _weigh(self, line: Candidate, masked: list[Window], whole: Survey) -> tuple[float, bool]:
        """The S/N of a line on a known baseline that would be as significant.

        `whole` is the survey on the baseline that was learnt with the line in it.
        """
        with_it, without = self.model(masked), self.model([*masked, line.window])
        if not (with_it.parts or without.parts) or not len(whole.snr) or self._is_sure(line):
            return abs(line.snr), False
        fwhm = to_ghz(line.fwhm_km_s, line.centre_ghz)
        same = np.abs(whole.centre - line.centre_ghz) + np.abs(whole.fwhm - fwhm)
        inner = max(float(np.sign(line.snr) * whole.snr[same.argmin()]), 0.0) ** 2
        outer = line.snr**2
        if outer <= inner:
            return abs(line.snr), False
        if self._at_edge(line):  # from one side alone, any baseline can be missed
            return float(np.sqrt(inner)), False

        # The ratio of the two likelihoods, which holds if the line is a Gaussian.
        others = without.deviance([*self.declared, *masked])
        prices = [sum(part.price for part in model.parts) for model in (with_it, without)]
        ratio = outer - (others + prices[1] - whole.deviance - prices[0])
        # The same ratio for any profile, if the two baselines differ in size alone.
        any_profile = outer * inner * np.log(outer / inner) / (outer - inner) if inner else 0.0
        wavy = any(part.period for part in with_it.parts)
        if any_profile > ratio and wavy and self._swings(line, masked):
            any_profile = 0.0
        significance = float(np.sqrt(min(max(ratio, any_profile), outer)))
        return significance, significance > DOUBTFUL_SIGMA and outer > HIDING**2 * inner
