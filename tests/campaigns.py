"""Small campaigns of neutral inputs, and a way to run them without Snakemake's start-up."""

import json
from contextlib import chdir

import fpsw
from fpsw.products.atomic import remove
from fpsw.workflow import outcome, paths
from fpsw.workflow.dispatch import perform
from fpsw.workflow.planning import plan_campaign
from fpsw.workflow.schedule import Schedule
from helpers import series

WINDOW = "line_windows: [[129.4, 129.9]]\n"
STACK = "targets/SRC"
NUMBERS = ["bin", "hot", "x", "drift", "godec", "integrate", "average"]
RESTACKED = ["stack", "target_export"]


class Campaign:
    def __init__(self, folder, plots="none"):
        self.folder = folder
        (folder / "observations").mkdir(parents=True, exist_ok=True)
        self.configure(f"defaults: {{plots: {plots}}}")

    def configure(self, text):
        (self.folder / "config.yaml").write_text(text, "utf-8")

    def add(self, name, file=None, seed=0):
        file = file or self.folder / f"{name}.nc"
        file.parent.mkdir(exist_ok=True)
        series(cycles=4, seed=seed).assign_attrs(source="SRC").to_netcdf(file)
        self.write(name, file=file if file.parent != self.folder else None)

    def write(self, name, more="", file=None):
        text = f"input: {json.dumps(str(file or f'{name}.nc'), ensure_ascii=False)}\n{WINDOW}{more}"
        self.yaml(name).write_text(text, "utf-8")

    def yaml(self, name):
        return self.folder / "observations" / f"{name}.yaml"

    def result(self, subject, file=""):
        return self.folder / "results" / subject / file

    def summary(self, subject):
        return json.loads(self.result(subject, "summary.json").read_text("utf-8"))

    def page(self, subject=""):
        return self.result(subject, "index.html").read_text("utf-8")

    def flux(self, name):
        return self.summary(name)["average"]["lines"][0]["flux_k_km_s"]

    def open(self, subject):
        return fpsw.open_result(self.result(subject))

    def schedule(self):
        with chdir(self.folder):
            schedule = Schedule(plan_campaign({}))
            assert schedule.has_work in (True, False)  # reads the disk, so do it here
            return schedule

    def pending(self):
        tasks = self.schedule().by_subject
        return {subject: [task.step.stage_name for task in own] for subject, own in tasks.items()}

    def run(self, stop_before=None):
        """What the rules do. With `stop_before` a stage, as if killed there."""
        with chdir(self.folder):
            schedule = Schedule(plan_campaign({}))
            remove(paths.RUN)
            outcome.begin(schedule)
            for step, task in schedule.tasks.items():
                if step.stage_name == stop_before:
                    return None
                perform(task)
            return outcome.conclude(schedule)

    def stamps(self, pattern="*/*.zarr/.zattrs"):
        files = (self.folder / "results").glob(pattern)
        return {file: file.stat().st_mtime_ns for file in files}

    def watch(self, *names):
        """Returns a test of whether these files and folders hold the very same files as now."""
        paths = [self.result(name) for name in names]
        files = [file for path in paths for file in (path, *path.rglob("*")) if file.is_file()]
        links = {file: self.folder / f".watched{number}" for number, file in enumerate(files)}
        for file, link in links.items():
            link.hardlink_to(file)
        return lambda: bool(links) and all(file.samefile(link) for file, link in links.items())

    def garble(self, subject, store):
        """In a way that shows only when it is read."""
        for chunk in self.result(subject, store).glob("*/[0-9]*"):
            chunk.write_bytes(b"\xff" * chunk.stat().st_size)
