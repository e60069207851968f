"""Offsets from the LMT's log: the turn onto the sky, maps, and the slews of a switched scan."""

import shutil
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import AltAz, EarthLocation, SkyCoord
from astropy.io import fits
from astropy.time import Time
from astropy.utils import iers
from astropy.wcs import WCS
from hypothesis import given
from hypothesis import strategies as st

from campaigns import Campaign
from fpsw.arrays import State
from fpsw.cli import main
from fpsw.readers.instrument import Archive
from fpsw.readers.lmt import log as lmt_log
from fpsw.readers.lmt.offsets import sweep
from fpsw.readers.lmt.track import Track, equatorial_offsets, read_track
from fpsw.readers.positions import turned
from fpsw.readers.registry import Instruments
from fpsw.settings.model import Settings
from fpsw.simulate.archive import write_archive
from fpsw.simulate.routes import Route
from fpsw.simulate.scenarios import CO43
from fpsw.simulate.sky import Line
from fpsw.stages.raw.aiming import aim
from fpsw.stages.table import AVERAGE, BIN, CUBE
from helpers import log_file as b4r_log
from helpers import records
from wares_archives import BS, PS, TRACK, chain, codes, editing, log_file, opened, written

REAL_LOG = "tel_toltec_2020-10-01_103371_00_0000.nc"
PLACE = (21.0, -13.0)  # arcsec east and north
SOURCES = ((0.0, 0.0, 0.5), (*PLACE, 1.0))
B4R_MAP = replace(CO43, lines=(Line(129.9, 2.0, 300.0),))
B4R_ROUTE = Route(size=66.0, speed=18.0, dump=0.25, sources=SOURCES)
ARRAY_ROUTE = Route(size=121.0, speed=45.0, sources=SOURCES)
STAR = replace(PS, banks=PS.banks[:1], channels=128, lines=(replace(PS.lines[0], peak=5.0),))
ARRAY_MAP = replace(STAR, program="Map", route=ARRAY_ROUTE, tracking=5)


def logged_track(path):
    header = lmt_log.read_header(str(path))
    return read_track(str(path), header), header


def without(path, *names):
    with editing(path) as log:
        for name in names:
            log.renameVariable(TRACK + name, name)


@pytest.mark.parametrize(("lacking", "degrees"), [((), 0.2), (("ActParAng", "SourceEl"), 0.01)])
def test_a_real_logs_offsets_are_turned_as_by_astropy(reference, tmp_path, lacking, degrees):
    path = shutil.copyfile(reference / REAL_LOG, tmp_path / "log.nc")
    without(path, *lacking)
    track, header = logged_track(path)
    offset = np.array([[100.0, 0], [0, 100]])
    with iers.conf.set_temp("auto_download", False), iers.conf.set_temp("auto_max_age", None):
        frame = AltAz(
            obstime=Time(track.time[0], format="unix"), location=EarthLocation(*lmt_log.SITE)
        )
        source = SkyCoord(*header.position, unit="deg")
        seen = source.transform_to(frame)
        moved = seen.spherical_offsets_by(*offset.T * u.arcsec).icrs
    expected = [own.arcsec for own in source.spherical_offsets_to(SkyCoord(moved.ra, moved.dec))]
    found = turned(offset, track.bearing.angle[0])
    np.testing.assert_allclose(found.T, expected, atol=100 * np.radians(degrees))
    assert np.degrees(track.bearing.elevation[0]) == pytest.approx(seen.alt.deg, abs=0.5)


def test_a_real_logs_jitter_has_the_signs_of_its_ra_and_dec(reference):
    track, header = logged_track(reference / REAL_LOG)
    with lmt_log.opened(str(reference / REAL_LOG), "") as log:
        logged = equatorial_offsets(log, header, np.arange(len(track.time)))
    for ours, theirs in zip(turned(track.offset, track.bearing.angle).T, logged.T, strict=True):
        assert np.corrcoef(ours, theirs)[0, 1] > 0.7


