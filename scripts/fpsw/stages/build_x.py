"""Build the paper's matrix X, and its linear form Y."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from fpsw.arrays import MIN_CHANNELS, Bools, Flag, Floats, Ints, State
from fpsw.errors import FpswError
from fpsw.facts.board import BinnedBoard, CalibratedBoard
from fpsw.findings.calibration import OTHER_SOURCE, OTHER_SOURCE_FILLS_MAP
from fpsw.findings.reading import BOARD_LEFT_OUT
from fpsw.findings.record import Finding
from fpsw.method.maps.coverage import is_map
from fpsw.method.maps.other_sources import other_sources
from fpsw.method.noise.radiometer import MeanLevels, expected_noise
from fpsw.method.noise.reference.mean_off import mean_off_of_power, mean_off_of_y
from fpsw.method.numerics.blocks import blocks, cells
from fpsw.method.numerics.masked import count, mean_of_valid, usable_indices
from fpsw.method.numerics.statistics import finite_median
from fpsw.method.paper import matrix as cal
from fpsw.method.prepare.schedule import Schedule, Weighted
from fpsw.results.binned import BinnedScan, LoadSpectra
from fpsw.results.boards import empty_matrix, joined, mask_outside, spread
from fpsw.results.calibrated import MAX_UNDEFINED, CalibratedDumps, CalibratedScan
from fpsw.results.header import Header
from fpsw.settings.model import Settings
from fpsw.stages import table
from fpsw.stages.raw.cycles import judge_cycles
from fpsw.stages.raw.forms import MAX_T_SYS, Calibrator, LoadMinusSkyOf

MUCH_SOURCE = 0.4  # of the OFF dumps


def build_x(binned: BinnedScan, loads: LoadSpectra, settings: Settings) -> CalibratedScan:
    """X = ln(load - sky) and Y, as (board, dump, channel), with each channel's expected noise."""
    header = loads.header.using(settings, table.X.settings)
    boards: dict[int, CalibratedDumps] = {}
    facts, forms, faults, findings = {}, [], [], list[Finding]()
    shape = len(loads.numbers), binned.data.sizes["dump"], binned.data.sizes["channel"]
    x, y = empty_matrix(shape), empty_matrix(shape)
    of_map = header.observation.is_map
    for board in loads.numbers:
        dumps, row = binned.arrays(board), len(boards)
        load, chosen = loads.arrays(board), settings.for_board(board)
        calibrator = Calibrator(board, dumps, load, loads.load, header.observation, chosen)
        forms.append(calibrator.form)
        if of_map and not ((dumps.state == State.ON) & (dumps.flag == Flag.GOOD)).any():
            continue  # it passes the spectrum's position by, and serves the cube alone
        header = calibrator.noted_in(header)
        try:
            boards[board], facts[board] = _without_bad_cycles(
                calibrator, loads.boards[board], x[row], y[row], header, findings
            )
        except FpswError as fault:
            if not of_map:
                raise
            faults.append(fault)
            findings.append(BOARD_LEFT_OUT(board=board, fault=str(fault)))
    if not boards:
        raise next(iter(faults), None) or FpswError(
            f"{header.observation.label}: the dumps at the position of the map's spectrum hold no "
            "data. Leave them out with `flag_times`, and the spectrum is taken elsewhere."
        )
    header = header.resolving(boards=list(boards), calibration=forms[0]).with_findings(findings)
    data = joined(boards, X=x[: len(facts)], Y=y[: len(facts)])
    return CalibratedScan(header=header, data=data, boards=facts)


def _without_bad_cycles(
    calibrator: Calibrator,
    binned: BinnedBoard,
    x: Floats,
    y: Floats,
    header: Header,
    findings: list[Finding],
) -> tuple[CalibratedDumps, CalibratedBoard]:
    """If there are any, it is calibrated anew, as a bad OFF has also served the cycle beside it."""
    bad, said = np.zeros(len(calibrator.dumps.time), bool), list[Finding]()
    dumps, facts = _calibrated(calibrator, binned, x, y, bad, said)
    if header.observation.is_map:  # each crossing of the source sees another part of it
        findings += said
        return dumps, facts
    cycles = judge_cycles(dumps, calibrator.dumps.scan, header)
    if (bad := cycles.bad_dumps).any():
        flags, lost, said = binned.flags, int(bad.sum()), []
        good = flags.dumps_good - lost
        share = 1 - (1 - flags.flagged_share) * good / flags.dumps_good
        flags = replace(flags, dumps_good=good, dumps_bad_cycle=lost, flagged_share=share)
        dumps, facts = _calibrated(calibrator, replace(binned, flags=flags), x, y, bad, said)
    findings += said + [finding.on_board(calibrator.board) for finding in cycles.findings]
    return dumps.updated(cycle=cycles.of_dumps, cycle_difference=cycles.differences), facts


