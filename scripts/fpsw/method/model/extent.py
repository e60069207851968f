"""How far the lines in a masked stretch of the band reach, and which of them are artefacts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Literal

import numpy as np

from fpsw.arrays import Floats, Window
from fpsw.facts.search import Candidate
from fpsw.method.model.difference import Difference
from fpsw.method.model.evidence import BRIGHT_SNR
from fpsw.method.model.likelihood import Band, Likelihood
from fpsw.method.model.templates import CENTRES_PER_FWHM, GAUSSIAN, Templates, joined
from fpsw.method.numerics.windows import overlaps_any, to_ghz, to_km_s

FLAT_TOPPED = 8.0  # the exponent of a profile like a rotating galaxy's
# Over (S/N)^2, the share of a line that its window may lose on each side. That is a tenth of the
# flux's error at S/N 5, where selection adds more than that, and less for any brighter line.
LEFT_OUT = 0.3
TOO_WIDE = 8  # the power of the width by which the prior falls beyond `max_line_width`
PART_SIGMA = 3.5  # for a further line or a part of one, which the search then judges
WING_SIGMA = 2.5  # noise gives a line a wing in a few spectra of a hundred
OUTSIDE = 0.7  # the area of a wing beyond the window's end, over its peak and FWHM
SPIKE_SIGMA = 3.0  # that a line reaches without its strongest channel
EDGE_REACH = 0.35  # FWHM; a profile centred nearer to the band's end is not seen to fall
# Of the band. A steady baseline is wilder there than its prior allows, so a line must be seen to
# return to it, which takes two FWHM.
ROUGH_ENDS = 0.08
MAX_PARTS, MAX_WINGS, WIDTHS = 48, 12, 14  # these bound the time


@dataclass(frozen=True)
class Tracer:
    band: Band
    widest: float  # GHz, the FWHM of the widest line that was searched for
    declared: Sequence[Window]
    unbinned: bool  # then a lone channel is no line
    curved: bool = False  # whether there surely is a steady baseline

    def trace(self, spectra: Sequence[Difference], seeds: Sequence[Candidate]) -> list[Candidate]:
        """The lines of one stretch, from the strongest down. They have no evidence yet.

        `spectra` are that stretch alone, less the baseline that the rest of the band predicts, and
        their modes are the doubt about it. `seeds` are the lines that were accepted there.
        """
        trials = joined([self._anywhere(Band.of(spectra)), *map(self._around, seeds)])
        found: list[Candidate] = []
        for _ in range(MAX_PARTS):
            masked = [*self.declared, *(line.window for line in found)]
            rest = Likelihood(spectra, masked)
            templates, snr, _ = _fitted(trials, rest)
            if not len(snr) or (found and np.abs(snr).max() < PART_SIGMA):
                break
            best = int(np.abs(snr).argmax())
            part = self._profiled(templates.candidate(best, snr[best]), rest)
            is_flank = part.kind == "spike" and any(_is_flank(part, line) for line in found)
            found.append(replace(part, kind="line") if is_flank else part)
        for i, line in enumerate(found):
            if line.kind != "spike":
                masked = [*self.declared, *(other.window for other in found)]
                found[i] = self._with_wings(line, spectra, masked)
        return found

    def _anywhere(self, stretch: Band) -> Templates:
        channel = self.band.channel
        widths = np.unique(np.maximum(stretch.span / 2 ** (1 + np.arange(WIDTHS) / 2), channel))
        steps = np.maximum(widths / CENTRES_PER_FWHM, channel)
        centres = [np.arange(stretch.low + stretch.channel / 2, stretch.high, s) for s in steps]
        return Templates.of(np.concatenate(centres), np.repeat(widths, list(map(len, centres))))

    def _around(self, line: Candidate) -> Templates:
        fwhm = to_ghz(line.fwhm_km_s, line.centre_ghz)
        widths = np.unique(np.maximum(fwhm * 2 ** np.linspace(-1.25, 2, 14), self.band.channel))
        centres = line.centre_ghz + fwhm * np.linspace(-0.6, 0.6, 13)
        return Templates.of(*np.array(list(product(centres, widths, (GAUSSIAN, FLAT_TOPPED)))).T)

    def _profiled(self, line: Candidate, likelihood: Likelihood) -> Candidate:
        """Profiles of many widths and centres, Gaussian and flat-topped, are weighted by their
        likelihoods. The window holds nearly all of their mean. The scatter of their fluxes is the
        least error that the line's flux can have."""
        profiles, snr, peak_k = _fitted(self._around(line), likelihood)
        if not len(snr):
            return line
        strength = (snr * np.sign(line.snr)).clip(1e-3)
        ln_chance = strength**2 / 2 - TOO_WIDE * np.log(profiles.fwhm / self.widest).clip(0)
        best = int(ln_chance.argmax())
        chance = np.exp(ln_chance - ln_chance[best])
        kind = self._kind(profiles, strength, best, likelihood)
        fitted = profiles.candidate(best, snr[best])

        area = np.max([profiles.summed(member.spectrum) for member in likelihood.members], axis=0)
        flux = peak_k * area * to_km_s(1.0, line.centre_ghz)
        scatter = (flux - np.average(flux, weights=chance)) ** 2 + (flux / snr) ** 2
        lost = LEFT_OUT / max(strength[best], PART_SIGMA) ** 2
        return replace(
            fitted,
            centre_ghz=line.centre_ghz if kind == "spike" else fitted.centre_ghz,  # its channel
            peak_k=float(peak_k[best]),
            window=self._holding(profiles, chance / profiles.fwhm, lost),
            kind=kind,
            least_err_k_km_s=float(np.sqrt(np.average(scatter, weights=chance))),
        )

    def _kind(
        self, profiles: Templates, snr: Floats, best: int, likelihood: Likelihood
    ) -> Literal["line", "spike", "edge"]:
        band, centre = self.band, profiles.centre[best]
        narrowest = (profiles.fwhm <= band.channel) & (profiles.exponent == FLAT_TOPPED)
        # Between two channels, even the narrowest profile covers both.
        covered = [np.ptp(profiles.stairs(own.frequency)[0], axis=1) for own in likelihood.members]
        lone = snr[narrowest & np.any(np.equal(covered, 1), axis=0)]
        if self.unbinned and len(lone) and snr[best] ** 2 - lone.max() ** 2 < SPIKE_SIGMA**2:
            return "spike"
        reach = EDGE_REACH * profiles.fwhm[best] + band.channel
        if self.curved and snr[best] < BRIGHT_SNR:
            reach = max(reach, min(2 * profiles.fwhm[best], ROUGH_ENDS * band.span))
        return "line" if band.low + reach < centre < band.high - reach else "edge"

    def _holding(self, profiles: Templates, weights: Floats, lost: float) -> Window:
        """The window that leaves out this share of the profiles' weighted sum on each side."""
        used = np.flatnonzero(weights >= 1e-4 * weights.max())
        profiles, weights = profiles[used], weights[used]
        low = max((profiles.centre - 3 * profiles.fwhm).min(), self.band.low)
        high = min((profiles.centre + 3 * profiles.fwhm).max(), self.band.high)
        edges = np.linspace(low, high, 201)
        running = np.cumsum([0, *weights @ profiles.at((edges[1:] + edges[:-1]) / 2)])
        low, high = np.interp(np.array([lost, 1 - lost]) * running[-1], running, edges).tolist()
        return low, high

    def _with_wings(
        self, line: Candidate, spectra: Sequence[Difference], masked: Sequence[Window]
    ) -> Candidate:
        """Its window grows while a Gaussian at either end, up to half as wide, has its sign.

        The flux of a wing that is too unsure or too wide for that goes into the error.
        """
        window, band, unsure = np.array(line.window), self.band, np.zeros(2)
        for _ in range(MAX_WINGS):
            rest, before = Likelihood(spectra, [*masked, tuple(window)]), window.copy()
            widths = np.unique(np.maximum(np.ptp(window) / 2 ** np.arange(0, 4, 0.5), band.channel))
            for end, side in enumerate((-1, 1)):
                centres = window[end] + side * np.outer([0, 1 / CENTRES_PER_FWHM], widths).ravel()
                wings, snr, peak_k = _fitted(Templates.of(centres, np.tile(widths, 2)), rest)
                snr = snr * np.sign(line.snr)
                sure = snr * (wings.fwhm <= max(0.51 * np.ptp(before), band.channel))
                if sure.max(initial=0) > WING_SIGMA:
                    window[end] = (wings.centre + side * wings.fwhm)[sure.argmax()]
                odds = np.exp(snr.clip(0, WING_SIGMA) ** 2 / 2) * (snr > 0)  # even beforehand
                flux = peak_k * OUTSIDE * wings.fwhm * to_km_s(1.0, line.centre_ghz)
                unsure[end] = odds @ flux**2 / (odds.sum() + max(len(snr), 1))
            if ((window := window.clip(band.low, band.high)) == before).all():
                break
        least = np.sqrt((line.least_err_k_km_s or 0.0) ** 2 + unsure.sum())
        return replace(line, window=tuple(window.tolist()), least_err_k_km_s=float(least))


def _is_flank(part: Candidate, line: Candidate) -> bool:
    """No profile fits a bright line of a few channels closely, and one of them may be left over."""
    touches = overlaps_any(part.window, [line.window])
    return touches and line.kind == "line" and part.snr * line.snr > 0


def _fitted(templates: Templates, likelihood: Likelihood) -> tuple[Templates, Floats, Floats]:
    """Those that the masks leave, their S/N, and their peaks in K."""
    templates, trials = templates.tried(likelihood)
    score = np.where(trials.score == 0, 1e-150, trials.score)
    return templates, score / np.sqrt(trials.information * trials.noise), score / trials.information
