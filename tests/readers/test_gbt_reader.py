"""The Green Bank reader against simulated sessions, with plain T_sys (ON - OFF) / OFF."""

import gzip
import tracemalloc
from datetime import timedelta

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits

from fpsw import FpswError
from fpsw.method.lines.doppler import lsrk_factor
from fpsw.readers.registry import find_observations, open_observation
from fpsw.settings.model import Settings
from helpers import mean_power, on_minus_off, only_observation
from simulated_gbt import DEC, RA, T_AIR, T_COLD, T_SYS, Night

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning:fpsw")
ARGUS = {"receiver": "RcvrArray75_115", "diode": 0.0}


def opened(night, folder, **keys):
    night.write(folder / "a.fits")
    return only_observation(folder, **keys)


def assert_true(night, scan, loads, board=1, t_atm=None, velocity=None, atol=2e-4):
    spectrum = on_minus_off(scan, loads, board, t_atm)
    truth = night.truth(scan.frequency[board], velocity) * scan.streams[board].on_source
    known = np.isfinite(spectrum)
    assert known.mean() > 0.9
    np.testing.assert_allclose(spectrum[known], truth[known], atol=atol)


def said(scan, words):
    return any(words in str(warning) for warning in scan.findings)


@pytest.mark.parametrize("step", [-1e4, 1e4])
def test_pairs_of_either_order_gain_and_t_sys_make_one_series(tmp_path, step):
    night = Night(pols=(0, 1), bands=(0, 1), continuum=5.0, step=step)
    start = night.clock + timedelta(seconds=60)
    night.on_off("OffOn")
    night.gain, night.t_sys = 3e6, 55.0
    scan, loads = opened(night.on_off(), tmp_path)
    assert [s.name for s in scan.streams.values()][1:3] == [
        "feed 0, IF 0, pol 1",
        "feed 0, IF 1, pol 0",
    ]
    for board in scan.streams:
        assert_true(night, scan, loads, board)
    stream = scan.streams[1]
    assert stream.pair.tolist() == [0] * 8 + [1] * 8 and (stream.exposure == 9.8).all()
    assert stream.state.tolist() == [0] * 4 + [1] * 8 + [0] * 4
    assert stream.t_sys == pytest.approx([T_SYS] * 8 + [55] * 8, rel=1e-5)
    first, second = (mean_power(stream, stream.scan == number) for number in (1, 4))
    np.testing.assert_allclose(first, second, rtol=1e-5)
    assert (scan.observation.ra, scan.observation.dec, scan.observation.velocity) == (RA, DEC, 9)
    assert scan.observation.frame_time == start.timestamp() and scan.observation.simulated
    assert scan.width[1] == pytest.approx(1e-5) and not loads.streams and not scan.findings


@pytest.mark.parametrize("order", [(1, 3), (3, 1)])
def test_nodding_feeds_come_first_and_the_rest_are_blank(tmp_path, order):
    night = Night(feeds=(0, 1, 2, 3)).nod(*order).nod(*order[::-1])
    for bank, feeds in (("A", (0, 1)), ("B", (2, 3))):
        night.write(tmp_path / f"{bank}.fits", lambda row, own=feeds: row["FDNUM"] in own)
    scan, loads = only_observation(tmp_path)
    boards = [(stream.name[:6], stream.on_source) for stream in scan.streams.values()]
    assert boards == [("feed 1", True), ("feed 3", True), ("feed 0", False), ("feed 2", False)]
    for board in scan.streams:
        assert_true(night, scan, loads, board)


def test_on_off_with_several_feeds(tmp_path):
    night = Night(feeds=(0, 1, 2)).on_off(beam=2)
    scan, loads = opened(night, tmp_path)
    assert [s.on_source for s in scan.streams.values()] == [True, False, False]
    assert_true(night, scan, loads)


def test_sub_beam_nod_leaves_out_the_moves(tmp_path):
    night = Night(feeds=(0, 1, 2, 3), continuum=2.0).sub_beam_nod(1, 2).sub_beam_nod(1, 2)
    scan, loads = opened(night, tmp_path)
    assert [s.name[5] for s in scan.streams.values() if s.on_source] == ["1", "2"]
    assert (scan.streams[1].state == -1).sum() == 8 and scan.streams[1].pair.max() == 1
    for board in scan.streams:
        assert_true(night, scan, loads, board)
    assert not scan.findings


