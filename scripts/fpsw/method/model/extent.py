"""From components to lines: which belong together, their windows, and what these may leave out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.special import log_ndtr

from fpsw.arrays import Floats, Ints, Window
from fpsw.facts.search import FeatureKind
from fpsw.method.model.fit import Fit
from fpsw.method.model.terms import COLUMNS, Component, profile
from fpsw.method.numerics.windows import inside, merged, overlaps_any

# Over (S/N)^2, the share of a line that its window may lose on each side. That is a tenth of the
# flux's error at S/N 5, where selection adds more than that, and less for any brighter line.
LEFT_OUT = 0.3
MAX_LEFT_OUT = 0.02  # on each side, where a window must be cut to leave a baseline
MAX_MASKED_SHARE = 0.6  # of the band
SPIKE_SIGMA = 3.0  # that a line reaches without its strongest channel
SPIKE_WIDTH = 3.0  # channels; a wider component that is sure enough to be kept reaches that
EDGE_REACH = 0.35  # FWHM; a profile centred nearer to the band's end is not seen to fall
# Of the band. A steady baseline is wilder there than its prior allows, so a faint line must be seen
# to return to it, which takes two FWHM.
ROUGH_ENDS, BRIGHT_SNR = 0.08, 30.0
# The pedestals that a line may stand on: their FWHM over its window, and their offsets in FWHM.
PEDESTALS = np.array(list(product(2 ** np.linspace(0, 1.5, 4), np.linspace(-0.5, 0.5, 5)))).T


@dataclass(frozen=True)
class Group:
    """Components that make one feature. They are numbered among a fit's components."""

    kind: FeatureKind
    components: Ints
    lead: int  # the strongest
    window: Window


