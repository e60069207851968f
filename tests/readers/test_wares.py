"""SEQUOIA and the 1 mm receiver: boards, signs, states, frequencies, and whole campaigns."""

import shutil
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import netCDF4
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from campaigns import Campaign
from fpsw import FpswError
from fpsw.arrays import C_KM_S
from fpsw.cli import main
from fpsw.method.lines.doppler import lsrk_factor
from fpsw.readers.lmt import log as lmt_log
from fpsw.readers.lmt.log import read_header
from fpsw.readers.lmt.track import Track
from fpsw.readers.lmt.wares.subscans import match_log
from fpsw.simulate.archive import write_archive
from fpsw.simulate.scenarios import CO43
from fpsw.simulate.sky import Line
from fpsw.simulate.wares_archive import add_observations
from fpsw.stages.table import AVERAGE, BIN, INTEGRATE
from wares_archives import (
    BS,
    DATA,
    ONE_MM,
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

BRIGHT = replace(BS, banks=BS.banks[:1], lines=(replace(BS.lines[0], peak=20.0),))
NO_SLEWS = 38  # arcsec; a source this wide leaves no clear sky between the two beams of a Bs
EXPECTED = 0.997  # of the peak is left by the simulated pointing jitter


def test_files_written_from_the_description_alone(tmp_path):
    """Classic netCDF, float64 counts, no offsets, and a log with two clocks."""
    start, random = 1.7e9, np.random.default_rng(0)

    def write(name, header, series):
        with netCDF4.Dataset(tmp_path / name, "w", format="NETCDF3_64BIT_OFFSET") as file:
            for key, value in [*header.items(), *series.items()]:
                text = isinstance(value, str)
                array = np.array(list(value.ljust(9)), "S1") if text else np.array(value, float)
                sizes = [file.createDimension(f"{key}{i}", n) for i, n in enumerate(array.shape)]
                file.createVariable(key, array.dtype, sizes)[...] = array

    for obsnum, program, bufpos, kelvin, dump in (
        (7, "Cal", [3, 2], [380, 100], 0.2),
        (9, "Ps", [1, 0, 1, 0], [100] * 4, 0.1),
    ):
        time = np.arange(0, 4 * len(bufpos), 0.008)
        header = {"Dcs.ObsNum": obsnum, "Dcs.ObsPgm": program, "Dcs.Receiver": "Sequoia"}
        header |= {"IfProc.CalObsNum": 7, "Sequoia.BeamSelected": 6, "Sequoia.NumBands": 2}
        header |= {"Sequoia.SkyFreq": [110, 90], "Sequoia.SideBand1Lo": [1, 0]}
        header |= {"Source.Ra": 1.0, "Source.Dec": 0.5}
        series = {"BackendTime": start + time, "TelTime": start + time + 2}
        series["BufPos"] = np.array(bufpos)[(time // 4).astype(int)]
        write(
            f"ifproc_2023-11-14_{obsnum:06}_00_0001.nc",
            {f"Header.{key}": value for key, value in header.items()},
            {TRACK + key: value for key, value in series.items()},
        )
        middle = np.repeat(np.arange(0.05, time[-1], 0.25), 4)
        inputs, stay = np.arange(len(middle)) % 4, (middle // 4).astype(int)
        power = np.array(kelvin, float)[stay, None] * random.normal(1, 1e-4, (len(middle), 128))
        power[(inputs == 2) & (np.array(bufpos)[stay] == 0), 40] += 5
        series = {"Data": 1e6 * power * dump, "Inputs": inputs, "time": start + middle + 0.05}
        series |= {"read_time": 0 * middle + 0.02, "sync_time": 0 * middle + dump}
        for roach in (1, 5):
            write(
                f"roach{roach}_{obsnum}_0_1_X_2023-11-14_221320.nc",
                {"Header.Mode.Bandwidth": 800},
                {DATA + key: value for key, value in series.items()},
            )
    scan, loads, _ = opened(tmp_path, 9)
    assert scan.findings == loads.findings == []
    for board, frequency in ((1, 110 + 23.5 * 0.00625), (2, 90 - 23.5 * 0.00625)):
        spectrum = plain_spectrum(scan, loads, board)
        assert spectrum[40] == pytest.approx(5, abs=0.01) and np.sort(abs(spectrum))[-2] < 0.01
        assert scan.frequency[board][40] == pytest.approx(frequency, abs=1e-9)
    stream = scan.streams[1]
    assert stream.name == "pixel 6, bank 0" and set(stream.exposure) == {0.1}
    assert stream.time[0] == pytest.approx(start, abs=1e-4)
    assert np.flatnonzero(stream.state < 0).tolist() == [0, 16, 32, 48]


@pytest.mark.parametrize(
    ("scenario", "roaches", "boards"),
    [(PS, (2, 6), [[2], [1]]), (BS, (2, 6), [[3, 4], [1, 2]]), (ONE_MM, (0,), [[3, 4], [1, 2]])],
)
def test_each_bank_gives_its_line(tmp_path, scenario, roaches, boards):
    lines = tuple(replace(line, peak=2.0) for line in scenario.lines)
    keys = {"source_radius": NO_SLEWS} if scenario is BS else {}
    stages = chain(written(tmp_path, scenario, roaches, lines=lines), scenario.obsnum, **keys)
    result = stages[AVERAGE].attrs
    assert [band["boards"] for band in result["bands"]] == boards
    assert not stages[INTEGRATE].attrs["warnings"]
    for found, line in zip(result["lines"], lines[::-1], strict=True):
        assert abs(found["flux_k_km_s"] - 2 * 20 * 1.0645) < 3 * found["flux_err_k_km_s"] < 8
        lsrk = found["centroid_ghz"] * result["observation"]["lsrk_factor"]
        assert abs(lsrk - line.centre) < 3 * found["centroid_err_ghz"] < 2e-3
    for board in stages[INTEGRATE].attrs["boards"].values():
        assert board["t_sys_k"] == pytest.approx(scenario.t_sys, rel=0.03)
        assert board["checks"]["white_over_radiometer"] == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(
    "changes",
    [
        {"move_first": True, "calibration_dump": 0.3},
        {"program": "Ps", "pixels": (10,), "move": 5.0},
        {"program": "Ps", "pixels": (10,), "move_first": True, "dump": 0.4},
    ],
)
def test_moves_are_left_out_and_cost_no_flux(tmp_path, changes):
    stages = chain(written(tmp_path, BRIGHT, **changes))
    scan, loads, _ = opened(tmp_path)
    for board, stream in scan.streams.items():
        assert amplitude(scan, loads, board, BRIGHT.truth(0)) == pytest.approx(EXPECTED, abs=0.01)
        assert 0.55 < stream.exposure[used(stream)].sum() / (4 * 3 * 0.7) <= 1.05
    assert not stages[BIN].attrs["warnings"]


def test_hold_marks_moves_where_the_offsets_do_not(tmp_path):
    with editing(log_file(written(tmp_path, BRIGHT))) as log:
        time = log[TRACK + "TelTime"][:] - BS.start.timestamp()
        log[TRACK + "Hold"][:] = 2.0 * (time % 4 > 3)
        log[TRACK + "TelAzMap"][:] = log[TRACK + "TelElMap"][:] = 0
    scan, loads, _ = opened(tmp_path)
    assert amplitude(scan, loads, 2, BRIGHT.truth(0)) == pytest.approx(EXPECTED, abs=0.01)
    scan, loads, _ = opened(tmp_path, max_offset=0)
    assert amplitude(scan, loads, 2, BRIGHT.truth(0)) < 0.95


@given(st.lists(st.floats(0.05, 3), min_size=2, max_size=6), st.floats(0.05, 0.5))
def test_a_dump_has_a_position_only_if_it_is_a_length_from_any_change(stays, length):
    changes = np.cumsum([0, *stays])
    time, middle = np.arange(0, changes[-1], 0.008), np.arange(-1, changes[-1] + 1, 0.07)
    position = np.searchsorted(changes, time, "right") % 2
    track = Track(time, position, np.zeros((len(time), 2)), time < 0)
    found = match_log(track, middle, np.full(len(middle), length)).position
    distance = np.abs(middle[:, None] - changes).min(axis=1) * (middle > 0) * (middle < changes[-1])
    assert (found[distance < length - 0.01] == -1).all()
    clear = distance > length + 0.01
    assert (found[clear] == np.searchsorted(changes, middle[clear]) % 2).all()


def beams_listed(archive, order, offsets=True):
    with editing(log_file(archive)) as log:
        log["Header.Bs.Beam"][:] = order
        if not offsets:
            log[TRACK + "TelAzMap"][:] = log[TRACK + "TelElMap"][:] = 0
    return archive


def signs(archive, **keys):
    """Of the bright line in both pixels, and what is said of their order."""
    scan, loads, _ = opened(archive, **keys)
    found = [round(amplitude(scan, loads, board, BRIGHT.truth(0))) for board in (1, 2)]
    return found, codes(scan)


@pytest.mark.parametrize("tracking", [10, 8, -1, 14])
def test_the_offsets_give_the_order_of_the_beams(tmp_path, tracking):
    written(tmp_path, BRIGHT, tracking=tracking)
    for order in ([10, 8], [8, 10]):
        assert signs(beams_listed(tmp_path, order), swap_beams=False) == ([1, 1], [])
    assert signs(tmp_path, swap_beams=True) == ([-1, -1], [])


def test_without_offsets_the_spectra_give_the_order(tmp_path):
    written(tmp_path, BRIGHT, move=0.01)
    assert signs(beams_listed(tmp_path, [10, 8], offsets=False)) == ([1, 1], [])
    found, said = signs(beams_listed(tmp_path, [8, 10], offsets=False))
    assert found == [1, 1] and said == ["beams_swapped_by_line"]
    assert signs(tmp_path, swap_beams=False) == ([-1, -1], [])


def test_absorption_is_not_turned_into_emission(tmp_path):
    for name, continuum, order, code in (
        ("faint", 0.7, [10, 8], "beam_order_unconfirmed"),
        ("bright", 5.0, [8, 10], "beams_swapped_by_continuum"),
    ):
        dip = replace(BS.lines[0], peak=-0.9 * continuum)
        written(tmp_path / name, BRIGHT, lines=(dip,), continuum=continuum, move=0.01)
        scan, loads, _ = opened(beams_listed(tmp_path / name, order, offsets=False))
        truth = replace(BRIGHT, lines=(dip,)).truth(0)
        assert all(amplitude(scan, loads, board, truth) > 0.7 for board in (1, 2))
        assert code in codes(scan)


def test_a_faint_source_without_offsets_keeps_the_listed_order_and_says_so(tmp_path):
    written(tmp_path, BRIGHT, lines=(), drift=10.0, move=0.01)
    scan, _, _ = opened(beams_listed(tmp_path, [8, 10], offsets=False))
    (finding,) = scan.findings
    assert (finding.code, finding.values) == ("beam_order_unconfirmed", {"first": 8, "second": 10})
    assert scan.streams[1].name == "pixel 8, bank 0" and scan.streams[1].state[5] == 1


def test_blank_pixels_are_shown_and_stay_out_of_the_average(tmp_path):
    written(tmp_path, BRIGHT, lines=BS.lines[:1])
    stages = chain(tmp_path, blank_pixels=True)
    boards = stages[INTEGRATE].attrs["boards"]
    assert {n: (own["name"], own["on_source"], len(own["lines"])) for n, own in boards.items()} == {
        "1": ("pixel 10, bank 0", True, 1),
        "2": ("pixel 8, bank 0", True, 1),
        "11": ("pixel 9, bank 0", False, 0),
        "12": ("pixel 11, bank 0", False, 0),
    }
    np.testing.assert_array_equal(stages[AVERAGE]["unbiased"], chain(tmp_path)[AVERAGE]["unbiased"])
    del stages  # which holds the file open
    with editing(roach_file(tmp_path)) as file:
        file[DATA + "Data"][::2] = 0
    with pytest.raises(FpswError, match="no usable board on the source"):
        opened(tmp_path, blank_pixels=True)


def test_with_no_tracking_pixel_the_user_must_choose(tmp_path):
    written(tmp_path, PS, tracking=-1)
    with pytest.raises(FpswError, match="no pixel tracks the source"):
        opened(tmp_path)
    scan, _, _ = opened(tmp_path, boards=[11])
    assert scan.streams[11].name == "pixel 10, bank 0"
    assert chain(tmp_path, boards=[11])[AVERAGE].attrs["findings"][0]["code"] == "only_blank_boards"


def test_two_banks_that_overlap_in_part_are_warned_of(tmp_path):
    beside = replace(PS.banks[0], rest=PS.banks[0].rest + PS.bandwidth / 2)
    scan, _, _ = opened(written(tmp_path, PS, (2, 6), banks=(PS.banks[0], beside)))
    assert codes(scan) == ["boards_share_signal"]


@pytest.mark.parametrize("doppler", [True, False])
def test_the_frame_is_that_of_the_tuning_only_with_doppler_tracking(tmp_path, doppler):
    """In half of this hour the Earth's turning moves the line by over 0.04 km/s."""
    line = Line(PS.lines[0].centre, 5.0, 0.3)
    long = {"stay": 450.0, "cycles": 4, "dump": 30.0, "channels": 128, "bandwidth": 0.01}
    long |= {"banks": PS.banks[:1], "lines": (line,), "doppler": doppler, "drift": 0.0}
    result = chain(written(tmp_path, PS, **long))[AVERAGE].attrs
    lsrk = result["lines"][0]["centroid_ghz"] * result["observation"]["lsrk_factor"]
    assert abs(lsrk / line.centre - 1) * C_KM_S < 0.01  # the simulator's relativity adds 0.005
    assert abs(PS.shift_at(1800) / PS.shift - 1) * C_KM_S > 0.04


def test_the_lsr_velocity_of_a_real_log_is_ours(reference):
    log = read_header(str(reference / "tel_toltec_2020-10-01_103371_00_0000.nc"))
    factor = lsrk_factor(log.start, *log.position, lmt_log.SITE)
    assert log.lsr_km_s == pytest.approx((factor - 1) * C_KM_S, abs=0.01)
    assert log.receiver == "Toltec" and not log.is_wares


def test_a_mixed_archive_from_init_to_the_stack(tmp_path, capsys):
    archive, folder = tmp_path / "archive", tmp_path / "campaign"
    write_archive(archive, [replace(CO43, cycles=2, on_dumps=2, off_dumps=2)], boards=[1])
    one_bank = replace(PS, banks=PS.banks[:1], lines=(replace(PS.lines[0], peak=2.0),))
    later = replace(one_bank, obsnum=93157, start=datetime(2020, 7, 1, 1, tzinfo=UTC))
    later = replace(later, program="Bs", pixels=(10, 8))
    # Its calibration is the one just before the first scan, whose log names another.
    decoy = replace(one_bank, obsnum=93060, start=PS.start + timedelta(seconds=30), program="Tip")
    add_observations(archive, [one_bank, later, decoy], (2,))
    add_observations(archive, [replace(ONE_MM, source="Other", banks=ONE_MM.banks[:1])])
    shutil.copy(log_file(archive), archive / "lmttpm/lmttpm_2020-01-26_093057_00_0001.nc")
    (archive / "roach2_93057_0_1_allantest_2020-01-26_115336.nc").write_text("not of the scan")

    def init(*filters):
        assert main(["init", str(folder), "--archive", str(archive), *filters]) == 0
        return capsys.readouterr().out

    assert "Added 1 observation(s)" in (said := init("--source", "star*", "--since", "2020-02-01"))
    assert "0 already there, 4 filtered out" in said
    said = init()
    assert "Added 3" in said and "1 already there" in said
    assert said.count("Skipped") == 1 and "(program Tip):\n  93060" in said
    campaign = Campaign(folder)
    assert "calnum: 93053" in campaign.yaml("93057").read_text()
    campaign.configure(f"archive: {archive}\ndefaults: {{plots: none, swap_beams: false}}")
    for name, radius in (("93057", 105), ("93157", NO_SLEWS)):
        with campaign.yaml(name).open("a") as file:
            file.write(f"source_radius: {radius}\n")
    assert main(["check", str(folder)]) == 0
    assert not campaign.run().failures and not campaign.pending()
    summaries = [campaign.summary(name) for name in ("86890", "93057", "93157", "94482")]
    receivers = [own["observation"]["receiver"] for own in summaries]
    assert receivers == ["B4R", "SEQUOIA", "SEQUOIA", "MSIP 1 mm"]
    assert [own["settings"]["T_atm"] for own in summaries] == [273, 280, 280, 280]
    assert not any(own["warnings"] for own in summaries[1:])
    assert abs(later.shift / one_bank.shift - 1) * C_KM_S > 40  # twice the line's width
    (line,) = campaign.open("targets/Star-1").attrs["lines"]
    assert abs(line["centroid_ghz"] - PS.lines[0].centre) < 3 * line["centroid_err_ghz"] < 4e-4
    assert abs(line["flux_k_km_s"] - 2 * 20 * 1.0645) < 3 * line["flux_err_k_km_s"]


def test_simulate_writes_what_init_finds(tmp_path, capsys):
    words = ["simulate", str(tmp_path / "a"), "--receiver", "1mm", "--count", "1", "--cycles", "1"]
    assert main([*words, "--boards", "1"]) == 1 and "for B4R" in capsys.readouterr().err
    assert main(words) == 0 and main(words) == 1
    assert main(["init", str(tmp_path / "c"), "--archive", str(tmp_path / "a")]) == 0
    text = (tmp_path / "c/observations/94482.yaml").read_text()
    assert "(simulated)" in text and "Board 4: polarisation 1, bank 1, 220.3" in text