@given(st.floats(-100, 100), st.floats(0.05, 2), st.floats(0, 5), st.sampled_from([10, 125]))
def test_an_even_motion_gives_its_middle_and_its_length(speed, length, start, rate):
    time = np.arange(0, 8, 1 / rate)
    track = Track(time, 0 * time, np.outer(time, [speed, 0]), time < 0)
    own = sweep(track, np.array([start, 7.9]), np.array([start, 7.9]) + length + [0, 1])
    assert own.centre[0] == pytest.approx([speed * (start + length / 2), 0], abs=1e-6)
    assert own.length[0] == pytest.approx(abs(speed) * length, rel=0.01, abs=1e-6)
    assert np.isnan(own.centre[1]).all()


def miss(result, scenario):
    """Arcsec from where the brighter source was put to its centroid in cube.fits."""
    with fits.open(result / "cube.fits") as file:
        cube, wcs = np.nan_to_num(file[0].data.squeeze()), WCS(file[0].header).celestial
        sigmas = np.nan_to_num(cube / file["ERROR"].data.squeeze())
    channel, *top = np.unravel_index(sigmas.argmax(), cube.shape)
    y, x = np.indices(cube.shape[1:])
    weight = cube[channel] * (np.hypot(y - top[0], x - top[1]) < 3.5)
    found = wcs.pixel_to_world(*(np.average(own, weights=weight) for own in (x, y)))
    put = SkyCoord(scenario.ra, scenario.dec, unit="deg").spherical_offsets_by(*PLACE * u.arcsec)
    return found.separation(put).arcsec


def reduced(archive, folder, defaults=""):
    assert main(["init", str(folder), "--archive", str(archive)]) == 0
    campaign = Campaign(folder)
    campaign.configure(f"archive: {archive}\ndefaults: {{plots: none, {defaults}}}")
    assert main(["check", str(folder)]) == 0 and not campaign.run().failures
    return campaign


@pytest.fixture(scope="module")
def b4r_maps(tmp_path_factory):
    """Rising, in azimuth and with no reference; and setting, in RA and with one."""
    folder, hours = tmp_path_factory.mktemp("maps"), timedelta(hours=1)
    rising = replace(B4R_MAP, start=B4R_MAP.start - 3 * hours)
    setting = replace(B4R_MAP, obsnum=86900, start=B4R_MAP.start + 2 * hours)
    routes = {86890: B4R_ROUTE, 86900: replace(B4R_ROUTE, frame="Ra", reference=True)}
    write_archive(folder, [rising, setting], [1], routes=routes)
    return folder


@pytest.fixture
def b4r_map(b4r_maps, tmp_path):
    yield shutil.copytree(b4r_maps, tmp_path / "copy")
    shutil.rmtree(tmp_path / "copy")


def test_b4r_maps_put_a_source_in_its_place_at_two_angles(b4r_maps, tmp_path):
    campaign = reduced(b4r_maps, tmp_path, "boards: [1]")
    angles = []
    for obsnum in (86890, 86900):
        assert miss(campaign.result(str(obsnum)), B4R_MAP) < 1.1
        (line,) = campaign.summary(str(obsnum))["average"]["lines"]
        error = line["flux_err_k_km_s"]
        assert abs(line["flux_k_km_s"] - 0.5 * 2 * 300 * 1.0645) < 3 * error < 40
        angles.append(logged_track(b4r_log(b4r_maps, obsnum))[0].bearing.angle[0])
    assert np.degrees(angles[1] - angles[0]) > 100


def test_every_pixel_of_sequoia_sees_a_source_in_one_place(tmp_path):
    """The corners of the array, two hours before the source is at its highest."""
    scenario = replace(ARRAY_MAP, start=PS.start - timedelta(hours=2), tracking=-1)
    written(tmp_path / "a", scenario, (0, 3))
    campaign = reduced(tmp_path / "a", tmp_path / "c", "boards: [1, 4, 13, 16]")
    assert miss(campaign.result("93057"), scenario) < 1.2
    for board in campaign.summary("93057")["boards"].values():
        line = max(board["lines"], key=lambda own: own["snr"])
        assert abs(line["flux_k_km_s"] - 0.5 * 5 * 20 * 1.0645) < 3 * line["flux_err_k_km_s"] < 25


