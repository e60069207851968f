"""The doubts of a line. Each comes from measuring it again, in another part or way."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from fpsw.arrays import C_KM_S, Floats
from fpsw.facts.lines import Doubt, Line, LinePart, Split
from fpsw.method.lines.measure import DETECTION_SIGMA
from fpsw.method.lines.profiles import BareSpectrum
from fpsw.method.model.baselines import baselines_outside
from fpsw.method.model.shared import with_shared_baseline
from fpsw.method.numerics.windows import inside
from fpsw.method.prepare.sub_bands import channel_edges
from fpsw.method.vetting import signatures
from fpsw.method.vetting.agreement import FALSE_ALARM, compare, scatter_too_much
from fpsw.method.vetting.witness import BoardSpectrum

MIN_COVERED = 0.5  # of a line's window, for a board to have a say
MATTERS = 0.1  # of the flux; less is lost in calibration
MUCH_MASKED = 0.2  # of the line; a wide one may hold a spur or two
NOISY = 2.0  # times the noise beside the window
# Of the line, that its own noise and the gain's may add. The first is under 1 / sqrt(samples).
OWN_NOISE = 0.05
OFF_REACH = 24  # windows on either side, over which the OFF's roughness is measured
MAX_NAMED = 4


@dataclass(frozen=True)
class _Say:
    """One witness's part in one line."""

    witness: BoardSpectrum
    weights: Floats  # km/s, of its channels
    lacking: float  # the line's flux where it has no data. It is taken to agree there.
    share: float

    @property
    def flux(self) -> float:
        return float(self.weights @ self.witness.whole.values) + self.lacking


