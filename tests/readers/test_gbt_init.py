"""Finding simulated Green Bank observations, and naming them in a YAML."""

import shutil
from datetime import timedelta

import numpy as np
import pytest
from astropy.io import fits

from fpsw import FpswError
from fpsw.cli import main
from fpsw.readers.gbt import index, session
from fpsw.readers.registry import find_observations, open_observation
from fpsw.settings.model import Settings, checked
from fpsw.settings.yaml_text import read_yaml
from fpsw.workflow.planning import plan_campaign
from simulated_gbt import T_AIR, Night


@pytest.fixture
def init(tmp_path, capsys):
    """Run `fpsw init` on tmp_path/raw, and return the YAML files' values and what was said."""

    def run(*options):
        assert (
            main(["init", str(tmp_path / "c"), "--archive", str(tmp_path / "raw"), *options]) == 0
        )
        files = sorted((tmp_path / "c/observations").iterdir())
        return {file.stem: read_yaml(file) for file in files}, capsys.readouterr().out

    return run


def scans(found):
    return sorted([int(number) for number in values["scans"]] for values in found.values())


def test_a_series_ends_at_another_source_tuning_set_up_or_pause(tmp_path, init):
    night = Night(dumps=1).on_off().on_off("OffOn")
    changes = {"source": "Other", "tuning": 23.701e9, "pols": (0, 1), "channels": 256}
    for key, value in (changes | {"clock": night.clock + timedelta(hours=3)}).items():
        setattr(night, key, value)
        night.on_off()
    night.write(tmp_path / "raw/a.fits")
    found, _ = init()
    assert scans(found) == [[1, 2, 3, 4], [5, 6], [7, 8], [9, 10], [11, 12], [13, 14]]
    assert float(found["Cloud_AGBT99A_001_01_1"]["T_atm"]) == T_AIR


def test_a_series_ends_at_a_new_calibration_or_at_the_size_limit(tmp_path, init, monkeypatch):
    night = Night(feeds=(0, 1), diode=0.0, dumps=1).nod().vane().nod().vane().nod().nod().nod()
    night.write(tmp_path / "raw/a.fits")
    monkeypatch.setattr(session, "MAX_CELLS", 2 * 4 * 512)
    found, said = init()
    assert scans(found) == [[1, 2, 5, 6], [9, 10, 11, 12], [13, 14]] and "Skipped" not in said
    assert sorted(values["calnum"] for values in found.values()) == ["3", "7", "7"]


def test_what_is_skipped_is_listed_with_the_reason(tmp_path, init):
    night = Night(dumps=1).on_off(steps=[1]).on_off().other("RALongMap:NONE").other("Track:FSWITCH")
    night.other("SubBeamNod:NONE").feeds = (0, 1)
    night.on_off(beam=2)
    raw = night.write(tmp_path / "raw/a.fits").parent
    for row in night.rows:
        row["TUNIT7"] = "Ta"
    night.write(raw / "reduced.fits")
    fits.writeto(raw / "image.fits", np.zeros((3, 3)))
    shutil.copy(raw / "a.fits", raw / "parkes.fits")
    fits.setval(raw / "parkes.fits", "TELESCOP", value="ATPKSMB")
    (raw / "empty.fits").touch()
    (raw / "text.fits").write_text("not found")
    (raw / "head.fits").write_bytes((raw / "a.fits").read_bytes()[:4000])
    (raw / "lost.fits").symlink_to("nowhere")
    found, said = init()
    assert scans(found) == [[2, 3]]
    reasons = {"without its partner": "scan 1", "RALongMap": "scan 4", "frequency-": "scan 5"}
    reasons |= {"never moved": "scan 6", "no recorded feed": "scan 8", "calibrated": "reduced.fits"}
    reasons |= {"not Green Bank": "image.fits", "another telescope": "parkes.fits"}
    reasons |= {"is empty": "empty.fits", "not FITS": "text.fits", "cut short": "head.fits"}
    for cause, item in (reasons | {"No such file": "lost.fits"}).items():
        assert any(cause in part and item in part for part in said.split("Skipped")), cause


def test_a_scan_without_calibration_gets_a_yaml_that_asks_for_t_sys(tmp_path, init):
    Night(diode=0.0).on_off().write(tmp_path / "raw/a.fits")
    found, said = init()
    (name,) = found
    assert f"{name}.yaml needs `t_sys`" in said
    assert "\n# t_sys: " in (tmp_path / f"c/observations/{name}.yaml").read_text()
    scan, loads = open_observation(checked(Settings, found[name], name), tmp_path / "raw")
    assert scan.streams[1].t_sys is None and not loads.streams


def test_a_second_init_adds_only_new_pairs(tmp_path, init):
    night = Night(dumps=1).on_off().on_off().on_off()
    night.write(tmp_path / "raw/a.fits")
    init()
    (file,) = (tmp_path / "c/observations").iterdir()
    text = file.read_text()
    file.write_text("scans: [")
    assert main(["init", str(tmp_path / "c")]) == 0 and len(list(file.parent.iterdir())) == 1
    file.unlink()
    file.with_name("mine.yml").write_text(text.replace("3, 4, ", ""))
    night.on_off().write(tmp_path / "raw/a.fits")
    for _ in range(2):
        assert scans(init()[0]) == [[1, 2, 5, 6], [7, 8]]


