"""`fpsw init`: find an archive's position-switched scans, and write a YAML for each."""

import json
import os
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from fnmatch import fnmatchcase
from pathlib import Path

from fpsw.errors import FpswError, NoCalibration
from fpsw.products.summary import iso_date
from fpsw.readers.archive import Index, index_archive
from fpsw.readers.lmt_log import LogHeader
from fpsw.readers.locate import Files, Locator, conflict
from fpsw.readers.xffts import open_dumps
from fpsw.settings.model import Settings
from fpsw.settings.yaml_text import read_yaml
from fpsw.workflow import paths
from fpsw.workflow.planning import read_config


@dataclass(frozen=True)
class Filters:
    sources: Sequence[str] = ()
    projects: Sequence[str] = ()
    since: date | None = None
    until: date | None = None
    obsnums: Sequence[tuple[int, int]] = ()

    def admit(self, obsnum: int, header: LogHeader | None) -> bool:
        if self.obsnums and not any(low <= obsnum <= high for low, high in self.obsnums):
            return False
        day = (iso_date(header.start if header else None) or "")[:10]
        return (
            _matches(header.source if header else "", self.sources)
            and _matches(header.project if header else "", self.projects)
            and (self.since is None or day >= self.since.isoformat())
            and (self.until is None or "" < day <= self.until.isoformat())
        )


@dataclass
class Findings:
    added: list[Path] = field(default_factory=list)
    present: int = 0
    filtered: int = 0
    skipped: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    notes: list[str] = field(default_factory=list)


def initialise(campaign: Path, archive: Path | None, filters: Filters) -> Findings:
    root = _archive_root(campaign, archive)
    config = read_config(campaign / paths.CONFIG, {})
    folder = campaign / paths.OBSERVATIONS
    folder.mkdir(parents=True, exist_ok=True)
    if not (campaign / paths.CONFIG).exists():
        template = (paths.workflow_folder() / paths.CONFIG).read_text("utf-8")
        line = f"archive: {json.dumps(root, ensure_ascii=False)}"
        _create(campaign / paths.CONFIG, re.sub("(?m)^archive:.*$", lambda _: line, template))

    findings = Findings()
    claimed = _claimed(folder, findings)
    index = index_archive(root, campaign / paths.INDEX_CACHE, progress=True)
    locator = Locator(index)
    ignore = Settings.model_validate(config.defaults).ignore_files
    for obsnum in sorted({*index.logs, *index.dumps}):
        header = next((log.header for log in index.logs.get(obsnum, []) if log.header), None)
        if header and header.lo1 is not None and header.is_calibration:
            continue
        if not filters.admit(obsnum, header):
            findings.filtered += 1
        elif obsnum in claimed:
            findings.present += 1
        elif refusal := _refusal(index, obsnum, header):
            findings.skipped[refusal].append(str(obsnum))
        elif header:
            _add(folder, locator, header, ignore, "T_atm" in config.defaults, findings)
    for entry in index.unplaced:
        cause = (entry.problem or "").removeprefix(f"{entry.path}: ")
        findings.skipped[f"a file that {cause}"].append(entry.path)
    return findings


def _archive_root(campaign: Path, archive: Path | None) -> str:
    config = campaign / paths.CONFIG
    recorded = read_config(config, {}).archive
    known = campaign / os.path.expanduser(recorded) if recorded else None
    chosen = archive or known
    if chosen is None or (config.exists() and known is None):
        raise FpswError(f"{config}: names no archive. Give --archive, or add `archive:` there.")
    if not chosen.is_dir():
        raise FpswError(f"The archive {chosen} is not a folder. Check the path, or mount it.")
    if known and known.resolve() != chosen.resolve():
        raise FpswError(
            f"{config}: already has the archive {recorded}. Edit that, or start a new campaign."
        )
    if campaign.resolve().is_relative_to(chosen.resolve()):
        raise FpswError(f"{campaign} is in the archive, which fpsw never writes to. Move it out.")
    return os.path.abspath(known or chosen)


