"""Which terms to try next on a fit: one part of the baseline, or else a few components."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import fft

from fpsw.arrays import Floats
from fpsw.method.model import terms as kinds
from fpsw.method.model.bank import Bank
from fpsw.method.model.fit import Fit
from fpsw.method.model.terms import Component, Part, Term, Wave

# In ln evidence. A term that falls short by less may still gain once it has moved to its place, or
# once the baseline has relaxed beside it.
SHORTFALL = 4.0
MIN_PART_SNR = 2.0  # a part with good odds is never hopeless by that, but gains nothing below this
SHORTLIST = 256
FAINTEST_AT_ONCE = 0.4  # of the first one's S/N; a fainter peak may be its echo
OFFSETS = np.linspace(-1, 1, 9)  # in joint FWHM, at which Gaussians beside a component are read
OVERSAMPLING = 4  # of a periodogram


class Proposals:
    """Each comes with about what it would add to ln evidence. `bank` is None to try no lines."""

    def __init__(self, fit: Fit, bank: Bank | None) -> None:
        self.fit, self._bank, self._band = fit, bank, fit.model.ladder.band
        self._residuals = fit.residuals

    def alternatives(self) -> list[list[Term]]:
        """A part, emission and absorption: each unless it is hopeless, or far behind another."""
        options = [self._part(), self._batch(1), self._batch(-1)]
        least = max(max(gain for _, gain in options) / 2, 0) - SHORTFALL
        return [new for new, gain in options if gain > least]

    def likeliest_line(self) -> Component | None:
        """On its own, however unlikely."""
        (centre, fwhm, sign), snr = self._shortlist
        if not len(snr):
            return None
        best = (_gain(snr**2) + self.fit.model.lines.ln_share(fwhm, sign)).argmax()
        return Component(float(centre[best]), float(fwhm[best]))

    @cached_property
    def snr(self) -> Floats:
        assert self._bank
        return self._bank.snr(self._bank.in_cells(self._residuals), self.fit.rung)

    def _batch(self, sign: int) -> tuple[list[Term], float]:
        """Components of one sign that do not overlap. Doubtful ones wait while one is likely, as
        they may only be its echoes."""
        (centre, fwhm, signs), snr = self._shortlist
        gains = np.where(signs == sign, self._gains, -np.inf)
        batch, total, least = list[Term](), 0.0, -SHORTFALL
        while gains.max(initial=-np.inf) > least:
            i = gains.argmax()
            total += max(gains[i], 0) if batch else gains[i]
            least = max(least, np.sign(gains[i]) * SHORTFALL)
            batch.append(Component(float(centre[i]), float(fwhm[i])))
            overlaps = np.abs(centre - centre[i]) < 0.75 * (fwhm + fwhm[i]) + self._band.channel
            gains[overlaps | (snr / snr[i] < FAINTEST_AT_ONCE)] = -np.inf
        return batch, total if batch else -np.inf

    @cached_property
    def _gains(self) -> Floats:
        (new, snr), prior = self._shortlist, self.fit.model.lines
        return _gain(snr**2) + prior.ln_odds(new, prior.beside(new, self.fit.gaussians))

    @cached_property
    def _shortlist(self) -> tuple[Floats, Floats]:
        """The Gaussians that stand out anywhere, and those around each component: their centre,
        FWHM and sign, and their S/N."""
        if not (bank := self._bank):
            return np.zeros((3, 0)), np.zeros(0)
        model, (centre, fwhm, _) = self.fit.model, self.fit.gaussians
        ln_odds = model.lines.ln_alone(bank.widths, np.ones(len(bank.widths)))
        ranks = self.snr**2 / np.repeat(2 * model.noise, bank.counts)
        ranks += np.repeat(ln_odds, bank.counts)
        highest = np.argpartition(-ranks, min(SHORTLIST, len(ranks) - 1))[:SHORTLIST]
        around = centre[:, None] + np.hypot(fwhm[:, None], bank.widths) * OFFSETS[:, None, None]
        cells = np.rint((around - bank.firsts) / bank.steps).clip(0, bank.counts - 1)
        beside = bank.starts[:-1] + cells.astype(int)
        beside = np.take_along_axis(beside, ranks[beside].argmax(axis=0)[None], axis=0)
        which = np.union1d(highest, beside)
        width = bank.starts.searchsorted(which, "right") - 1
        centre = bank.firsts[width] + bank.steps[width] * (which - bank.starts[width])
        snr = self.snr[which] / np.sqrt(model.noise[width])
        seen = (snr != 0) & (centre < self._band.high)
        return np.array([centre, bank.widths[width], np.sign(snr)])[:, seen], snr[seen]

    def _part(self) -> tuple[list[Term], float]:
        fit, ladder = self.fit, self.fit.model.ladder
        if not ladder.learns:
            return [], -np.inf
        waves = [t for t in fit.terms if isinstance(t, Wave)]
        parts: list[Part] = [*self._strongest_wave()]
        for wave in (wave for wave in waves if not wave.order):
            taken = {other.order for other in waves if wave.is_like(other)}
            orders = sorted(set(range(kinds.ENVELOPE_ORDER + 1)) - taken)
            parts += [replace(wave, order=order) for order in orders[:2]]
        parts += [own for own in ladder.off_copies if own not in fit.terms]
        if not parts:
            return [], -np.inf
        score, information, _ = fit.beside(parts)
        shapes = np.arange(kinds.COLUMNS) < np.array([[part.shapes] for part in parts])
        chi2 = (score**2 / information * shapes).sum(axis=1)
        chi2 /= fit.model.noise_at(np.array([part.fwhm for part in parts]))
        gains = _gain(chi2) + [kinds.own_prior(part, fit.terms) for part in parts]
        gains[chi2 < MIN_PART_SNR**2] = -np.inf
        return [parts[int(np.argmax(gains))]], float(max(gains))

    def _strongest_wave(self) -> list[Wave]:
        """At the peak of the residual's periodogram."""
        band, members = self._band, self.fit.model.ladder.likelihood.members
        cells = min(band.channels, kinds.FASTEST_WAVE * kinds.CHANNELS_PER_TURN)
        residual = np.zeros(cells)
        for member, own in zip(members, self._residuals, strict=True):
            residual += np.bincount(band.cell(member.frequency, cells), own, cells)
        turns = fft.rfftfreq(OVERSAMPLING * cells, 1 / cells)
        wanted = (turns >= kinds.SLOWEST_WAVE) & (turns <= kinds.fastest_wave(band))
        if not wanted.any():
            return []
        terms = fft.rfft(residual, OVERSAMPLING * cells)[wanted]
        peak = np.abs(terms).argmax()
        turn = float(turns[wanted][peak])
        return [Wave(band, turn, float(np.angle(terms[peak]) + np.pi * turn * (1 - 1 / cells)))]


def _gain(chi2: Floats) -> Floats:
    """Of a term with three parameters, at this square of its S/N."""
    return (chi2 - 3 * np.log1p(chi2 * kinds.CELL)) / 2
