"""The doubts of a line. Each comes from measuring it again, in another part of the data or way."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from fpsw.arrays import Floats
from fpsw.facts.lines import Doubt, Line, LinePart, Split
from fpsw.findings import doubts
from fpsw.findings.record import Finding, Kind
from fpsw.method.lines.measure import DETECTION_SIGMA
from fpsw.method.lines.profiles import Spectrum
from fpsw.method.model.baselines import baselines_outside
from fpsw.method.model.shared import with_shared_baseline
from fpsw.method.model.unbiased import Unbiased
from fpsw.method.numerics.windows import inside, to_km_s
from fpsw.method.prepare.sub_bands import channel_edges
from fpsw.method.vetting import signatures
from fpsw.method.vetting.agreement import FALSE_ALARM, compare_fluxes, scatter_too_much
from fpsw.method.vetting.board_spectrum import BoardSpectrum

MIN_COVERED = 0.5  # of a line's window, for a board to measure it
MIN_FLUX_SHARE = 0.1  # of the line's, for a feature to matter; less is lost in calibration
MAX_MASKED = 0.2  # of the line; a wide one may hold a spur or two
MAX_NOISE = 2.0  # times the noise beside the window
# Of the line, that its own noise and the gain's may add. The first is under 1 / sqrt(samples).
SOURCE_NOISE = 0.05
BUMP_SIGMA = 7.0  # real baselines have local bumps of 4 to 6 sigma, which no model foresees
CONFIRMING_SIGMA = 2.0  # in a window that is already chosen, noise gives as much in 2 % of cases
OFF_REACH = 24  # windows on either side, over which the OFF's roughness is measured


@dataclass(frozen=True)
class BoardFlux:
    """One board's measurement of a line."""

    board: BoardSpectrum
    weights: Floats  # km/s of each of its channels in the window
    uncovered: float  # the line's flux where this board has no data, and is taken to agree
    share: float  # its weight in the mean of the boards

    @property
    def flux(self) -> float:
        return float(self.weights @ self.board.full.values) + self.uncovered


