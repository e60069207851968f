"""Trouble around the data loses no result, and is called by its name."""

import errno
import os
import shutil
import subprocess
import sys
from contextlib import chdir
from dataclasses import replace
from datetime import timedelta

import pytest

import fpsw
from campaigns import RESTACKED, STACK, Campaign
from conftest import SHORT
from fpsw.cli.summary import worded
from fpsw.products import store
from fpsw.simulate.archive import write_archive
from fpsw.workflow.runner import run_task
from helpers import ROOT, fpsw_command


def assert_kept(campaign, name, cause, words):
    """Run, and see the result fail, stay, show its age and leave the stack."""
    tables = campaign.result(name, "spectrum.ecsv").read_bytes()
    flux, stores = campaign.flux(name), campaign.stamps(f"{name}/spectrum.zarr/.zattrs")
    result = campaign.run()
    assert list(result.failures) == [name] and name in result.kept and words in worded(result)
    summary = campaign.summary(name)
    assert (summary["status"], summary["fault"], summary["out_of_date"]) == ("failed", cause, True)
    assert (
        campaign.flux(name) == flux and campaign.stamps(f"{name}/spectrum.zarr/.zattrs") == stores
    )
    assert campaign.result(name, "spectrum.ecsv").read_bytes() == tables
    assert words in campaign.result(name, "OUT_OF_DATE.txt").read_text()
    assert (
        campaign.page(name).count("Out of date") == 1 and "failed, out of date" in campaign.page()
    )
    with pytest.warns(fpsw.OutOfDateWarning, match=words):
        campaign.open(name)
    stack = campaign.summary(f"targets/{summary['target_folder']}")
    assert stack["out_of_date"] or (name not in stack["members"] and name in stack["left_out"])


@pytest.mark.parametrize("how", ["gone", "empty", "link"])
def test_an_input_disk_that_is_away(pair, tmp_path, how):
    disk = tmp_path / "disk"
    if how == "link":
        disk.mkdir()
        (tmp_path / "link").symlink_to(disk)
    pair.add("a", (tmp_path / "link" if how == "link" else disk) / "a.nc")
    pair.run()
    disk.rename(tmp_path / "away")
    if how == "empty":
        disk.mkdir()
    for _ in range(2):
        assert_kept(pair, "a", "mount", "Mount its disk")
    (tmp_path / "away").replace(disk)
    assert pair.pending() == {"a": ["export"], STACK: RESTACKED}
    assert not pair.run().kept and pair.summary(STACK)["members"] == ["a", "b"]


@pytest.mark.parametrize(
    ("edit", "cause", "words"),
    [
        ("T_atmm: 2", "settings", "T_atmm"),
        ("[", "settings", "a.yaml"),
        ("k: 900", "data", "k: 900"),
    ],
)
def test_a_typo(pair, edit, cause, words):
    pair.write("a", edit)
    assert_kept(pair, "a", cause, words)
    stack = pair.stamps(f"{STACK}/stack.zarr/.zattrs")
    assert_kept(pair, "a", cause, words)
    assert pair.stamps(f"{STACK}/stack.zarr/.zattrs") == stack
    assert pair.summary(STACK)["status"] == "ok"


def test_a_stack_whose_members_all_fail_is_kept_and_marked(pair):
    pair.write("a", "T_atmm: 2")
    pair.write("b", "k: 900")
    result = pair.run()
    assert sorted(result.failures) == ["a", "b"] and STACK in result.kept
    with pytest.warns(fpsw.OutOfDateWarning, match="No observation of SRC"):
        assert pair.open(STACK).attrs["members"] == ["a", "b"]


def test_an_input_that_a_notebook_holds(pair):
    hold = "import netCDF4; file = netCDF4.Dataset('a.nc', 'a'); print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", hold], cwd=pair.folder, **pipes) as notebook:
        notebook.stdout.readline()
        try:
            assert_kept(pair, "a", "lock", "is locked")
        finally:
            notebook.communicate(b"\n")
    assert not pair.run().failures


