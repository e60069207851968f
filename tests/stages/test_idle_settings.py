"""No setting does nothing in silence, and a shared one does not warn on every result."""

from contextlib import chdir

import pytest
import yaml

import fpsw
from fpsw.cli import main
from fpsw.cli.checking import check_campaign
from fpsw.cli.summary import worded
from fpsw.workflow.planning import plan_campaign
from helpers import edit_log, log_file, make_campaign, series
from simulated_gbt import Night

DATA = series(cycles=3, boards=(1, 2))


def warned(**settings):
    codes = ("no_effect", "rank_capped", "width_capped", "board_missing")
    findings = fpsw.reduce(DATA, **settings).attrs["findings"]
    return [finding["message"] for finding in findings if finding["code"] in codes]


def plans(folder):
    with chdir(folder):
        return plan_campaign({})


def test_each_idle_setting_is_named():
    settings = {
        "flag_frequencies": [[1, 2], [129.0, 129.1]],
        "flag_times": [[9000, 9100], ["2001-01-01T00:00", "2001-01-02T00:00"]],
        "flag_scans": [700],
        "boards": [1, 2, 7],
        "lo1": 137,
        "calnum": 5,
        "ignore_files": "x",
        "plots": "none",
        "obsnum": 3,
    }
    wanted = ["flag_frequencies: [1, 2]", "flag_times: [9000, 9100]", "flag_times: [2001-01-01"]
    wanted += [
        "flag_scans: 700",
        "Board 7",
        "`lo1",
        "`calnum",
        "`ignore_files",
        "`plots",
        "`obsnum",
    ]
    said = warned(**settings)
    assert len(said) == len(wanted) and all(words in " ".join(said) for words in wanted)


def test_so_are_those_of_calibration_drift_and_godec():
    boards = {1: {"k": 0, "emission_only": True}, 2: {"drift_rank": 500}, 5: {"T_atm": 250}}
    said = warned(per_board=boards, w=5, T_hot=280, t_sys=90, calibration="hot", guard_width=9000)
    wanted = ["`per_board: 5`", "`T_hot`", "`t_sys`", "`emission_only`", "`guard_width: 9000`"]
    wanted += ["Board 2: `drift_rank: 500` is capped"]
    assert len(said) == len(wanted) and all(words in " ".join(said) for words in wanted)
    assert not warned(drift_rank=2, guard_width=300, per_board={2: {"k": 0}}, w=5)


@pytest.mark.parametrize(
    ("data", "keys", "idle"),
    [
        (
            "sdfits",
            {"swap_beams": True, "power_steps": "sky", "beam": 9, "scans": [[1, 2], [7, 8]]},
            {"swap_beams", "power_steps", "beam", "scans: [7, 8]"},
        ),
        ("sdfits", {"start": "2020-01-01T00:00", "T_hot": 280}, {"start", "T_hot"}),
        (
            "b4r",
            {"lo1": 137, "frequency_axis": [129, 131], "max_offset": 0, "source_radius": 5},
            {"lo1", "source_radius"},
        ),
        ("b4r", {"blank_pixels": True, "line_width": 300}, {"blank_pixels", "line_width"}),
    ],
)
def test_the_headers_and_the_data_give_one_verdict(pristine, tmp_path, data, keys, idle):
    path, naming = pristine, {"obsnum": 86890}
    if data == "sdfits":
        path, naming = Night(noise=1).on_off().write(tmp_path / "g.fits"), {}
    findings = fpsw.reduce(path, **naming, **keys).attrs["findings"]
    findings = [finding for finding in findings if finding["code"] == "no_effect"]
    assert {finding["values"]["setting"] for finding in findings} == idle

    make_campaign(tmp_path, pristine, a=yaml.safe_dump((naming or {"input": "g.fits"}) | keys))
    with chdir(tmp_path):
        said = {remark.text for remark in check_campaign().warnings}
    assert said == {finding["message"] for finding in findings}


def test_a_shared_key_reaches_only_what_can_use_it(archive, tmp_path):
    series(cycles=2, boards=(2,)).to_netcdf(tmp_path / "n.nc")
    Night(dumps=1).on_off().write(tmp_path / "g.fits")
    make_campaign(tmp_path, archive, b="obsnum: 86890", n="input: n.nc", g="input: g.fits")
    keys = "max_offset: 3, flag_frequencies: [[129, 129.1], [300, 301]], T_hot: 280"
    keys += ", line_windows: [[129.4, 129.9]]"
    keys += ", per_board: {1: {k: 3}, 99: {k: 3}}, ignore_files: [g.flag, '*.02']"
    with (tmp_path / "config.yaml").open("a") as config:
        config.write(f"defaults: {{{keys}}}")
    planned = plans(tmp_path)
    b4r, neutral, gbt = (planned.observations[name].settings for name in "bng")
    assert (b4r.max_offset, neutral.max_offset, gbt.max_offset) == (3, 2, 2)
    assert b4r.flag_frequencies == [(129, 129.1)] and not neutral.flag_frequencies
    assert b4r.line_windows and not neutral.line_windows
    assert list(b4r.per_board) == [1] and not neutral.per_board and b4r.T_hot is None
    idle = {note.values["setting"] for note in planned.notes}
    assert idle == {
        "flag_frequencies: [300, 301]",
        "T_hot",
        "per_board: 99",
        "ignore_files: g.flag",
    }


def test_layers_that_add_up_or_replace_each_other(pair):
    pair.configure(
        "defaults: {redshift: 1, extra_lines: {X: 100}, line_width: 500, cosmology: WMAP9}\n"
        "targets: {SRC: {velocity: 10, extra_lines: {Y: 200}}}"
    )
    assert {note.values["setting"] for note in plans(pair.folder).notes} == {
        "redshift",
        "cosmology",
    }


def test_a_warning_comes_and_goes_with_its_setting(pair):
    for more in ("per_board: {5: {k: 0}}", ""):
        pair.write("a", more)
        assert ("per_board: 5" in worded(pair.run())) == bool(more)
        assert ("per_board: 5" in str(pair.summary("a")["warnings"])) == bool(more)


@pytest.mark.parametrize(
    "shared", ["defaults: {T_atm: 250}", "targets: {PJ020941.3: {T_atm: 250}}"]
)
def test_a_shared_t_atm_applies_or_is_told_why_not(archive, tmp_path, shared):
    folder = tmp_path / "c"
    file = folder / "observations/86890.yaml"
    main(["init", str(folder), "--archive", str(archive)])
    (folder / "config.yaml").write_text(f"archive: {archive}\n{shared}")
    (note,) = plans(folder).notes
    assert (note.code, note.values["observations"]) == ("t_atm_overridden", ["86890"])

    file.unlink()
    (folder / "config.yaml").write_text(f"archive: {archive}\n")
    edit_log(log_file(archive), Weather_Temperature=float("nan"))
    main(["init", str(folder)])
    (folder / "config.yaml").write_text(f"archive: {archive}\n{shared}")
    planned = plans(folder)
    assert planned.observations["86890"].settings.T_atm == 250 and not planned.notes
