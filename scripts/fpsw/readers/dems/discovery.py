"""The DEMS files of an archive that have no YAML yet."""

import json
import os
import re
from pathlib import Path

from fpsw.errors import FpswError
from fpsw.readers.catalogue import Facts, described, is_ignored, walk
from fpsw.readers.dataset import open_file
from fpsw.readers.dems.files import is_dems, may_be_dems
from fpsw.readers.instrument import Archive, Discovery, File, Found, Search, file_name, t_atm_line
from fpsw.settings.model import Settings

MAX_NAME_PART = 48
ANY_BEAM = 20.0  # arcsec; near enough to tell the mode of a file that gives none


def find_in(archive: Archive, search: Search, discovery: Discovery) -> None:
    ignore = search.defaults.ignore_files
    files = [own for own in walk(archive.root, may_be_dems) if not is_ignored(own.path, ignore)]
    cache = archive.cache_file("dems.json")
    copies: dict[str, list[tuple[str, Facts]]] = {}
    for file, facts in zip(
        files, described(files, _describe, __name__, cache, archive.progress), strict=True
    ):
        if "problem" in facts:
            discovery.skipped[f"a DEMS file that {facts['problem']}"].append(file.path)
        elif "source" in facts:
            copies.setdefault(facts["identity"] or file.path, []).append((file.path, facts))

    named = [str((own or {}).get("input", "")) for own in search.existing.values()]
    for (path, facts), *others in copies.values():
        name, paths = _name(path, facts), [path, *(other for other, _ in others)]
        projects = [facts["project"], *facts["project"].split("/")]
        if not search.filters.admit(facts["number"], facts["source"], projects, facts["start"]):
            discovery.filtered += 1
            discovery.unjudged.update(paths)
        elif facts["refusal"]:
            discovery.skipped[f"DESHIMA data: {facts['refusal']}"] += paths
        elif search.existing.get(name, {}) is None or _is_named(paths, named):
            discovery.present += 1
        else:
            discovery.new.append(Found(name, _yaml(path, facts)))
            for other in paths[1:]:
                discovery.skipped["another copy of a DEMS file that was added"].append(other)
            discovery.notes += [f"{name}.yaml needs `beam`."] * facts["lacks_beam"]


def _describe(file: File) -> Facts:
    if not is_dems(file.path):
        is_named_so = os.path.basename(file.path).lower().startswith("dems")
        return {"problem": "is damaged, or is no DEMS"} if is_named_so else {}
    from fpsw.readers.dems.layout import NoBeam, layout_of
    from fpsw.readers.dems.record import Record

    def cause(error: FpswError) -> str:
        return str(error).removeprefix(f"{file.path}: ")

    try:
        with open_file(file.path) as data:
            record, refusal, lacks_beam = Record.of(data, file.path), "", False
            try:
                try:
                    layout_of(record, Settings())
                except NoBeam:
                    lacks_beam = True
                    layout_of(record, Settings(beam=ANY_BEAM))
            except FpswError as error:
                refusal = cause(error)
            ends = record.start and f"{record.time[0]:.3f} {record.time[-1]:.3f} {record.source}"
            return {
                "source": record.source,
                "project": record.text("project"),
                "number": record.number,
                "start": record.start,
                "identity": ends and f"{ends} {record.number}",
                "t_atm": record.mean_temperature(),
                "simulated": record.simulated,
                "refusal": refusal,
                "lacks_beam": lacks_beam,
            }
    except FpswError as error:
        return {"problem": f"is unusable: {cause(error)}"}


def _is_named(paths: list[str], inputs: list[str]) -> bool:
    """An `input` may start at the campaign folder, which is not known here."""
    for given in filter(None, map(os.path.expanduser, inputs)):
        tail = [part for part in Path(given).parts if part != os.pardir]
        if os.path.isabs(given):
            if os.path.realpath(given) in map(os.path.realpath, paths):
                return True
        elif any(list(Path(path).parts[-len(tail) :]) == tail for path in paths):
            return True
    return False


def _name(path: str, facts: Facts) -> str:
    stem = re.sub(r"(\.zarr|\.zip|\.nc)+$", "", os.path.basename(path))
    return file_name([facts["source"], str(facts["number"] or stem)], MAX_NAME_PART) or "dems"


def _yaml(path: str, facts: Facts) -> str:
    lines = [
        f"# {json.dumps(facts['source'])}{' (simulated)' * facts['simulated']}, DESHIMA",
        f"input: {json.dumps(path, ensure_ascii=False)}",
        t_atm_line(facts["t_atm"], "file"),
    ]
    if facts["lacks_beam"]:
        lines += ["# The file has no beam. Give its FWHM, in arcsec:", "# beam: 20"]
    return "\n".join([*lines, ""])
