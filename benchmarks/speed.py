"""Time fpsw beside b4r and dysh, and print the table of docs/reference/performance.md.

usage: python benchmarks/speed.py [--only PART ...] [--repeats 3]     (Linux; needs 30 GB in TMPDIR)
"""

import argparse
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import chdir
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from statistics import median
from typing import NamedTuple

import numpy as np
from astropy.io import fits
from threadpoolctl import threadpool_limits

from cloud_trials import routed
from fpsw.method.paper.godec import godec
from fpsw.readers.instrument import Archive
from fpsw.readers.lmt.b4r import scan as b4r
from fpsw.readers.registry import Instruments
from fpsw.settings.model import Settings
from fpsw.simulate.archive import write_archive
from fpsw.simulate.clumps import cloud
from fpsw.simulate.scenarios import CO43, paper
from fpsw.simulate.series import time_series
from fpsw.simulate.wares_archive import add_observations
from fpsw.simulate.wares_scenarios import SEQUOIA_MAP
from fpsw.stages.bin_channels import bin_channels
from fpsw.stages.table import OBSERVATION_STAGES
from fpsw.workflow import paths, recipes
from fpsw.workflow.packs import packed
from fpsw.workflow.planning import plan_campaign
from fpsw.workflow.schedule import Schedule
from large_archive import write_large_archive
from tables import print_table

HERE = Path(__file__).resolve().parent
FPSW = [sys.executable, "-m", "fpsw"]
B4R = [str(HERE.parent / ".peers/b4r/bin/python"), str(HERE / "b4r_peer.py")]
DYSH = [str(HERE.parent / ".peers/dysh/bin/python"), str(HERE / "dysh_peer.py")]
REFERENCE = Path(os.environ.get("FPSW_REFERENCE_DATA", HERE.parents[1] / "shared/data"))
CAMPAIGN = paper(8)
LARGE_MAP = replace(SEQUOIA_MAP, channels=2048, bandwidth=0.8, clumps=cloud(side=360))
LARGE_MAP = routed(LARGE_MAP, size=366)  # 778 s
# 450 million voxels, as the largest of real projects. The array fills the gaps between its rows.
WIDE_MAP = routed(replace(LARGE_MAP, clumps=cloud(side=1900)), size=1900, row_step=30, throw=3000)
Row = tuple[str, str, str, bool]  # case, target, measured, met


class Usage(NamedTuple):
    """Of a process and all that it starts."""

    seconds: float
    largest_mb: float  # the peak of the largest process
    cpu_seconds: float


def process(*command: object, env: dict[str, str] | None = None) -> Usage:
    # Measured by a small parent: a child inherits the peak of the process that starts it.
    watcher = (
        "import resource, subprocess as s, sys, time; start = time.perf_counter();"
        "s.run(sys.argv[1:], check=True, stdout=s.DEVNULL);"
        "used = resource.getrusage(resource.RUSAGE_CHILDREN);"
        "print(time.perf_counter() - start, used.ru_maxrss, used.ru_utime + used.ru_stime)"
    )
    words = [sys.executable, "-c", watcher, *map(str, command)]
    done = subprocess.run(words, capture_output=True, text=True, env=os.environ | (env or {}))
    if done.returncode:
        sys.exit(done.stderr[-3000:])
    seconds, kibibytes, cpu_seconds = map(float, done.stdout.split())
    return Usage(seconds, kibibytes * 1024 / 1e6, cpu_seconds)


def has_sessions() -> bool:
    if not (found := (REFERENCE / "gbt").is_dir()):
        print(f"No real sessions in {REFERENCE}; set FPSW_REFERENCE_DATA.", file=sys.stderr)
    return found


def timed(function: Callable[[], object]) -> float:
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