def test_a_bright_continuum_is_not_taken_for_spoilt_dumps(tmp_path):
    route = replace(ARRAY_ROUTE, size=55.0, speed=25.0, sources=SOURCES[:1])
    written(tmp_path, ARRAY_MAP, (1,), route=route, continuum=40.0)
    stream = opened(tmp_path, boards=[6])[0].streams[6]
    power = np.median(stream.read(0, len(stream.time)), axis=1)
    response, lost = stream.pointing.response, stream.exposure == 0
    assert lost[response > 0.3].mean() < 0.25 and np.nanmax(response[~lost]) > 0.85
    low = (response < 1e-3) & (power < 0.98 * np.median(power))
    assert low.sum() > 3 and lost[low].all()


def test_a_pixel_that_misses_the_centre_is_in_the_cube_but_not_in_the_spectrum(tmp_path):
    written(tmp_path, ARRAY_MAP, (1,), route=replace(ARRAY_ROUTE, size=44.0))
    stages = chain(tmp_path, boards=[6, 8])
    assert list(stages[AVERAGE].attrs["bands"][0]["boards"]) == [6]
    assert list(stages[CUBE]["board"]) == [6, 8] and np.ptp(stages[CUBE]["y"].values) > 90


def test_grid_points_are_a_map_and_a_load_within_it_is_not(tmp_path):
    written(tmp_path, ARRAY_MAP, (1,), route=replace(ARRAY_ROUTE, size=44.0))
    with editing(log_file(tmp_path)) as log:
        time = log[TRACK + "TelTime"][:] - PS.start.timestamp()
        log[TRACK + "BufPos"][:] = np.where(abs(time - 10) < 2, 3, 100 + time // 3)
    stream = opened(tmp_path, boards=[6])[0].streams[6]
    time, used = stream.time - PS.start.timestamp(), stream.state == State.ON
    assert not used[abs(time - 10) < 2.9].any() and used[(time > 13.1) & (time < 20)].all()


def b4r_stream(archive, obsnum=86900, **keys):
    scan = opened(archive, obsnum, boards=[1], **keys)[0]
    return scan.streams[1], codes(scan)


def test_a_map_whose_offsets_are_not_horizontal_follows_its_ra_and_dec(b4r_map):
    before, said = b4r_stream(b4r_map)
    assert not said and before.pointing.beam == pytest.approx(10.9, abs=0.05)
    with editing(b4r_log(b4r_map, 86900)) as log:
        axes = [log[TRACK + name] for name in ("TelAzMap", "TelElMap")]
        offset = turned(np.column_stack([own[:] for own in axes]), log[TRACK + "ActParAng"][:])
        axes[0][:], axes[1][:] = offset.T
    after, said = b4r_stream(b4r_map, beam=12)
    np.testing.assert_allclose(after.pointing.offset, before.pointing.offset, 1e-4, 0.01)
    assert said == ["offsets_not_horizontal"] and after.pointing.beam == 12


def test_dumps_across_a_jump_or_with_a_wrong_stamp_have_no_place(b4r_map):
    before, _ = b4r_stream(b4r_map, 86890)
    with editing(b4r_log(b4r_map, 86890)) as log:
        later = log[TRACK + "TelTime"][:] > before.time[40] + 0.2
        log[TRACK + "TelElMap"][:] += np.radians(30 / 3600) * later
    path = min(own for own in b4r_map.glob("xffts/*") if own.stat().st_size > 1e7)
    with path.open("r+b") as file:
        file.seek(70 * 131328)
        file.write(b"2019-11-26T09")
    after, _ = b4r_stream(b4r_map, 86890)
    assert np.flatnonzero(aim(after, Settings()).stream.state == State.NONE).tolist() == [40, 70]
    assert after.counts["dumps_across_a_jump"] == 1
    np.testing.assert_array_equal(np.delete(after.time, 70), np.delete(before.time, 70))


def shift_clock(path):
    with editing(path) as log:
        log[TRACK + "TelTime"][:] += 1000


def stand_still(path):
    with editing(path) as log:
        log[TRACK + "TelAzMap"][:] = log[TRACK + "TelElMap"][:] = 0


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (shift_clock, "times do not match the telescope log"),
        (stand_still, "stays in one place"),
        (lambda path: without(path, "TelAzMap"), "a map whose log has no offsets"),
        (lambda path: without(path, "TelTime"), "has no times and positions"),
        (lambda path: path.unlink(), "is a map, and only its telescope log"),
    ],
)
def test_check_finds_a_map_that_cannot_be_placed(b4r_map, tmp_path, capsys, damage, words):
    damage(b4r_log(b4r_map, 86890))
    campaign = Campaign(tmp_path / "c")
    campaign.configure(f"archive: {b4r_map}")
    campaign.yaml("map").write_text("{obsnum: 86890, calnum: 86889, lo1: 137, lo2: 8.1}")
    assert main(["check", str(campaign.folder)]) == 1
    assert words in " ".join(capsys.readouterr().out.split())