class Vetting:
    """Vets the lines of `spectrum`, which is the mean of `members`.

    `beside` are further boards on the source, and `blank` are feeds on blank sky.
    """

    def __init__(
        self,
        spectrum: Spectrum,
        members: Sequence[BoardSpectrum],
        beside: Sequence[BoardSpectrum] = (),
        blank: Sequence[BoardSpectrum] = (),
    ) -> None:
        self._spectrum, self._members, self._beside, self._blank = spectrum, members, beside, blank

    def vetted(self, line: Line) -> Line:
        """With its `doubts`, the reason for each, and its flux in each part of the data."""
        fluxes = self._fluxes(line, self._members)
        on_source = self._fluxes(line, [*self._members, *self._beside])
        several_boards = len({flux.board.observation for flux in on_source}) < len(on_source)
        by_board = _compared(_grouped("boards", on_source, _board_name) if several_boards else [])
        by_time = _compared(_stretches(line, fluxes))
        by_observation = _compared(_grouped("observations", fluxes, lambda b: b.observation))
        on_blank = self._fluxes(replace(line, detected=False), self._blank)
        blank = _grouped("blank", on_blank, _board_name)
        tests: dict[Doubt, Finding | None] = {
            "boards": _disagreement(doubts.LINE_DIFFERS_BY_BOARD, by_board),
            "observations": _disagreement(doubts.LINE_DIFFERS_BY_OBSERVATION, by_observation),
        }
        if line.detected and fluxes:
            unsteady = _disagreement(doubts.LINE_DIFFERS_BY_TIME, by_time)
            tests["cycles"] = unsteady or _flicker(line, fluxes)
            tests["off"] = _on_blank_sky(line, blank) or _in_off(line, fluxes)
            tests["interference"] = self._interference(line, fluxes)
            tests["baseline"] = self._baseline(line, fluxes)
            tests["unconfirmed"] = _unconfirmed(line, fluxes, on_source)
        raised = {doubt: finding.cause for doubt, finding in tests.items() if finding}
        parts = by_board + by_time + by_observation + blank
        return replace(line, doubts=list(raised), doubt_reasons=list(raised.values()), parts=parts)

    def _fluxes(self, line: Line, boards: Sequence[BoardSpectrum]) -> list[BoardFlux]:
        """The measurements of those boards that cover the line."""
        mean = self._spectrum
        channels = np.flatnonzero(inside(mean.frequency, line.windows))
        frequency, width = mean.frequency[channels], mean.width[channels]
        low, high = (ends[channels] for ends in channel_edges(mean.frequency, mean.width))
        km_s, fluxes = to_km_s(width, frequency), []
        held = (np.flatnonzero(inside(frequency, [window])) for window in line.windows)
        summed = [(low[own[0]], high[own[-1]]) for own in held if len(own)]
        for board in boards if len(channels) else ():
            spectrum = board.spectrum
            weights = board.weights(summed)
            if weights.sum() < MIN_COVERED * km_s.sum():
                continue
            edges = np.column_stack(channel_edges(spectrum.frequency, spectrum.width)).ravel()
            running = np.repeat(np.append(0, np.cumsum(spectrum.width)), 2)[1:-1]
            covered = (np.interp(high, edges, running) - np.interp(low, edges, running)) / width
            uncovered = (1 - covered).clip(0) * km_s @ mean.values[channels] * line.detected
            noise = weights @ (board.line_free.difference.broad_white * spectrum.width)
            fluxes.append(BoardFlux(board, weights, float(uncovered), weights.sum() ** 2 / noise))
        total = sum(flux.share for flux in fluxes)
        return [replace(flux, share=flux.share / total) for flux in fluxes]

    def _interference(self, line: Line, fluxes: list[BoardFlux]) -> Finding | None:
        values, error = self._spectrum.values, self._spectrum.error
        channels = np.flatnonzero(inside(self._spectrum.frequency, line.windows))
        near = slice(max(channels[0] - 2, 0), channels[-1] + 3)
        if signatures.rings(values[near], error[near]):
            return doubts.LINE_RINGS()
        top = int(channels[(values[channels] * np.sign(line.snr)).argmax()])
        correlation = np.mean([flux.board.spectrum.correlation[:1].sum() for flux in fluxes])
        narrow = abs(values[top]) > abs(values[channels].sum()) / 3
        narrow &= all(flux.board.unbinned for flux in fluxes)
        if narrow and signatures.is_unresolved(values, error, top, float(correlation)):
            return doubts.LINE_UNRESOLVED()
        sums = np.zeros(4)
        for flux in fluxes:
            board, squares = flux.board, flux.board.full.values**2
            variances = board.spectrum.white, board.line_free.difference.white
            by_channel = [board.diagnostics.masked, *variances, squares]
            # By power, so that the empty channels of a wide window count for little.
            power = flux.weights * squares
            sums += flux.share * (by_channel @ power) / (power.sum() or 1.0)
        masked, variance, usual, square = sums
        if masked > MAX_MASKED:
            return doubts.LINE_AT_MASKED_CHANNELS()
        if variance > MAX_NOISE**2 * usual + SOURCE_NOISE**2 * square:
            return doubts.LINE_AT_NOISY_CHANNELS(factor=np.sqrt(variance / usual))
        return None

    def _baseline(self, line: Line, fluxes: list[BoardFlux]) -> Finding | None:
        change = variance = 0.0
        for flux in fluxes:
            learnt, weights = self._with_learnt_baselines[flux.board], flux.weights
            change += flux.share * float(weights @ (learnt.full.values - flux.board.full.values))
            variance += flux.share**2 * (
                _variance(learnt.full, weights) - _variance(learnt.drift_only, weights)
            )
        total, error = line.flux_k_km_s + change, np.sqrt(max(variance, 0))
        if total * np.sign(line.snr) > max(DETECTION_SIGMA * error, abs(line.flux_k_km_s) / 3):
            return None
        return doubts.LINE_MAY_BE_BASELINE(flux_k_km_s=total, error_k_km_s=error)

    @cached_property
    def _with_learnt_baselines(self) -> dict[BoardSpectrum, BoardSpectrum]:
        """A polynomial that the user has chosen is only one of the plausible baselines."""
        fixed = [board for board in self._members if not board.spectrum.learns_baseline]
        learnt = {board: board for board in self._members}
        if fixed:
            spectra = [replace(board.spectrum, learns_baseline=True) for board in fixed]
            spectra = with_shared_baseline(spectra, baselines_outside(spectra, fixed[0].masked))
            for board, spectrum in zip(fixed, spectra, strict=True):
                learnt[board] = replace(board, spectrum=spectrum, published=None)
        return learnt


def _variance(spectrum: Unbiased, weights: Floats) -> float:
    return float(spectrum.covariance_of(weights[None])[0, 0])


def _board_name(board: BoardSpectrum) -> str:
    return f"board {board.board}"


def _grouped(
    split: Split, fluxes: list[BoardFlux], name_of: Callable[[BoardSpectrum], str]
) -> list[LinePart]:
    """The mean flux of the boards of each name."""
    groups: dict[str, list[BoardFlux]] = {}
    for flux in fluxes:
        groups.setdefault(name_of(flux.board), []).append(flux)
    parts = []
    for name, group in groups.items():
        shares = np.array([flux.share for flux in group]) / sum(flux.share for flux in group)
        variances = [_variance(flux.board.full, flux.weights) for flux in group]
        mean, error = shares @ [flux.flux for flux in group], np.sqrt(shares**2 @ variances)
        parts.append(LinePart(split=split, name=name, flux_k_km_s=mean, flux_err_k_km_s=error))
    return parts


