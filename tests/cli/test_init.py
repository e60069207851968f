import csv
import shutil
from contextlib import chdir
from dataclasses import replace
from datetime import timedelta

import pytest

from conftest import SHORT
from fpsw.cli import main
from fpsw.settings.yaml_text import read_yaml
from fpsw.simulate.archive import write_archive
from fpsw.workflow.outcome import write_page
from fpsw.workflow.planning import plan_campaign
from fpsw.workflow.schedule import Schedule
from helpers import dump_file, edit_log, log_file


@pytest.fixture(scope="module")
def disk(tmp_path_factory):
    folder = tmp_path_factory.mktemp("disk") / "año 1+2"
    tiny = replace(SHORT, cycles=1, on_dumps=1, off_dumps=1, t_atm=276.15)
    scans = [
        replace(tiny, obsnum=10 * n, start=tiny.start + timedelta(days=n)) for n in range(1, 8)
    ]
    write_archive(folder, scans, boards=[1])
    edit_log(log_file(folder, 20), Weather_Temperature=0.0, Weather_UpdateDate="")
    edit_log(log_file(folder, 20), Source_SourceName="B\nk: 3", Dcs_ProjectId="Other")
    edit_log(log_file(folder, 30), Dcs_ObsPgm="Tip")
    edit_log(log_file(folder, 40), Dcs_ObsGoal="Pointing")
    edit_log(log_file(folder, 50), B4r_FreqModulationFilename="pattern.txt")
    edit_log(log_file(folder, 59), B4r_If2Freq=7.0)
    edit_log(log_file(folder, 70), Weather_Temperature=0.0)
    (folder / "xffts20200101000000.xfftsx.01").touch()
    return folder


def names(campaign):
    return sorted(path.stem for path in (campaign / "observations").iterdir())


def test_pairs_scans_and_says_what_it_skipped(disk, tmp_path, capsys):
    assert main(["init", str(tmp_path), "--archive", str(disk)]) == 0
    said = capsys.readouterr().out
    for cause, item in [("map", 30), ("pointing", 40), ("modulated", 50), ("no calibration", 60)]:
        assert any(
            cause in part and part.split()[-1] == str(item) for part in said.split("Skipped")
        )
    assert "is empty" in said
    assert read_yaml(tmp_path / "config.yaml") == {"archive": str(disk)}
    assert names(tmp_path) == ["10", "20", "70"]
    for obsnum, t_atm, origin in [
        (10, 276.15, "from the log"),
        (20, None, "no weather reading"),
        (70, 273.15, "from the log"),
    ]:
        path = tmp_path / "observations" / f"{obsnum}.yaml"
        values = {key: float(value) for key, value in read_yaml(path).items()}
        assert values.pop("T_atm", None) == t_atm
        assert values == {"obsnum": obsnum, "calnum": obsnum - 1}
        assert origin in path.read_text()


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        (["--source", "pj02*"], ["10", "70"]),
        (["--project", "Other"], ["20"]),
        (["--since", "2019-11-28", "--until", "2019-11-28"], ["20"]),
        (["--obsnums", "010,65-99"], ["10", "70"]),
    ],
)
def test_filters(disk, tmp_path, options, expected):
    main(["init", str(tmp_path), "--archive", str(disk), *options])
    assert names(tmp_path) == expected


def test_again_it_only_adds(disk, tmp_path):
    main(["init", str(tmp_path), "--archive", str(disk), "--obsnums", "10-20"])
    folder = tmp_path / "observations"
    (folder / "10.yaml").rename(folder / "mine.yml")
    (folder / "20.yaml").write_text("half edited: [")
    (tmp_path / "config.yaml").write_text(f"archive: {disk}  # mine\n")
    assert main(["init", str(tmp_path)]) == 0
    assert names(tmp_path) == ["20", "70", "mine"]
    assert (folder / "20.yaml").read_text() == "half edited: ["
    assert "# mine" in (tmp_path / "config.yaml").read_text()


def test_reports_rival_files(archive, tmp_path, capsys):
    shutil.copy(dump_file(archive, cal=True), archive / "86890_xffts20191126051106.xfftsx.01")
    main(["init", str(tmp_path / "c"), "--archive", str(archive)])
    assert "Two different files claim to be board 1 of obsnum 86890" in capsys.readouterr().out


def test_refuses_a_missing_archive_and_a_campaign_inside_one(disk, tmp_path, capsys):
    assert main(["init", str(tmp_path), "--archive", str(tmp_path / "none")]) == 1
    assert main(["init", str(disk / "c"), "--archive", str(disk)]) == 1
    assert "never writes" in capsys.readouterr().err and not (disk / "c").exists()


def test_what_was_skipped_is_kept_until_it_is_judged_again(disk, tmp_path):
    archive, campaign = tmp_path / "raw", tmp_path / "campaign"
    shutil.copytree(disk, archive)

    def skipped(*options):
        assert main(["init", str(campaign), "--archive", str(archive), *options]) == 0
        rows = csv.DictReader((campaign / "skipped.csv").read_text("utf-8").splitlines())
        return sorted(row["item"] for row in rows if row["item"].isdecimal())

    assert skipped("--obsnums", "1-35") == ["30"]
    assert skipped("--obsnums", "45-55") == ["30", "50"]
    edit_log(log_file(archive, 30), Dcs_ObsPgm="Ps")
    assert skipped() == skipped() == ["40", "50", "60"]
    assert skipped("--obsnums", "40") == ["50", "60"]

    (campaign / "observations" / "by hand.yaml").write_text("obsnum: 60")
    with chdir(campaign):
        write_page(Schedule(plan_campaign({})))
    table = (campaign / "results/index.html").read_text("utf-8").partition('id="skipped"')[2]
    assert "modulated" in table and ">50<" in table and ">60<" not in table
