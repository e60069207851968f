"""The observations of a session that have no YAML yet."""

import json
import re
from contextlib import suppress
from itertools import groupby

from fpsw.errors import FpswError
from fpsw.readers.gbt.choice import named_pairs
from fpsw.readers.gbt.series import Pair, Series, Sweep
from fpsw.readers.gbt.session import Session
from fpsw.readers.instrument import Discovery, Found, Search, file_name, t_atm_line
from fpsw.settings.model import Settings, checked
from fpsw.times import iso_date

MAX_NAME_PART = 32
_NAMING = ("session", "scans", "start", "channels")


def find_in(session: Session, search: Search, discovery: Discovery) -> None:
    def admitted(sweep: Sweep) -> bool:
        # A session is its project's code and a running number.
        projects = [session.name, re.sub(r"_\d+$", "", session.name)]
        return search.filters.admit(sweep.number, sweep.head.source, projects, sweep.head.start)

    for sweep, reason in session.skipped:
        name = f"{session.name} scan {sweep.number}"
        if not admitted(sweep):
            discovery.filtered += 1
            discovery.unjudged.add(name)
        elif name not in discovery.skipped[reason][-1000:]:  # once for all its banks
            discovery.skipped[reason].append(name)

    claims = _claims(session, search)
    wanted, unwanted, present = [], [], set()
    for pair in session.pairs:
        owners = {name for name, pairs in claims.items() if _within(pair, pairs)}
        if not any(map(admitted, pair.sweeps)):
            unwanted.append(pair)
        elif owners:
            present |= owners
        else:
            wanted.append(pair)
    discovery.filtered += len(session.series(unwanted))
    discovery.present += len(present)
    for series in session.series(wanted):
        name = _name(session, series)
        if search.existing.get(name, {}) is None:  # its YAML is there, half edited
            discovery.present += 1
            continue
        discovery.new.append(Found(name, _yaml(session, series)))
        discovery.notes += [str(note) for sweep in series.sweeps for note in sweep.rivals()]
        if not (series.calibration or series.sweeps[0].has_diode or search.defaults.t_sys):
            discovery.notes.append(
                f"{name}.yaml needs `t_sys`: its scans have no noise diode, vane or loads."
            )


def _claims(session: Session, search: Search) -> dict[str, list[Pair]]:
    claims = {}
    for name, values in search.existing.items():
        if values and str(values.get("session", "")).strip().casefold() == session.name.casefold():
            keys = {key: values[key] for key in _NAMING if key in values}
            with suppress(FpswError):  # the run reports it
                claims[name] = named_pairs(session, checked(Settings, keys, name))
    return claims


def _within(pair: Pair, claimed: list[Pair]) -> bool:
    """A pair that was taken out of the middle of `scans` stays out."""
    return any(pair is own for own in claimed) or (
        claimed[0].start < pair.start < claimed[-1].start and not claimed[0].difference(pair)
    )


def _sizes(session: Session, series: Series) -> set[int]:
    return {sweep.head.channels for sweep in session.sweeps if sweep.number in series.numbers}


def _name(session: Session, series: Series) -> str:
    first, head = series.sweeps[0], series.head
    parts = [head.source, session.name, str(first.number)]
    same = [sweep for sweep in session.sweeps if sweep.number == first.number]
    if next(sweep for sweep in same if sweep.head.channels == head.channels) is not first:
        parts.append(re.sub("[-:]", "", iso_date(first.head.start) or ""))
    if any(sweep.head.channels != head.channels for sweep in same):
        parts.append(f"{head.channels}ch")
    return file_name(parts, MAX_NAME_PART)


def _yaml(session: Session, series: Series) -> str:
    head, first = series.head, series.pairs[0]
    source, receiver = json.dumps(head.source), json.dumps(head.receiver)
    lines = [
        f"# {source}{' (simulated)' * head.simulated}, {first.beams.kind}, receiver {receiver}"
    ]
    for _, group in groupby(series.boards.items(), key=lambda item: item[1][:2]):
        numbers, keys = zip(*group, strict=True)
        blank = ", blank sky" * (keys[0].feed not in first.beams.on_source)
        lines.append(
            f"# Board {', '.join(map(str, numbers))}: feed {keys[0].feed}, IF {keys[0].band}, "
            f"pol {', '.join(str(key.polarisation) for key in keys)}, "
            f"{first.boards[keys[0]].centre / 1e9:.4f} GHz{blank}"
        )
    lines += [f"session: {json.dumps(session.name)}", f"scans: {series.numbers}"]
    if start := iso_date(first.start):
        lines.append(f"start: {start}  # UTC; tells apart scans that share a number")
    if len(_sizes(session, series)) > 1:
        lines.append(f"channels: {head.channels}  # these scans have spectra of other sizes too")
    if series.calibration:
        kind = "vane" if series.calibration.is_vane else "two loads"
        lines.append(f"calnum: {series.calibration.number}  # the {kind}, at this tuning")
    elif not first.sweeps[0].has_diode:
        lines.append("# There is no noise diode, vane or load. Give the system temperature, in K:")
        lines.append("# t_sys: 100")
    return "\n".join([*lines, t_atm_line(series.ambient, "file"), ""])
