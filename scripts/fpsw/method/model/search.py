"""A blind search for lines of either sign, over centre and width."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fpsw.arrays import Window
from fpsw.method.bank import Bank
from fpsw.method.baseline import Model
from fpsw.method.judging import GLARING_SIGMA, Judge, Verdict
from fpsw.method.matched_filter import Survey
from fpsw.method.model.difference import Difference
from fpsw.method.numerics.windows import inside, merged, to_km_s
from fpsw.method.sharp import lone_channels
from fpsw.method.tracing import Baselines, Candidate

MAX_LINES = 40
MAX_DOUBTFUL = 8  # masked in a row, in case they are lines that hide one another


@dataclass(frozen=True)
class Search:
    found: list[Candidate]
    best_rejected: Candidate | None
    windows: list[Window]  # of the lines found, joined where they meet
    artefacts: list[Candidate]  # as significant, and kept out of the baseline, but no lines
    absorbed: Candidate | None  # the strongest feature that was left to the baseline
    complete: bool  # False if it stopped with lines left, for their number or their share

    @property
    def masked(self) -> list[Window]:
        return self.windows + [artefact.window for artefact in self.artefacts]


def search(
    spectra: Sequence[Difference],
    declared: Sequence[Window],
    false_alarm: float,
    max_fwhm: float,
    unbinned: bool = False,
) -> tuple[Search, Model]:
    """Search independent spectra of one band together, outside the declared windows.

    Also gives the baseline that is left. In `unbinned` spectra a lone channel is no line.
    """
    spikes = _plain_spikes(spectra, declared) if unbinned else []
    judge = Judge(Bank(spectra, max_fwhm), [*declared, *(spike.window for spike in spikes)])
    first = _forward(judge, false_alarm)
    second = _backward(judge, first.found, false_alarm)
    found = second.found
    found = [replace(line, kind=judge.kind(line, found, unbinned)) for line in found]
    found += spikes
    found.sort(key=lambda line: -abs(line.snr))
    lines = [line for line in found if line.kind == "line"]
    artefacts = [line for line in found if line.kind != "line"]
    rejected, windows = second.rejected or first.rejected, _joined(lines, judge.bank.channel)
    result = Search(lines, rejected, windows, artefacts, first.absorbed, first.complete)
    return result, judge.model(result.masked)


def baseline_left(spectra: Sequence[Difference], windows: Sequence[Window]) -> Model:
    """What `search` gives beside its result, from the windows that were declared and masked."""
    return Baselines(spectra).outside(windows)


def _plain_spikes(spectra: Sequence[Difference], declared: Sequence[Window]) -> list[Candidate]:
    """Masked first: each would take a round of the search, and many would pass for a line."""
    spikes = {}
    for spectrum in spectra:
        for channel, height in zip(*lone_channels(spectrum), strict=True):
            centre, width = float(spectrum.frequency[channel]), float(spectrum.width[channel])
            snr = float(height / np.sqrt(spectrum.white[channel]))
            window = centre - width / 2, centre + width / 2
            if not inside(np.array(centre), declared):
                speed = to_km_s(width, centre)
                spikes[centre] = Candidate(centre, speed, float(height), snr, 0.0, window, "spike")
    return list(spikes.values())


def least_false_alarm(spectrum: Difference, max_fwhm: float) -> float:
    """Of the best template, in a spectrum that is taken to have no baseline beyond its modes."""
    survey = Survey(Bank([spectrum], max_fwhm), Model.as_given([spectrum]), [])
    return survey.false_alarm(float(np.abs(survey.snr).max())) if len(survey.snr) else 1.0


@dataclass(frozen=True)
class _Pass:
    found: list[Candidate]
    rejected: Candidate | None
    absorbed: Candidate | None = None
    complete: bool = True


def _forward(judge: Judge, false_alarm: float) -> _Pass:
    """Mask candidates from the strongest down. One that passes vouches for those before it."""
    found: list[Candidate] = []
    doubtful: list[Candidate] = []
    failed: list[Verdict] = []
    complete = True
    while len(doubtful) < MAX_DOUBTFUL:
        masked = [line.window for line in found + doubtful]
        # Of those that fail in a row, only the first is reported.
        if (verdict := judge.best(masked, false_alarm if failed else 1.0)) is None:
            break
        passes = verdict.line.false_alarm < false_alarm
        line = verdict.line if passes else verdict.absorbed
        failed += [verdict] * (not passes)
        if not line or len(found) >= MAX_LINES or judge.fills_band([*masked, line.window]):
            complete = not passes
            break
        doubtful.append(line)
        if passes:
            found, doubtful, failed = found + doubtful, [], []
    if not failed:
        return _Pass(found, None, None, complete)
    return _Pass(found, failed[0].line, failed[0].absorbed, complete)


def _backward(judge: Judge, found: list[Candidate], false_alarm: float) -> _Pass:
    """A bright line bends the baseline under the others: judge each again with the rest masked."""
    dropped = None
    groups = {
        (low, high): [line for line in found if low <= line.window[0] <= high]
        for low, high in merged(line.window for line in found)
    }
    for window, own in sorted(groups.items(), key=lambda g: max(abs(x.snr) for x in g[1])):
        if any(abs(line.snr) > GLARING_SIGMA for line in own):
            continue
        found = [line for line in found if line not in own]
        again = judge.again(window, [line.window for line in found])
        if again and again.false_alarm < false_alarm:
            found += _led_by(again, own)
        elif again:
            dropped = again
    return _Pass(found, dropped)


def _led_by(best: Candidate, parts: list[Candidate]) -> list[Candidate]:
    """The parts of one window, with the one nearest to `best` given its figures."""
    nearest = min(parts, key=lambda part: abs(part.centre_ghz - best.centre_ghz))
    same = nearest.snr * best.snr > 0 and inside(np.array(best.centre_ghz), [nearest.window])
    lead = replace(best, window=nearest.window) if same else nearest
    return [lead if part is nearest else part for part in parts]


def _joined(lines: list[Candidate], slack: float) -> list[Window]:
    """Windows that meet become one, but emission stays apart from absorption."""
    windows: list[Window] = []
    previous = None
    for line in sorted(lines, key=lambda line: line.centre_ghz):
        low, high = line.window
        if previous and low <= windows[-1][1] + slack:
            start, end = windows.pop()
            if line.snr * previous.snr > 0:
                low = max(min(low, start), windows[-1][1] if windows else -np.inf)
            else:
                between = (max(low, previous.centre_ghz) + min(end, line.centre_ghz)) / 2
                windows.append((start, between))
                low = between
            high = max(high, end)
        windows.append((low, high))
        previous = line
    return windows
