"""Take one board's ON - OFF by cycle, and say which cycles are bad."""

from dataclasses import dataclass

import numpy as np

from fpsw.arrays import Bools, Floats, Ints
from fpsw.findings.calibration import BURST_MAY_BE_SOURCE, CYCLES_TOO_NOISY, CYCLES_WITH_BURSTS
from fpsw.findings.record import Finding, Kind
from fpsw.method.prepare.bad_cycles import TOO_NOISY, bad_cycles
from fpsw.method.prepare.cycle_numbers import NO_CYCLE, CycleNumbers
from fpsw.method.prepare.gaps import filled
from fpsw.results.boards import spread
from fpsw.results.calibrated import CalibratedDumps
from fpsw.results.header import Header


@dataclass(frozen=True)
class JudgedCycles:
    of_dumps: Ints  # each one's cycle
    differences: Floats  # (cycle, channel), K
    bad_dumps: Bools
    findings: list[Finding]


def judge_cycles(dumps: CalibratedDumps, scan: Ints, header: Header) -> JudgedCycles:
    usable = dumps.usable()
    series, channels = usable.series, usable.channels
    y = filled(series)
    cycle = np.full(len(scan), NO_CYCLE, np.int32)
    cycle[usable.dumps] = series.cycle
    kelvin = (-series.t_scale * series.cycle_differences(y)).astype(np.float32)
    shape = series.cycles, len(dumps.frequency)
    differences = spread(kelvin, shape, np.arange(series.cycles), channels)
    if not (header.settings.spike_sigma and series.held):
        return JudgedCycles(cycle, differences, np.zeros(len(scan), bool), [])

    bursts, noisy = bad_cycles(series, y, dumps.off_spectrum[channels])
    hit = np.array(sorted(number for burst in bursts for number in burst.cycles), int)

    def said(kind: Kind, bad: Ints, **values: object) -> Finding:
        numbers = CycleNumbers.of(
            cycle, scan, dumps.time, dumps.exposure, header.observation.chopped
        )
        where = {"key": numbers.key, "ranges": numbers.ranges(bad)}
        return kind(count=len(bad), cycles=series.cycles, **where, **values)

    findings = [said(CYCLES_TOO_NOISY, noisy, factor=TOO_NOISY)] if len(noisy) else []
    if bursts:
        centres = sorted({float(series.frequency[burst.channels].mean()) for burst in bursts})
        sigma = max(burst.sigma for burst in bursts)
        unsure = any(burst.at_start or burst.on_line for burst in bursts)
        kind = BURST_MAY_BE_SOURCE if unsure else CYCLES_WITH_BURSTS
        findings.append(said(kind, hit, frequencies_ghz=centres, sigma=sigma))
    return JudgedCycles(cycle, differences, np.isin(cycle, [*hit, *noisy]), findings)
