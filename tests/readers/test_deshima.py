"""DEMS files, against the simulator's truth."""

import shutil
from contextlib import chdir

import numpy as np
import pytest
import xarray as xr
from astropy import units as u
from astropy.coordinates import AltAz, EarthLocation, SkyCoord
from astropy.io import fits
from astropy.time import Time
from astropy.utils import iers
from hypothesis import given
from hypothesis import strategies as st

import fpsw
from campaigns import Campaign
from fpsw.cli.checking import check_campaign
from fpsw.cli.init import initialise
from fpsw.method.combine.stacking import overlap
from fpsw.method.prepare.filter_bank import widths
from fpsw.method.prepare.sub_bands import channel_edges
from fpsw.products.plots.even_axis import EvenAxis
from fpsw.readers.dems.scan import open_scan
from fpsw.readers.instrument import Filters
from fpsw.settings.model import Settings
from fpsw.simulate import deshima, patterns
from fpsw.simulate.deshima import Bank
from fpsw.simulate.sky import Line
from helpers import codes, rms

BANK = Bank.drawn()
LINE, WINDOW = Line(350.0, 0.5, 3000.0), (345.5, 354.5)
AREA = LINE.peak * LINE.fwhm * 1.0645
SOURCE = BANK.seen([LINE])
DAISY = patterns.daisy(size=160.0, seconds=60.0)


def chopped(source=SOURCE, nods=(2.0,) * 4, **options):
    return deshima.chopped(BANK, source, nods, **options)


def reduced(data, **settings):
    return fpsw.reduce(data, **{"r": 0, "k": 0} | settings)


def opened(data, **settings):
    return open_scan(data.to_dataset(), "it", Settings(**settings))


def truth(result, source=SOURCE):
    order = np.argsort(BANK.frequency)
    return np.interp(result["frequency"].values[0], BANK.frequency[order], source[order])


def flux_pull(result):
    (line,) = result.attrs["boards"]["1"]["lines"]
    return (line["flux_k_km_s"] - AREA) / line["flux_err_k_km_s"]


@pytest.mark.parametrize("nods", [(4.0,) * 6, (7.0, 1.0) * 3, (2.0, 9.0, 4.0), (12.0, 12.0)])
def test_the_imbalance_cancels_at_no_cost_however_long_the_nods(nods):
    level, skewed = (
        reduced(chopped(nods=nods, imbalance=kelvin), line_windows=[WINDOW]) for kelvin in (0, 5)
    )
    error = skewed["unbiased_err"].values[0]
    assert 0.7 < rms((skewed["unbiased"].values[0] - truth(skewed)) / error) < 1.3
    assert abs(flux_pull(level)) < 3
    assert abs(skewed.attrs["boards"]["1"]["drift"]["continuum_k"]) < 0.03
    # Half of the imbalance is in the OFF, and passes for opacity.
    np.testing.assert_allclose(skewed["unbiased"].max(), level["unbiased"].max(), rtol=0.02)
    assert np.median(error / level["unbiased_err"].values[0]) < 1.03

    samples = [sum(nods[side::2]) * deshima.RATE * 6 / 16 for side in (0, 1)]
    noise = np.sort(BANK.noise[np.isfinite(BANK.noise)])
    least = noise * np.sqrt(sum(0.5 / own for own in samples))
    passed = 1 - float(chopped().isel(chan=slice(-2)).median()) / deshima.AIR
    assert 0.9 < np.median(np.sort(error) * passed / least) < 1.4


def test_the_choppers_log_stands_in_for_blank_beams():
    data = chopped()
    early = data.assign_coords(d2_skychopper_isblocking=data["beam"] == "B", beam="")
    np.testing.assert_array_equal(*(opened(own).streams[1].read(0, 9) for own in (data, early)))


