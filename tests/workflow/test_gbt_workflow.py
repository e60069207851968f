"""Simulated Green Bank sessions, from `fpsw init` to the stack."""

import shutil
from contextlib import chdir

import pytest

import fpsw
from fpsw.workflow import paths, recipes
from fpsw.workflow.planning import plan_campaign
from fpsw.workflow.schedule import Schedule
from helpers import fpsw_command, rms, summary
from simulated_gbt import Night

pytestmark = pytest.mark.xdist_group("gbt")
NAMES = [
    f"{source}_AGBT99A_001_01_{n}" for source, n in (("Diode", 1), ("Chopper", 7), ("Bare", 11))
]


@pytest.fixture(scope="module")
def night():
    night = Night(source="Diode", channels=256, noise=1.0, tracking=False).on_off()
    night.gain, night.velocity = 2e6, 12.5e3  # four channels on
    night.on_off("OffOn")
    night.source, night.diode, night.feeds, night.velocity = "Chopper", 0.0, (0, 1, 2), 12e3
    night.vane().nod().nod()
    night.source, night.feeds, night.receiver = "Bare", (0,), "Rcvr40_52"
    return night.on_off()


@pytest.fixture(scope="module")
def campaign(night, tmp_path_factory):
    folder = tmp_path_factory.mktemp("gbt")
    night.write(folder / "raw/session.fits")
    assert fpsw_command("init", folder / "c", "--archive", folder / "raw").returncode == 0
    done = fpsw_command("run", folder / "c", "-c1")
    assert done.returncode == 1 and "1 failed" in done.output and "`t_sys`" in done.output
    path = folder / f"c/observations/{NAMES[2]}.yaml"
    path.write_text(path.read_text().replace("# t_sys: 100", "t_sys: 40"))
    done = fpsw_command("run", folder / "c", "-c1")
    assert done.returncode == 0, done.output
    return folder / "c"


@pytest.mark.parametrize("name", NAMES)
def test_each_calibration_returns_the_line(night, campaign, name):
    average = fpsw.open_result(campaign / "results" / name / "average.zarr")
    boards = fpsw.open_result(campaign / "results" / name)
    for data, method in ((boards.sel(board=1), "conventional"), (average, "unbiased")):
        values, truth = data[method], night.truth(data["frequency"].values)
        assert float((values * truth).sum()) == pytest.approx(truth @ truth, rel=0.03)
    assert 0.7 < rms((average["unbiased"] - truth) / average["unbiased_err"]) < 1.3
    assert len(summary(campaign, name)["average"]["lines"]) == 1
    assert summary(campaign, f"targets/{name.partition('_')[0]}")["members"] == [name]


def test_a_new_flag_file_reruns_and_nothing_else_does(campaign):
    assert "Nothing to be done" in fpsw_command("run", campaign, "-n").output
    flags = campaign.parent / "raw/session.flag"
    flags.write_text("[flags]\n*|1|0|*|*|*|*|*|bad\n")
    output = fpsw_command("run", campaign, "-n").output
    flags.unlink()
    assert "rule bin_channels:" in output


def test_a_cluster_job_needs_no_index(campaign, tmp_path):
    copy = shutil.copytree(campaign, tmp_path / "c")
    shutil.rmtree(copy / "results" / NAMES[1] / "binned.zarr")
    with chdir(copy):
        tasks = Schedule(plan_campaign({})).by_subject[NAMES[1]]
        recipes.write(paths.RUN / "recipes" / NAMES[1] / "bin.json", tasks[:1], True)
    shutil.rmtree(copy / "observations")
    (copy / ".fpsw/sdfits.json").unlink()
    job = f"--mode remote --target-jobs bin_channels:name={NAMES[1]} --allowed-rules bin_channels"
    done = fpsw_command("run", copy, *job.split(), "--force", "-c1")
    assert done.returncode == 0 and not (copy / ".fpsw/sdfits.json").exists()
    again, first = (own / "results" / NAMES[1] / "binned.zarr" for own in (copy, campaign))
    assert fpsw.open_result(again).equals(fpsw.open_result(first))
