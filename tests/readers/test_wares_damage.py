"""Damaged WARES archives give the clean result less the lost dumps, or a reason."""

import os
import shutil
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fpsw import FpswError
from fpsw.cli import main
from fpsw.readers.lmt.wares.roach import in_order
from fpsw.stages.table import BIN, HOT
from wares_archives import (
    DATA,
    PS,
    TRACK,
    amplitude,
    chain,
    codes,
    editing,
    log_file,
    opened,
    plain_spectrum,
    roach_file,
    used,
    written,
)

CAL = PS.calnum
CLEAN = replace(PS, lines=tuple(replace(own, peak=20.0) for own in PS.lines), repeated=0, spoilt=0)


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """Pixel 10, which is input 2, in both banks."""
    return written(tmp_path_factory.mktemp("wares"), CLEAN, (2, 6))


@pytest.fixture
def archive(whole, tmp_path):
    return shutil.copytree(whole, tmp_path / "archive")


@pytest.fixture(scope="module")
def clean(whole):
    scan, loads, _ = opened(whole)
    assert scan.findings == loads.findings == [] and not any(scan.streams[1].counts.values())
    return scan, loads


def lost(scan, clean):
    """Board 1's dumps that are no longer used. The others must be as they were."""
    stream, before = scan.streams[1], clean[0].streams[1]
    rows = np.searchsorted(before.time, stream.time[used(stream)] - 0.02)
    np.testing.assert_array_equal(stream.state[used(stream)], before.state[rows])
    np.testing.assert_array_equal(
        stream.read(0, len(stream.state))[used(stream)], before.read(0, len(before.state))[rows]
    )
    return sorted(set(np.flatnonzero(used(before))) - set(rows))


def row(dump):
    return 4 * dump + 2


def test_dumps_read_twice_count_once(archive, clean):
    with editing(roach_file(archive)) as file:
        for dump, names in ((5, ["Data", "acc_n"]), (9, ["Data"]), (35, ["acc_n"])):
            for name in names:
                file[DATA + name][row(dump)] = file[DATA + name][row(dump - 1)]
    scan, _, _ = opened(archive)
    assert lost(scan, clean) == [5, 9, 35] and scan.streams[1].counts["repeated_dumps"] == 3


def test_a_counter_that_stands_still_loses_nothing(archive, clean):
    with editing(roach_file(archive)) as file:
        file[DATA + "acc_n"][:] = 0
    assert lost(opened(archive)[0], clean) == []


def test_dumps_spoilt_by_doppler_tracking(archive, clean):
    noise = np.random.default_rng(0).normal(1, 0.006, PS.channels)
    ripple = 1 + 0.01 * np.sin(np.linspace(0, 6 * np.pi, PS.channels))
    with editing(roach_file(archive)) as file:
        for dump, factor in {4: 0.99, 10: 0.9, 11: 0.9, 33: noise, 40: ripple, 90: 1.02}.items():
            file[DATA + "Data"][row(dump)] = file[DATA + "Data"][row(dump)] * factor
    scan, _, _ = opened(archive)
    assert lost(scan, clean) == [4, 10, 11, 33, 40, 90]
    assert scan.streams[1].counts["spoilt_dumps"] == 6
    assert opened(archive, spike_sigma=0)[0].streams[1].exposure.all()


def test_wrong_times_inputs_and_exposures(archive, clean):
    with editing(roach_file(archive)) as file:
        time = file[DATA + "time"]
        time[row(3)], time[row(6)], time[row(12)] = 0, np.nan, time[row(12)] + 4.2
        file[DATA + "Inputs"][row(15)] = 77
        file[DATA + "sync_time"][row(34)], file[DATA + "sync_time"][row(36)] = 0, np.nan
        file[DATA + "read_time"][row(38)] = np.nan
    scan, _, _ = opened(archive)
    assert lost(scan, clean) == [3, 6, 12, 15, 34, 36]
    assert scan.streams[1].counts["dumps_with_a_wrong_time"] == 3