@pytest.mark.parametrize("away", ["season", "board"])
def test_a_linked_part_of_the_archive_that_is_away(tmp_path, away):
    short = replace(SHORT, cycles=2, on_dumps=3, off_dumps=3)
    later = replace(short, obsnum=86900, start=SHORT.start + timedelta(days=180))
    write_archive(tmp_path / "raw/near", [later], boards=(1,))
    write_archive(tmp_path / "disk", [short], boards=(1, 3))
    (tmp_path / "raw/far").symlink_to(tmp_path / "disk")
    for file in (tmp_path / "disk").glob("*/*") if away == "board" else []:
        if not file.name.endswith("03"):
            file.rename(tmp_path / "raw/near" / file.name)
    campaign = Campaign(tmp_path / "c")
    campaign.configure("archive: ../raw\ndefaults: {plots: none, line_windows: [129.4, 129.9]}")
    campaign.yaml("a").write_text("obsnum: 86890")
    assert not campaign.run().failures
    (tmp_path / "disk").rename(tmp_path / "unmounted")
    assert_kept(campaign, "a", "mount", "which is not there")
    if away == "season":
        campaign.yaml("new").write_text("obsnum: 86891")
        assert "is its disk mounted" in campaign.run().failures["new"].reason
    else:
        campaign.yaml("a").write_text("obsnum: 86890\nboards: 1")
        assert not campaign.run().failures


@pytest.mark.parametrize(
    ("error", "cause"),
    [
        (OSError(errno.ENOSPC, "No space left on device"), "disk"),
        (OSError(errno.EDQUOT, "Disk quota exceeded"), "disk"),
        (OSError(errno.ESTALE, "Stale file handle"), "mount"),
        (OSError(errno.EROFS, "Read-only file system"), "permission"),
        (MemoryError(), "killed"),
        (ZeroDivisionError(), "fpsw"),
    ],
)
def test_a_store_that_cannot_be_written_leaves_the_old_one(pair, monkeypatch, error, cause):
    def refuse(*_, **__):
        raise error

    before = pair.open("a")
    pair.write("a", "weighting: uniform")
    task = next(iter(pair.schedule().tasks.values()))
    monkeypatch.setattr(store.Path, "write_bytes", refuse)
    with chdir(pair.folder):
        assert run_task(task, 1).cause == cause
    assert pair.open("a").identical(before) and not list(pair.result("a").glob(".*.draft"))


@pytest.mark.parametrize(
    ("library", "raised"), [("netCDF4", "ImportError"), ("scipy", "ValueError")]
)
def test_a_library_that_does_not_import(pair, tmp_path, library, raised):
    (tmp_path / f"{library}.py").write_text(f"raise {raised}('built for another numpy')")
    pair.write("a", "T_atm: 250")
    done = fpsw_command("run", pair.folder, env=os.environ | {"PYTHONPATH": str(tmp_path)})
    assert done.returncode == 1 and "cannot be imported (built for another numpy)" in done.output
    assert f"The library {library} " in done.output
    assert pair.summary("a")["fault"] == "library" and pair.summary("a")["out_of_date"]


@pytest.mark.long
def test_no_home_and_a_greek_name_in_an_ascii_locale(tmp_path):
    campaign = Campaign(tmp_path / "φάκελος", plots="summary")
    campaign.add("νύχτα")
    campaign.write("νύχτα", "target: η Carinae")
    (tmp_path / "file").touch()
    env = {key: value for key, value in os.environ.items() if not key.startswith(("XDG_", "MPL"))}
    env |= {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    done = fpsw_command("run", campaign.folder, env=env | {"HOME": str(tmp_path / "file/home")})
    assert done.returncode == 0, done.output
    assert campaign.summary("targets/η Carinae")["members"] == ["νύχτα"]

    shutil.rmtree(campaign.result("targets"))
    command = [sys.executable, "-m", "snakemake", "-c1", "-d", campaign.folder]
    done = subprocess.run(command, cwd=ROOT, env=env, capture_output=True)
    assert done.returncode == 0, done.stderr
    assert campaign.summary("targets/η Carinae")["members"] == ["νύχτα"]


def test_a_disk_too_full_for_the_marks_still_flags_the_result(pair, monkeypatch):
    def refuse(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    pair.write("a", "T_atm: 250")
    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(store.Path, "write_text", refuse)
        pair.run()
    for subject in ("a", STACK):
        with pytest.warns(fpsw.OutOfDateWarning):
            pair.open(subject)
    pair.write("a")
    assert pair.pending() == {"a": ["export"], STACK: ["target_export"]}
