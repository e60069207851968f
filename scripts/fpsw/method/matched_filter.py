"""Gaussian templates fitted by generalised least squares, and the chance that noise matches one."""

from collections.abc import Sequence
from functools import reduce

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from fpsw.arrays import Bools, Floats, Ints, Window
from fpsw.method.bank import STEPS_PER_FWHM, Bank
from fpsw.method.baseline import Model
from fpsw.method.numerics.windows import inside
from fpsw.method.precision import JointPrecision

TRIAL_DRAWS = 256
DRAWS_AT_ONCE = 32
MANY_TRIALS = 20_000  # with more, or a chance that is remote, one batch of draws is enough
LEAST_VARIANCE = 0.1  # of a score, against that of independent channels
REMOTE = 1e-6
NIL = 1e-30  # below it the bound itself will do
MAX_CLUMP = 50  # trials that one peak of noise lifts together; it is under 10 in practice
FEW_PLACES = 100
ROUGH_SIGMA = 2.0


class _Filter:
    """One spectrum's side of a survey.

    Its templates are multiplied by `columns`: the residual, its own modes, the shared modes and,
    if its noise is correlated, what that takes from both kinds of mode.
    """

    def __init__(self, bank: Bank, joint: JointPrecision, i: int, trials: Ints) -> None:
        spectrum, weight = bank.spectra[i], joint.root_weights[i]
        self.energy, self.relief = bank.energy(i, weight[:, 0] ** 2, trials), bank.relief[i]
        parts = [joint.residuals[i], joint.own[i].z, joint.v[i]]
        own, end = np.cumsum([part.shape[1] for part in parts])[1:]
        self.own, self.shared, self.lost = slice(1, own), slice(own, end), slice(end, None)
        if len(self.relief):
            modes = np.hstack(parts[1:])
            parts.append(modes - weight * (spectrum.noise @ (modes * weight)))
            self.mixing = modes.T @ parts[-1]
        self.columns = np.empty((len(weight), sum(part.shape[1] for part in parts)))
        np.concatenate(parts, axis=1, out=self.columns)
        self.columns *= weight

    def overstated(self, trials: slice, product: Floats, shared: Floats) -> Floats:
        """h^T (1 - R) h, for the filters h = g - modes @ overlap and the correlation R.

        `product` is that of the templates g with `columns`, and `shared` the sum over all spectra
        of its part for the shared modes.
        """
        overlap = np.hstack([product[:, self.own], shared])
        of_modes = _row_products(overlap, overlap @ self.mixing - 2 * product[:, self.lost])
        return self.energy[trials] * self.relief[trials] + of_modes