@given(st.lists(st.integers(0, 9), min_size=1, max_size=8))
def test_in_order_keeps_as_many_as_any_choice(times):
    kept = in_order(np.array(times, float))
    assert (np.diff(kept) > 0).all() and (np.diff(np.array(times)[kept]) >= 0).all()
    assert not any(list(own) == sorted(own) for own in combinations(times, len(kept) + 1))


def test_a_gust_and_a_reference_that_was_never_reached(archive, clean):
    with editing(log_file(archive)) as log:
        time = log[TRACK + "TelTime"][:] - PS.start.timestamp()
        log[TRACK + "TelElMap"][:] += np.radians(5 / 3600) * (abs(time - 5.5) < 0.3)
        log[TRACK + "TelAzMap"][:] *= ~((time > 8) & (time < 12))
    scan, _, _ = opened(archive)
    middle = clean[0].streams[1].time + 0.05 - PS.start.timestamp()
    gone = middle[lost(scan, clean)]
    assert 4 <= (abs(gone - 5.5) < 0.45).sum() == (gone < 8).sum() and gone.max() < 12
    stream = scan.streams[1]
    assert not used(stream)[stream.scan == 2].any()


def test_a_file_cut_short_gives_its_whole_dumps(archive, clean):
    path = roach_file(archive)
    os.truncate(path, path.stat().st_size - 150_001)
    binned, before = chain(archive)[BIN], chain(clean[0].files[0].rsplit("/spectrometer")[0])[BIN]
    good = binned["flag"][0].values == 0
    assert 0.5 < good.sum() / (before["flag"][0] == 0).sum() < 0.8
    np.testing.assert_array_equal(binned["power"][0][good, 40:50], before["power"][0][good, 40:50])
    assert {"roach_cut", "dumps_unreadable"} & {
        finding["code"] for finding in binned.attrs["findings"]
    }


@pytest.mark.parametrize("obsnum", [PS.obsnum, CAL])
@pytest.mark.parametrize("how", ["deleted", "empty", "text", "stub", "zeros"])
def test_a_lost_board_leaves_the_other(archive, how, obsnum):
    path = roach_file(archive, 2, obsnum)
    if how == "zeros":
        with editing(path) as file:
            file[DATA + "Data"][:] = 0
    elif how == "deleted":
        path.unlink()
    else:
        path.write_bytes({"empty": b"", "text": b"404" * 999, "stub": path.read_bytes()[:900]}[how])
    loads = chain(archive)[HOT]
    assert loads["board"].values.tolist() == [2]
    assert any(finding["values"].get("board") == 1 for finding in loads.attrs["findings"])


def test_copies_count_once_and_rivals_must_be_named(archive, clean):
    for path in (roach_file(archive), log_file(archive)):
        shutil.copy(path, archive)
    assert lost(opened(archive)[0], clean) == []
    with editing(archive / roach_file(archive).name) as file:
        file[DATA + "Data"][300, 7] = 1
    with pytest.raises(FpswError, match="Two different files claim to be roach2"):
        opened(archive)
    assert lost(opened(archive, ignore_files="archive/roach2_*")[0], clean) == []


def test_a_calibration_without_its_log_is_told_by_its_power(archive, clean):
    log_file(archive, CAL).unlink()
    scan, loads, _ = opened(archive)
    np.testing.assert_allclose(plain_spectrum(scan, loads, 1), plain_spectrum(*clean, 1), 0.003)
    assert codes(loads) == ["load_told_by_power"]