class Benchmark:
    def __init__(self, folder: Path, repeats: int) -> None:
        self.folder, self.repeats = folder, range(repeats)
        self.in_stores = 0.0  # the share of the stages' time, in the last run

    @cached_property
    def archive(self) -> Path:
        write_archive(self.folder / "archive", CAMPAIGN)
        os.sync()
        return self.folder / "archive"

    @cached_property
    def single(self) -> tuple[float, float]:
        return self.reduce(self.archive, "--obsnums", CO43.obsnum)

    def new_campaign(self, archive: Path, filters: Sequence[object], defaults: str) -> Path:
        campaign = Path(tempfile.mkdtemp(dir=self.folder))
        config = f"archive: {json.dumps(str(archive))}\ndefaults: {{{defaults}}}\n"
        (campaign / "config.yaml").write_text(config)
        process(*FPSW, "init", campaign, *filters)
        return campaign

    def reduce(self, archive: Path, *filters: object, defaults: str = "") -> tuple[float, float]:
        """`fpsw run` on a new campaign, its index included."""
        runs = []
        for _ in self.repeats:
            campaign = self.new_campaign(archive, filters, defaults)
            shutil.rmtree(campaign / ".fpsw")
            runs.append(process(*FPSW, "run", campaign, "-c2"))
            logs = (campaign.glob(f"logs/*/{s.name}.log") for s in OBSERVATION_STAGES if s.output)
            said = "".join(log.read_text() for own in logs for log in own)
            seconds = np.array(re.findall(r"done in (\S+) s, with (\S+) s", said), float)
            self.in_stores = seconds[:, 1].sum() / seconds[:, 0].sum()
            shutil.rmtree(campaign)
        return median(run.seconds for run in runs), max(run.largest_mb for run in runs)

    def peer(self, obsnum: int, env: dict[str, str] | None = None) -> Usage:
        return process(*B4R, self.archive, self.folder / "b4r", obsnum, obsnum - 1, env=env)

    def one(self) -> Iterator[Row]:
        ours, memory = self.single
        peers = [self.peer(CO43.obsnum) for _ in self.repeats]
        theirs = median(peer.seconds for peer in peers)
        measured = f"{theirs / ours:.1f}× ({ours:.1f} s; b4r {theirs:.1f} s)"
        yield "One observation, four boards", "2× b4r", measured, theirs / ours >= 2
        measured = f"{memory:.0f} MB (b4r {peers[0].largest_mb:.0f} MB)"
        yield "Its largest process", "< 400 MB", measured, memory < 400

    def campaign(self) -> Iterator[Row]:
        ours, memory = self.reduce(self.archive)
        brief, _ = self.reduce(self.archive, defaults="plots: summary")
        with ThreadPoolExecutor(2) as pool:
            # b4r at its best: two at a time, with a core each.
            alone = {"OMP_NUM_THREADS": "1"}
            theirs = timed(lambda: list(pool.map(lambda s: self.peer(s.obsnum, alone), CAMPAIGN)))
        measured = f"{theirs / ours:.1f}× ({ours:.1f} s; b4r, two at a time, {theirs:.0f} s)"
        yield "Eight observations, all plots", "4× b4r", measured, theirs / ours >= 4
        yield "Their largest process", "< 400 MB", f"{memory:.0f} MB", memory < 400
        measured = f"{theirs / brief:.1f}× ({brief:.1f} s)"
        yield "The same with `plots: summary`", "8× b4r", measured, theirs / brief >= 8
        share = self.in_stores
        yield "Share of the stages' time in stores", "10 %", f"{share:.0%}", share <= 0.1

    def raw(self) -> Iterator[Row]:
        seconds, memory = self.reduce(self.archive, "--obsnums", CO43.obsnum, defaults="bin: 1")
        case = "One observation at `bin: 1`, four boards, all plots"
        yield case, "30 s", f"{seconds:.0f} s", seconds <= 30
        yield "Its largest process", "< 1 GB", f"{memory / 1000:.2f} GB", memory < 1000

    def gbt(self) -> Iterator[Row]:
        if not has_sessions():
            return
        sessions = self.folder / "sessions"  # those that dysh_peer.py reduces
        shutil.copytree(REFERENCE / "gbt", sessions)
        shutil.copy(REFERENCE / "TRCO_230413_Ka_scan43.fits", sessions)
        ours, _ = self.reduce(sessions, defaults="plots: none")
        peers = [process(*DYSH, REFERENCE, self.folder / "dysh") for _ in self.repeats]
        theirs = median(peer.seconds for peer in peers)
        case = "The real Green Bank sessions, files to averaged spectra, `plots: none`"
        yield case, "ahead of dysh", f"{ours:.1f} s; dysh {theirs:.1f} s", ours < theirs

    def edit(self) -> Iterator[Row]:
        if not has_sessions():
            return
        campaign, runs = self.new_campaign(REFERENCE / "gbt/NGC2415", (), ""), []
        process(*FPSW, "run", campaign, "-c2")
        (file,) = (campaign / paths.OBSERVATIONS).iterdir()
        as_written = file.read_text()
        for repeat in self.repeats:
            file.write_text(f"{as_written}line_windows: [[1.4018, {1.4033 + repeat * 1e-5:.5f}]]\n")
            runs.append(process(*FPSW, "run", campaign, "-c2"))
        seconds, cpu = median(run.seconds for run in runs), median(run.cpu_seconds for run in runs)
        case = "NGC 2415 again, after an edit of its window, all plots"
        yield case, "5 s of CPU", f"{seconds:.1f} s, and {cpu:.1f} s of CPU", cpu <= 5

    def binning(self) -> Iterator[Row]:
        chosen = Settings(obsnum=CO43.obsnum)
        files = Instruments(Archive(str(self.archive))).handler(chosen, "").locate(chosen).scan
        raw = [file.path for file in files.files if file.role != "log"]
        buffer, settings = bytearray(2**20), Settings()

        def read() -> None:
            for path in raw:
                with open(path, "rb", buffering=0) as file:
                    while file.readinto(buffer):
                        pass

        def best(function: Callable[[], object], cold: bool) -> float:
            times = []
            for _ in range(7):
                for path in raw * cold:
                    with open(path, "rb") as file:
                        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
                times.append(timed(function))
            return median(times)

        for cold, where in ((True, "disk"), (False, "the page cache")):
            with threadpool_limits(1):
                ours = best(lambda: bin_channels(b4r.open_scan(files, settings), settings), cold)
            floor = best(read, cold)
            measured = f"{ours / floor:.1f}× ({ours:.3f} s; reading {floor:.3f} s)"
            yield f"Binning and flagging, from {where}", "≤ 4× reading", measured, ours / floor <= 4

    def long(self) -> Iterator[Row]:
        write_archive(self.folder / "long", [replace(CO43, cycles=300)])
        os.sync()
        seconds, memory = self.reduce(self.folder / "long")
        shutil.rmtree(self.folder / "long")
        ratio = seconds / self.single[0]
        measured = f"{ratio:.1f}× the time, {memory:.0f} MB"
        yield "A scan ten times as long", "≤ 12×, < 800 MB", measured, ratio <= 12 and memory < 800

    def sequoia(self) -> Iterator[Row]:
        archive, scenario = self.folder / "sequoia", LARGE_MAP
        add_observations(archive, [scenario])
        os.sync()
        command = (
            sys.executable,
            HERE / "plain_map.py",
            archive,
            scenario.obsnum,
            archive / "cube.npy",
        )
        plain = median(process(*command).seconds for _ in self.repeats)
        cases = {
            "400 km/s kept, no plots": ("plots: none, cube_velocities: [-160, 240]", 2.7),
            "its whole band, all plots": ("", 5),
        }
        for case, (defaults, most) in cases.items():
            seconds, memory = self.reduce(archive, defaults=defaults)
            measured = (
                f"{seconds / plain:.1f}× ({seconds:.1f} s; numpy {plain:.1f} s), {memory:.0f} MB"
            )
            target, is_met = f"≤ {most}× plain numpy, < 2 GB", seconds <= most * plain
            yield f"A SEQUOIA map of 778 s, {case}", target, measured, is_met and memory < 2000
        shutil.rmtree(archive)

    def volume(self) -> Iterator[Row]:
        add_observations(archive := self.folder / "wide", [WIDE_MAP])
        campaign = self.new_campaign(archive, (), "")
        used = process(*FPSW, "run", campaign, "-c2")
        (cube,) = campaign.glob("results/targets/*/cube.fits")
        voxels = np.prod([fits.getval(cube, f"NAXIS{axis}") for axis in "123"])
        for folder in (archive, campaign):
            shutil.rmtree(folder)
        case = f"A map of {voxels / 1e6:.0f} million voxels and its target's cube, all plots"
        measured = f"{used.largest_mb / 1000:.1f} GB, in {used.seconds:.0f} s"
        yield case, "< 4 GB", measured, voxels >= 450e6 and used.largest_mb < 4000

    def scale(self) -> Iterator[Row]:
        archive = self.folder / "large"
        write_large_archive(archive, 5000)
        first, again = (
            process(*FPSW, "init", self.folder / "5000", "--archive", archive).seconds for _ in "12"
        )
        assert len(list((self.folder / "5000/observations").iterdir())) == 5000
        yield (
            "`init` of 5,000 observations",
            "< 60 s",
            f"{first:.0f} s; again, {again:.0f} s",
            first < 60,
        )

        starts = []
        for count in (1, 1000):
            campaign = self.folder / str(count)
            shutil.copytree(self.folder / "5000/.fpsw", campaign / ".fpsw")
            obsnums = f"100000-{100_000 + 2 * count - 1}"
            process(*FPSW, "init", campaign, "--archive", archive, "--obsnums", obsnums)
            dry = process(*FPSW, "run", campaign, "-n").seconds
            with chdir(campaign):  # leave the recipe as a real run does, then start as its job does
                pack = packed(Schedule(plan_campaign({})).by_subject, 10)["1"]
                recipes.write(paths.RUN / "recipes/.pack-1.json", pack.tasks, True)
            job = "-n --mode remote --target-jobs pack:pack=1 --allowed-rules pack"
            starts.append(
                median(process(*FPSW, "run", campaign, *job.split()).seconds for _ in self.repeats)
            )
        yield "Dry run of 1,000", "< 30 s", f"{dry:.0f} s", dry < 30
        measured = f"{starts[0]:.1f} s; {starts[1]:.1f} s"
        yield (
            "A cluster job's start-up among 1; 1,000",
            "no growth",
            measured,
            starts[1] < 1.15 * starts[0],
        )

    def unbinned(self) -> Iterator[Row]:
        data = time_series(CO43, 32768)
        x, on = (
            np.log(data["hot"][0].values - data["power"][0].values),
            data["state"].values == "ON",
        )
        with threadpool_limits(1):
            seconds = timed(lambda: godec(x, on, 5, 25 * 256, 5, tolerance=0))
        case = "GoDec on 600 × 32,768, k = 6,400, all 100 iterations, one core"
        yield case, "< 30 s", f"{seconds:.0f} s", seconds < 30


def main() -> None:
    parts: Sequence[str] = (
        "one",
        "campaign",
        "raw",
        "gbt",
        "edit",
        "binning",
        "long",
        "sequoia",
        "volume",
        "scale",
        "unbinned",
    )
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
    with tempfile.TemporaryDirectory() as folder:
        benchmark = Benchmark(Path(folder), arguments.repeats)
        rows = [row for part in arguments.only for row in getattr(benchmark, part)()]
    cells = [[*row[:3], "met" if row[3] else "**missed**"] for row in rows]
    print_table(["Case", "Target", "Measured", ""], cells)


if __name__ == "__main__":
    main()
