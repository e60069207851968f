"""The campaign's table: a row for each observation's summary."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from statistics import fmean, median

from fpsw.facts.board import on_source
from fpsw.facts.lines import Line
from fpsw.facts.observation import Observation
from fpsw.results.summary import Summary
from fpsw.times import iso_date


@dataclass(frozen=True)
class Row:
    """Its fields are the columns of summary.csv."""

    name: str
    obsnum: int | None
    source: str | None
    date: str | None
    opacity: float | None
    t_sys_k: float | None
    t_on_s: float | None
    noise_over_radiometer: float | None
    flagged_share: float | None
    r: str
    k: str
    w: str
    line_snr: float | None
    warnings: int
    status: str
    excluded: bool
    simulated: bool
    reason: str | None
    continuum_k: float | None
    continuum_err_k: float | None
    out_of_date: bool
    fault: str | None
    grade: str
    grade_reasons: str
    doubts: str  # of any of its lines
    project: str | None
    receiver: str | None
    mode: str | None
    noise_k: float | None  # the usual error of a channel of the average, in its median band
    noise_width_km_s: float | None  # of that channel


def line_snr(lines: Sequence[Line]) -> float | None:
    """Flux over its error, for the strongest line. A doubtful one counts only if all are so."""
    sound = [line for line in lines if not line.doubts]
    return max((line.snr for line in sound or lines), key=abs, default=None)


def table_row(summary: Summary) -> Row:
    """Medians over the boards that see the source; r, k and w are listed where they differ."""
    observation, boards = summary.header.observation, list(on_source(summary.boards).values())
    decomposed = [board.godec for board in boards if board.godec]
    mapping = (
        [own.t_on_s for band in summary.cube.bands for own in band.boards] if summary.cube else []
    )
    bands = sorted(
        summary.combined.bands if summary.combined else (), key=lambda b: b.median_error_k
    )
    band = bands[(len(bands) - 1) // 2] if bands else None
    return Row(
        name=summary.name,
        obsnum=observation.obsnum,
        source=observation.source,
        date=iso_date(observation.start),
        opacity=observation.opacity,
        t_sys_k=_typical(board.t_sys_k for board in boards),
        t_on_s=_typical(mapping) or _typical(board.t_on_s for board in boards),
        noise_over_radiometer=_typical(board.checks.noise_over_radiometer for board in boards),
        flagged_share=fmean(board.flags.flagged_share for board in boards) if boards else None,
        r=_listed([godec.r for godec in decomposed]),
        k=_listed([godec.k for godec in decomposed]),
        w=_listed([godec.w for godec in decomposed]),
        line_snr=line_snr(summary.lines),
        warnings=len(summary.findings),
        status=summary.status,
        excluded=summary.excluded,
        simulated=observation.simulated,
        reason=summary.reason,
        continuum_k=_typical(board.drift.continuum_k for board in boards),
        continuum_err_k=_typical(board.drift.continuum_err_k for board in boards),
        out_of_date=summary.out_of_date,
        fault=summary.fault,
        grade=summary.grade,
        grade_reasons=" ".join(summary.grade_reasons),
        doubts=" ".join(summary.doubts),
        project=observation.project,
        receiver=observation.receiver,
        mode=_mode(observation) if summary.average else None,
        noise_k=band.median_error_k if band else None,
        noise_width_km_s=band.channel_km_s if band else None,
    )


def _mode(observation: Observation) -> str:
    """As the telescope calls it, or else as the LMT would."""
    switched = "Chop" if observation.chopped else "Ps"
    return observation.procedure or ("Map" if observation.is_map else switched)


def _typical(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None and not math.isnan(value)]
    return median(known) if known else None


def _listed(values: list[int]) -> str:
    return ", ".join(map(str, values[:1] if len(set(values)) == 1 else values))