def test_only_live_filters_count_and_all_of_those():
    result = reduced(chopped())
    live = np.sort(BANK.frequency[np.isfinite(BANK.noise)])
    np.testing.assert_allclose(result["frequency"].values[0], live)
    assert np.isfinite(result["unbiased"]).all() and not result["reference_sigma"].any()
    assert "4 filter(s) are dead" in result.attrs["warnings"][0]


def test_a_line_in_one_filter_is_a_line():
    lit = np.abs(BANK.frequency - 350).argmin()
    (line,) = reduced(chopped(1.0 * (np.arange(64) == lit))).attrs["boards"]["1"]["lines"]
    assert line["window_ghz"][0] < BANK.frequency[lit] < line["window_ghz"][1]


def test_a_line_on_a_dead_filter_is_warned_of_and_its_fit_is_true():
    centre = np.sort(BANK.frequency[np.isnan(BANK.noise)])[1]
    source = BANK.seen([Line(centre, 5.0, 1500.0)])
    result = reduced(chopped(source), line_windows=[(centre - 3, centre + 3)])
    (line,) = result.attrs["boards"]["1"]["lines"]
    assert line["peak_k"] * line["fwhm_km_s"] == pytest.approx(5.0 * 1500, rel=0.03)
    assert {"channels_uneven", "channel_missing"} & set(codes(result.attrs))


def test_filters_that_coincide_share_their_flux():
    data = chopped()
    twin = data.isel(chan=[np.abs(BANK.frequency - 350).argmin()] * 2)
    both = xr.concat([data, twin + np.random.default_rng(0).normal(0, 0.2, twin.shape)], "chan")
    assert abs(flux_pull(reduced(both, line_windows=[WINDOW]))) < 3


def test_masks_flags_and_spikes_keep_bad_samples_out():
    clean = chopped(nods=(3.0,) * 4)
    data = clean.copy(deep=True)
    data[100:200, :20] += 50
    data["mask"][100:200, :20] = True
    data[1200:1280] += 50.0 * (data["beam"][1200:1280] == "A") * (data["chan"] % 2)
    data[[403, 404, 1803], :30] += 80
    result, expected = reduced(data, flag_times=[[7.4, 8.1]]), reduced(clean)
    assert rms(((result["unbiased"] - expected["unbiased"]) / expected["unbiased_err"]).values) < 1
    assert (result["unbiased_err"] / expected["unbiased_err"]).max() < 1.4
    assert (
        result.attrs["boards"]["1"]["flags"]["spike_samples"]
        == 3 * np.isfinite(BANK.noise[:30]).sum()
    )
    assert opened(chopped(SOURCE * 200)).streams[1].spikes == 0


def test_a_fast_scan_is_averaged_and_a_planet_is_no_spike():
    pattern = patterns.raster(size=100.0, speed=40.0, dump=1 / deshima.RATE)
    data = deshima.scanned(BANK, SOURCE * 200, pattern, 18.0)
    result = reduced(data, line_windows=[WINDOW])
    flags = result.attrs["boards"]["1"]["flags"]
    assert flags["dumps"] < len(data) / 4 and flags["spike_samples"] == 0
    assert result["unbiased"].max() == pytest.approx(200 * truth(result).max(), rel=0.01)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_drift_on_unlike_filters_is_no_correlation():
    bank = Bank.drawn(seed=3)  # whose first guess at it left no noise in a broad sum
    data = deshima.scanned(bank, bank.seen([]), patterns.raster(120, 60, 1 / deshima.RATE), 18.0, 3)
    assert not np.nan_to_num(reduced(data)["correlation"]).any()


