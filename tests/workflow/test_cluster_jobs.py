"""Packs, their requests, and `sbatch`, with a mock for SLURM. tests/slurm has the real one."""

import os
import shutil
import subprocess
import sys
from contextlib import chdir

import pytest
from hypothesis import given
from hypothesis import strategies as st

from campaigns import STACK
from fpsw.errors import Cause
from fpsw.workflow import outcome, packs, resources, slurm
from fpsw.workflow.faults import Fault
from fpsw.workflow.records import Record
from fpsw.workflow.tasks import Step, Task, receipt_of
from helpers import fpsw_command

FULL = "QOSMaxSubmitJobPerUserLimit"
POLICY = (
    "Batch job submission failed: Job violates accounting/QOS policy "
    "(job submit limit, user's size and/or time limits)"
)


def task(subject, seconds, memory=1000, after=()):
    return Task(Step(subject, "bin"), Record(""), after, after, seconds, memory)


@given(st.lists(st.tuples(st.floats(1, 900), st.integers(800, 9000)), min_size=1, max_size=60))
def test_packs_hold_every_task_once_and_ask_for_what_they_need(sizes):
    tasks = {str(i): [task(str(i), *size)] for i, size in enumerate(sizes)}
    members = tuple(own[0].step for own in tasks.values())
    tasks[STACK] = [task(STACK, 5, after=members)]
    packed = packs.packed(tasks, 10, alone={"0"})
    subjects = [[own.step.subject for own in pack.tasks] for pack in packed.values()]
    assert sorted(name for own in subjects for name in own) == sorted(tasks) and ["0"] in subjects
    for pack in packed.values():
        seconds, memory = sum(t.seconds for t in pack.tasks), [t.memory_mb for t in pack.tasks]
        assert len(pack.tasks) == 1 or seconds <= 600.001
        assert seconds < 60 * resources.minutes_asked(pack.tasks, 1) < 1.5 * seconds + 120
        assert resources.memory_asked(pack.tasks, 2) == 2 * max(memory) <= 4 * min(memory)
    *reducing, stacking = packed.values()
    assert set(stacking.after) == {pack.name for pack in reducing}


def test_a_thousand_short_observations_make_few_jobs():
    packed = packs.packed({str(i): [task(str(i), 20)] for i in range(1000)}, 10)
    assert len(packed) == 34


def test_what_killed_a_job_goes_last_in_the_next(pair, monkeypatch):
    class Cancelled(Exception):
        pass

    def cancelled_in_a(own, *limits):
        if own.step == Step("a", "godec"):
            raise Cancelled
        return perform(own, *limits)

    pair.write("a", "k: 3")
    pair.write("b", "k: 3")
    schedule, perform = pair.schedule(), packs.perform
    first, _ = packs.packed(schedule.by_subject, 10).values()
    monkeypatch.setattr(packs, "perform", cancelled_in_a)
    with chdir(pair.folder):
        shutil.rmtree(".fpsw/run")
        outcome.begin(schedule)
        for _ in range(2):
            with pytest.raises(Cancelled):
                packs.work_through(first.tasks, 10)
        result = outcome.conclude(schedule, Fault(Cause.SCHEDULER, "It was not begun."))
    assert pair.summary("b")["status"] == "ok" and pair.summary("b")["settings"]["k"] == 3
    assert result.failures["a"].cause == "killed" and result.kept == ["a", STACK]


def test_a_task_that_outlasts_its_job_is_stopped_in_time(pair):
    pair.write("a", "inject: {count: 200}")
    pair.write("b", "exclude: true")
    schedule = pair.schedule()
    tasks = [*schedule.by_subject["a"], *schedule.by_subject["b"]]
    with chdir(pair.folder):
        shutil.rmtree(".fpsw/run")
        assert packs.work_through(tasks, 0.01) == ["a", "b"]
        assert "ran out of time" in receipt_of(tasks[0].step).fault.reason
        assert receipt_of(tasks[-1].step).fault.cause == "stopped"


@pytest.mark.parametrize(
    ("message", "passes"),
    [
        (f"{FULL} {POLICY}", True),
        (f"AssocMaxSubmitJobLimit {POLICY}", True),
        (POLICY, True),
        ("Batch job submission failed: Resource temporarily unavailable", True),
        (f"QOSMaxWallDurationPerJobLimit {POLICY}", False),
        (f"AssocGrpCPUMinutesLimit {POLICY}", False),
        ("invalid partition specified: x Batch job submission failed: Invalid partition", False),
    ],
)
def test_only_a_limit_that_will_lift_is_waited_at(message, passes):
    assert slurm.is_limit(message) == passes