class Survey:
    """The S/N of the templates that are centred outside the masked windows, or `among` those."""

    def __init__(
        self, bank: Bank, model: Model, masked: Sequence[Window], among: Bools | None = None
    ) -> None:
        self.bank, self._model, self._masked = bank, model, masked
        self._chances: dict[float, float] = {}
        joint = self._precision()
        self._deviance = None if any(s.reference for s in model.spectra) else joint.deviance
        wanted = np.arange(len(bank.centre)) if among is None else np.flatnonzero(among)
        wanted = wanted[~inside(bank.centre[wanted], masked)]
        filters = [_Filter(bank, joint, i, wanted) for i in range(len(bank.spectra))]

        score, information, relief = np.zeros((3, len(bank.centre)))
        for trials, templates, chosen in bank.stretches(wanted):
            products = [
                (f, own.times(f.columns, chosen)) for f, own in zip(filters, templates, strict=True)
            ]
            shared = reduce(np.add, (product[:, f.shared] for f, product in products))
            information[trials] = -_row_products(shared, shared)
            for f, product in products:
                overlap = product[:, f.own]
                score[trials] += product[:, 0]
                information[trials] += f.energy[trials] - _row_products(overlap, overlap)
                if len(f.relief):
                    relief[trials] += f.overstated(trials, product, shared)

        self._trials = seen = wanted[information[wanted] * bank.noise**2 > 1e-3]
        score, information, relief = score[seen], information[seen], relief[seen]
        self.peak = score / information
        # A reference takes from h as from g, and h^T h is at least (g^T h)^2 / g^T g.
        left = (information / sum(f.energy[seen] for f in filters)) ** 2
        for f, removed in zip(filters, bank.removed, strict=True):
            relief += f.energy[seen] * removed[seen] * left if len(removed) else 0
        least = LEAST_VARIANCE * min(1 - s.off_share.max() for s in bank.spectra)
        self._sigma = np.sqrt(np.maximum(information - relief, least * information))
        self.snr = score / self._sigma

    @property
    def deviance(self) -> float:
        if self._deviance is None:
            self._deviance = self._model.deviance(self._masked)
        return self._deviance

    @property
    def centre(self) -> Floats:
        return self.bank.centre[self._trials]

    @property
    def fwhm(self) -> Floats:
        return self.bank.fwhm[self._trials]

    def template(self, trial: int) -> tuple[float, float]:
        """Centre and FWHM."""
        index = self._trials[trial]
        return float(self.bank.centre[index]), float(self.bank.fwhm[index])

    def roughness(self, fwhm: float) -> float:
        """The scatter of S/N across the band at this width, where that is surely more than 1."""
        width = self.bank.fwhm[np.abs(self.bank.fwhm - fwhm).argmin()]
        snr = self.snr[self.fwhm == width]
        independent = len(snr) / min(STEPS_PER_FWHM, width / self.bank.channel)
        if independent < FEW_PLACES:
            return 1.0
        scatter = float(np.sqrt(np.mean(np.minimum((snr - np.median(snr)) ** 2, 9))))
        return scatter if scatter > 1 + ROUGH_SIGMA / np.sqrt(2 * independent) else 1.0

    def false_alarm_bound(self, snr: float) -> float:
        """The sum of the single-trial chances."""
        return float(2 * len(self.snr) * np.exp(log_ndtr(-snr)))

    def false_alarm(self, snr: float, hopeless: float = 1.0) -> float:
        """The chance that |S/N| reaches `snr` in any of the correlated trials.

        That is the bound, times the mean of 1 / (number of trials that reach it) over noise drawn
        so that one does. Unlike plain simulation, this holds its relative accuracy however small
        the chance. One that is surely above `hopeless` is not worked out, and is given as 1.
        """
        bound = self.false_alarm_bound(snr)
        if bound < NIL:
            return bound
        if -np.expm1(-bound / MAX_CLUMP) > hopeless:
            return 1.0
        if snr not in self._chances:
            self._chances[snr] = min(1.0, bound * self._mean_share(snr, bound))
        return self._chances[snr]

    def _precision(self) -> JointPrecision:
        """Not kept, so that many surveys can be."""
        return JointPrecision(self._model.spectra, self._model.shared, self._masked)

    def _mean_share(self, snr: float, bound: float) -> float:
        joint, random = self._precision(), np.random.default_rng(0)
        rough = bound < REMOTE or len(self.snr) > MANY_TRIALS
        shares = []
        for _ in range(1 if rough else TRIAL_DRAWS // DRAWS_AT_ONCE):
            forced = random.integers(len(self.snr), size=DRAWS_AT_ONCE)
            level = -ndtri_exp(log_ndtr(-snr) + np.log1p(-random.random(DRAWS_AT_ONCE)))
            noise = self._forced(joint, joint.draw(random, DRAWS_AT_ONCE), forced, level)
            # A trial that is forced to just `snr` may round to less.
            shares.append(1 / np.maximum(self._reaching(joint, noise, snr), 1))
        return float(np.mean(shares))

    def _forced(
        self, joint: JointPrecision, noise: Sequence[Floats], trials: Ints, level: Floats
    ) -> list[Floats]:
        """Draws of whitened noise, each given that one of these trials has an S/N of `level`."""
        templates = joint.whitened(self.bank.columns(self._trials[trials]))
        filters = joint.apply(templates)
        # C W g, where C is W^-1 less what correlation takes from fine structure.
        parts = zip(templates, filters, self.bank.spectra, strict=True)
        links = [g - h + s.coloured(h, 1.0) for g, h, s in parts]
        drawn, linked = (
            sum(_row_products(h.T, own.T) for h, own in zip(filters, columns, strict=True))
            for columns in (noise, links)
        )
        step = (level * self._sigma[trials] - drawn) / linked
        return [own + link * step for own, link in zip(noise, links, strict=True)]

    def _reaching(self, joint: JointPrecision, whitened: Sequence[Floats], snr: float) -> Ints:
        """For each column, how many trials reach this S/N."""
        columns = [np.ascontiguousarray(own) for own in joint.whitened(joint.apply(whitened))]
        least = np.full(len(self.bank.centre), np.inf)
        least[self._trials] = snr * self._sigma
        count = np.zeros(columns[0].shape[1], int)
        for trials, templates, chosen in self.bank.stretches(self._trials):
            scores = reduce(
                np.add, (t.times(c, chosen) for t, c in zip(templates, columns, strict=True))
            )
            reached = np.flatnonzero(np.abs(scores, out=scores) >= least[trials, None])
            count += np.bincount(reached % len(count), minlength=len(count))
        return count


def _row_products(left: Floats, right: Floats) -> Floats:
    return np.einsum("tm,tm->t", left, right)