def test_horizontal_coordinates_are_turned_onto_the_sky():
    data = deshima.scanned(BANK, SOURCE, DAISY, 18.0)[::4]
    with iers.conf.set_temp("auto_download", False):
        site = EarthLocation.from_geocentric(*deshima.ASTE, u.m)
        frame = AltAz(obstime=Time(data["time"].values), location=site)
        for suffix in ("", "_origin"):
            lon, lat = data[f"lon{suffix}"], data[f"lat{suffix}"]
            seen = SkyCoord(lon.values, lat.values, unit="deg").transform_to(frame)
            lon.values[:], lat.values[:] = seen.az.deg, seen.alt.deg
    scan = opened(data.assign_coords(frame="altaz"))
    np.testing.assert_allclose(scan.streams[1].pointing.offset, DAISY.offset[::4], atol=0.2)
    assert (scan.observation.ra, scan.observation.dec) == pytest.approx(
        (deshima.RA, deshima.DEC), abs=0.005
    )
    assert scan.observation.site == pytest.approx([site.lon.deg, site.lat.deg, site.height.value])


@pytest.mark.parametrize("stretch", [1, 2])
def test_an_early_file_has_other_units_and_offsets(stretch):
    data = deshima.scanned(BANK, SOURCE, DAISY, 18.0)
    early = data.assign_coords(
        frequency=data["frequency"] * 0,
        d2_mkid_frequency=data["d2_mkid_frequency"].copy(data=data["frequency"].values / 1e9),
        d2_mkid_type=("chan", np.where(data["d2_mkid_type"] == "filter", "1", "0")),
        temperature=data["temperature"] * 0 + 5,
        lon=("time", DAISY.offset[:, 0] / 3600 * stretch),
        lat=("time", DAISY.offset[:, 1] / 3600),
        lat_origin=60.0,
        frame="altaz",
    ).assign_attrs(d2_demerge_version="2.6.0")
    result = reduced(early, line_windows=[WINDOW])
    assert result.attrs["settings"]["T_atm"] == 278.15 and abs(flux_pull(result)) < 3
    distance = opened(early).streams[1].pointing.distance
    np.testing.assert_allclose(distance, np.hypot(*DAISY.offset.T), atol=0.01)


def test_offsets_without_a_frame_are_said_to_be_so():
    data = deshima.scanned(BANK, SOURCE, DAISY, 18.0)
    lon, lat = (("time", own / 3600) for own in DAISY.offset.T)
    scan = opened(
        data.assign_coords(lon=lon, lat=lat, lon_origin=0, lat_origin=0, frame="relative")
    )
    assert scan.observation.ra is None and any(
        own.code == "offsets_not_turned" for own in scan.findings
    )


def test_an_octave_is_scanned_as_boards_of_like_beam():
    bank = Bank.drawn(340, low=220.0)
    beam = 1.2 * 299.792458 / bank.frequency / 1e4 * 206265
    data = deshima.scanned(bank, bank.seen([]), DAISY, beam)
    data = data.assign_coords(beam_major=data["beam_major"] * 0)
    scan = opened(data)
    assert len(scan.streams) == 5 and len(opened(data, beam=20).streams) == 1
    for board, stream in scan.streams.items():
        true = beam[0] * bank.frequency[0] / scan.frequency[board]
        np.testing.assert_allclose(true, stream.pointing.beam, rtol=0.075)


def test_a_switched_scan_needs_no_chopper():
    pattern = patterns.switching(cycles=6)
    state = np.char.replace(np.char.replace(pattern.state, "REF", "OFF"), "SLEW", "TRAN")
    data = deshima.scanned(BANK, SOURCE, pattern, 18.0).assign_coords(state=("time", state))
    blind = data.assign_coords(lon=data["lon"] * np.nan)
    for own, slews in ((data, True), (blind, False)):
        result = reduced(own, line_windows=[WINDOW])
        assert abs(flux_pull(result)) < 3
        assert bool(result.attrs["boards"]["1"]["flags"].get("dumps_slews_used")) == slews


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda d: d.assign_attrs(long_name="df/f"), "lacks the detectors' responses"),
        (lambda d: d.copy(data=d.values * 1e-7), "holds df/f by its values"),
        (lambda d: d[d["state"] == "ON"], "stays on one spot, as in a focus scan"),
        (lambda d: d[d["state"] == "TRAN"], "never ON or SCAN"),
        (lambda d: d.drop_vars("state"), "`state` is blank"),
        (lambda d: d[::-1], "does not rise"),
        (lambda d: d[:, :5], "fewer than 8 filters with a frequency"),
        (lambda d: d.assign_coords(mask=d["mask"] | True), "fewer than 8 filters have data"),
        (lambda d: d.mean("time"), "not one time series"),
    ],
)
def test_what_gives_no_spectrum_is_refused(change, said):
    with pytest.raises(fpsw.FpswError, match=said):
        fpsw.reduce(change(chopped()))


