"""Trace a candidate line and its window, on a baseline that is learnt without it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypeVar

import numpy as np

from fpsw.arrays import Window
from fpsw.method.bank import Bank, extent
from fpsw.method.baseline import Model, learn
from fpsw.method.matched_filter import Survey
from fpsw.method.model.difference import Difference
from fpsw.method.numerics.windows import FWHM_PER_SIGMA, inside, merged, to_ghz, to_km_s
from fpsw.method.sharp import sharp_windows

DOUBTFUL_SIGMA = 2.5
REFITS = 3
MODELS_KEPT, SURVEYS_KEPT = 16, 24
MASK_STEPS = 128  # across the band
MIN_WINDOW_REACH = 1.0  # FWHM on each side; with the margin, 99.8 % of a Gaussian
WINDOW_DEPTH = 0.3  # a window ends where its line has fallen to this share of the noise
WINDOW_MARGIN = 0.15  # of the window, on each side: for wings too faint to show
# A template can be a fifth too narrow, which leaves much of a bright line outside its window.
BRIGHT, BRIGHT_ROOM = 100.0, 1.3  # times the noise; times the window
WING_SIGMA = 2.5
NEIGHBOUR_SIGMA = 5.0
SHOULDER = 0.25  # of the line's peak
SHOULDER_ROOM, MAX_ROOM = 1.5, 0.35  # of a window on each side; of the band in all
MAX_WINGS = 20
MAX_WING_SHARE = 1 / 12  # of the band
MAX_MASKED_SHARE = 0.6  # of the band, by one window and by all that are found

Kind = Literal["line", "spike", "edge"]
K = TypeVar("K")
V = TypeVar("V")


@dataclass(frozen=True)
class Candidate:
    centre_ghz: float
    fwhm_km_s: float
    peak_k: float
    snr: float  # negative for absorption
    false_alarm: float  # the chance that noise or baseline gives as much anywhere in the search
    window: Window
    kind: Kind = "line"


class Baselines:
    """Learns the baseline outside any windows, and remembers the last few."""

    def __init__(self, spectra: Sequence[Difference]) -> None:
        self._spectra, (self._band, self._channel) = spectra, extent(spectra)
        self._sharp = merged(w for s in spectra if s.learns for w in sharp_windows(s))
        self._models: dict[bytes, Model] = {}

    def outside(self, masked: Sequence[Window]) -> Model:
        windows, (start, end) = [*masked, *self._sharp], self._band
        # Rounded outward, so that windows which hardly differ share one fit.
        if (step := (end - start) / MASK_STEPS) > 2 * self._channel:
            ends = (np.reshape(windows, (-1, 2)) - start) / step
            rounded = np.column_stack([np.floor(ends[:, 0]), np.ceil(ends[:, 1])])
            windows = [(low, high) for low, high in start + step * rounded]
        key = b"".join(inside(s.frequency, windows).tobytes() for s in self._spectra)
        return _recalled(self._models, key, MODELS_KEPT, lambda: learn(self._spectra, windows))


class Tracer:
    """Finds templates and their windows. `masked` are those of other lines, declared ones aside."""

    def __init__(self, bank: Bank, declared: Sequence[Window]) -> None:
        self.bank, self.declared = bank, list(declared)
        self._span = bank.band[1] - bank.band[0]
        self.stiff = Model.as_given([spectrum.unlearnt() for spectrum in bank.spectra])
        self._baselines = Baselines(bank.spectra)
        self._surveys: dict[tuple[Model, tuple[Window, ...], Window | None], Survey] = {}

    def model(self, masked: Sequence[Window]) -> Model:
        """The baseline of the channels outside these windows and the declared ones."""
        return self._baselines.outside([*self.declared, *masked])

    def share(self, windows: Sequence[Window]) -> float:
        return sum(high - low for low, high in merged(windows)) / self._span

    def fills_band(self, windows: Sequence[Window]) -> bool:
        return self.share(windows) > MAX_MASKED_SHARE

    def survey(self, model: Model, masked: Sequence[Window], core: Window | None = None) -> Survey:
        """Of all templates, or at least of those centred in `core`."""
        windows = (*self.declared, *masked)
        core = None if (model, windows, None) in self._surveys else core

        def make() -> Survey:
            return Survey(
                self.bank, model, windows, inside(self.bank.centre, [core]) if core else None
            )

        return _recalled(self._surveys, (model, windows, core), SURVEYS_KEPT, make)

    def top(self, survey: Survey, within: Window = (-np.inf, np.inf)) -> Candidate | None:
        allowed = np.flatnonzero(inside(survey.centre, [within]))
        if allowed.size == 0:
            return None
        top = int(allowed[np.argmax(np.abs(survey.snr[allowed]))])
        centre, fwhm = survey.template(top)
        peak, snr = float(survey.peak[top]), float(survey.snr[top])
        return Candidate(centre, to_km_s(fwhm, centre), peak, snr, 1.0, self._window(survey, top))

    def _window(self, survey: Survey, trial: int) -> Window:
        depth = np.log(max(abs(survey.peak[trial]) / (WINDOW_DEPTH * self.bank.noise), 1.0))
        centre, fwhm = survey.template(trial)
        reach = fwhm * max(MIN_WINDOW_REACH, np.sqrt(2 * depth) / FWHM_PER_SIGMA)
        if abs(survey.peak[trial]) > BRIGHT * self.bank.noise:
            reach *= BRIGHT_ROOM
        return self._bounded(centre - reach, centre + reach)

    def _bounded(self, low: float, high: float) -> Window:
        spare = max(0.0, high - low - MAX_MASKED_SHARE * self._span * 0.99) / 2
        first, last = self.bank.band
        return float(max(low + spare, first)), float(min(high - spare, last))

    def grown(self, line: Candidate, masked: list[Window]) -> Candidate:
        """The line and its window, once the baseline is learnt without them."""
        core = line.window
        model = self.model([*masked, core])
        line = self.top(self.survey(model, masked, core), core) or line
        if abs(line.snr) < DOUBTFUL_SIGMA:
            return replace(line, window=core)

        window = self._with_shoulder(line, masked) if model.parts else line.window
        for refits_left in reversed(range(REFITS)):
            model = self.model([*masked, window])
            line = self.top(self.survey(model, masked, core), core) or line
            if not refits_left:
                break
            low, high = self._with_wings(line, model, masked).window
            if max(window[0] - low, high - window[1]) < self.bank.channel / 2:
                break
            window = min(low, window[0]), max(high, window[1])
        half = to_ghz(line.fwhm_km_s, line.centre_ghz) / 2  # the last fit may have moved
        ends = *window, *self._bounded(line.centre_ghz - half, line.centre_ghz + half)
        return replace(line, window=(min(ends), max(ends)))

    def _with_shoulder(self, line: Candidate, masked: list[Window]) -> Window:
        """What passes for baseline beside a line may be its shoulder, which gets room to show."""
        core, size = line.window, np.ptp(line.window)
        room = np.clip((MAX_ROOM * self._span - size) / 2, 0, SHOULDER_ROOM * size)
        roomy = self.model([*masked, (core[0] - room, core[1] + room)])
        whole = self.top(self.survey(roomy, masked, core), core) or line
        return self._with_wings(whole, roomy, masked, SHOULDER * abs(whole.peak_k)).window

    def _with_wings(
        self, line: Candidate, model: Model, masked: list[Window], least_peak: float = 0.0
    ) -> Candidate:
        """Widen the window over a shoulder or wing, which would else be fitted as baseline.

        Only a few trials touch the window, so they need less S/N than the blind search does.
        """
        (low, high), neighbours = line.window, list(masked)
        widest = MAX_WING_SHARE * self._span
        for _ in range(MAX_WINGS):
            reach = min(high - low, widest)
            centre, fwhm = self.bank.centre, self.bank.fwhm
            near = (fwhm < reach) & (centre + fwhm > low - reach) & (centre - fwhm < high + reach)
            survey = Survey(self.bank, model, [*self.declared, *neighbours, (low, high)], near)
            centre, fwhm, snr = survey.centre, survey.fwhm, np.sign(line.snr) * survey.snr
            touching = (centre + fwhm / 2 > low) & (centre - fwhm / 2 < high)
            # By chance, many narrow templates would pass the low bar, and a wide one take the band.
            fitting = fwhm > to_ghz(line.fwhm_km_s, line.centre_ghz) / 3
            fitting &= np.abs(survey.peak) > least_peak
            if not (snr[touching & fitting] > WING_SIGMA).any():
                break
            best = int(np.where(touching & fitting, snr, 0).argmax())
            wing = self._window(survey, best)
            apart = np.where(~touching & inside(centre, [wing]), snr, 0)
            if apart.max() > max(snr[best], NEIGHBOUR_SIGMA):  # no wing, but another line
                neighbours.append(self._window(survey, int(apart.argmax())))
                continue
            wider = min(low, wing[0]), max(high, wing[1])
            if (1 + 2 * WINDOW_MARGIN) * self.share([wider]) > MAX_MASKED_SHARE:
                break
            low, high = wider
        margin = WINDOW_MARGIN * (high - low)
        return replace(line, window=self._bounded(low - margin, high + margin))


def _recalled(kept: dict[K, V], key: K, most: int, make: Callable[[], V]) -> V:
    """Keeps those that were last asked for."""
    kept[key] = kept.pop(key) if key in kept else make()
    if len(kept) > most:
        del kept[next(iter(kept))]
    return kept[key]