class Vetting:
    """Of the lines of `spectrum`, which is made of the witnesses `own`.

    `beside` are further boards on the source, and `blank` are feeds on blank sky.
    """

    def __init__(
        self,
        spectrum: BareSpectrum,
        own: Sequence[BoardSpectrum],
        beside: Sequence[BoardSpectrum] = (),
        blank: Sequence[BoardSpectrum] = (),
    ) -> None:
        self._spectrum, self._own, self._beside, self._blank = spectrum, own, beside, blank

    def vetted(self, line: Line) -> Line:
        """With its `doubts`, the reason for each, and its flux in each part of the data."""
        says = self._says(line, self._own)
        boards = self._says(line, [*self._own, *self._beside])
        several = len({say.witness.observation for say in boards}) < len(boards)
        splits: dict[Split, list[LinePart]] = {
            "boards": _grouped("boards", boards * several, _board_name),
            "cycles": _stretches(line, says),
            "observations": _grouped("observations", says, lambda own: own.observation),
        }
        splits = {split: _judged(own) for split, own in splits.items() if len(own) > 1}
        blank = _grouped(
            "blank", self._says(replace(line, detected=False), self._blank), _board_name
        )
        reasons: dict[Doubt, str | None] = {
            "boards": _disagreement(splits.get("boards", [])),
            "observations": _disagreement(splits.get("observations", [])),
        }
        if line.detected and says:
            reasons["cycles"] = _disagreement(splits.get("cycles", [])) or _flicker(line, says)
            reasons["off"] = _on_blank_sky(line, blank) or _in_off(line, says)
            reasons["interference"] = self._interference(line, says)
            reasons["baseline"] = self._baseline(line, says)
        doubts = {doubt: reason for doubt, reason in reasons.items() if reason}
        parts = [part for own in splits.values() for part in own] + blank
        return replace(line, doubts=list(doubts), doubt_reasons=list(doubts.values()), parts=parts)

    def _says(self, line: Line, witnesses: Sequence[BoardSpectrum]) -> list[_Say]:
        whole = self._spectrum
        own = np.flatnonzero(inside(whole.frequency, [line.window_ghz]))
        frequency, width = whole.frequency[own], whole.width[own]
        low, high = (ends[own] for ends in channel_edges(whole.frequency, whole.width))
        speeds, says = width / frequency * C_KM_S, []
        for witness in witnesses if len(own) else ():
            spectrum = witness.spectrum
            weights = witness.weights((low[0], high[-1]))
            if weights.sum() < MIN_COVERED * speeds.sum():
                continue
            edges = np.column_stack(channel_edges(spectrum.frequency, spectrum.width)).ravel()
            running = np.repeat(np.append(0, np.cumsum(spectrum.width)), 2)[1:-1]
            covered = (np.interp(high, edges, running) - np.interp(low, edges, running)) / width
            lacking = (1 - covered).clip(0) * speeds @ whole.values[own] * line.detected
            noise = weights @ (witness.blank.spectrum.broad_white * spectrum.width)
            says.append(_Say(witness, weights, float(lacking), weights.sum() ** 2 / noise))
        total = sum(say.share for say in says)
        return [replace(say, share=say.share / total) for say in says]

    def _interference(self, line: Line, says: list[_Say]) -> str | None:
        whole = self._spectrum
        own = np.flatnonzero(inside(whole.frequency, [line.window_ghz]))
        near = slice(max(own[0] - 2, 0), own[-1] + 3)
        if signatures.rings(whole.values[near], whole.error[near]):
            return "It rings from channel to channel."
        top = int(own[(whole.values[own] * np.sign(line.snr)).argmax()])
        correlation = np.mean([say.witness.spectrum.correlation[:1].sum() for say in says])
        alone = abs(whole.values[top]) > abs(whole.values[own].sum()) / 3
        alone &= all(say.witness.unbinned for say in says)
        if alone and signatures.is_unresolved(whole.values, whole.error, top, float(correlation)):
            return "It is narrower than the spectrometer's resolution."
        sums = np.zeros(4)
        for say in says:
            witness, values = say.witness, say.witness.whole.values
            share = witness.diagnostics.masked if witness.diagnostics else 0 * values
            by_channel = [share, witness.spectrum.white, witness.blank.spectrum.white, values**2]
            # By power, so that the empty channels of a wide window count for little.
            power = say.weights * values**2
            sums += say.share * (by_channel @ power) / (power.sum() or 1.0)
        masked, variance, usual, square = sums
        if masked > MUCH_MASKED:
            return "It lies at channels that were masked as interference."
        if variance > NOISY**2 * usual + OWN_NOISE**2 * square:
            return f"Its channels have {np.sqrt(variance / usual):.1f} times the noise beside them."
        return None

    def _baseline(self, line: Line, says: list[_Say]) -> str | None:
        change = variance = 0.0
        for say in says:
            learnt, weights = self._with_learnt_baselines[say.witness], say.weights
            change += say.share * float(weights @ (learnt.whole.values - say.witness.whole.values))
            variance += say.share**2 * (
                learnt.whole.variance(weights) - learnt.drifting.variance(weights)
            )
        flux, error = line.flux_k_km_s + change, np.sqrt(max(variance, 0))
        if flux * np.sign(line.snr) > max(DETECTION_SIGMA * error, abs(line.flux_k_km_s) / 3):
            return None
        return (
            f"On the baselines that the rest of the band allows, its flux is {flux:.3g} ± "
            f"{error:.2g} K km/s."
        )

    @cached_property
    def _with_learnt_baselines(self) -> dict[BoardSpectrum, BoardSpectrum]:
        """A polynomial that the user has chosen is only one of the plausible baselines."""
        fixed = [witness for witness in self._own if not witness.spectrum.learns]
        learnt = {witness: witness for witness in self._own}
        if fixed:
            spectra = [replace(witness.spectrum, learns=True) for witness in fixed]
            spectra = with_shared_baseline(spectra, baselines_outside(spectra, fixed[0].masked))
            learnt |= {w: replace(w, spectrum=own) for w, own in zip(fixed, spectra, strict=True)}
        return learnt


def _board_name(witness: BoardSpectrum) -> str:
    return f"board {witness.board}"


def _grouped(
    split: Split, says: list[_Say], name_of: Callable[[BoardSpectrum], str]
) -> list[LinePart]:
    groups: dict[str, list[_Say]] = {}
    for say in says:
        groups.setdefault(name_of(say.witness), []).append(say)
    parts = []
    for name, own in groups.items():
        shares = np.array([say.share for say in own]) / sum(say.share for say in own)
        variances = [say.witness.whole.variance(say.weights) for say in own]
        flux, error = shares @ [say.flux for say in own], np.sqrt(shares**2 @ variances)
        parts.append(LinePart(split=split, name=name, flux_k_km_s=flux, flux_err_k_km_s=error))
    return parts


