"""The FITS files, read back by astropy alone. test_peers.py has other packages read them."""

import re
import shutil
import subprocess
from contextlib import chdir

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS
from hypothesis import example, given, settings
from hypothesis import strategies as st

from awkward import NAME, add, awkward_campaign, combined
from campaigns import STACK, Campaign
from fpsw.cli.clean import clean
from fpsw.facts.codec import plain
from fpsw.findings.stores import EARLIER_WARNING
from fpsw.products.atomic import remove
from fpsw.products.band_fits import write_band
from fpsw.products.class_fits import write_for_class
from fpsw.products.ecsv import write_combined
from fpsw.products.even_band import even_bands
from fpsw.products.sdfits import write_sdfits
from fpsw.results.combined import CombinedSpectrum
from helpers import series

C = 299_792_458.0
needs_fitsverify = pytest.mark.skipif(not shutil.which("fitsverify"), reason="no fitsverify")


@pytest.fixture(scope="module")
def campaign(tmp_path_factory):
    return awkward_campaign(tmp_path_factory.mktemp("exports"))


@given(st.lists(st.floats(), min_size=1, max_size=9))
@example([np.nan, np.inf, -np.inf, -0.0, 1e-5, 1e16, 5e-324])
@settings(max_examples=15, deadline=None, derandomize=True)
def test_a_table_holds_every_number_exactly(campaign, tmp_path_factory, numbers):
    store, path = combined(campaign, "a"), tmp_path_factory.mktemp("table") / "spectrum.ecsv"
    store["unbiased"][: len(numbers)] = numbers
    write_combined(CombinedSpectrum.of(store), "a", path)
    table = Table.read(path)
    for key in ("frequency", "unbiased", "unbiased_err", "line_mask", "band"):
        np.testing.assert_array_equal(table[key], store[key].values, strict=True)


def complaints(*files):
    done = subprocess.run(["fitsverify", *files], capture_output=True, text=True)
    assert done.stdout.count("Verification found") == len(files)
    said = re.findall(r"\*\*\* (?:Warning|Error).*", done.stdout + done.stderr)
    # SDFITS prescribes that column's name, and programs read it by it.
    return [own for own in said if 'Name "DATE-OBS" contains character' not in own]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("subject", "frame"),
    [("a", "TOPOCENT"), (STACK, "LSRK"), ("bank", "TOPOCENT"), ("targets/BANK", "TOPOCENT")],
)
def test_each_band_is_the_stores_spectrum_on_a_standard_axis(campaign, subject, frame):
    store = combined(campaign, subject)
    for number, band in store.groupby("band"):
        path = campaign.result(subject, f"spectrum_band{number}.fits")
        values, header = fits.getdata(path, header=True)
        good, wcs = np.isfinite(values), WCS(header)
        axis = wcs.pixel_to_world(np.arange(len(values))).to_value("GHz")
        np.testing.assert_allclose(axis[good], band["frequency"], rtol=1e-12)
        np.testing.assert_array_equal(values[good], band["unbiased"])
        np.testing.assert_array_equal(fits.getdata(path, "STD")[good], band["unbiased_err"])
        np.testing.assert_array_equal(fits.getdata(path, "MASK"), ~good)
        assert wcs.wcs.specsys == frame and header["BUNIT"] == "K"
        assert f'href="{path.name}"' in campaign.page(subject)


def test_the_header_says_what_is_known_and_no_more(campaign):
    path = campaign.result("a", "spectrum_band1.fits")
    values, header = fits.getdata(path, header=True)
    hole = WCS(header).pixel_to_world(np.flatnonzero(np.isnan(values))).to_value("GHz")
    assert (hole.min(), hole.max()) == pytest.approx((130.5, 130.7), abs=0.03)
    assert header["OBJECT"].encode().decode("unicode_escape") == NAME
    assert (header["RESTFRQ"], header["JYPERK"]) == pytest.approx((461.0407682e9, 3))
    assert header["LINE"] == r"CO 4\u21923" and header["RA"] == 32.422083
    in_lsrk = fits.getval(campaign.result(STACK, path.name), "CDELT1")
    assert header["CDELT1"] * header["TO_LSRK"] == pytest.approx(in_lsrk, rel=1e-7)
    other = fits.getheader(campaign.result("a", "spectrum_band2.fits"))
    assert not {"RESTFRQ", "LINE"} & set(other) and "No rest frequency" in other["COMMENT"][0]
    bank = fits.getheader(campaign.result("bank", path.name))
    assert not {"RA", "DEC", "SITELONG", "TO_LSRK", "JYPERK"} & set(bank)


def test_a_given_rest_frequency_needs_no_line_but_must_be_near(campaign):
    store = combined(campaign, "a")
    store.attrs |= {"lines": [], "settings": store.attrs["settings"] | {"rest_frequency": 143.0}}
    assert [band.rest.ghz for band in even_bands(CombinedSpectrum.of(store))] == [None, 143.0]


