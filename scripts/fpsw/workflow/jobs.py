"""One function a rule: read its inputs, call its stage, write its outputs."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import xarray as xr

from fpsw.errors import FpswError
from fpsw.products import pages
from fpsw.products.atomic import drafted
from fpsw.products.store import read_store, write_store
from fpsw.products.summary import new_summary, read_json, write_json
from fpsw.readers import registry
from fpsw.readers.instrument import Selection
from fpsw.settings.model import Settings
from fpsw.stages import binning, combine, decomposition, drift, injection, loads, matrix, spectrum
from fpsw.stages.keys import STAGE_KEYS
from fpsw.workflow.failure import reason_at


@dataclass
class Job:
    task: dict[str, Any]

    @cached_property
    def settings(self) -> Settings:
        settings = Settings.model_validate(self.task["settings"])
        return settings.only(STAGE_KEYS[self.task["stage"]])

    def read(self, key: str) -> xr.Dataset:
        return read_store(Path(self.task["inputs"][key]))

    def output(self, key: str = "store") -> Path:
        return Path(self.task["outputs"][key])

    def selection(self, key: str) -> Selection:
        if "problem" in self.task[key]:
            raise FpswError(self.task[key]["problem"])
        return Selection.from_json(self.task[key])

    def injection(self) -> dict[str, Any] | None:
        return next((read_json(Path(path)) for path in self.task["inputs"]["injection"]), None)


def _bin(job: Job) -> None:
    with closing(registry.open_scan(job.selection("scan"), job.settings)) as scan:
        binned = binning.bin_scan(scan, job.settings)
    write_store(binned, job.output())


def _hot(job: Job) -> None:
    opened = registry.open_loads(job.selection("loads"))
    write_store(loads.integrate_loads(opened, job.read("binned"), job.settings), job.output())


def _x(job: Job) -> None:
    write_store(matrix.build_x(job.read("binned"), job.read("hot"), job.settings), job.output())


def _drift(job: Job) -> None:
    write_store(drift.model_drift(job.read("x"), job.settings), job.output())


def _godec(job: Job) -> None:
    write_store(
        decomposition.decompose(job.read("x"), job.read("drift"), job.settings), job.output()
    )


def _integrate(job: Job) -> None:
    result = spectrum.integrate(job.read("x"), job.read("drift"), job.read("godec"), job.settings)
    write_store(result, job.output("spectrum"))
    write_store(combine.average(result), job.output("average"))


def _inject(job: Job) -> None:
    report = injection.inject(job.read("x"), job.read("spectrum"), job.settings)
    write_json(report, job.output("report"))


def _plots(job: Job) -> None:
    from fpsw.products.plots.canvas import sheet
    from fpsw.products.plots.observation import plot_observation

    stores = {key: job.read(key) for key in ("binned", "x", "godec", "spectrum", "average")}
    observation = stores["spectrum"].attrs["observation"]
    with drafted(job.output("plots")) as folder:
        own = sheet(folder, job.settings.plot_formats, job.task["name"], observation)
        plot_observation(own, stores, job.injection())


def _export(job: Job) -> None:
    from fpsw.products.ecsv import write_boards

    name, result, average = job.task["name"], job.read("spectrum"), job.read("average")
    _write_tables(job, average)
    write_boards(result, name, average.attrs["frame"], job.output("boards"))
    summary = new_summary(name, result.attrs)
    summary["settings"] |= job.settings.dump(STAGE_KEYS["export"])
    summary["average"] = {key: average.attrs[key] for key in ("frame", "bands", "lines")}
    summary["warnings"] += [f"Average: {warning}" for warning in average.attrs["warnings"]]
    summary["injection"] = job.injection()
    summary |= {key: job.task[key] for key in ("target", "target_folder")}
    pages.write_observation_page(summary, job.output("page"))
    write_json(summary, job.output("summary"))


def _target(job: Job) -> None:
    from fpsw.products.plots.canvas import sheet
    from fpsw.products.plots.spectra import combined_spectrum

    name = job.task["name"]
    stores = dict(zip(job.task["members"], map(Path, job.task["inputs"]["spectra"]), strict=True))
    failed = [member for member, store in stores.items() if reason_at(store)]
    spectra = {
        member: read_store(store).drop_vars("unbiased_cov", errors="ignore")
        for member, store in stores.items()
        if member not in failed
    }
    if not spectra:
        raise FpswError(f"No observation of {name} could be reduced. Mend {', '.join(failed[:5])}.")
    stack = combine.stack(spectra)
    stack.attrs["warnings"] += [f"{member} failed, and is left out." for member in failed]
    write_store(stack, job.output())
    stack = read_store(job.output())
    _write_tables(job, stack)
    with drafted(job.output("plots")) as folder:
        facts = stack.attrs["observation"] | {"source": None}
        combined_spectrum(sheet(folder, job.task["plot_formats"], name, facts), stack, "stack")
    summary = new_summary(name, stack.attrs)
    pages.write_target_page(summary, job.output("page"))
    write_json(summary, job.output("summary"))


def _write_tables(job: Job, combined: xr.Dataset) -> None:
    from fpsw.products.ecsv import write_combined
    from fpsw.products.sdfits import write_sdfits

    write_combined(combined, job.task["name"], job.output("ecsv"))
    write_sdfits(combined, job.task["name"], job.output("fits"))


def _campaign(job: Job) -> None:
    inputs = job.task["inputs"]
    observations, targets = (list(map(Path, inputs[key])) for key in ("observations", "targets"))
    pages.write_campaign(observations, targets, job.output("page"), job.output("table"))


JOBS: dict[str, Callable[[Job], None]] = {
    "bin": _bin,
    "hot": _hot,
    "x": _x,
    "drift": _drift,
    "godec": _godec,
    "integrate": _integrate,
    "inject": _inject,
    "plots": _plots,
    "export": _export,
    "target": _target,
    "campaign": _campaign,
}