def _stretches(line: Line, fluxes: list[BoardFlux]) -> list[LinePart]:
    """The flux in each stretch of time, over all boards. One that lacks it is taken as steady."""
    count = max((len(flux.board.stretches) for flux in fluxes), default=0)
    totals, variance = np.full(count, line.flux_k_km_s), np.zeros(count)
    for flux in fluxes if count else ():
        board, shares = flux.board, np.full(count, 1 / count)
        known = len(board.stretches)
        totals[:known] += flux.share * board.stretches @ flux.weights
        shares[:known] = board.diagnostics.shares
        variance += flux.share**2 * _variance(board.line_free, flux.weights) / shares
    return [
        LinePart(
            split="cycles",
            name=f"time {i + 1} of {count}",
            flux_k_km_s=float(totals[i]),
            flux_err_k_km_s=float(np.sqrt(variance[i])),
        )
        for i in range(count)
    ]


def _fluxes_and_errors(parts: list[LinePart]) -> Floats:
    return np.array([(part.flux_k_km_s, part.flux_err_k_km_s) for part in parts]).T


def _compared(parts: list[LinePart]) -> list[LinePart]:
    """Each with whether it agrees with the others. A lone part is no split, and is dropped."""
    if len(parts) < 2:
        return []
    agrees = compare_fluxes(*_fluxes_and_errors(parts)).agrees.tolist()
    return [replace(part, agrees=ok) for part, ok in zip(parts, agrees, strict=True)]


def _disagreement(kind: Kind, parts: list[LinePart]) -> Finding | None:
    if not parts:
        return None
    fluxes, errors = _fluxes_and_errors(parts)
    if not all(part.agrees for part in parts):
        order = np.argsort([bool(part.agrees) for part in parts], kind="stable")
    elif scatter_too_much(fluxes, errors):
        rising = np.argsort(compare_fluxes(fluxes, errors).pulls)
        order = np.column_stack([rising, rising[::-1]]).ravel()[: len(parts)]  # both ends in turn
    else:
        return None
    if len(parts) > doubts.MAX_NAMED:  # those that are named must show the disagreement
        parts = [parts[i] for i in order]
    return kind(fluxes=doubts.PartFluxes(parts))


def _flicker(line: Line, fluxes: list[BoardFlux]) -> Finding | None:
    """A line that varies too fast for the stretches to show it becomes a mode of the drift."""
    found = sum(flux.share**2 * _variance(flux.board.drift_only, flux.weights) for flux in fluxes)
    usual = sum(flux.share**2 * _variance(flux.board.line_free, flux.weights) for flux in fluxes)
    if found < MAX_NOISE**2 * usual + (SOURCE_NOISE * line.flux_k_km_s) ** 2:
        return None
    return doubts.LINE_FLICKERS(factor=np.sqrt(found / usual))


def _unconfirmed(line: Line, fluxes: list[BoardFlux], on_source: list[BoardFlux]) -> Finding | None:
    """A mean of several boards, cycles or nights is left to the doubts that compare them."""
    (own, *more), peak = fluxes, (line.top_channel_k or 0.0) / (line.top_channel_err_k or 1.0)
    fitted = line.fit.peak_k / line.fit.peak_err_k if line.fit else 0.0
    snr = max(map(abs, (line.snr, line.search_snr or 0.0, peak, fitted)))
    if more or own.board.spectrum.cycles > 1 or snr >= BUMP_SIGMA:
        return None
    beside = [one for one in on_source if one.board is not own.board]
    for other in _grouped("boards", beside, lambda _: "the others"):
        if np.sign(line.snr) * other.flux_k_km_s > CONFIRMING_SIGMA * other.flux_err_k_km_s:
            return None
    return doubts.LINE_UNCONFIRMED(snr=snr)


def _on_blank_sky(line: Line, blank: list[LinePart]) -> Finding | None:
    sigmas = -ndtri(FALSE_ALARM / 2 / max(len(blank), 1))
    least = MIN_FLUX_SHARE * abs(line.flux_k_km_s)
    seen = [p for p in blank if abs(p.flux_k_km_s) > max(sigmas * p.flux_err_k_km_s, least)]
    return doubts.LINE_ON_BLANK_SKY(fluxes=doubts.PartFluxes(seen)) if seen else None


def _in_off(line: Line, fluxes: list[BoardFlux]) -> Finding | None:
    """Look for a feature as wide as the line's window in the mean of the boards' OFFs."""
    offs = [(flux.share, flux.board.spectrum, flux.board.diagnostics.off) for flux in fluxes]
    (low, high), step = line.window_ghz, min(np.median(axis.width) for _, axis, _ in offs)
    size = max(round((high - low) / step), 1)
    grid = low + step * (0.5 + np.arange(-OFF_REACH * size, (OFF_REACH + 1) * size))
    for _, axis, _ in offs:
        grid = grid[(grid >= axis.frequency[0]) & (grid <= axis.frequency[-1])]
    if not len(grid) or grid[0] > low:
        return None
    off = np.sum([share * np.interp(grid, axis.frequency, off) for share, axis, off in offs], 0)
    total = signatures.local_feature(off, int(np.searchsorted(grid, low)), size, FALSE_ALARM)
    feature = to_km_s(total * float(step), low)
    if abs(feature) < MIN_FLUX_SHARE * abs(line.flux_k_km_s):
        return None
    return doubts.LINE_IN_OFF(flux_k_km_s=feature)