def test_a_chopper_that_comes_in_very_late(archive, clean):
    hot, sky = (np.flatnonzero(clean[1].streams[kind][1].exposure) for kind in ("hot", "sky"))
    with editing(roach_file(archive, obsnum=CAL)) as file:
        for count, dump in enumerate(range(hot[2 * len(hot) // 3])):
            file[DATA + "Data"][row(dump)] = file[DATA + "Data"][row(sky[count % len(sky)])]
    scan, loads, _ = opened(archive)
    np.testing.assert_allclose(plain_spectrum(scan, loads, 1), plain_spectrum(*clean, 1), 0.003)


def test_the_total_power_log_stands_in(archive, clean):
    log_file(archive).rename(archive / log_file(archive).name.replace("ifproc", "lmttpm"))
    assert lost(opened(archive)[0], clean) == []


def test_a_lost_calibration_is_not_silently_replaced(archive, capsys):
    with editing(log_file(archive)) as log:
        log["Header.IfProc.CalObsNum"][...] = 93055
    with pytest.raises(FpswError, match=f"93055, which its log names.*as to {CAL}"):
        opened(archive)
    assert opened(archive, calnum=CAL)[1].calnum == CAL
    main(["init", str(archive.parent / "c"), "--archive", str(archive)])
    assert "the calibration that its log names is missing" in capsys.readouterr().out
    with editing(log_file(archive)) as log:
        log["Header.IfProc.CalObsNum"][...] = 0
    assert opened(archive)[1].calnum == CAL


def change(path, name, by):
    with editing(path) as file:
        file[name][...] = by(file[name][...])


def on_both(archive, obsnum, name, by):
    for roach in (2, 6):
        change(roach_file(archive, roach, obsnum), name, by)


@pytest.mark.parametrize(
    ("damage", "code"),
    [
        (lambda a: change(roach_file(a), DATA + "time", lambda t: t + 1.5), "scan_clock_shifted"),
        (lambda a: on_both(a, CAL, DATA + "Data", lambda v: v * 1.3), "power_changed"),
        (lambda a: change(log_file(a), "Header.Sky.ObsVel", lambda v: -v), "lsr_disagrees"),
        (
            lambda a: change(log_file(a, CAL), "Header.Sequoia.SkyFreq", lambda f: f + 0.03),
            "calibration_detuned",
        ),
        (
            lambda a: change(log_file(a), TRACK + "TelTime", lambda t: t * (t < t[0] + 9)),
            "dumps_beyond_log",
        ),
    ],
)
def test_what_is_doubtful_is_warned_of(archive, damage, code):
    damage(archive)
    scan, loads, _ = opened(archive)
    assert code in codes(scan) + codes(loads)
    if code == "dumps_beyond_log":
        assert amplitude(scan, loads, 1, CLEAN.truth(0)) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(
    ("damage", "keys", "words"),
    [
        (lambda a: log_file(a).unlink(), {}, "has no telescope log"),
        (lambda a: os.truncate(log_file(a), 5000), {}, "cannot be read as an LMT log"),
        (lambda a: shutil.rmtree(a / "spectrometer"), {}, "no file of roach2 or roach6"),
        (lambda a: change(log_file(a), "Header.Sequoia.SkyFreq", np.zeros_like), {}, "no sky freq"),
        (
            lambda a: change(log_file(a, CAL), "Header.Sequoia.SkyFreq", lambda f: f + 1),
            {},
            "mistuned",
        ),
        (lambda a: on_both(a, CAL, "Header.Mode.Bandwidth", lambda b: b / 2), {}, "over 200 MHz"),
        (lambda a: change(log_file(a), TRACK + "BufPos", np.ones_like), {}, "never reaches"),
        (lambda a: on_both(a, PS.obsnum, DATA + "time", lambda t: t + 3600), {}, "clock is wrong"),
        (lambda a: None, {"calnum": PS.obsnum}, "it is no calibration"),
        (lambda a: None, {"obsnum": CAL}, "a calibration, not a science scan"),
        (lambda a: None, {"boards": [40]}, "none of the boards"),
    ],
)
def test_what_cannot_be_reduced_says_why_and_check_knows(archive, capsys, damage, keys, words):
    damage(archive)
    with pytest.raises(FpswError, match=words):
        opened(archive, **keys)
    campaign = archive.parent / "c"
    assert main(["init", str(campaign), "--archive", str(archive)]) == 0
    (campaign / "observations/93057.yaml").write_text(str({"obsnum": PS.obsnum} | keys))
    capsys.readouterr()
    assert main(["check", str(campaign), "--all"]) == 1
    assert words in " ".join(capsys.readouterr().out.split())
