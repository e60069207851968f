"""The Green Bank reader on real files, against what GBTIDL made of them."""

import numpy as np
import pytest
from astropy.io import fits

from fpsw.readers.registry import find_observations, open_observation
from helpers import on_minus_off

GBTIDL = {
    "TGBT21A_501_11": "TGBT21A_501_11_*.fits",
    "AGBT17B_173_04": "gdigs-*.fits",
}


@pytest.fixture(scope="module")
def opened(reference):
    found = [own for _, own in find_observations(reference) if own.session != "AGBT04A_008_02"]
    assert len({settings.session for settings in found}) == len(found) == 6
    return {settings.session: open_observation(settings, reference) for settings in found}


@pytest.mark.parametrize("session", GBTIDL)
def test_axis_t_sys_and_spectrum_are_those_of_gbtidl(reference, opened, session):
    scan, loads = opened[session]
    boards = {stream.name: board for board, stream in scan.streams.items()}
    rows = [
        row for file in reference.glob(f"gbtidl/{GBTIDL[session]}") for row in fits.getdata(file)
    ]
    assert rows and not scan.findings
    for row in rows:
        board = boards[f"feed {row['FDNUM']}, IF {row['IFNUM']}, pol {row['PLNUM']}"]
        theirs, ours = row["DATA"], on_minus_off(scan, loads, board)
        axis = row["CRVAL1"] + (np.arange(len(ours)) + 1 - row["CRPIX1"]) * row["CDELT1"]
        np.testing.assert_allclose(scan.frequency[board] * 1e9, axis, rtol=1e-9)  # 0.3 m/s
        assert scan.streams[board].t_sys[0] == pytest.approx(row["TSYS"], rel=0.005)
        inner = slice(len(ours) // 8, -len(ours) // 8)
        # Dividing by a noisy OFF adds T_sys times its variance. GBTIDL does so dump by dump.
        seconds = scan.streams[board].exposure[scan.streams[board].state == 0]
        bias = row["TSYS"] / abs(row["CDELT1"]) * (1 / seconds.mean() - 1 / seconds.sum())
        assert np.nanmean(ours[inner]) + bias == pytest.approx(np.nanmean(theirs[inner]), rel=0.01)
        assert np.nanstd((ours - theirs)[inner]) < 0.05 * np.nanstd(theirs[inner])


def test_the_subreflector_nod_has_gbtidl_s_shape(reference, opened):
    """GBTIDL has a T_sys 11 % above what the diode gives, here and in dysh. That is set aside."""
    scan, loads = opened["TRCO_230413_Ka"]
    (row,) = fits.getdata(next(reference.glob("gbtidl/TRCO_*.fits")))
    stream = scan.streams[2]
    assert stream.name == f"feed {row['FDNUM']}, IF 0, pol {row['PLNUM']}" and not scan.findings
    ratio = on_minus_off(scan, loads, 2) / stream.t_sys[0] / (row["DATA"] / row["TSYS"])
    assert np.nanmax(abs(ratio[128:-128] - 1)) < 0.005
    assert np.nanmin(on_minus_off(scan, loads, 1)[128:-128]) > 5  # the other feed, the same way up


def test_argus_feeds_and_vane(opened):
    scan, loads = opened["AGBT22A_325_23"]
    on = {s.name: s.scan[s.state == 1][0] for s in scan.streams.values() if s.on_source}
    assert on == {"feed 8, IF 0, pol 0": 46, "feed 10, IF 0, pol 0": 45}
    assert len(scan.streams) == len(loads.streams["hot"]) == len(loads.streams["sky"]) == 8
    masked = [stream.counts["vegas_spurs"] for stream in scan.streams.values()]
    # Of the 33 places, the cleanest feeds have a spur only at the centre, two channels wide.
    assert not scan.findings and min(masked) == 2 and max(masked) < 33 / 2


def test_w_band_loads_and_spurs(opened):
    scan, loads = opened["AGBT15B_244_07"]
    assert (loads.t_hot, loads.t_cold) == pytest.approx((263.18, 47.86), abs=0.01)
    assert np.isnan(scan.streams[1].read(0, 1)[0, [1024, 2048, 15360]]).all()
    assert (scan.observation.ra, scan.observation.dec) == pytest.approx(
        (148.9696, 69.6794), abs=1e-4
    )