MOCK = """\
import os, pathlib, subprocess, sys
here, words = pathlib.Path(sys.argv[0]).parent, sys.argv[1:]
name, calls = pathlib.Path(sys.argv[0]).name, here / "calls"
if name == "sbatch":
    with calls.open("a") as file:
        print(words, file=file)
    number = len(calls.read_text().splitlines())
    if "nowhere" in words:
        sys.exit("sbatch: error: invalid partition specified: nowhere")
    if number == 1:
        sys.exit({refusal!r})
    wrapped = next(word for word in words if word.startswith("--wrap="))
    os.environ["SLURM_JOB_ID"] = str(number)
    done = subprocess.run(wrapped.removeprefix("--wrap="), shell=True, stdout=sys.stderr)
    with (here / "queue").open("a") as file:
        print(number, "FAILED" if done.returncode else "COMPLETED", sep="|", file=file)
    print(number)
elif name == "sacct" and (here / "forgetful").exists():
    sys.exit("Slurm accounting storage is disabled")
elif name == "squeue" and (here / "forgetful").exists():
    if "--name" in words and (here / "queue").exists() and not (here / "down").exists():
        sys.exit((here / "down").touch() or "Unable to contact slurm controller")
elif name in ("squeue", "sacct") and (here / "queue").exists():
    print((here / "queue").read_text(), end="")
elif name == "srun":
    first = next(i for i, word in enumerate(words) if not word.startswith("-"))
    sys.exit(subprocess.run(words[first:]).returncode)
elif name == "sinfo":
    print("main*")
"""


@pytest.fixture
def on_mock_slurm(tmp_path):
    (folder := tmp_path / "slurm").mkdir()
    for name in ("sbatch", "squeue", "srun", "sinfo", "sacct", "sacctmgr", "scontrol", "sshare"):
        refusal = f"sbatch: error: {FULL}\nsbatch: error: {POLICY}"
        (folder / name).write_text(f"#!{sys.executable} -S\n{MOCK.format(refusal=refusal)}")
        (folder / name).chmod(0o755)
    env = os.environ | {"PATH": f"{folder}{os.pathsep}{os.environ['PATH']}"}

    def run(campaign, *options):
        quick = ["--slurm-init-seconds-before-status-checks", "1", "--retries", "0"]
        quick += ["--seconds-between-status-checks", "1"]
        done = fpsw_command("run", campaign.folder, "--profile", "slurm", *quick, *options, env=env)
        return done, (folder / "calls").read_text().splitlines()

    return run


@pytest.mark.long
def test_a_full_queue_is_waited_for_and_a_bad_observation_costs_no_other(pair, on_mock_slurm):
    right = pair.flux("a") * 240 / 273
    pair.write("a", "T_atm: 240")
    pair.write("b", "k: 900")
    done, calls = on_mock_slurm(pair)
    assert done.returncode == 1 and "1 failed" in done.output, done.output
    assert (
        "Waiting until it does" in done.output and len(calls) == 3
    )  # refused, the pack, the stack
    assert pair.flux("a") == pytest.approx(right, rel=1e-3)
    assert pair.summary(STACK)["members"] == ["a"] and pair.summary("b")["fault"] == "data"


@pytest.mark.long
@pytest.mark.parametrize("options", [(), ("--set-resources", "godec:mem_mb=3000")])
def test_stores_are_freed_on_a_cluster_in_packs_or_in_groups(pair, on_mock_slurm, options):
    pair.write("a", "T_atm: 240\nkeep_intermediates: false")
    done, _ = on_mock_slurm(pair, *options)
    assert done.returncode == 0 and not pair.schedule().has_work, done.output
    assert not pair.result("a", "x.zarr").exists() and pair.result("b", "x.zarr").exists()


def test_a_slurm_that_forgets_at_once_and_keeps_no_accounts(pair, on_mock_slurm, tmp_path):
    (tmp_path / "slurm/forgetful").touch()
    pair.write("a", "exclude: true\nT_atm: 240")
    pair.write("b", "exclude: true")
    done, calls = on_mock_slurm(pair)
    assert done.returncode == 0 and len(calls) == 2 and not pair.schedule().has_work


def test_a_wrong_partition_is_named_and_loses_nothing(pair, on_mock_slurm):
    flux = pair.flux("a")
    pair.write("a", "T_atm: 240")
    done, _ = on_mock_slurm(pair, "--default-resources", "slurm_partition=nowhere")
    assert done.returncode == 1 and "refused the job: invalid partition" in done.output
    summary = pair.summary("a")
    assert summary["fault"] == "scheduler" and summary["out_of_date"] and pair.flux("a") == flux


def test_a_machine_without_slurm_is_named(pair, tmp_path):
    pair.write("a", "T_atm: 240")
    (tmp_path / "bin").mkdir()
    for command in filter(None, map(shutil.which, ("bash", "which"))):
        (tmp_path / "bin" / os.path.basename(command)).symlink_to(command)
    env = os.environ | {"PATH": str(tmp_path / "bin")}
    done = fpsw_command("run", pair.folder, "--profile", "slurm", env=env)
    assert done.returncode == 1 and "commands are on the PATH" in pair.summary("a")["reason"]


def test_a_job_of_a_run_that_has_ended_does_nothing(pair):
    options = "--mode remote --target-jobs pack:pack=1 --allowed-rules pack --force -c1"
    command = [sys.executable, "-m", "fpsw", "run", pair.folder, *options.split()]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode and "has ended" in done.stderr