@pytest.mark.parametrize(
    ("continuum", "keys", "warning"), [(2.0, {}, "exchanged"), (0.0, {"swap_beams": True}, None)]
)
def test_feeds_that_nod_the_other_way_round(tmp_path, continuum, keys, warning):
    night = Night(feeds=(0, 1), continuum=continuum).sub_beam_nod(1, 0)
    scan, loads = opened(night, tmp_path, **keys)
    for board in (1, 2):
        assert_true(night, scan, loads, board)
    assert said(scan, warning) if warning else not scan.findings
    assert continuum or said(only_observation(tmp_path)[0], "swap_beams")


def test_continuum_overrules_the_offsets_only_for_the_ka_receiver(tmp_path):
    night = Night(feeds=(0, 1), continuum=-2.0).nod()  # the reference sky is the brighter
    assert_true(night, *opened(night, tmp_path))
    night = Night(feeds=(0, 1), continuum=2.0, receiver="Rcvr26_40").nod()
    for row in night.rows:
        row["FEEDXOFF"] = 0.0 if row["FEEDXOFF"] else 0.1
    scan, loads = opened(night, tmp_path)
    assert said(scan, "exchanged")
    assert_true(night, scan, loads)


def test_a_vane_keeps_slow_changes_and_undoes_a_step_of_gain(tmp_path):
    night = Night(feeds=(0, 1), **ARGUS).vane().nod()
    scan, loads = opened(night, tmp_path)
    assert scan.streams[1].t_sys is None and not scan.findings
    assert loads.streams.keys() == {"hot", "sky"} and loads.calnum == 1
    night.gain *= 1.5
    scan, loads = opened(night.nod(), tmp_path)
    assert said(scan, "change of gain")
    for board in (1, 2):
        assert_true(night, scan, loads, board, T_AIR)
    night = Night(feeds=(0, 1), **ARGUS).vane().nod()
    night.t_sys *= 1.03
    assert (opened(night.nod(), tmp_path)[0].streams[1].scale == 1).all()


@pytest.mark.parametrize(("cold_first", "warm"), [(0, T_AIR), (1, T_AIR - 273.15), (0, 99.0)])
def test_two_loads_are_told_apart_by_their_power(tmp_path, cold_first, warm):
    night = Night(feeds=(0, 1), receiver="Rcvr68_92", diode=0.0, tuning=87e9, line=(87e9, 8e4, 1))
    scan, loads = opened(night.two_loads(cold_first, warm).nod(), tmp_path)
    assert (loads.t_hot, loads.t_cold) == pytest.approx((T_AIR, T_COLD), abs=0.01)
    assert bool(loads.findings) == (warm == 99)
    for board in (1, 2):
        hot, cold, sky = (
            mean_power(own[board], own[board].exposure > 0) for own in loads.streams.values()
        )
        np.testing.assert_allclose((T_AIR - T_COLD) * sky / (hot - cold), T_SYS, rtol=1e-5)
        assert_true(night, scan, loads, board, T_AIR)


def test_tracking_moves_the_axis_and_no_channel(tmp_path):
    night = Night().on_off()
    night.velocity += 700
    scan, loads = opened(night.on_off(), tmp_path)
    assert scan.streams[1].counts["largest_doppler_shift"] == 0
    assert_true(night, scan, loads, velocity=12e3)


@pytest.mark.parametrize("channels", [5, -7])
def test_without_tracking_pairs_are_moved_and_the_bandpass_is_not(tmp_path, channels):
    night = Night(tracking=False, velocity=1.0, **ARGUS).vane().on_off()
    night.velocity += channels * 1e4 / 23.7e9 * 299_792_458
    scan, loads = opened(night.on_off(), tmp_path)
    stream = scan.streams[1]
    assert stream.counts["largest_doppler_shift"] == abs(channels) and not scan.findings
    assert_true(night, scan, loads, t_atm=T_AIR, velocity=1.0, atol=5e-3)
    ratio = mean_power(stream, stream.scan == 6) / mean_power(stream, stream.scan == 4)
    assert np.isnan(ratio).sum() == abs(channels) and np.nanmax(abs(ratio - 1)) < 1e-5