def test_exposure_is_on_times_off_over_their_sum(campaign):
    each = 36 * 12 / (36 + 12)  # s. The stack's ON and OFF are equal in all, yet it has not 24 s.
    for subject, expected in (("a", each), ("b", each), (STACK, 2 * each)):
        folder = campaign.result(subject)
        found = [
            *fits.getdata(folder / "spectrum.fits", 1)["EXPOSURE"],
            fits.getval(folder / "spectrum_band1.fits", "EXPOSURE"),
            fits.getval(folder / "spectrum_band1_class.fit", "OBSTIME"),
            np.median(Table.read(folder / "spectrum.ecsv")["effective_time"]),
        ]
        assert found == pytest.approx([expected] * 5, rel=0.01)
    older = combined(campaign, STACK).drop_vars("effective_time").assign_attrs(format_version=2)
    assert CombinedSpectrum.of(older).arrays(1).effective_time[0] == pytest.approx(24, rel=0.01)


@pytest.mark.parametrize(("subject", "key"), [("a", "VELO-OBS"), (STACK, "VELO-LSR")])
def test_the_formulae_of_the_class_manual_give_the_same_spectrum(campaign, subject, key):
    plain, standard = fits.getdata(campaign.result(subject, "spectrum_band1.fits"), header=True)
    values, header = fits.getdata(campaign.result(subject, "spectrum_band1_class.fit"), header=True)
    np.testing.assert_allclose(values[0, 0, 0], plain, atol=1e-9)
    frequency = WCS(standard).pixel_to_world_values(np.arange(len(plain)))
    steps, rest = np.arange(len(plain)) + 1 - header["CRPIX1"], header["RESTFREQ"]
    np.testing.assert_allclose(rest + header["CRVAL1"] + steps * header["CDELT1"], frequency, 1e-12)
    np.testing.assert_allclose(header[key] + steps * header["DELTAV"], C * (1 - frequency / rest))


def test_an_uneven_axis_is_never_written_as_an_even_one(campaign):
    store = combined(campaign, "bank")
    store["frequency"] = "channel", np.geomspace(330, 360, store.sizes["channel"])
    with pytest.raises(ValueError, match="even"):
        even_bands(CombinedSpectrum.of(store))


@needs_fitsverify
def test_fitsverify_has_nothing_to_say(campaign):
    files = sorted(campaign.result("").rglob("*.fit*"))
    assert len(files) == 3 * 5 + 2 * 3 and not complaints(*files)


@needs_fitsverify
@settings(max_examples=6)
@given(st.text(st.sampled_from("ab '&/\\\né星\0\x7f"), min_size=1, max_size=90))
@example("3' / 4'")
@example("a" * 65 + "'x")  # a quote where the card ends
def test_any_text_survives(campaign, text):
    store, folder = combined(campaign, "bank"), campaign.folder / "text"
    store.attrs["observation"] |= dict.fromkeys(("source", "project", "receiver"), f"<{text}>")
    store = CombinedSpectrum.of(store.assign_attrs(findings=plain([EARLIER_WARNING(text=text)])))
    write_sdfits(store, "", folder / "sd.fits")
    write_band(store, even_bands(store)[0], "", folder / "band.fits")
    write_for_class(store, even_bands(store)[0], "", folder / "class.fit")
    assert not complaints(*folder.iterdir())
    written = fits.getval(folder / "band.fits", "OBJECT")
    assert written.encode().decode("unicode_escape") == f"<{text}>"


def test_the_files_of_a_band_go_with_it_even_if_the_records_are_lost(tmp_path):
    campaign = Campaign(tmp_path)
    data = series(boards=(1, 2), cycles=4).assign_attrs(source="SRC")

    def files(subject):
        remove(campaign.result(subject, ".made_from"))
        return sorted(file.name for file in campaign.result(subject).glob("spectrum_band*"))

    add(campaign, "a", data)
    campaign.run()
    assert len(files("a")) == len(files(STACK)) == 4
    campaign.result("a", "spectrum_band2_smoothed.fits").write_text("the user's")
    campaign.yaml("a").write_text("input: a.nc\nboards: [2]")
    campaign.run()
    assert files(STACK) == ["spectrum_band1.fits", "spectrum_band1_class.fit"]
    assert files("a") == [*files(STACK), "spectrum_band2_smoothed.fits"]
    assert fits.getval(campaign.result("a", "spectrum_band1.fits"), "CRVAL1") > 140e9
    assert "spectrum_band2" not in campaign.page("a")

    campaign.yaml("a").rename(campaign.yaml("b"))
    with chdir(tmp_path):
        list(clean(dry_run=False))
    assert files("a") == ["spectrum_band2_smoothed.fits"]
