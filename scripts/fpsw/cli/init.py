"""`fpsw init`: find an archive's position-switched scans, and write a YAML for each."""

import json
import os
import re
from pathlib import Path
from typing import Any

from fpsw import SNAKEFILE
from fpsw.errors import FpswError
from fpsw.products.skipped import read_skipped, write_skipped
from fpsw.readers.instrument import Archive, Discovery, Filters, Search
from fpsw.readers.registry import Instruments
from fpsw.settings.model import Settings
from fpsw.settings.yaml_text import read_yaml
from fpsw.workflow import paths
from fpsw.workflow.planning import read_config

_HINTS = """
# Any key under `defaults` in config.yaml can be set here, for this observation alone:
# r: 5
# k: 25
# w: 5
# line_windows: [[129.4, 129.9]]  # GHz, as observed
# per_board: {2: {k: 0}}
# target: another name  # stacked with others of that name, not by source
# exclude: true  # left out of its target's stack
"""


def initialise(campaign: Path, archive: Path | None, filters: Filters) -> Discovery:
    """What was found. Each of its `new` observations has been written."""
    root = _archive_root(campaign, archive)
    config = read_config(campaign / paths.CONFIG, {})
    folder = campaign / paths.OBSERVATIONS
    folder.mkdir(parents=True, exist_ok=True)
    if not (campaign / paths.CONFIG).exists():
        template = Path(SNAKEFILE).with_name(paths.CONFIG.name).read_text("utf-8")
        line = f"archive: {json.dumps(root, ensure_ascii=False)}"
        _create(campaign / paths.CONFIG, re.sub("(?m)^archive:.*$", lambda _: line, template))

    existing, faults = _existing(folder)
    search = Search(filters, Settings.model_validate(config.defaults), existing)
    discovery = Instruments(Archive(root, campaign / paths.CACHE, progress=True)).find(search)
    discovery.notes[:0] = faults
    found, discovery.new = discovery.new, []
    for own in found:
        file = folder / f"{own.name}.yaml"
        if own.name in existing or file.exists():
            discovery.skipped["its file name is taken by another observation"].append(own.name)
        else:
            _create(file, own.yaml + _HINTS)
            discovery.new.append(own)
    _keep_skipped(discovery, campaign / paths.SKIPPED)
    return discovery


def _keep_skipped(discovery: Discovery, table: Path) -> None:
    """What this run's filters hid stays as an earlier run found it. All else is judged anew."""
    skipped = {why: list(items) for why, items in discovery.skipped.items()}
    for why, items in read_skipped(table).items():
        skipped.setdefault(why, []).extend(item for item in items if item in discovery.unjudged)
    write_skipped(skipped, table)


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


def _existing(folder: Path) -> tuple[dict[str, dict[str, Any] | None], list[str]]:
    existing: dict[str, dict[str, Any] | None] = {}
    faults = []
    for file in paths.observation_files(folder):
        try:
            values = read_yaml(file)
        except FpswError as error:
            faults.append(str(error))
            values = None
        existing[file.name if file.stem in existing else file.stem] = values
    return existing, faults


def _create(path: Path, text: str) -> None:
    with path.open("x", encoding="utf-8") as file:
        file.write(text)