def _calibrated(
    calibrator: Calibrator,
    binned: BinnedBoard,
    x: Floats,
    y: Floats,
    left_out: Bools,
    findings: list[Finding],
) -> tuple[CalibratedDumps, CalibratedBoard]:
    """Fills `x` and `y`. Channels are worked through in runs, so that little else is held."""
    scan, t_scale = calibrator.dumps, calibrator.t_scale
    on, sky = scan.state != State.OFF, scan.spectra

    def sky_in(dumps: Ints, channels: Ints) -> Floats:
        return np.asarray(sky[cells(dumps, channels)], float)

    if load_minus_sky := calibrator.load_minus_sky():
        known, too_warm = _defined(sky, load_minus_sky, on)
        off_samples = np.count_nonzero(np.isfinite(sky)[~on])
        if np.count_nonzero(too_warm[~on]) > MAX_UNDEFINED * off_samples:
            raise FpswError(calibrator.too_cold)
    else:
        known = np.isfinite(sky) & np.isfinite(calibrator.t_sys)
        too_warm = np.zeros(sky.shape, bool)
    known[left_out] = False
    dumps, channels = usable_indices(known, on, ~on, scan.pair, scan.frequency)
    if len(channels) < MIN_CHANNELS:
        raise FpswError(
            f"{calibrator.where}: fewer than {MIN_CHANNELS} channels have data both ON and OFF. "
            "Loosen the flags, or leave the board out of `boards`."
        )
    del known

    schedule = Schedule(on[dumps], scan.pair[dumps], scan.exposure[dumps])
    runs = [channels[run] for run in blocks((len(dumps), len(channels)))]
    off, level = _off_and_level((sky_in(dumps, run) for run in runs), ~schedule.on)
    if calibrator.form != "t_sky":
        schedule = schedule.parted_at_jumps(level)
    pair = scan.pair.copy()
    pair[dumps] = schedule.pair

    t_sys = np.broadcast_to(calibrator.t_sys, x.shape)
    if not load_minus_sky:
        parts = ((sky_in(dumps, run), t_sys[cells(dumps, run)]) for run in runs)
        by_pair = cal.t_sys_of_pairs(parts, schedule)
    levels = []
    for run in runs:
        places = cells(dumps, run)
        if load_minus_sky:
            below_load = load_minus_sky(sky_in(dumps, run), run)
            below_load.values[too_warm[places]] = np.nan
            data = cal.calibrate_by_load(below_load, schedule, t_scale[run], t_sys[places])
        else:
            scaled = t_sys[places] * by_pair[:, None]
            data = cal.calibrate_by_t_sys(sky_in(dumps, run), schedule, t_scale[run], scaled)
        x[places], y[places] = data.x, data.y
        levels.append(MeanLevels.of(data, schedule))
    mask_outside(x, dumps, channels)
    mask_outside(y, dumps, channels)

    hot_noise = calibrator.load.hot_noise if load_minus_sky else None
    noise = expected_noise(
        MeanLevels.joined(levels),
        schedule,
        scan.response[dumps],
        t_scale[channels],
        scan.bandwidth[channels],
        np.zeros(1) if hot_noise is None else np.nan_to_num(hot_noise[channels]),
    )
    if finite_median(noise.t_sys) > MAX_T_SYS and calibrator.form != "t_sys":
        raise FpswError(calibrator.too_cold)

    def spectrum(values: Floats) -> Floats:
        return spread(values, len(t_scale), channels)

    off_unit = t_scale[channels] if calibrator.form == "t_sky" else noise.t_sys
    result = CalibratedDumps(
        X=x,
        Y=y,
        time=scan.time,
        exposure=scan.exposure,
        state=scan.state,
        response=scan.response,
        dx=scan.dx,
        dy=scan.dy,
        pair=pair,
        weight=spread(noise.weight, len(x), dumps),
        frequency=scan.frequency,
        width=scan.width,
        bandwidth=scan.bandwidth,
        interference=scan.interference,
        t_scale=t_scale,
        t_sys=spectrum(noise.t_sys),
        expected_variance=spectrum(noise.variance),
        source_noise=spectrum(noise.source_noise),
        off_spectrum=spectrum(calibrator.off_spectrum(off, noise.t_sys)),
        off_kelvin=spectrum(off_unit * noise.off_factor),
        off_variance=spectrum(noise.off_share / off_unit**2),
        off_level=np.full(len(t_scale), np.nan),  # once it is known which dumps are sky
        off_null=np.full(len(t_scale), np.nan),
    )
    if beam := binned.beam_arcsec:
        result = _without_other_sources(result, beam, findings)
    used = result.usable_parts()[0] if (result.state == State.NEAR).any() else dumps
    weighted = Weighted(
        on[used], pair[used], scan.exposure[used], result.weight[used], scan.response[used]
    )
    if calibrator.form == "t_sky":
        means = [mean_off_of_y(y[cells(used, run)], weighted) for run in runs]
    else:
        level = level[np.searchsorted(dumps, used), None]
        means = [mean_off_of_power(sky_in(used, run) / level, weighted) for run in runs]
    result.off_level[channels], result.off_null[channels] = np.hstack(means)
    return result, _facts(calibrator, binned, weighted, noise.t_sys, y, too_warm)


