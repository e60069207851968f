"""Installed copies and pinned environments."""

import ast
import os
import subprocess
import sys
import tomllib
import venv
from importlib.metadata import distribution, packages_distributions

import lowest
import pin
import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import fpsw
from helpers import ROOT, series, summary

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


NOTEBOOK = """
import fpsw, xarray as xr
from astropy.io import fits
from astropy.table import Table
import snakemake_executor_plugin_slurm

stored = fpsw.open_result("c/results/netcdf")
stored.sel(board=1).set_coords("frequency")["unbiased"].plot(x="frequency")
assert stored.identical(xr.open_zarr("c/results/netcdf/spectrum.zarr"))
fresh = fpsw.reduce(xr.open_dataset("c/series.nc"), bin=1)
assert abs(fresh["unbiased"] - stored["unbiased"]).max() < 1e-6
assert fpsw.covariance(fresh, 1).shape == (64, 64)
assert len(Table.read("c/results/netcdf/spectrum.ecsv")) == 64
assert len(fits.getdata("c/results/netcdf/spectrum.fits", 1)) == 1
"""


class PlainInstall:
    """fpsw from a wheel, beside only what it requires, borrowed from this environment."""

    def __init__(self, folder, source):
        self.folder, self.bin = folder, folder / "env/bin"
        venv.create(folder / "env", symlinks=True)
        (self.site,) = folder.glob("env/lib/*/site-packages")
        for pinned in pin.closure(PROJECT["dependencies"]):
            borrowed = distribution(pinned.partition("==")[0])
            for name in {file.parts[0] for file in borrowed.files} - {"..", "__pycache__"}:
                if not (self.site / name).exists():
                    (self.site / name).symlink_to(borrowed.locate_file(name))
        pip, offline = (sys.executable, "-m", "pip"), ("--no-deps", "--no-index")
        self.run(*pip, "wheel", *offline, "--no-build-isolation", source)
        self.run(*pip, "--python", self.bin / "python", "install", *offline, *folder.glob("*.whl"))

    def run(self, *command):
        env = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
        env |= {"PATH": f"{self.bin}{os.pathsep}{os.environ['PATH']}", "MPLBACKEND": "agg"}
        done = subprocess.run(
            command, cwd=self.folder, capture_output=True, text=True, env=env, timeout=400
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout


def test_what_the_docs_promise_works_without_the_development_tools(tmp_path):
    plain, campaign = PlainInstall(tmp_path, ROOT), tmp_path / "c"
    where = "import fpsw, importlib.util as u; print(fpsw.__file__, u.find_spec('pytest'))"
    assert plain.run("python", "-c", where) == f"{plain.site}/fpsw/__init__.py None\n"
    assert (plain.site / "fpsw/_workflow/profiles/slurm/config.yaml").exists()

    plain.run("fpsw", "simulate", "raw", "--count", "1", "--cycles", "2", "--boards", "1")
    plain.run("fpsw", "init", "c", "--archive", "raw")
    data = series(64, cycles=2)
    data.to_netcdf(campaign / "series.nc")
    data.to_zarr(campaign / "series.zarr", zarr_format=2)
    (campaign / "observations/netcdf.yaml").write_text("input: series.nc\nbin: 1\nplots: none\n")
    (campaign / "observations/zarr.yaml").write_text("input: series.zarr\nplots: none\n")
    with (campaign / "observations/86890.yaml").open("a") as file:
        file.write("plot_formats: [png, pdf]\nplots: summary\n")
    plain.run("fpsw", "run", "c", "-c1")
    assert {summary(campaign, name)["status"] for name in ("86890", "netcdf", "zarr")} == {"ok"}
    assert (campaign / "results/86890/plots/average.pdf").read_bytes().startswith(b"%PDF")

    plain.run("fpsw", "plot", "c", "zarr", "-c1")
    assert (campaign / "results/zarr/plots/flags.png").exists()
    plain.run("fpsw", "run", "c", "--report", tmp_path / "report.html")
    assert "86890" in (tmp_path / "report.html").read_text()
    plain.run("fpsw", "clean", "c")
    plain.run("python", "-c", NOTEBOOK)


@pytest.mark.long
def test_a_copy_installed_from_git_works(tmp_path):
    if not (ROOT / ".git").exists():
        pytest.skip("not a git checkout")
    plain = PlainInstall(tmp_path, f"git+{ROOT.as_uri()}")
    assert plain.run("fpsw", "--version").startswith("fpsw 0.")
    plain.run("fpsw", "simulate", "raw", "--count", "1", "--cycles", "2", "--boards", "1")
    plain.run("fpsw", "init", "c", "--archive", "raw")
    plain.run("fpsw", "run", "c", "-c1")
    assert summary(tmp_path / "c", "86890")["status"] == "ok"


def test_all_that_is_imported_is_required_with_a_floor():
    modules = set()
    for path in (*ROOT.glob("scripts/**/*.py"), *ROOT.glob("examples/*.py")):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                modules |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                modules.add(node.module.partition(".")[0])
    required = {floor.partition("==")[0] for floor in lowest.floors()}
    providers = packages_distributions()
    for module in modules - sys.stdlib_module_names - {"fpsw"}:
        assert required & set(map(canonicalize_name, providers[module])), module


def test_environments_and_citation_are_in_step_with_pyproject():
    assert (ROOT / "envs/environment.yaml").read_text() == pin.conda_environment(PROJECT)
    lines = "".join(path.read_text() for path in ROOT.glob("envs/requirements*.txt")).splitlines()
    pins = dict(line.split("==") for line in lines if not line.startswith("#"))
    for need in map(Requirement, PROJECT["dependencies"] + PROJECT["optional-dependencies"]["dev"]):
        assert pins[need.name] in need.specifier
    assert f"\nversion: {fpsw.__version__}\n" in (ROOT / "CITATION.cff").read_text()
