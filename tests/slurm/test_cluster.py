"""On a real SLURM: tests/slurm/setup.sh, then FPSW_TEST_SLURM=1 pytest -rP tests/slurm."""

import os
import re
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

from campaigns import STACK, Campaign
from helpers import ROOT, fpsw_command

pytestmark = pytest.mark.skipif(
    not os.environ.get("FPSW_TEST_SLURM"),
    reason="submits and cancels jobs, and sets limits; set FPSW_TEST_SLURM=1",
)


def slurm(command):
    return subprocess.run(command.split(), check=True, capture_output=True, text=True).stdout


class Run:
    def __init__(self, campaign, *options):
        self.campaign, self.log = campaign, campaign.folder / "run.log"
        command = [sys.executable, "-m", "snakemake", "-d", campaign.folder]
        command += ["--profile", "profiles/slurm", *options]
        with self.log.open("w") as file:
            self.process = subprocess.Popen(command, cwd=ROOT, stderr=file)

    @property
    def jobs(self):
        return re.findall(r"submitted with SLURM jobid (\d+)", self.log.read_text())

    def wait_for(self, log):
        file = self.campaign.folder / "logs" / log
        while not (file.exists() and file.stat().st_size):
            assert self.process.poll() is None, self.log.read_text()
            time.sleep(0.01)

    def end(self, seconds=1800):
        try:
            return self.process.wait(seconds)
        finally:
            self.process.kill()

    def usage(self):
        """Of each job: seconds used, minutes and MB asked for."""
        fields = "ElapsedRaw,TimelimitRaw,ReqMem"
        rows = slurm(f"sacct -nPX --units M -j {','.join(self.jobs)} -o {fields}").split()
        return [[int(float(cell.rstrip("M"))) for cell in row.split("|")] for row in rows]


def kill_worker_of(campaign):
    """As the kernel does when memory runs out."""
    for pid in slurm("pgrep -f fpsw.workflow.workers").split():
        if Path(f"/proc/{pid}/cwd").resolve() == campaign.folder.resolve():
            os.kill(int(pid), signal.SIGKILL)


def small_campaign(folder, count, plots="none"):
    campaign = Campaign(folder, plots)
    for number in range(count):
        campaign.add(f"n{number:03}", seed=number)
    return campaign


@contextmanager
def submit_limit(jobs):
    slurm(f"sacctmgr -i modify user root set MaxSubmitJobs={jobs}")
    try:
        yield
    finally:
        slurm("sacctmgr -i modify user root set MaxSubmitJobs=-1")


@contextmanager
def configured(**values):
    file = Path("/etc/slurm/slurm.conf")
    before = file.read_text()
    lines = [line for line in before.splitlines() if line.partition("=")[0] not in values]
    file.write_text("\n".join([*lines, *(f"{key}={own}" for key, own in values.items()), ""]))
    slurm("scontrol reconfigure")
    try:
        yield
    finally:
        file.write_text(before)
        slurm("scontrol reconfigure")


def test_a_hundred_observations_with_a_bad_one_and_a_killed_one(tmp_path):
    campaign = small_campaign(tmp_path / "my campaign é", 100, plots="all")
    campaign.write("n010", "k: 900")
    run = Run(campaign, "--retries", "0")
    run.wait_for("n020/diagnostics.log")
    kill_worker_of(campaign)
    assert run.end() == 1 and "2 failed" in run.log.read_text()
    statuses = {n: campaign.summary(f"n{n:03}")["fault"] for n in range(100)}
    assert {n: fault for n, fault in statuses.items() if fault} == {10: "data", 20: "killed"}
    assert (
        campaign.summary(STACK)["status"] == "ok" and "n010" in campaign.summary(STACK)["left_out"]
    )
    print("seconds used, minutes and MB asked for:", usage := run.usage())
    assert len(usage) <= 3
    assert all(60 * asked < 120 + 5 * used for used, asked, _ in usage)

    local = small_campaign(tmp_path / "local", 1)
    local.run()
    assert campaign.open("n000").equals(local.open("n000"))