def _stretches(line: Line, says: list[_Say]) -> list[LinePart]:
    """The first stretch of every witness, then the second. One that lacks it is taken as steady."""
    count = max((len(say.witness.stretches) for say in says), default=0)
    flux, variance = np.full(count, line.flux_k_km_s), np.zeros(count)
    for say in says if count else ():
        witness, shares = say.witness, np.full(count, 1 / count)
        if own := len(witness.stretches):
            assert witness.diagnostics
            flux[:own] += say.share * witness.stretches @ say.weights
            shares[:own] = witness.diagnostics.shares
        variance += say.share**2 * witness.blank.variance(say.weights) / shares
    return [
        LinePart(
            split="cycles",
            name=f"time {i + 1} of {count}",
            flux_k_km_s=float(flux[i]),
            flux_err_k_km_s=float(np.sqrt(variance[i])),
        )
        for i in range(count)
    ]


def _fluxes(parts: list[LinePart]) -> Floats:
    """And their errors."""
    return np.array([(own.flux_k_km_s, own.flux_err_k_km_s) for own in parts]).T


def _judged(parts: list[LinePart]) -> list[LinePart]:
    verdict = compare(*_fluxes(parts))
    return [replace(own, agrees=bool(ok)) for own, ok in zip(parts, verdict.agrees, strict=True)]


def _listed(parts: Sequence[LinePart]) -> str:
    said = [f"{own.flux_k_km_s:.3g} ± {own.flux_err_k_km_s:.2g} in {own.name}" for own in parts]
    more = f" and {len(said) - MAX_NAMED} more" * (len(said) > MAX_NAMED)
    return ", ".join(said[:MAX_NAMED]) + more


def _disagreement(parts: list[LinePart]) -> str | None:
    if all(own.agrees for own in parts) and not (parts and scatter_too_much(*_fluxes(parts))):
        return None
    odd_first = sorted(parts, key=lambda own: own.agrees) if len(parts) > MAX_NAMED else parts
    return f"Its flux in K km/s is {_listed(odd_first)}."


def _flicker(line: Line, says: list[_Say]) -> str | None:
    """A line that varies too fast for the stretches to show it becomes a mode of the drift."""
    found = sum(say.share**2 * say.witness.drifting.variance(say.weights) for say in says)
    usual = sum(say.share**2 * say.witness.blank.variance(say.weights) for say in says)
    if found < NOISY**2 * usual + (OWN_NOISE * line.flux_k_km_s) ** 2:
        return None
    return (
        f"It varies from dump to dump, which raises its error {np.sqrt(found / usual):.1f} times."
    )


def _on_blank_sky(line: Line, blank: list[LinePart]) -> str | None:
    limit, least = -ndtri(FALSE_ALARM / 2 / max(len(blank), 1)), MATTERS * abs(line.flux_k_km_s)
    seeing = [
        own for own in blank if abs(own.flux_k_km_s) > max(limit * own.flux_err_k_km_s, least)
    ]
    return f"It is also seen on blank sky, in K km/s {_listed(seeing)}." if seeing else None


def _in_off(line: Line, says: list[_Say]) -> str | None:
    spectra = [
        (say.share, say.witness.spectrum, own.off)
        for say in says
        if (own := say.witness.diagnostics)
    ]
    if not spectra:
        return None
    (low, high), step = line.window_ghz, min(np.median(own[1].width) for own in spectra)
    size = max(round((high - low) / step), 1)
    grid = low + step * (0.5 + np.arange(-OFF_REACH * size, (OFF_REACH + 1) * size))
    for _, spectrum, _ in spectra:
        grid = grid[(grid >= spectrum.frequency[0]) & (grid <= spectrum.frequency[-1])]
    if not len(grid) or grid[0] > low:
        return None
    off = np.sum([share * np.interp(grid, own.frequency, off) for share, own, off in spectra], 0)
    total = signatures.local_feature(off, int(np.searchsorted(grid, low)), size, FALSE_ALARM)
    flux = total * step / low * C_KM_S
    if abs(flux) < MATTERS * abs(line.flux_k_km_s):
        return None
    return f"The OFF has a feature of {flux:.3g} K km/s there too."
