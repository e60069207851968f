"""Learn the steady baseline: what ON - OFF holds, outside the lines, beyond noise and drift.

Neither the cycles nor the null spectrum can see it. It enters the covariance as further modes,
in parts, each of which must raise the marginal likelihood by more than chance would.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from fpsw.arrays import Floats, Window
from fpsw.method import baseline_parts as families
from fpsw.method.baseline_parts import Band, Family, Part, Sample
from fpsw.method.model.difference import Difference
from fpsw.method.numerics.lowrank import axes_above
from fpsw.method.numerics.windows import inside
from fpsw.method.precision import JointPrecision

MAX_PARTS = 5
WAVES_EXPLAIN = 0.9  # of what the best first part does, or they are not pursued
MAX_CELLS = 2048  # channels are averaged down to this many for the fit
MIN_CELLS = 8
MANY_MODES = 64


@dataclass(frozen=True, eq=False)
class Model:
    """Spectra of one band with their steady baselines: their own, and one that all share."""

    spectra: list[Difference]
    shared: list[Floats]  # for each spectrum (channel, mode), with the same amplitudes in all
    parts: list[Part]

    @classmethod
    def as_given(cls, spectra: Sequence[Difference]) -> "Model":
        return cls(list(spectra), [np.zeros((len(s.values), 0)) for s in spectra], [])

    def deviance(self, windows: Sequence[Window]) -> float:
        """-2 ln(likelihood) of the channels outside these, but for a constant."""
        spectra = [spectrum.for_likelihood() for spectrum in self.spectra]
        return JointPrecision(spectra, self.shared, windows).deviance

    def independent(self) -> list[Difference]:
        """Spectra whose weighted mean has the same baseline and errors, if taken as independent.

        Each gets the shared modes, larger by as much as the mean would shrink them.
        """
        weights = np.array([1 / np.median(s.broad_white) for s in self.spectra])
        result = []
        for own, shared, share in zip(
            self.spectra, self.shared, weights / weights.sum(), strict=True
        ):
            steady = own.steady if own.steady.size else shared[:, :0]
            result.append(replace(own, steady=np.column_stack([steady, shared / np.sqrt(share)])))
        return result


def learn(spectra: Sequence[Difference], windows: Sequence[Window]) -> Model:
    """A baseline that repeats from night to night does not average down, and may be too weak to
    show in any one. So what the spectra share is fitted beside what each has alone."""
    spectra = [spectrum.unlearnt() for spectrum in spectra]
    cells = {i: _cells(s.for_likelihood(), windows) for i, s in enumerate(spectra) if s.learns}
    cells = {i: own for i, own in cells.items() if len(own.values) >= MIN_CELLS}
    band = Band.of([spectra[i] for i in cells] or spectra, MAX_CELLS)
    shared = _fit(list(cells.values()), band) if len(cells) > 1 else []
    parts = []
    for i, rest in zip(cells, _less_shared(list(cells.values()), shared), strict=True):
        own = _fit([rest], Band.of([spectra[i]], MAX_CELLS))
        spectra[i] = replace(spectra[i], steady=_fewest(_modes(own, spectra[i]), spectra[i]))
        if len(cells) > 1:
            cells[i] = replace(cells[i], steady=_modes(own, cells[i]))
        parts += own
    if parts and len(cells) > 1:
        shared = _fit(list(cells.values()), band)
    modes = [_modes(shared, s) * s.learns for s in spectra]
    return Model(spectra, modes, parts + shared)


def _fit(cells: list[Difference], band: Band) -> list[Part]:
    """A smooth part can mimic any other, so waves also get a turn before it."""
    kinds: list[Family] = [families.smooth, families.wave]
    if len(cells) == 1:
        kinds += [families.like_drift, families.like_off]
    trials = _Trials(cells, band)
    offers = trials.offers(kinds, [])
    if not offers:
        return []
    fits, best = [trials.completed(kinds, offers[:1])], offers[0].gain
    wavy = any(offer.period and offer.gain > best / MAX_PARTS for offer in offers)
    if wavy and (len(fits[0]) > 1 or not fits[0][0].period):
        waves = trials.completed([families.plain_wave], [])
        if trials.cost([]) - trials.cost(waves) > WAVES_EXPLAIN * best:
            fits.append(trials.completed(kinds, waves))
    return min(fits, key=trials.cost) if len(fits) > 1 else fits[0]


class _Trials:
    """Sets of parts for the same cells. What two sets have in common is worked out once."""

    def __init__(self, cells: list[Difference], band: Band) -> None:
        self._cells = cells
        bare = JointPrecision(cells, [_modes([], own) for own in cells], [])
        self._bare = self._last = Sample(cells, bare, band)
        self._last_parts: list[Part] = []
        self._modes: dict[Part, list[Floats]] = {}

    def completed(self, kinds: list[Family], parts: list[Part]) -> list[Part]:
        """Add the best part while any pays its way, and then fit each again beside the others."""
        while len(parts) < MAX_PARTS and (offers := self.offers(kinds, parts)):
            parts = [*parts, offers[0]]
        for _ in range(len(parts) - 1):
            parts = parts[1:] + self.offers([parts[0].family], parts[1:])
        return parts

    def offers(self, kinds: list[Family], parts: list[Part]) -> list[Part]:
        """The best first."""
        sample = self._sample(parts)
        offers = [part for kind in kinds if (part := kind(sample))]
        return sorted(offers, key=lambda part: -part.gain)

    def cost(self, parts: list[Part]) -> float:
        return self._sample(parts).precision.deviance + sum(part.price for part in parts)

    def _sample(self, parts: list[Part]) -> Sample:
        if not parts:
            return self._bare
        if parts != self._last_parts:
            for part in set(parts) - self._modes.keys():
                self._modes[part] = [part.modes(own) for own in self._cells]
            shared = [np.hstack(own) for own in zip(*map(self._modes.get, parts), strict=True)]
            self._last, self._last_parts = self._bare.sharing(shared), parts
        return self._last


def _modes(parts: list[Part], spectrum: Difference) -> Floats:
    modes = [part.modes(spectrum) for part in parts] or [np.zeros((len(spectrum.values), 0))]
    return np.hstack(modes) if len(modes) > 1 else modes[0]


def _fewest(modes: Floats, spectrum: Difference) -> Floats:
    """Parts overlap, so fewer modes say as much."""
    if modes.shape[1] < MANY_MODES:
        return modes
    whitened = modes / np.sqrt(spectrum.broad_white)[:, None]
    return modes @ axes_above(whitened.T @ whitened, families.NEGLIGIBLE)


def _less_shared(cells: list[Difference], shared: list[Part]) -> list[Difference]:
    if not shared:
        return cells
    modes = [_modes(shared, own) for own in cells]
    amplitudes = JointPrecision(cells, modes, []).shared_amplitudes()
    return [replace(c, values=c.values - m @ amplitudes) for c, m in zip(cells, modes, strict=True)]


def _cells(spectrum: Difference, windows: Sequence[Window]) -> Difference:
    """The channels outside the windows, averaged into independent cells."""
    size = -(-len(spectrum.values) // MAX_CELLS)
    free = np.flatnonzero(~inside(spectrum.frequency, windows))
    starts = np.flatnonzero(np.diff(free // size, prepend=-1))
    weight = 1 / spectrum.broad_white[free]
    total = np.add.reduceat(weight, starts)
    shape = len(starts), len(spectrum.values)
    sums = sparse.csr_array((weight, free, np.append(starts, len(free))), shape)

    def mean(columns: Floats) -> Floats:
        return sums @ columns / total[:, None] if columns.size else np.zeros((0, 0))

    frequency, values = mean(np.column_stack([spectrum.frequency, spectrum.values])).T
    return Difference(
        frequency,
        np.add.reduceat(spectrum.width[free], starts),
        values,
        1 / total,
        mean(spectrum.modes),
        blur=mean(spectrum.blur),
        tellurics=mean(spectrum.tellurics),
        templates=mean(spectrum.templates),
    )
