"""On a real SLURM: tests/slurm/setup.sh, then FPSW_TEST_SLURM=1 pytest tests/slurm."""

import os
import re
import subprocess
import sys
import time
from dataclasses import replace
from datetime import timedelta

import pytest

import fpsw
from conftest import SHORT
from fpsw.simulate.archive import write_archive
from helpers import ROOT, fpsw_command, make_campaign, summary

pytestmark = pytest.mark.skipif(
    not os.environ.get("FPSW_TEST_SLURM"), reason="submits and cancels jobs; set FPSW_TEST_SLURM=1"
)
GOOD = {"a": "obsnum: 86890", "noche 2+é": "obsnum: 86900"}


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cluster")
    later = replace(SHORT, obsnum=86900, start=SHORT.start + timedelta(days=1))
    write_archive(folder / "raw", [SHORT, later], boards=(1, 3))
    campaign = make_campaign(folder / "local", folder / "raw", **GOOD)
    assert fpsw_command("run", campaign).returncode == 0
    return campaign


def same(campaign, local, name):
    return fpsw.open_result(campaign / "results" / name).equals(
        fpsw.open_result(local / "results" / name)
    )


def test_a_campaign_with_a_bad_observation(local, tmp_path):
    campaign = make_campaign(
        tmp_path / "my campaign", local.parent / "raw", bad="obsnum: 5", **GOOD
    )
    done = fpsw_command("run", campaign, "--profile", "slurm")
    assert done.returncode == 1 and "1 failed" in done.output, done.output
    assert done.output.count("has been submitted with SLURM jobid") == 4  # and one for the stack
    assert "obsnum 5" in summary(campaign, "bad")["reason"]
    assert all(same(campaign, local, name) for name in (*GOOD, "targets/PJ020941.3"))


@pytest.mark.parametrize("retries", [0, 1])
def test_a_cancelled_job(local, tmp_path, retries):
    campaign = make_campaign(tmp_path, local.parent / "raw", a=GOOD["a"])
    command = [sys.executable, "-m", "snakemake", "-d", campaign, "--profile", "profiles/slurm"]
    log = tmp_path / "run.log"
    with log.open("w") as file:
        run = subprocess.Popen([*command, "--retries", str(retries)], cwd=ROOT, stderr=file)
        while run.poll() is None and not (campaign / "logs/a/drift.log").exists():
            time.sleep(0.05)
        subprocess.run(["scancel", re.search(r"SLURM jobid (\d+)", log.read_text())[1]], check=True)
        run.wait(600)
    if retries:
        first, second = map(int, re.findall(r"rule godec:[^$]*?mem_mb=(\d+)", log.read_text())[:2])
        assert second == 2 * first
    else:
        assert run.returncode and "cancelled" in summary(campaign, "a")["reason"]
        assert "cancelled" in (campaign / "results/index.html").read_text()
        run = subprocess.run(command, cwd=ROOT, capture_output=True)
    assert run.returncode == 0 and same(campaign, local, "a")
    assert summary(campaign, "a")["status"] == "ok"