class Extents:
    """Of the components of a fit. Arrays are by component, in GHz and K."""

    def __init__(self, fit: Fit) -> None:
        self._fit, self._band = fit, fit.model.ladder.band
        self._room = MAX_MASKED_SHARE * self._band.span
        self._terms = [term for term in fit.terms if isinstance(term, Component)]
        self._amplitudes = fit.amplitudes[fit.components]
        self.centre, self.fwhm, self.sign = fit.gaussians
        self.area: Floats = self._amplitudes[:, 0]
        power = fit.information.diagonal()[::COLUMNS] / fit.noise
        self._snr = np.sqrt(power[fit.components])

    def groups(self, unbinned: bool, curved: bool) -> list[Group]:
        """`curved` is whether there surely is a steady baseline."""
        lone = self._lone() if unbinned else {}
        groups = self._grouped(list(lone), curved)
        # A lone channel belongs to a line that is higher beside it. Any other is a spike.
        kept = [i for one in groups if one.kind in ("line", "spike") for i in one.components]
        whole, spikes = np.pad(self._profile(np.array(kept, int), 1), 1), []
        for i, (top, own) in lone.items():
            if abs(own[1]) > np.abs(whole[top : top + 3] - own)[::2].max():
                spikes.append(i)
        return groups if len(spikes) == len(lone) else self._grouped(spikes, curved)

    def _grouped(self, spikes: list[int], curved: bool) -> list[Group]:
        """If a line would leave no baseline, its widest component is a hump, and the others are
        joined afresh."""
        is_gaussian, room = np.array([not term.edge for term in self._terms]), self._room
        humps = self._fit.model.lines.is_hump(self.fwhm) & is_gaussian
        while True:
            lines = self._joined(np.setdiff1d(np.flatnonzero(~humps), np.array(spikes, int)))
            too_wide = [one for one in lines if np.ptp(self._holding(one, MAX_LEFT_OUT)) > room]
            if not too_wide:
                break
            humps[too_wide[0][self.fwhm[too_wide[0]].argmax()]] = True
        groups = self._with_ends_marked([self.group(line) for line in lines], curved)
        groups += [self._spike(i) for i in spikes]
        return groups + [
            replace(self.group(hump), kind="hump") for hump in self._joined(np.flatnonzero(humps))
        ]

    def group(self, line: Ints) -> Group:
        """These as a line. Its window is cut, if it can be, to leave a baseline."""
        (low, high), room = self._holding(line), self._room
        if high - low > room:
            least = self._holding(line, MAX_LEFT_OUT)
            spare = max(room - np.ptp(least), 0) / 2
            low, high = max(low, least[0] - spare), min(high, least[1] + spare)
        return Group("line", line, int(line[self._snr[line].argmax()]), (float(low), float(high)))

    def with_pedestal(
        self, line: Group, windows: Sequence[Window], ln_none: float
    ) -> tuple[Window, float]:
        """Its window, and the rms area in K GHz that lies beyond the `windows` of all features.

        It may stand on a pedestal that is too faint to be a component. The odds of that are even
        beforehand, and it is up to about half as high as the line. The window holds it if it is
        likelier than not, and leaves a baseline. `ln_none` is ln P of no smooth baseline.
        """
        fit, grid, (ratio, offset) = self._fit, self._band.grid, PEDESTALS
        window, own = line.window, self._profile(line.components, 1)
        if all(member.spectrum.cycles == 1 for member in fit.model.ladder.likelihood.members):
            # Nothing has measured the drift, which leaves such bumps far more often.
            return window, abs(float(own @ (~inside(grid.frequency, windows) * grid.width)))
        fwhm = ratio * np.ptp(window)
        pedestals = list(map(Component, np.mean(line.window) + offset * fwhm, fwhm))
        # On no smooth baseline, and on the fitted one. What that has taken is baseline, and the
        # doubt about it is in the errors, so it leaves the pedestal no more room.
        bare = fit.on(fit.model.ladder.rung(0)).beside(pedestals)
        score, information = np.array([bare[0], fit.beside(pedestals)[0]])[..., 0], bare[1][:, 0]
        size = self.sign[line.lead] * abs(self.area[line.components].sum()) * ratio
        noise = fit.model.noise_at(fwhm)
        variance = 1 / (size**-2 + information / noise)
        snr = np.sign(size) * score / noise * np.sqrt(variance)
        # The area has a Gaussian prior, and so a Gaussian posterior, that is cut at 0.
        ln_cut = snr**2 / 2 + log_ndtr(snr)
        odds = fit.model.lines.allowed(fwhm) / len(fwhm) * 2 * np.sqrt(variance) / np.abs(size)
        ln_odds = np.log(odds) + ln_cut + np.array([[ln_none], [np.log1p(1e-9 - np.exp(ln_none))]])
        chance = np.exp(ln_odds - np.logaddexp.reduce(ln_odds, axis=None, initial=0))
        mean = snr + np.exp(-ln_cut) / np.sqrt(2 * np.pi)  # in sigma
        square = variance * (1 + snr * mean).clip(0)

        shapes = np.array([profile([one], np.eye(1, COLUMNS), grid) for one in pedestals])
        if chance.sum() > 0.5:
            pedestal = (chance / chance.sum() * mean * np.sqrt(variance)).sum(axis=0) @ shapes
            low, high = self._ends(np.abs(own) + pedestal, MAX_LEFT_OUT)
            wider = min(low, window[0]), max(high, window[1])
            has_room = np.diff(merged([wider, *windows])).sum() <= self._room
            # One that runs into a masked line is not seen to fall, and would be joined to that.
            apart = [m for m in fit.model.ladder.likelihood.masked if not overlaps_any(m, [window])]
            window = wider if has_room and not overlaps_any(wider, apart) else window
        outside = ~inside(grid.frequency, [window, *windows]) * grid.width
        further = np.sum(chance * square * (shapes @ outside) ** 2)
        return window, float(np.sqrt((own @ outside) ** 2 + further))

    def _profile(self, line: Ints, widening: Floats | float) -> Floats:
        """K on the band's grid."""
        pairs = zip(line, self.fwhm[line] * widening, strict=True)
        terms = [replace(self._terms[i], fwhm=fwhm) for i, fwhm in pairs]
        return profile(terms, self._amplitudes[line], self._band.grid)

    def _holding(self, line: Ints, lost: float | None = None) -> Window:
        """The window that leaves out this share of the profile on each side.

        A component's width is unsure by about 1 / (S/N), and it is taken as so much wider.
        """
        band, snr, centre = self._band, self._snr[line].clip(3), self.centre[line]
        lost = lost or LEFT_OUT / snr.max() ** 2
        low, high = self._ends(np.abs(self._profile(line, 1 + 1 / snr)), lost)
        low = min(low, centre.min() - band.channel / 2)
        high = max(high, centre.max() + band.channel / 2)
        return max(low, band.low), min(high, band.high)

    def _ends(self, heights: Floats, lost: float) -> Window:
        running = np.cumsum(np.append(0, heights))
        edges = np.linspace(self._band.low, self._band.high, len(running))
        low, high = np.interp(np.array([lost, 1 - lost]) * running[-1], running, edges).tolist()
        return low, high

    def _joined(self, components: Ints) -> list[Ints]:
        """Those whose windows meet, and which are likelier parts of one line than two lines."""
        prior, gaussians = self._fit.model.lines, self._fit.gaussians[:, components]
        low, high = np.reshape([self._holding(one) for one in components[:, None]], (-1, 2)).T
        linked = np.exp(prior.ln_alone(*gaussians[1:])) < prior.beside(gaussians, gaussians).T
        linked &= (low <= high[:, None]) & (low[:, None] <= high)
        count, labels = connected_components(linked, directed=False)
        return [components[labels == label] for label in range(count)]

    def _with_ends_marked(self, lines: list[Group], curved: bool) -> list[Group]:
        """A line must be seen to fall before the band ends, or a feature at its end begins."""
        band, rough = self._band, ROUGH_ENDS * self._band.span

        def at_end(line: Group, low: float, high: float) -> bool:
            reach = EDGE_REACH * self.fwhm[line.lead] + band.channel
            if not curved or self._snr[line.lead] > BRIGHT_SNR:
                low, high = band.low, band.high
            else:
                reach = max(reach, min(2 * self.fwhm[line.lead], rough))
            return not low + reach < self.centre[line.lead] < high - reach

        ends = [line.window for line in lines if at_end(line, band.low, band.high)]
        low = max([band.low] + [min(b, a + rough) for a, b in ends if a <= band.low])
        high = min([band.high] + [max(a, b - rough) for a, b in ends if b >= band.high])
        return [replace(one, kind="edge") if at_end(one, low, high) else one for one in lines]

    def _spike(self, i: int) -> Group:
        members, half = self._fit.model.ladder.likelihood.members, self._band.channel / 2
        frequency = np.concatenate([member.frequency for member in members])
        nearest = float(frequency[np.abs(frequency - self.centre[i]).argmin()])
        return Group("spike", np.array([i]), i, (nearest - half, nearest + half))

    def _lone(self) -> dict[int, tuple[int, Floats]]:
        """The components that are all but one channel: its number, and their K in and beside it."""
        lone = {}
        for i in np.flatnonzero(self.fwhm < SPIKE_WIDTH * self._band.channel).tolist():
            own = self._profile(np.array([i]), 1)
            top = int(np.abs(own).argmax())
            if self._snr[i] ** 2 * (own @ own - own[top] ** 2) < SPIKE_SIGMA**2 * (own @ own):
                lone[i] = top, np.pad(own, 1)[top : top + 3]
        return lone
