"""Gaussian templates fitted by generalised least squares, and the chance that noise matches one."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.special import log_ndtr, ndtri_exp

from fpsw.arrays import Floats, Ints, Window
from fpsw.method.baseline import Model
from fpsw.method.correlation import coloured
from fpsw.method.difference import Difference
from fpsw.method.precision import JointPrecision
from fpsw.method.windows import gaussian, inside, to_ghz

MAX_WIDTH_SHARE = 1 / 4  # of the band
STEPS_PER_FWHM = 3
TEMPLATE_REACH = 1.5  # FWHM on each side
TRIAL_DRAWS = 256
DRAWS_AT_ONCE = 32
MANY_TRIALS = 20_000  # with more, or a chance that is remote, one batch of draws is enough
LEAST_VARIANCE = 0.1  # of a score, against that of independent channels
REMOTE = 1e-6
NIL = 1e-30  # below it the bound itself will do
FEW_PLACES = 100
ROUGH_SIGMA = 2.0


class Bank:
    """The templates, sampled on each spectrum's own channels."""

    def __init__(self, spectra: Sequence[Difference], max_fwhm: float) -> None:
        self.spectra = spectra
        low = float(min(s.frequency[0] for s in spectra))
        high = float(max(s.frequency[-1] for s in spectra))
        self.channel = float(max(np.median(s.width) for s in spectra))
        self.band: Window = (low - self.channel / 2, high + self.channel / 2)
        widest = min(to_ghz(max_fwhm, (low + high) / 2), MAX_WIDTH_SHARE * (high - low))
        count = 1 + max(0, int(np.ceil(2 * np.log2(widest / self.channel))))
        widths = np.geomspace(self.channel, max(widest, self.channel), count)
        steps = np.maximum(widths / STEPS_PER_FWHM, self.channel)
        grids = [np.arange(low, high + self.channel / 2, step) for step in steps]
        self.centre = np.concatenate(grids)
        self.fwhm = np.repeat(widths, [len(grid) for grid in grids])
        self.noise = float(sum(1 / np.median(s.broad_white) for s in spectra) ** -0.5)

        sampled: dict[bytes, sparse.csr_array] = {}
        for spectrum in spectra:
            if spectrum.frequency.tobytes() not in sampled:
                sampled[spectrum.frequency.tobytes()] = self._sampled(spectrum.frequency)
        self.templates = [sampled[s.frequency.tobytes()] for s in spectra]
        self.relief = [_relief(s, own) for s, own in zip(spectra, self.templates, strict=True)]

    def _sampled(self, frequency: Floats) -> sparse.csr_array:
        start = np.searchsorted(frequency, self.centre - TEMPLATE_REACH * self.fwhm)
        counts = np.searchsorted(frequency, self.centre + TEMPLATE_REACH * self.fwhm) - start
        pointer = np.concatenate([[0], np.cumsum(counts)])
        row = np.repeat(np.arange(len(start)), counts)
        column = start[row] + np.arange(pointer[-1]) - pointer[row]
        values = gaussian(frequency[column] - self.centre[row], self.fwhm[row])
        return sparse.csr_array((values, column, pointer), shape=(len(start), len(frequency)))


def _relief(spectrum: Difference, templates: sparse.csr_array) -> Floats:
    """The share by which `broad_white` overstates the noise of each template."""
    if not len(spectrum.correlation):
        return np.zeros(0)
    weighted = templates @ sparse.diags_array(1 / spectrum.broad_white)
    true, broad = ((own * weighted).sum(axis=1) for own in (weighted @ spectrum.noise, templates))
    return 1 - np.divide(true, broad, out=np.ones(len(true)), where=broad > 0)