def test_a_topocentric_frame_is_followed_by_the_ephemeris(tmp_path):
    night = Night(tracking=False, step=1e3, line=(23.7e9, 2e4, 3.0), dumps=2)
    night.clock -= timedelta(hours=6)  # near transit, where the velocity changes fastest
    velocities = []
    for _ in range(3):
        factor = lsrk_factor(night.clock.timestamp(), RA, DEC, (-79.83983, 38.43312, 824.6))
        night.velocity = 299_792_458 * (factor**2 - 1) / (factor**2 + 1)
        night.tuning = night.tuning if velocities else 23.7e9 / factor
        velocities.append(night.velocity)
        night.on_off().clock += timedelta(minutes=50)
    for row in night.rows:
        row |= {"VELDEF": "RADI-OBS", "VFRAME": 0.0}
    scan, loads = opened(night, tmp_path)
    assert scan.streams[1].counts["largest_doppler_shift"] >= 3
    assert_true(night, scan, loads, velocity=velocities[0], atol=0.1)


def test_drift_within_a_scan_is_warned_of(tmp_path):
    night = Night(tracking=False).on_off()
    for number, row in enumerate(night.rows):
        row["VFRAME"] += 100.0 * (number // 2)
    assert said(opened(night, tmp_path)[0], "smears lines over 2.4 raw channels")


def test_only_spurs_that_show_are_masked(tmp_path):
    night = Night(noise=1.0).on_off()
    for row in night.rows:
        row["DATA"][[64, 320, 101]] *= 1.2
    scan, loads = opened(night, tmp_path)
    assert np.flatnonzero(np.isnan(on_minus_off(scan, loads, 1))).tolist() == [64, 320]


def test_blanked_rows_lost_phases_and_doubled_rows(tmp_path):
    night = Night(dumps=6).on_off()
    night.rows[2]["DATA"][:] = night.rows[15]["DATA"][:] = np.nan
    night.rows[16]["EXPOSURE"] = 0.0
    del night.rows[19], night.rows[4]
    night.rows += night.rows[-3:]
    scan, loads = opened(night, tmp_path)
    stream = scan.streams[1]
    assert np.flatnonzero(stream.exposure == 0).tolist() == [2, 8, 9] and len(stream.time) == 12
    assert_true(night, scan, loads)


def test_a_pair_whose_diode_failed_is_left_out(tmp_path):
    night = Night().on_off()
    night.diode = 1e-6
    scan, loads = opened(night.on_off(), tmp_path)
    assert said(scan, "Scans 3, 4 are left out") and not scan.streams[1].exposure[8:].any()
    assert_true(night, scan, loads)
    alone = opened(Night(diode=1e-6).on_off(), tmp_path)[0]
    assert alone.streams[1].t_sys is None and said(alone, "did not fire")


def test_a_board_whose_diode_failed_is_left_out_unless_it_is_alone(tmp_path):
    night = Night(pols=(0, 1)).on_off()
    for row in night.rows:
        row["TCAL"] *= row["PLNUM"]
    scan, _ = opened(night, tmp_path)
    assert list(scan.streams) == [2] and said(scan, "Board 1 has no T_sys")
    assert list(only_observation(tmp_path, boards=1)[0].streams) == [1]


def test_a_blank_board_is_left_out_and_a_blank_scan_refused(tmp_path):
    night = Night(pols=(0, 1)).on_off()
    for row in night.rows:
        row["DATA"][:] *= row["PLNUM"]
    scan, _ = opened(night, tmp_path)
    assert list(scan.streams) == [2] and said(scan, "Board 1 (feed 0, IF 0, pol 0) is blank")
    with pytest.raises(FpswError, match=r"a\.fits.*blank or flagged"):
        only_observation(tmp_path, boards=[1])


def test_flag_files(tmp_path):
    night = Night(pols=(0, 1)).on_off()
    (tmp_path / "a.flag").write_text(
        "[header]\nversion = 1.0\n[flags]\n#RECNUM,SCAN,INTNUM,PLNUM,IFNUM,FDNUM,BCHAN,ECHAN,ID\n"
        "*|1:2|*|*|0|0|16,32|16,32|VEGAS_SPUR\n*|1|1:2|1|*|*|*|*|bad\n"
        "*|1,2|*|0|*|*|10,500|12,*|RFI\n17|*|*|*|*|*|*|*|one row\n*|9|*|*|*|*|0|511|other\n"
    )
    scan, loads = opened(night, tmp_path)
    assert [np.flatnonzero(s.exposure == 0).tolist() for s in scan.streams.values()] == [
        [4],
        [1, 2],
    ]
    masked = np.flatnonzero(np.isnan(on_minus_off(scan, loads, 1)))
    assert masked.tolist() == [10, 11, 12, *range(500, 512)]
    assert str(tmp_path / "a.flag") in scan.files
    assert_true(night, scan, loads)
    (tmp_path / "a.flag").write_text("[flags]\n*|one|*|*|*|*|*|*|x\n")
    with pytest.raises(FpswError, match=r"a\.flag, line 2.*ignore_files"):
        only_observation(tmp_path)
    assert only_observation(tmp_path, ignore_files="a.flag")[0].streams[1].exposure.all()


@pytest.mark.parametrize("kind", [np.uint8, bool])
def test_a_flags_column(tmp_path, kind):
    night = Night().on_off()
    for row in night.rows:
        row["FLAGS"] = (np.arange(512) == 77).astype(kind)
    assert np.flatnonzero(np.isnan(on_minus_off(*opened(night, tmp_path), 1))).tolist() == [77]


@pytest.mark.parametrize("procedure", ["nod", "on_off"])
def test_early_files_with_few_columns(tmp_path, procedure):
    night = getattr(Night(feeds=(0, 1), bands=(0, 1), pols=(0, 1)), procedure)()
    lost = "FDNUM IFNUM PLNUM FEEDXOFF FEEDEOFF TIMESTAMP TRGTLONG TRGTLAT SUBREF_STATE RADESYS"
    night.write(tmp_path / "a.fits", drop=[*lost.split(), "VSPDELT", "CALPOSITION", "TWARM"])
    scan, loads = only_observation(tmp_path)
    assert len(scan.streams) == 8 and said(scan, "offsets") and scan.observation.ra == RA
    for board in scan.streams:
        assert_true(night, scan, loads, board)


def test_cross_polarisations_are_no_boards(tmp_path):
    assert len(opened(Night(pols=(0, 1, 2, 3)).on_off(), tmp_path)[0].streams) == 2


@pytest.mark.parametrize(
    ("frame", "columns"),
    [
        ("galactic", {"CTYPE2": "GLON", "RADESYS": "", "EQUINOX": 0.0}),
        ("fk4", {"RADESYS": "FK4", "EQUINOX": 1950.0}),
        ("fk5", {"CTYPE2": "AZ"}),
    ],
)
def test_positions_become_j2000(tmp_path, frame, columns):
    place = SkyCoord(RA, DEC, unit="deg", frame="fk5").transform_to(frame).spherical
    night = Night().on_off()
    for row in night.rows:
        row |= columns | {"TRGTLONG": place.lon.deg, "TRGTLAT": place.lat.deg}
    meta = vars(opened(night, tmp_path)[0].observation)
    if frame == "fk5":
        assert meta["ra"] is None and meta["dec"] is None
    else:
        assert (meta["ra"], meta["dec"]) == pytest.approx((RA, DEC), abs=1e-5)


def test_gzipped_and_cut_files(tmp_path):
    night = Night().on_off()
    whole = night.write(tmp_path / "a.fits").read_bytes()
    with fits.open(tmp_path / "a.fits") as file:
        end = file[1].fileinfo()["datLoc"] + int(13.5 * file[1].header["NAXIS1"])
    for name, data in (("b.fits.gz", gzip.compress(whole)), ("c.fits", whole[:end])):
        (tmp_path / name).write_bytes(data)
        scan, loads = open_observation(Settings(input=str(tmp_path / name)))
        assert_true(night, scan, loads)
    assert said(scan, "c.fits is cut short") and (scan.streams[1].exposure > 0).sum() == 6


def test_copies_count_once_and_rivals_are_named(tmp_path):
    night = Night().on_off()
    night.write(tmp_path / "raw/a.fits")
    night.write(tmp_path / "part.fits", lambda row: row["DATE-OBS"] < "2022-03-04T05:06:20")
    scan, _ = only_observation(tmp_path)
    assert scan.files == [str(tmp_path / "raw/a.fits")] and not scan.findings
    Night(gain=2e6, dumps=2).on_off(steps=[1]).write(tmp_path / "part.fits")
    assert said(only_observation(tmp_path)[0], "part.fits and")


def test_bands_that_overlap_are_warned_of(tmp_path):
    assert said(opened(Night(bands=(0, 1), step=1e6).on_off(), tmp_path)[0], "Boards 1 and 2")


def test_memory_does_not_follow_the_file(tmp_path):
    size = Night(channels=2**17, dumps=40).on_off().write(tmp_path / "a.fits").stat().st_size
    tracemalloc.start()
    ((_, settings),) = find_observations(tmp_path)
    scan, _ = open_observation(settings, tmp_path)
    for dump in range(80):
        scan.streams[1].read(dump, dump + 1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < size / 5 and scan.default_bin == 4