def test_repeated_scan_numbers_and_banks_of_two_sizes(tmp_path, init):
    night = Night(dumps=1).on_off()
    night.number, night.t_sys = 1, 70.0
    night.on_off().write(tmp_path / "raw/A.fits")
    Night(dumps=1, channels=128, bands=(1,)).on_off().write(tmp_path / "raw/B.fits")
    found, _ = init()
    opened = [
        open_observation(checked(Settings, v, ""), tmp_path / "raw")[0] for v in found.values()
    ]
    boards = sorted((scan.streams[1].channels, round(scan.streams[1].t_sys[0])) for scan in opened)
    assert (
        boards == [(128, 40), (512, 40), (512, 70)]
        and len({s.observation.label for s in opened}) == 3
    )
    assert init()[0] == found
    for keys, cure in [({}, "`start`"), ({"start": "2022-03-04T05:06:07"}, "`channels`")]:
        with pytest.raises(FpswError, match=cure):
            open_observation(Settings(session=night.name, scans=1, **keys), tmp_path / "raw")


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ([], {"10", "20", "86890"}),
        (["--source", "cl*"], {"10"}),
        (["--project", "AGBT99A_002"], {"20"}),
        (["--since", "2022-03-05"], {"20"}),
        (["--scans", "5-10"], {"10"}),
    ],
)
def test_filters_in_an_archive_of_several_sessions_and_instruments(
    tmp_path, pristine, init, options, expected
):
    Night(dumps=1, number=10).on_off().write(tmp_path / "raw/one/a.fits")
    later = Night("AGBT99A_002_07", '../"x" #: {y}', dumps=1, number=20)
    later.clock += timedelta(days=2)
    later.on_off().write(tmp_path / "raw/two/a.fits")
    (tmp_path / "raw/b4r").symlink_to(pristine)
    found, _ = init(*options)
    assert {name.rpartition("_")[2] for name in found} == expected
    assert "20" not in expected or "x_y_AGBT99A_002_07_20" in found


def test_the_index_is_cached_and_the_archive_untouched(tmp_path, init, monkeypatch):
    file = Night(dumps=1).on_off().write(tmp_path / "raw/a.fits")
    init()
    monkeypatch.setattr(index, "open_tables", None)
    assert "1 already there" in init()[1] and list(file.parent.iterdir()) == [file]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"session": "AGBT99A_001_02"}, "Did you mean AGBT99A_001_01"),
        ({"scans": 40}, "has no scan 40, but scans 1-9"),
        ({"scans": 1}, "a calibration, not a science scan"),
        ({"scans": [3, 9]}, r"scan 9 .*a\.fits.* not position-switched"),
        ({"scans": [[3, 8]]}, "3 and 7 differ in tuning"),
        ({"scans": []}, "holds 2 observations"),
        ({"calnum": 4}, "calnum 4 has no hot load"),
        ({"calnum": 5}, "mistuned"),
        ({"boards": 7}, "none of the boards"),
        ({"obsnum": 7}, "give either"),
    ],
)
def test_a_wrong_yaml_is_told_the_cure(tmp_path, keys, words):
    night = Night(diode=0.0, dumps=1).vane().on_off()
    night.tuning += 1e8
    night.vane().on_off().other("Track:NONE").write(tmp_path / "a.fits")
    with pytest.raises(FpswError, match=words):
        open_observation(Settings(**{"session": night.name, "scans": 3} | keys), tmp_path)


def test_an_unmounted_archive_stops_the_run(tmp_path, init, monkeypatch):
    file = Night(dumps=1).on_off().write(tmp_path / "raw/a.fits")
    init()
    file.unlink()
    monkeypatch.chdir(tmp_path / "c")
    with pytest.raises(FpswError, match="Mount it"):
        plan_campaign({})


def test_input_takes_a_file_or_a_folder_with_no_archive(tmp_path, monkeypatch):
    Night(dumps=1).on_off().write(tmp_path / "night/a.fits")
    (tmp_path / "observations").mkdir()
    texts = {"a": "input: night/a.fits", "b": "input: night\nT_atm: 260", "c": "input: no.fits"}
    for name, text in texts.items():
        (tmp_path / f"observations/{name}.yaml").write_text(text)
    monkeypatch.chdir(tmp_path)
    plans = plan_campaign({})
    assert [plans.observations[name].settings.T_atm for name in "ab"] == [T_AIR, 260]
    assert [plan.name for plan in plans.targets["targets/Cloud"].members] == ["a", "b"]
    assert "no such file" in plans.observations["c"].fault.reason
    assert [name for name, _ in find_observations("night")] == ["Cloud_AGBT99A_001_01_1"]