def _without_other_sources(
    dumps: CalibratedDumps, beam: float, findings: list[Finding]
) -> CalibratedDumps:
    """Dumps of a map that see another source are no OFF."""
    rows = dumps.usable_parts(near=True)[0]
    offset = np.column_stack([dumps.by_name["dx"], dumps.by_name["dy"]])[rows]
    if not is_map(offset, beam):
        return dumps
    series = dumps.usable(near=True).series
    if (others := other_sources(series, offset, dumps.time[rows], beam)) is None:
        return dumps
    state = dumps.state.copy()
    state[rows[others.near]] = State.NEAR
    fills_map = others.near.sum() > MUCH_SOURCE * (~series.on).sum()
    east, north = others.brightest
    kind = OTHER_SOURCE_FILLS_MAP if fills_map else OTHER_SOURCE
    findings.append(kind(east_arcsec=east, north_arcsec=north))
    return dumps.updated(state=state)


def _facts(
    calibrator: Calibrator,
    binned: BinnedBoard,
    used: Weighted,
    t_sys: Floats,
    y: Floats,
    too_warm: Bools,
) -> CalibratedBoard:
    present = np.flatnonzero(calibrator.dumps.flag != Flag.ABSENT)
    masked = sum(int(np.count_nonzero(np.isnan(y[dump]))) for dump in present)
    flags = replace(
        binned.flags, undefined_samples=int(np.count_nonzero(too_warm)), masked_samples=masked
    )
    return CalibratedBoard(
        **vars(replace(binned, flags=flags)),
        t_sys_k=finite_median(t_sys),
        t_sys_cal_k=calibrator.t_sys_of_loads,
        t_on_s=float(used.exposure @ used.response**2),
        t_off_s=float(used.exposure[~used.on].sum()),
    )


def _defined(sky: Floats, load_minus_sky: LoadMinusSkyOf, on: Bools) -> tuple[Bools, Bools]:
    """The samples that can be calibrated, and those that are masked as warmer than the load."""
    known, too_warm = np.empty(sky.shape, bool), np.empty(sky.shape, bool)
    for run in blocks(sky.shape):
        below_load = load_minus_sky(sky[:, run].astype(float), run).values
        too_warm[:, run] = cal.warmer_than_load(below_load, on)
        known[:, run] = np.isfinite(below_load) & ~too_warm[:, run]
    return known, too_warm


def _off_and_level(runs: Iterable[Floats], is_off: Bools) -> tuple[Floats, Floats]:
    """The mean OFF, and each dump's power against it, from runs of channels."""
    offs, (total, samples) = [], np.zeros((2, len(is_off)))
    for sky in runs:
        offs.append(mean_of_valid(sky[is_off], np.ones(is_off.sum())))
        valid = np.isfinite(ratio := sky / offs[-1])
        ratio[~valid] = 0
        total += ratio.sum(axis=1)
        samples += count(valid, axis=1)
    return np.concatenate(offs), total / samples