@pytest.mark.parametrize("retries", [0, 1])
def test_a_cancelled_job(tmp_path, retries):
    campaign = small_campaign(tmp_path, 4, plots="all")
    run = Run(campaign, "--retries", str(retries))
    run.wait_for("n001/diagnostics.log")
    first = campaign.stamps("n000/*.zarr/.zattrs")
    slurm(f"scancel {run.jobs[0]}")
    assert run.end() == 1 - retries
    if retries:
        (_, minutes, memory), (_, more_minutes, more_memory), _ = run.usage()
        assert (more_minutes, more_memory) == (2 * minutes, 2 * memory)
    else:
        assert campaign.summary("n000")["status"] == "ok"
        assert "cancelled" in campaign.summary("n003")["reason"] and "cancelled" in campaign.page()
        assert Run(campaign).end() == 0
    assert len(campaign.summary(STACK)["members"]) == 4
    assert campaign.stamps("n000/*.zarr/.zattrs") == first and not campaign.schedule().has_work


def test_a_killed_worker_is_tried_again_with_more(tmp_path):
    campaign = small_campaign(tmp_path, 3, plots="all")
    run = Run(campaign)
    run.wait_for("n001/diagnostics.log")
    kill_worker_of(campaign)
    assert run.end() == 0 and len(run.jobs) == 3 and not campaign.schedule().has_work


def test_a_submit_limit_is_waited_at(tmp_path):
    """An option for a stage's rule turns packing off, so jobs outnumber the limit."""
    campaign = small_campaign(tmp_path, 3, plots="all")
    with submit_limit(1):
        run = Run(campaign, "--retries", "0", "--set-resources", "godec:mem_mb=1234")
        assert run.end() == 0, run.log.read_text()
    assert len(run.jobs) == 4 and "Waiting until it does" in run.log.read_text()
    assert [asked for _, *asked in run.usage()][:3] == [[3, 1234]] * 3  # each rule has to start
    assert set(slurm(f"sacct -nPX -j {','.join(run.jobs)} -o ReqCPUS").split()) == {"1"}


def test_jobs_that_slurm_forgets_between_two_polls(tmp_path):
    """Pausing the run stands for the 180 s to which the time between its polls grows."""
    good, cancelled = (small_campaign(tmp_path / name, 2, "all") for name in ("good", "cancelled"))
    with configured(MinJobAge=30):
        runs = [Run(good), Run(cancelled)]
        try:
            for run in runs:
                while not run.jobs:
                    assert run.process.poll() is None, run.log.read_text()
                    time.sleep(0.1)
                run.process.send_signal(signal.SIGSTOP)
            slurm(f"scancel {runs[1].jobs[0]}")
            while {run.jobs[0] for run in runs} & set(slurm("squeue -h -t all -o %i").split()):
                time.sleep(1)
        finally:
            for run in runs:
                run.process.send_signal(signal.SIGCONT)
        assert [run.end(300) for run in runs] == [0, 0]
    assert [len(run.jobs) for run in runs] == [2, 3]  # only the cancelled one is sent again
    assert not (good.schedule().has_work or cancelled.schedule().has_work)


def test_sacct_can_be_asked_instead(tmp_path):
    campaign = small_campaign(tmp_path, 1)
    assert Run(campaign, "--slurm-status-command", "sacct").end() == 0
    assert not campaign.schedule().has_work


def test_a_wrong_partition(pair):
    flux = pair.flux("a")
    pair.write("a", "T_atm: 250")
    options = ["--profile", "slurm", "--default-resources", "slurm_partition=nowhere"]
    done = fpsw_command("run", pair.folder, *options)
    assert done.returncode == 1 and "invalid partition" in pair.summary("a")["reason"]
    assert pair.summary("a")["out_of_date"] and pair.flux("a") == flux
