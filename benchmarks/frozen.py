"""Reduce small campaigns with the working tree and with another commit, and compare every number.

Raw data and results are kept in a cache that several people may share. Results are filed by the
content of the code, so those of a working tree serve again once it is committed.
The exit status is 1 if a number differs or was lost.
"""

import argparse
import fcntl
import hashlib
import inspect
import math
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass
from functools import partial
from importlib.metadata import version
from pathlib import Path

import yaml

import frozen_raw
from frozen_campaigns import REAL, SIMULATED, Setup
from frozen_compare import ROUNDING, Difference, compare

ROOT = Path(__file__).resolve().parents[1]
REFERENCE = Path(os.environ.get("FPSW_REFERENCE_DATA", ROOT.parent / "shared/data"))
CODE = ("scripts", "rules", "profiles", "Snakefile", "config.yaml")
LIBRARIES = ("numpy", "scipy", "astropy", "xarray", "zarr", "matplotlib")
SHORT_REPORT = 12  # lines of a campaign, and thrice as many of each list at the end


def git(*arguments: str, **environment: str) -> bytes:
    return subprocess.check_output(["git", *arguments], cwd=ROOT, env=os.environ | environment)


def working_tree() -> str:
    """As git would commit it, with untracked files. The real index is not touched."""
    with tempfile.TemporaryDirectory() as folder:
        index = f"{folder}/index"
        git("add", "--all", *CODE, GIT_INDEX_FILE=index)
        return git("write-tree", GIT_INDEX_FILE=index).decode().strip()


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:10]


def made_once(folder: Path, make: Callable[[Path], object], again: bool = False) -> Path:
    """Whoever comes second waits for the first. What a killed run left is made anew."""
    folder.parent.mkdir(parents=True, exist_ok=True)
    with folder.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if again or not (folder / ".done").exists():
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir()
            make(folder)
            (folder / ".done").touch()
    return folder


@dataclass(frozen=True)
class Cache:
    folder: Path

    def code(self, tree: str) -> Path:
        def unpack(folder: Path) -> None:
            subprocess.run(["tar", "-x"], input=git("archive", tree, *CODE), cwd=folder, check=True)

        key = digest(git("ls-tree", tree, *CODE), sys.version, *map(version, LIBRARIES))
        return made_once(self.folder / "code" / key, unpack)

    def raw(self, name: str) -> Path:
        """Holds `archive` and `setup.yaml`."""

        def write(folder: Path) -> None:
            (archive := folder / "archive").mkdir()
            setup = REAL[name](archive, REFERENCE) if name in REAL else SIMULATED[name](archive)
            (folder / "setup.yaml").write_text(yaml.safe_dump(asdict(setup)))

        recipe = inspect.getsource(REAL[name] if name in REAL else SIMULATED[name])
        key = digest(recipe, inspect.getsource(frozen_raw))
        return made_once(self.folder / "raw" / f"{name}-{key}", write)

    def results(self, code: Path, raw: Path, again: bool = False) -> Path:
        folder = self.folder / ("again" if again else "results") / code.name / raw.name
        return made_once(folder, partial(reduce, code, raw), again)


class Crash(Exception):
    """A run that did not come to its end. It is not kept as a result."""


def reduce(code: Path, raw: Path, campaign: Path) -> None:
    def fpsw(*arguments: str) -> None:
        environment = os.environ | {"PYTHONPATH": str(code / "scripts"), "OMP_NUM_THREADS": "1"}
        environment.pop("PYTHONDONTWRITEBYTECODE", None)
        command = [sys.executable, "-m", "fpsw", *arguments]
        with log.open("a") as file:
            subprocess.run(command, cwd=campaign, env=environment, stdout=file, stderr=file)

    log, archive, observations = campaign / "output.txt", raw / "archive", campaign / "observations"
    setup, begun = Setup(**yaml.safe_load((raw / "setup.yaml").read_text())), time.monotonic()
    config = {"archive": str(archive), "defaults": {"plots": "none"} | setup.defaults}
    (campaign / "config.yaml").write_text(yaml.safe_dump(config | {"targets": setup.targets}))
    observations.mkdir()
    if setup.found is not None:
        fpsw("init", ".")
        for pattern, keys in setup.found.items():
            if not (files := list(observations.glob(f"{pattern}.yaml"))):
                raise Crash(f"`fpsw init` wrote no {pattern}.yaml. See {log}")
            for file in files:
                file.write_text(yaml.safe_dump(yaml.safe_load(file.read_text()) | keys))
    for name, keys in setup.written.items():
        keys = keys | {"input": str(archive / keys.get("input", f"{name}.nc"))}
        (observations / f"{name}.yaml").write_text(yaml.safe_dump(keys))
    fpsw("run", ".", "-c1")
    if not (campaign / "results/index.html").exists():
        raise Crash(f"`fpsw run` wrote no report. See {log}")
    (campaign / "seconds.txt").write_text(f"{time.monotonic() - begun:.0f}")


def place(difference: Difference) -> str:
    """The kind of file and the key, alike for all observations, boards, bands and lines."""
    key = ".".join("*" if str(own).isdigit() else str(own) for own in difference.key)
    return re.sub(r"\d+", "N", difference.file.name) + (f" {key}" if key else "")


