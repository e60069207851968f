"""The profiles that the search tries, and what a likelihood says of each.

A template is exp(-ln 2 |2 (f - centre) / FWHM|^exponent), taken as a staircase. Its product with a
spectrum is then a few differences of running sums, whatever its width and whatever the channels.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fpsw.arrays import Floats, Ints
from fpsw.facts.search import Candidate
from fpsw.method.model.difference import Difference
from fpsw.method.model.likelihood import Likelihood, Shapes, Trials
from fpsw.method.numerics.windows import to_km_s

GAUSSIAN = 2.0  # its exponent
LEAST_SEEN = 1 / 3  # of a template, outside the windows; less would be a guess at what is in them
STEPS, LOWEST_STEP = 16, 0.002  # of the staircase; it loses 0.4 % of a Gaussian's S/N
# With widths a factor sqrt(2) apart, no Gaussian is more than 3 % in S/N from a template.
CENTRES_PER_FWHM = 3


@dataclass(frozen=True)
class Templates:
    """Each field has one value for each template. Frequencies are in GHz."""

    centre: Floats
    fwhm: Floats
    exponent: Floats
    prior: Floats  # its share of all that are tried
    roughness: Floats  # the scatter of S/N at its width, if that is more than the model's

    @classmethod
    def of(cls, centre: Floats, fwhm: Floats, exponent: Floats | float = GAUSSIAN) -> "Templates":
        same = np.ones(len(centre))
        return cls(centre, fwhm, exponent * same, same / len(same), same)

    def __getitem__(self, which: Ints) -> "Templates":
        return Templates(*(values[which] for values in vars(self).values()))

    def __len__(self) -> int:
        return len(self.centre)

    def summed(self, spectrum: Difference) -> Floats:
        """GHz: each profile of unit peak, summed over the channels that a spectrum has."""
        edges, heights = self.stairs(spectrum.frequency)
        return np.vecdot(np.diff(np.append(0, np.cumsum(spectrum.width))[edges]), heights)

    def at(self, frequency: Floats) -> Floats:
        """(template, frequency): the smooth profiles, of unit peak."""
        offset = np.abs(frequency - self.centre[:, None]) / self.fwhm[:, None]
        return 0.5 ** ((2 * offset) ** self.exponent[:, None])

    def stairs(self, frequency: Floats) -> tuple[Ints, Floats]:
        """(template, step): the channel at which each step starts or the last ends; its height."""
        kinds, kind = np.unique(self.exponent, return_inverse=True)
        reach = (-np.log2(LOWEST_STEP)) ** (1 / kinds) / 2
        edges = reach[:, None] * np.linspace(-1, 1, STEPS + 1)
        heights = 0.5 ** (np.abs(edges[:, 1:] + edges[:, :-1]) ** kinds[:, None])
        edges = self.centre[:, None] + self.fwhm[:, None] * edges[kind]
        return np.searchsorted(frequency, edges), heights[kind]

    def candidate(self, i: int, snr: float, peak_k: float = 0.0) -> Candidate:
        """One template as a line that has no evidence yet."""
        centre, fwhm = float(self.centre[i]), float(self.fwhm[i])
        return Candidate(
            centre_ghz=centre,
            fwhm_km_s=to_km_s(fwhm, centre),
            peak_k=float(peak_k),
            snr=float(snr),
            false_alarm=1.0,
            window=(centre - fwhm, centre + fwhm),
        )

    def tried(
        self, likelihood: Likelihood, shapes: Shapes | None = None
    ) -> tuple["Templates", Trials]:
        """Those that the masks leave enough of, and what the likelihood says of them."""
        terms, own = [], []
        for member in likelihood.members:
            spectrum, weight = member.spectrum, member.weight
            stairs = _Stairs(*self.stairs(member.frequency), len(weight))
            weights = [weight, weight * spectrum.off_share, 1 / spectrum.white_and_modes[0]]
            energy, of_off, unmasked = stairs.times(np.column_stack(weights), power=2).T
            energy = energy.clip(1e-300)
            share = of_off.clip(0, energy * spectrum.off_share.max()) / energy
            noise = spectrum.template_noise(self.fwhm, share) * energy
            own.append(stairs.times(member.z))
            columns = shapes(spectrum) if shapes else member.z[:, :0]
            shared = stairs.times(columns * weight[:, None]) - own[-1] @ (member.z.T @ columns)
            terms.append(
                (stairs.times(member.score[:, None])[:, 0], energy, shared, noise, unmasked)
            )
        score, energy, shared, noise, unmasked = (
            np.sum(t, axis=0) for t in zip(*terms, strict=True)
        )
        seen = np.flatnonzero((energy > LEAST_SEEN * unmasked) & (unmasked > 1e-9 * unmasked.max()))
        noise = noise[seen] / energy[seen] * self.roughness[seen] ** 2
        return self[seen], Trials(
            score[seen], energy[seen], np.hstack(own)[seen], shared[seen], noise
        )

    def products(self, likelihood: Likelihood) -> Floats:
        """(template, template): g_i^T D^-1 g_j."""
        products = np.zeros((len(self), len(self)))
        for member in likelihood.members:
            edges, heights = self.stairs(member.frequency)
            starts = np.unique(edges)  # of the stretches in which no template changes
            step = (starts[:-1, None, None] >= edges).sum(axis=2)
            g = np.pad(heights, ((0, 0), (1, 1)))[np.arange(len(self)), step]
            products += g.T * np.diff(np.append(0, np.cumsum(member.weight))[starts]) @ g
        return products


def joined(several: Sequence[Templates]) -> Templates:
    return Templates(*map(np.concatenate, zip(*(vars(t).values() for t in several), strict=True)))


class _Stairs:
    """Templates on one spectrum's channels."""

    def __init__(self, edges: Ints, heights: Floats, channels: int) -> None:
        used = np.zeros(channels + 1, bool)
        used[edges] = used[0] = used[-1] = True
        starts = np.flatnonzero(used)  # of the stretches in which no template changes
        self._stretches = sparse.csr_array((np.ones(channels), np.arange(channels), starts))
        self._places, self._heights = (np.cumsum(used) - 1)[edges], heights

    def times(self, columns: Floats, power: int = 1) -> Floats:
        """(template, column) from (channel, column), with the templates to this power."""
        running = np.zeros((self._stretches.shape[0] + 1, columns.shape[1]))
        np.cumsum(self._stretches @ columns, axis=0, out=running[1:])
        falls = -np.diff(self._heights**power, axis=1, prepend=0, append=0)
        pointers = np.arange(len(falls) + 1) * falls.shape[1]
        shape = len(falls), len(running)
        return sparse.csr_array((falls.ravel(), self._places.ravel(), pointers), shape) @ running