def test_an_archive_is_found_checked_and_reduced(tmp_path):
    archive, data = tmp_path / "raw", chopped()
    archive.mkdir()
    data.to_zarr(archive / "dems_20240801030000.zarr", zarr_format=2)
    shutil.make_archive(
        archive / "dems_20240801030000.zarr", "zip", archive / "dems_20240801030000.zarr"
    )
    data.assign_attrs(object="a/b: #c").to_netcdf(archive / "other.nc")
    data[data["state"] == "ON"].to_netcdf(archive / "stare.nc")
    (archive / "dems_cut.zarr.zip").write_bytes(b"PK")

    found = initialise(tmp_path / "c", archive, Filters(sources=["sim"], projects=["test"]))
    assert [own.name for own in found.new] == ["SIM_20240801030000"] and found.filtered == 1
    assert sorted(map(len, found.skipped.values())) == [1, 1, 1]
    found = initialise(tmp_path / "c", archive, Filters())
    assert [own.name for own in found.new] == ["a_b_c_other"] and found.present == 1

    campaign = Campaign(tmp_path / "c")
    with chdir(campaign.folder):
        assert not check_campaign().is_bad
    campaign.run()
    zipped = fpsw.reduce(archive / "dems_20240801030000.zarr.zip")
    for name in ("SIM_20240801030000", "a_b_c_other"):
        np.testing.assert_allclose(campaign.open(name)["unbiased"], zipped["unbiased"])
        (line,) = campaign.summary(name)["average"]["lines"]
        assert abs(line["flux_k_km_s"] - AREA) < 3 * line["flux_err_k_km_s"]
        assert "TSYS" not in fits.getheader(campaign.result(name, "spectrum_band1.fits"))


@given(st.lists(st.floats(0.01, 2.0), min_size=8, max_size=30))
def test_a_bank_tiles_its_band_and_regridding_keeps_its_flux(steps):
    frequency = 300 + np.cumsum(np.array(steps) + np.arange(len(steps)) % 3 + 0.5)
    width = widths(frequency)
    low, high = channel_edges(frequency, width)
    np.testing.assert_allclose(high[:-1], low[1:])
    np.testing.assert_allclose(high - low, width)
    shares = overlap(frequency, width, np.arange(290.0, 450), 1.0)
    np.testing.assert_allclose(shares.sum(axis=0), width, atol=1e-5)
    assert shares.sum(axis=1).max() < 1 + 1e-9


@pytest.mark.parametrize("frequency", [np.sort(BANK.frequency), np.r_[200:180:-1.0, 120:100:-1.0]])
def test_an_image_shows_each_channel_at_its_frequency(frequency):
    axis = EvenAxis.of(frequency)
    shown = axis.resampled(frequency, 0)
    rows = np.linspace(*axis.band, 2 * len(shown) + 1)[1::2]
    distance = np.abs(rows[:, None] - frequency).min(axis=1)
    np.testing.assert_allclose(np.abs(shown - rows)[shown > 0], distance[shown > 0], atol=1e-9)
    assert np.isnan(shown[distance > 1]).all() and set(shown[shown > 0]) == set(frequency)


def test_flag_channels_counts_the_detectors_of_the_file():
    data = chopped()
    ghz, scan = data["frequency"].values / 1e9, opened(data)
    column = int(np.nanargmin(np.abs(ghz - 350)))
    flagged = scan.flagged_channels(1, Settings(flag_channels=[column]))
    assert scan.frequency[1][flagged] == pytest.approx([ghz[column]])