class Survey:
    """The S/N of the templates that are centred outside the masked windows, and `near` one."""

    def __init__(
        self, bank: Bank, model: Model, masked: Sequence[Window], near: Window | None = None
    ) -> None:
        self.bank = bank
        self.precision = joint = JointPrecision(model.spectra, model.shared, masked)
        wanted = ~inside(bank.centre, masked)
        if near:
            wanted &= (bank.centre + bank.fwhm > near[0]) & (bank.centre - bank.fwhm < near[1])
        trials = np.flatnonzero(wanted)
        self._templates = [own[trials] for own in bank.templates]

        shared = self._scores(joint.v)
        information, relief = -(shared**2).sum(axis=1), np.zeros(len(trials))
        for i, templates in enumerate(self._templates):
            z, weight = joint.own[i].z, joint.root_weights[i]
            energy, overlap = templates.power(2) @ weight[:, 0] ** 2, templates @ (z * weight)
            information += energy - (overlap**2).sum(axis=1)
            if len(bank.spectra[i].correlation):
                # h^T (1 - R) h, for the filter h = g - modes @ overlap and the correlation R.
                modes, overlap = np.hstack([z, joint.v[i]]), np.hstack([overlap, shared])
                lost = modes - weight * (bank.spectra[i].noise @ (modes * weight))
                cross = 2 * (templates @ (lost * weight)) - overlap @ (modes.T @ lost)
                relief += energy * bank.relief[i][trials] - (overlap * cross).sum(axis=1)
        score = self._scores(joint.apply(joint.data))[:, 0]

        self._seen = seen = np.flatnonzero(information * bank.noise**2 > 1e-3)
        self.centre, self.fwhm = bank.centre[trials[seen]], bank.fwhm[trials[seen]]
        self.peak = score[seen] / information[seen]
        self._sigma = np.sqrt(np.maximum(information - relief, LEAST_VARIANCE * information)[seen])
        self.snr = score[seen] / self._sigma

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

    def false_alarm(self, snr: float) -> float:
        """The chance that |S/N| reaches `snr` in any of the correlated trials.

        That is the bound, times the mean of 1 / (number of trials that reach it) over noise drawn
        so that one does. Unlike plain simulation, this holds its relative accuracy however small
        the chance.
        """
        bound = self.false_alarm_bound(snr)
        if bound < NIL:
            return bound
        random, columns = np.random.default_rng(0), np.arange(DRAWS_AT_ONCE)
        rough = bound < REMOTE or len(self.snr) > MANY_TRIALS
        shares = []
        for _ in range(1 if rough else TRIAL_DRAWS // DRAWS_AT_ONCE):
            forced = random.integers(len(self.snr), size=DRAWS_AT_ONCE)
            level = -ndtri_exp(log_ndtr(-snr) + np.log1p(-random.random(DRAWS_AT_ONCE)))
            field = self._field(self.precision.draw(random, DRAWS_AT_ONCE))
            link = self._covariance(forced)
            field += link / link[forced, columns] * (level - field[forced, columns])
            reached = np.abs(field) >= snr
            reached[forced, columns] = True
            shares.append(1 / reached.sum(axis=0))
        return min(1.0, bound * float(np.mean(shares)))

    def _scores(self, whitened: Sequence[Floats]) -> Floats:
        parts = zip(self._templates, whitened, self.precision.root_weights, strict=True)
        return sum((own @ (values * weight) for own, values, weight in parts), np.zeros(1))

    def _field(self, whitened: Sequence[Floats]) -> Floats:
        return self._scores(self.precision.apply(whitened))[self._seen] / self._sigma[:, None]

    def _covariance(self, trials: Ints) -> Floats:
        """Of every trial's S/N with each of these, but for a factor in each column."""
        chosen = [own[self._seen[trials]].toarray().T for own in self._templates]
        templates = self.precision.whitened(chosen)
        # W C W g, where C is W^-1 less what correlation takes from fine structure.
        filters = zip(templates, self.precision.apply(templates), self.bank.spectra, strict=True)
        return self._field([g - h + coloured(h, s.correlation, 1.0) for g, h, s in filters])
