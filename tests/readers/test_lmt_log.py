"""B4R's second oscillator, and the source of an LMT log."""

import shutil
from dataclasses import replace

import netCDF4
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import wares_archives as wares
from conftest import SHORT
from fpsw import FpswError
from fpsw.readers.lmt.b4r import scan as b4r
from fpsw.readers.lmt.log import read_header
from fpsw.readers.registry import find_observations, open_observation
from fpsw.settings.model import Settings
from helpers import codes, edit_log, log_file, records, reduce_archive, reduce_opened

# 3C 273 in the catalogues, degrees.
J2000, B1950, GALACTIC = (187.277915, 2.052388), (186.638525, 2.328694), (289.950876, 64.359977)
REAL_LOG = "tel_toltec_2020-10-01_103371_00_0000.nc"


def angles(place, names=("Ra", "Dec")):
    return {f"Source_{name}": angle for name, angle in zip(names, np.radians(place), strict=True)}


def opened(archive, **keys):
    return open_observation(Settings(obsnum=86890, boards=[1], **keys), archive)[0]


@pytest.fixture
def log(pristine, tmp_path):
    return shutil.copy(log_file(pristine), tmp_path)


def test_a_line_is_where_it_was_put_with_lo2_below_the_band(archive):
    for obsnum in (86889, 86890):
        edit_log(log_file(archive, obsnum), B4r_If2Freq=3.9)
    data, channel = records(archive), round((137 - 131.5 - 3.9) / 2.5 * 32768)
    data["array"][data["bufpos"] == b"ON", channel - 200 : channel + 200] *= 1.002
    settings = Settings(obsnum=86890, boards=[1], line_windows=[[131.4, 131.6]])
    board = reduce_opened(*open_observation(settings, archive), settings).spectrum.squeeze()
    peak = board["frequency"].values[np.nanargmax(board["unbiased"].values)]
    assert peak == pytest.approx(131.5, abs=0.02)
    assert not opened(archive).findings


@given(st.sampled_from(b4r.BOARDS), st.floats(125, 163), st.sampled_from([3.9, 4.0, 8.0, 8.1]))
def test_reader_outline_and_simulator_have_one_band(board, lo1, lo2):
    axis = b4r.frequency_axis(board, lo1, lo2)
    assert abs(axis[0] - lo1) == pytest.approx(lo2) and 4 < abs(axis[-1] - lo1) < 8
    ends = b4r.frequency_axis(board, lo1, lo2, np.array([0, len(axis)]))
    assert ends == pytest.approx(axis[[0, -1]], abs=1e-4)
    simulated = replace(SHORT, lo1=lo1, lo2=lo2).frequency(board, len(axis))
    np.testing.assert_allclose(simulated, axis, rtol=1e-12)


def test_lo2_in_the_yaml_mirrors_the_band_and_others_are_doubted(pristine):
    assert opened(pristine, lo2=3.9).frequency[1][[0, -1]] == pytest.approx([133.1, 130.6], 1e-6)
    assert wares.codes(opened(pristine, lo2=7.0)) == ["lo2_unusual"]
    with pytest.raises(FpswError, match=r"cannot be tuned to LO1 8\.1 and LO2 137"):
        opened(pristine, lo1=8.1, lo2=137.0)


@pytest.mark.parametrize(
    ("values", "place", "word"),
    [
        (angles(J2000), J2000, None),
        (angles((J2000[0] - 360, J2000[1])), J2000, None),
        (angles(B1950) | {"Source_Epoch": 1950}, J2000, "Epoch 1950"),
        # By the annual precession there: 46.05" in RA and -19.88" in Dec.
        (angles((187.53375, 1.94198)) | {"Source_Epoch": 2020}, J2000, "Epoch 2020"),
        (angles(GALACTIC, "LB") | {"Source_CoordSys": 2}, J2000, "CoordSys 2"),
        (angles(J2000) | {"Source_Epoch": 0}, J2000, "Epoch 0"),
        (angles(J2000) | {"Source_CoordSys": 1}, J2000, "CoordSys 1"),
        ({"Source_CoordSys": 2}, None, "CoordSys 2"),
        ({"Source_CoordSys": 7}, None, "CoordSys 7"),
        ({"Source_Planet": 4}, None, "Planet 4"),
        (angles((0, 0)), None, "Ra 0"),
        ({"Source_Dec": 41.4}, None, "Dec 41.4"),
        ({"Source_Ra": np.nan}, None, "Ra blank"),
    ],
)
def test_the_position_is_converted_or_warned_of(log, values, place, word):
    edit_log(log, **values)
    header = read_header(log)
    assert header.position == (place and pytest.approx(place, abs=5e-4))
    code = "position_unconfirmed" if place else "position_not_logged"
    found = [(finding.code, word in finding.values["header"]) for finding in header.source_findings]
    assert found == [(code, True)] * bool(word)


def test_an_unknown_position_reaches_the_spectrum(archive):
    edit_log(log_file(archive), Source_CoordSys=7)
    attrs = reduce_archive(archive, boards=[1]).spectrum.attrs
    assert attrs["observation"]["lsrk_factor"] is None
    assert "position_not_logged" in codes(attrs)


def test_a_real_log_confirms_its_other_systems(reference, tmp_path):
    log = shutil.copyfile(reference / REAL_LOG, tmp_path / REAL_LOG)
    plain = read_header(str(log))
    with netCDF4.Dataset(log) as file:
        galactic = [file[f"Data.TelescopeBackend.Source{name}Des"][0] for name in "LB"]
        barycentre = float(file["Header.Sky.BaryVel"][...])
    edit_log(log, Source_CoordSys=2, Source_VelSys=1, **angles(np.degrees(galactic), "LB"))
    header = read_header(str(log))
    assert not header.source_findings and not plain.source_findings
    assert header.velocity == pytest.approx(590 - barycentre, abs=0.02)

    edit_log(log, Source_CoordSys=0, Source_Epoch=1950, Source_VelSys=5)
    header = read_header(str(log))
    assert (header.position, header.velocity) == (plain.position, None)
    found = [finding.code for finding in header.source_findings]
    assert found == ["position_tracked", "velocity_not_lsr"]


@pytest.mark.parametrize(
    ("goal", "valid", "words"),
    [
        ("Gaincurve", 1, "no science"),
        ("Testing", 1, "no science"),
        ("WARESTest", 1, "no science"),
        ("Science", 0, "aborted"),
    ],
)
def test_tests_and_aborted_scans_are_refused(tmp_path, goal, valid, words):
    archive = wares.written(tmp_path, wares.PS)
    with wares.editing(wares.log_file(archive)) as log:
        log.createVariable("Header.ScanFile.Valid", "i4")[...] = valid
        text = log["Header.Dcs.ObsGoal"]
        text[...] = np.frombuffer(goal.encode().ljust(text.size), "S1")
    assert not list(find_observations(archive))
    with pytest.raises(FpswError, match=words):
        wares.opened(archive)