def test_the_outline_tells_what_will_have_offsets_and_a_cube(b4r_map):
    def outline(obsnum, **keys):
        settings = Settings(obsnum=obsnum, **keys)
        return Instruments(Archive(str(b4r_map))).handler(settings, "").locate(settings).outline

    assert outline(86890).mapped and outline(86890).setup.has_offsets
    with editing(b4r_log(b4r_map, 86890)) as log:
        log["Header.Map.YLength"][...] = 0
    assert not outline(86890).mapped
    b4r_log(b4r_map, 86900).unlink()
    assert not outline(86900, lo1=137, lo2=8.1).setup.has_offsets


def test_a_scan_without_slews_has_the_same_dumps_as_without_offsets(pristine):
    stream, _ = b4r_stream(pristine, 86890)
    own = aim(stream, Settings())
    assert own.slews == 0 and not own.findings
    np.testing.assert_array_equal(own.stream.state, stream.state)
    np.testing.assert_array_equal(own.response, stream.state == State.ON)
    assert b4r_stream(pristine, 86890, max_offset=0)[0].pointing is None


def test_b4r_slews_are_off_only_when_clear_and_well_timed(tmp_path):
    route = Route("Ps", size=120.0, cycles=2)
    write_archive(tmp_path, [B4R_MAP], [1], routes={86890: route})
    stream, said = b4r_stream(tmp_path, 86890)
    own, distance = aim(stream, Settings()), route.pattern.offset[:, 0]
    used = ~own.stream.off_position
    on, off = (used & (own.stream.state == state) for state in (State.ON, State.OFF))
    assert not said and own.slews >= 2 * 4 and off[distance > 60].all()
    assert distance[off].min() > 30 and distance[on].max() == 0 and set(own.response[on]) == {1}

    data = records(tmp_path)
    for row, date in enumerate(data["date"]):
        japan = datetime.fromisoformat(date[:24].decode()).replace(tzinfo=UTC) + timedelta(hours=9)
        data["date"][row] = f"{japan:%Y-%m-%dT%H:%M:%S.%f}"[:24].encode() + b"PC"
    assert aim(b4r_stream(tmp_path, 86890)[0], Settings()).slews == 0


@pytest.mark.parametrize(
    "changes", [{}, {"move_first": True}, {"program": "Bs", "pixels": BS.pixels}]
)
def test_wares_slews_hold_no_source_and_no_spoilt_dump(tmp_path, changes):
    """A continuum of 300 K shows in the power of any dump that has a trace of the source."""
    written(tmp_path, STAR, move=4.0, continuum=300.0, drift=0.0, **changes)
    for stream in opened(tmp_path)[0].streams.values():
        own = aim(stream, Settings())
        used = ~own.stream.off_position & (stream.exposure > 0)
        power = np.median(stream.read(0, len(stream.time)), axis=1)
        off = power[used & (own.stream.state == State.OFF)]
        assert own.slews > 30 and np.abs(off / np.median(off) - 1).max() < 0.005
        assert set(own.response[used & (own.stream.state == State.ON)]) == {1}


def test_a_log_whose_offsets_stay_zero_gives_no_pointing(tmp_path):
    stand_still(log_file(written(tmp_path, STAR, move=0.01)))
    stages = chain(tmp_path)
    assert "dx" not in stages[BIN] and not stages[AVERAGE].attrs["warnings"]