def _claimed(folder: Path, findings: Findings) -> set[int]:
    """The obsnums that already have a YAML, under whatever name."""
    claimed = set()
    for file in paths.observation_files(folder):
        try:
            text = str(read_yaml(file).get("obsnum", ""))
        except FpswError as error:
            findings.notes.append(str(error))
            text = file.stem
        claimed.add(int(text) if text.strip().isdecimal() else 0)
    return claimed


def _refusal(index: Index, obsnum: int, header: LogHeader | None) -> str | None:
    if header is None:
        logs = index.logs.get(obsnum)
        return logs[0].problem if logs else "no telescope log (write a YAML with `lo1` and `lo2`)"
    return header.refusal() or (None if index.dumps.get(obsnum) else "a log without dumps")


def _add(
    folder: Path,
    locator: Locator,
    header: LogHeader,
    ignore: list[str],
    has_default_t_atm: bool,
    findings: Findings,
) -> None:
    obsnum = header.obsnum
    try:
        science = locator.science(obsnum, ignore, None)
        calibration = locator.calibration(science, None, (header.lo1, header.lo2), ignore)
    except FpswError as error:
        unpaired = isinstance(error, NoCalibration)
        cause = "no calibration with the same tuning" if unpaired else str(error)
        findings.skipped[cause].append(str(obsnum))
        return
    findings.notes += _rivals(science) + _rivals(calibration)
    file = folder / f"{obsnum}.yaml"
    if file.exists() or file.with_suffix(".yml").exists():
        findings.skipped["its file name is taken by another observation"].append(str(obsnum))
        return
    _create(file, _yaml(header, calibration.obsnum, has_default_t_atm))
    findings.added.append(file)


def _rivals(files: Files) -> list[str]:
    """Files for one board whose headers differ. The reduction compares the spectra as well."""
    notes = []
    first: dict[int | None, str] = {}
    for entry in files.dumps:
        other = first.setdefault(entry.board, entry.path)
        try:
            if other != entry.path and open_dumps(other).date != open_dumps(entry.path).date:
                notes.append(
                    conflict(other, entry.path, f"board {entry.board} of obsnum {files.obsnum}")
                )
        except FpswError as error:
            notes.append(str(error))
    return notes


def _yaml(header: LogHeader, calnum: int, has_default_t_atm: bool) -> str:
    source, project = (json.dumps(text) for text in (header.source, header.project))
    if header.temperature:
        t_atm = f"T_atm: {header.temperature:.2f}  # K, from the log's weather reading"
    elif has_default_t_atm:
        t_atm = "# The log has no weather reading, so T_atm is that of config.yaml."
    else:
        t_atm = f"T_atm: {Settings().T_atm}  # K, assumed: the log has no weather reading"
    return f"""\
# {source}{" (simulated)" * header.simulated}, project {project}, {iso_date(header.start)} UTC
# LO1 {header.lo1} GHz, LO2 {header.lo2} GHz, opacity at 220 GHz {header.opacity or "unknown"}
obsnum: {header.obsnum}
calnum: {calnum}  # the nearest earlier calibration with this tuning
{t_atm}

# Any key under `defaults` in config.yaml can be set here, for this observation alone:
# r: 5
# k: 25
# w: 5
# line_windows: [[129.4, 129.9]]  # GHz, as observed
# per_board: {{2: {{k: 0}}}}
# target: another name  # stacked with others of that name, not by source
# exclude: true  # left out of its target's stack
"""


def _create(path: Path, text: str) -> None:
    with path.open("x", encoding="utf-8") as file:
        file.write(text)


def _matches(text: str, patterns: Sequence[str]) -> bool:
    text = text.casefold()
    return not patterns or any(
        text == p.casefold() or fnmatchcase(text, p.casefold()) for p in patterns
    )
