"""The scans and maps that `fpsw init` offers, and the YAML of each."""

import json

from fpsw.errors import FpswError, NoCalibration
from fpsw.readers.instrument import Discovery, Found, Search
from fpsw.readers.lmt.locate import conflict
from fpsw.readers.lmt.wares import locate
from fpsw.readers.lmt.wares.feeds import all_feeds
from fpsw.readers.lmt.wares.index import Index
from fpsw.readers.lmt.wares.log import PIXELS, SEQUOIA, Log
from fpsw.settings.model import Settings
from fpsw.times import iso_date

T_ATM = 280.0  # K, of the load and the sky alike, as in the LMT's own reduction


def find_in(index: Index, search: Search, discovery: Discovery) -> None:
    claimed, shared = search.obsnums, Settings(ignore_files=search.defaults.ignore_files)
    named = {log.calnum for obsnum in index.logs if (log := index.log(obsnum))}
    for obsnum in filter(search.is_own, sorted({*index.logs, *index.roaches})):
        log = index.log(obsnum)
        if log.header.is_calibration if log else obsnum in named:
            continue
        header = log.header if log else None
        facts = (header.source, [header.project], header.start) if header else ("", [""], None)
        if not search.filters.admit(obsnum, *facts):
            discovery.filtered += 1
        elif obsnum in claimed:
            discovery.present += 1
        elif refusal := _refusal(index, obsnum, log):
            discovery.skipped[refusal].append(str(obsnum))
        else:
            _add(index, obsnum, shared, discovery)


def _refusal(index: Index, obsnum: int, log: Log | None) -> str | None:
    if log is None:
        logs = index.logs.get(obsnum)
        return logs[0].problem if logs else locate.NO_LOG
    if refusal := log.refusal():
        return refusal
    aimed = {feed.roach for feed in all_feeds(log).values() if feed.on_source}
    if not aimed:
        return f"{locate.NO_PIXEL} (write a YAML with `boards`)"
    present = {own.roach for own in index.roaches.get(obsnum, ())}
    return None if aimed & present else "a log without dumps" + " of the source" * bool(present)


def _add(index: Index, obsnum: int, settings: Settings, discovery: Discovery) -> None:
    try:
        scan = locate.science(index, obsnum, settings)
        loads = locate.calibration(index, scan, None, settings.ignore_files)
    except NoCalibration:
        cause = "no calibration with the same tuning"
        if scan.log.calnum:
            cause = (
                "the calibration that its log names is missing, damaged or mistuned (write a YAML "
                "with `obsnum`, and `fpsw check` will propose a `calnum`)"
            )
        discovery.skipped[cause].append(str(obsnum))
    except FpswError as error:
        discovery.skipped[str(error)].append(str(obsnum))
    else:
        discovery.notes += _notes(scan.files) + _notes(loads)
        discovery.new.append(Found(str(obsnum), _yaml(scan, loads.obsnum)))


def _notes(files: locate.Files) -> list[str]:
    """Copies that differ in size. The reduction compares their spectra as well."""
    notes = [own.problem for own in files.roaches if own.problem]
    readable = [own for own in files.roaches if not own.problem]
    for own in readable:
        first = next(other.file for other in readable if other.roach == own.roach)
        if first.size != own.file.size:
            what = f"roach{own.roach} of obsnum {files.obsnum}"
            notes.append(conflict(first.path, own.file.path, what))
    return notes


def _boards(scan: locate.Science) -> list[str]:
    log = scan.log
    if log.receiver == SEQUOIA and log.header.is_map:
        return [
            f"# Boards {PIXELS * n + 1}-{PIXELS * (n + 1)}: pixels 0-{PIXELS - 1}, bank {n}, {bank}"
            for n, bank in enumerate(log.banks)
        ]
    return [f"# Board {n}: {own.name}, {log.banks[own.bank]}" for n, own in scan.feeds.items()]


def _yaml(scan: locate.Science, calnum: int) -> str:
    log, header = scan.log, scan.log.header
    source, project = (json.dumps(text) for text in (header.source, header.project))
    start = iso_date(header.start) or ""
    origin = "as the log names it" if log.calnum else "the nearest earlier one; the log names none"
    lines = [
        f"# {source}{' (simulated)' * header.simulated}, project {project}, {start} UTC",
        f"# {log.receiver}, {header.program}, opacity at 220 GHz {header.opacity or 'unknown'}",
        *_boards(scan),
        f"obsnum: {header.obsnum}",
        f"calnum: {calnum}  # {origin}",
        f"# T_atm is config.yaml's, or else the {T_ATM:.0f} K that the LMT takes for its hot load.",
    ]
    if header.velocity is not None:
        lines.append(
            f"# velocity: {header.velocity:.6g}  # km/s, the log's; measures all listed lines"
        )
    if log.receiver == SEQUOIA and header.is_map:
        lines.append("# bin: 4  # channels; a map's memory and time fall in proportion")
    elif log.receiver == SEQUOIA:
        lines.append("# blank_pixels: true  # reduce the others too, as a check on false lines")
    return "\n".join(lines) + "\n"