def changed_numbers(found: list[Difference]) -> list[str]:
    """The largest change under each key. Those with an error come first."""
    groups = defaultdict(list)
    for own in found:
        if own.kind == "number" and not own.is_rounding:
            groups[place(own)].append(own)
    lines = []
    for name, group in groups.items():
        worst = max(group, key=lambda own: own.relative)
        sigma = max((own.sigma for own in group if own.sigma is not None), default=0.0)
        sizes = [f"{sigma:.2g} sigma"] if sigma else []
        sizes += [f"relative {worst.relative:.2g}"] if worst.of_peak else []
        sizes += [f"{worst.of_peak:.2g} of the peak"] if 0 < worst.of_peak < worst.relative else []
        where = worst.file.parent.as_posix().removeprefix("results/")
        where += f" and {len(group) - 1} more" if len(group) > 1 else ""
        line = f"{name}: {', '.join([*sizes, worst.detail])} ({where})"
        lines.append((-sigma, -worst.relative, line))
    if rounded := {place(own) for own in found if own.is_rounding}:
        lines.append((math.inf, 0, f"by rounding alone, under {ROUNDING:.0e}: {few(rounded)}"))
    return [line for *_, line in sorted(lines)]


def gathered(found: dict[str, list[Difference]], kind: str, every_sentence: bool) -> list[str]:
    """A line for each change of text, or for each key that came or went.

    Of sentences that differ only in their digits, the first stands for all.
    """
    places: dict[str, set[str]] = defaultdict(set)
    campaigns: dict[str, set[str]] = defaultdict(set)
    first_of_form: dict[str, str] = {}
    for campaign, differences in found.items():
        for own in (own for own in differences if own.kind == kind):
            file, _, key = place(own).partition(" ")
            subject = own.detail or key.removeprefix("attrs.").removeprefix("meta.") or "the file"
            if not every_sentence:
                subject = first_of_form.setdefault(re.sub(r"\d+", "N", subject), subject)
            places[subject].add(place(own) if own.detail else file)
            campaigns[subject].add(campaign)
    return [f"{own}  [{few(places[own])}; in {few(campaigns[own])}]" for own in places]


def verdict(found: list[Difference], results: Path) -> str:
    if not (failing := [own for own in found if own.fails]):
        return "the same numbers" if found else "same"
    return "rounding" if all(own.is_rounding for own in failing) else f"DIFFERS, in {results}"


def few(names: set[str]) -> str:
    return ", ".join(sorted(names)[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")


def show(title: str, lines: list[str], limit: int | None) -> None:
    print(title, *(f"    {line}" for line in lines[:limit]), sep="\n", flush=True)
    if limit and len(lines) > limit:
        print(f"    and {len(lines) - limit} more, which --verbose lists")


def main() -> int:
    names = [*SIMULATED, *REAL]
    parser = argparse.ArgumentParser(description=__doc__, epilog=f"campaigns: {', '.join(names)}")
    parser.add_argument("campaigns", nargs="*", help="default: all")
    parser.add_argument("--against", default="HEAD", metavar="REV")
    parser.add_argument("--cache", default=os.environ.get("FPSW_FROZEN", ROOT / ".frozen"))
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--again", action="store_true", help="reduce the working tree's anew")
    parser.add_argument("--verbose", "-v", action="store_true", help="list every key and sentence")
    options = parser.parse_args()
    if unknown := set(options.campaigns) - set(names):
        parser.error(f"there is no campaign {few(unknown)}. Choose from {', '.join(names)}")
    names = options.campaigns or names
    if not REFERENCE.is_dir() and (absent := [name for name in names if name in REAL]):
        print(f"Skipped {', '.join(absent)}: no {REFERENCE}. Set FPSW_REFERENCE_DATA.")
        names = [name for name in names if name not in absent]

    cache = Cache(Path(options.cache).resolve())
    old_code, new_code = cache.code(options.against), cache.code(working_tree())
    print(f"{options.against} is {old_code.name}, and the working tree is {new_code.name}.")
    raws = [cache.raw(name) for name in names]  # not in threads, which netCDF does not bear

    def compared(raw: Path) -> tuple[Path, list[Difference]]:
        old, new = cache.results(old_code, raw), cache.results(new_code, raw, options.again)
        return new, compare(old, new) if old != new else []

    found: dict[str, list[Difference]] = {}
    limit = None if options.verbose else SHORT_REPORT
    pool = ThreadPoolExecutor(options.jobs)
    try:
        for name, run in zip(names, [pool.submit(compared, raw) for raw in raws], strict=True):
            try:
                new, own = run.result()
            except Crash as crash:
                print(f"{name}: {crash}")
                continue
            found[name] = own
            seconds = (new / "seconds.txt").read_text()
            show(f"{name} ({seconds} s): {verdict(own, new)}", changed_numbers(own), limit)
    finally:
        pool.shutdown(cancel_futures=True)
    titles = {"lost": "NUMBERS LOST", "removed": "Keys removed", "added": "Keys added"}
    for kind, title in (titles | {"text": "Text changed"}).items():
        if lines := gathered(found, kind, options.verbose):
            show(f"{title}:", lines, limit and 3 * limit)
    return int(len(found) < len(names) or any(d.fails for own in found.values() for d in own))


if __name__ == "__main__":
    sys.exit(main())
