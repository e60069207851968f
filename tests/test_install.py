"""Installed copies, pinned environments, and stores of released formats."""

import os
import subprocess
import sys
import sysconfig
import tomllib
import venv
import zipfile

import numpy as np
import pin
import pytest
import xarray as xr
from packaging.requirements import Requirement

import fpsw
from fpsw.stages import combine
from helpers import ROOT, series, summary

STORES = ROOT / "tests/stores"


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_works_outside_the_checkout(tmp_path, source):
    def run(*command):
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, env=env)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    if source == "git" and not (ROOT / ".git").exists():
        pytest.skip("not a git checkout")
    env = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    # The dependencies are borrowed from this environment; its editable fpsw is not.
    venv.create(tmp_path / "env")
    (site,) = tmp_path.glob("env/lib/*/site-packages")
    (site / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    python, command = tmp_path / "env/bin/python", tmp_path / "env/bin/fpsw"
    offline = ["--no-deps", "--no-build-isolation", "--no-index"]
    package = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        run(sys.executable, "-m", "pip", "wheel", *offline, ROOT)
        (package,) = tmp_path.glob("*.whl")
    run(python, "-m", "pip", "install", *offline, "--ignore-installed", package)

    assert run(python, "-c", "import fpsw; print(fpsw.__file__)").startswith(str(site))
    assert run(command, "--version").startswith("fpsw 0.")
    assert (site / "fpsw/_workflow/profiles/slurm/config.yaml").exists()
    run(command, "simulate", "raw", "--count", "1", "--cycles", "2", "--boards", "1")
    run(command, "init", "c", "--archive", "raw")
    run(command, "run", "c", "-c1")
    assert summary(tmp_path / "c", "86890")["status"] == "ok"


def test_environments_and_citation_are_in_step_with_pyproject():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert (ROOT / "envs/environment.yaml").read_text() == pin.conda_environment(project)
    lines = "".join(path.read_text() for path in ROOT.glob("envs/requirements*.txt")).splitlines()
    pins = dict(line.split("==") for line in lines if not line.startswith("#"))
    for need in map(Requirement, project["dependencies"] + project["optional-dependencies"]["dev"]):
        assert pins[need.name] in need.specifier
    assert f"\nversion: {fpsw.__version__}\n" in (ROOT / "CITATION.cff").read_text()


@pytest.fixture(params=[1, 2])
def version(request):
    return request.param


@pytest.fixture
def stored(version, tmp_path):
    """Simulated; written by the workflow. Never regenerate them: they stand for users' results."""
    with zipfile.ZipFile(STORES / f"format{version}.zip") as stores:
        stores.extractall(tmp_path)
    return tmp_path


@pytest.mark.parametrize(
    ("kind", "names"),
    [
        ("binned", "power state flag time exposure frequency lost bandpass raw_flag"),
        ("hot", "hot frequency"),
        ("x", "X state weight t_scale t_sys"),
        ("drift", "difference white modes null_difference"),
        ("godec", "L S theta t_ast"),
        ("spectrum", "frequency conventional godec theta unbiased unbiased_err unbiased_cov"),
        ("average", "frequency unbiased unbiased_err unbiased_cov band"),
        ("stack", "frequency unbiased unbiased_err unbiased_cov band"),
    ],
)
def test_every_format_opens_whole(stored, version, kind, names):
    store = fpsw.open_result(stored / f"{kind}.zarr")
    assert (store.attrs["kind"], store.attrs["format_version"]) == (kind, version)
    assert store.identical(xr.open_zarr(stored / f"{kind}.zarr"))
    assert all(np.isfinite(store[name]).all() for name in names.split())
    assert store.attrs["observation"]["simulated"] and store.attrs["input_files"]


def test_every_format_still_means_the_same(stored):
    spectrum = fpsw.open_result(stored)
    np.testing.assert_allclose(
        fpsw.covariance(spectrum, 1), spectrum["unbiased_cov"][0], atol=1e-12
    )
    stack = combine.stack({"old": spectrum})
    np.testing.assert_allclose(
        stack["unbiased"], fpsw.open_result(stored / "stack.zarr")["unbiased"], atol=1e-8
    )


def test_a_newer_format_or_no_store_is_refused(tmp_path):
    series(cycles=1).assign_attrs(format_version=99).to_zarr(tmp_path / "new.zarr", zarr_format=2)
    with pytest.raises(fpsw.FpswError, match="Upgrade fpsw"):
        fpsw.open_result(tmp_path / "new.zarr")
    with pytest.raises(fpsw.FpswError, match="not a whole fpsw store"):
        fpsw.open_result(tmp_path / "none")
