"""Other teams' packages read what fpsw writes, and agree with it. See `make test-peers`."""

import json
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS

import fpsw
from awkward import awkward_campaign, combined
from campaigns import STACK
from fpsw.products.band_fits import write_band
from fpsw.products.even_band import even_bands
from fpsw.products.sdfits import write_sdfits
from fpsw.readers.registry import find_observations, open_observation
from fpsw.results.combined import CombinedSpectrum
from fpsw.simulate import deshima
from fpsw.simulate.archive import write_archive
from fpsw.simulate.scenarios import CO43
from fpsw.simulate.sky import Line
from helpers import ROOT, fpsw_command, make_campaign, reduce_opened, rms, summary
from in_memory import average, stack
from wares_archives import PS, written

PYTHONS = {
    name: ROOT / ".peers" / name / "bin/python" for name in ("b4r", "dysh", "pyspeckit", "decode")
}
pytestmark = pytest.mark.xdist_group("peers")
needs_b4r, needs_dysh, needs_pyspeckit, needs_decode = (
    pytest.mark.skipif(not python.exists(), reason="run `make test-peers`")
    for python in PYTHONS.values()
)
READ_BACK = """
import json, sys
from astropy.utils import iers
iers.conf.auto_download = False
from dysh.fits.sdfitsload import SDFITSLoad
from specutils import Spectrum

file = SDFITSLoad(sys.argv[1] + "/spectrum.fits")
row = in_lsrk = file.getspec(0)
if row.meta["SPECSYS"] != "LSRK":
    in_lsrk = file.getspec(0, observer_location="from_meta").with_frame("lsrk")
mapping = {"frequency": ("spectral_axis", "GHz"), "unbiased": ("flux", "K")}
mapping["unbiased_err"] = ("uncertainty", "K")
table = Spectrum.read(sys.argv[1] + "/spectrum.ecsv", format="ECSV", column_mapping=mapping)
print(json.dumps({
    "axis": row.spectral_axis.to_value("GHz").tolist(),
    "lsrk": in_lsrk.spectral_axis.to_value("GHz").tolist(),
    "date": row.meta["DATE-OBS"],
    "flux": row.flux.to_value("K").tolist(),
    "table": table.flux.to_value("K").tolist(),
    "error": table.uncertainty.array.tolist(),
}))
"""
SPECUTILS = """
import json, sys, warnings
from astropy.utils import iers
iers.conf.auto_download = False
from specutils import Spectrum

warnings.simplefilter("error")
def opened(path):
    spectrum = Spectrum.read(path)
    assert spectrum.uncertainty.uncertainty_type == "std"
    if known := spectrum.rest_value is not None and spectrum.rest_value.value > 0:
        velocity = spectrum.with_velocity_convention("radio").velocity
    return {
        "axis": spectrum.spectral_axis.to_value("GHz").tolist(),
        "velocity": velocity.to_value("km/s").tolist() if known else None,
        "flux": spectrum.flux.to_value("K").tolist(),
        "error": spectrum.uncertainty.quantity.to_value("K").tolist(),
        "mask": spectrum.mask.tolist(),
    }
print(json.dumps([opened(path) for path in sys.argv[1:]]))
"""
PYSPECKIT = """
import json, sys
import numpy as np
import pyspeckit
from astropy.io import fits

def opened(path):
    spectrum = pyspeckit.Spectrum(path)
    assert spectrum.unit == "K"
    known = spectrum.xarr.refX is not None and spectrum.xarr.refX.value > 0
    if "class" not in path.rsplit("/")[-1]:
        spectrum.error[:] = fits.getdata(path, "STD")
    return {
        "axis": spectrum.xarr.as_unit("GHz").value.tolist(),
        "velocity": spectrum.xarr.as_unit("km/s").value.tolist() if known else None,
        "flux": spectrum.data.filled(np.nan).tolist(),
        "error": spectrum.error.filled(np.nan).tolist(),
        "mask": np.ma.getmaskarray(spectrum.data).tolist(),
    }
print(json.dumps([opened(path) for path in sys.argv[1:]]))
"""
REDUCE = """
import sys
import numpy as np
from astropy.utils import iers
iers.conf.auto_download = False
from dysh.fits.gbtfitsload import GBTFITSLoad

found = {}
def keep(name, feed, band, pol, scan, t_sys=None):
    spectrum = scan.timeaverage()
    values = np.where(spectrum.mask, np.nan, spectrum.flux.value)
    key = f"{name}: feed {feed}, IF {band}, pol {pol}"
    found[key] = values * (t_sys or 1)
    found[key + " exposure"] = spectrum.meta["EXPOSURE"]
    found[key + " T_sys"] = t_sys or spectrum.meta["TSYS"]

def load(path):
    return GBTFITSLoad(f"{sys.argv[1]}/{path}")

for name, scan, bands in (("NGC2415", 152, [0]), ("W43", 7, [0, 19, 42])):
    file = load(f"gbt/{name}")
    for band in bands:
        for pol in (0, 1):
            keep(name, 0, band, pol, file.getps(scan=scan, ifnum=band, plnum=pol, fdnum=0))
both = [file.getps(scan=7, ifnum=0, plnum=pol, fdnum=0).timeaverage() for pol in (0, 1)]
found["W43 averaged"] = both[0].average(both[1]).meta["EXPOSURE"]
file = load("gbt/AGBT22A_325_23")
for nod in file.getnod(scan=45, ifnum=0, plnum=0, t_sys=1.0):
    keep("1-250922", nod.fdnum, 0, 0, nod, file.vanecal(43, fdnum=nod.fdnum))
file = load("gbt/M82")
for nod in file.getnod(scan=131, ifnum=1, plnum=0, t_sys=1.0):
    keep("M82", nod.fdnum, 1, 0, nod, file.calseq(130, fdnum=nod.fdnum, ifnum=1)[0])
# dysh renumbers the Ka feeds, and takes the state -1 for ON, as is right for the file's feed 1.
file = load("TRCO_230413_Ka_scan43.fits")
keep("1256", 1, 0, 0, file.subbeamnod(scan=43, fdnum=0, ifnum=0, plnum=0, method="scan"))
np.savez(sys.argv[2], **found)
"""


@pytest.fixture(scope="module")
def campaign(tmp_path_factory):
    folder = tmp_path_factory.mktemp("peers")
    write_archive(folder / "raw", [CO43])
    settings = (
        "obsnum: 86890\nr: 5\nk: 25\nw: 5\nweighting: uniform\nline_windows: [[129.4, 129.9]]"
    )
    campaign = make_campaign(folder / "c", folder / "raw", a=settings)
    assert fpsw_command("run", campaign).returncode == 0
    return campaign


@needs_b4r
def test_b4r_finds_the_same_axis_t_sys_and_line(campaign, tmp_path):
    script = ROOT / "benchmarks/b4r_peer.py"
    command = [PYTHONS["b4r"], script, campaign.parent / "raw", tmp_path, "86890", "86889"]
    subprocess.run(command, check=True, capture_output=True)
    theirs, ours = np.load(tmp_path / "86890.npz"), fpsw.open_result(campaign / "results/a")
    np.testing.assert_allclose(theirs["frequency"], ours["frequency"], atol=1e-9)
    t_sys = [board["t_sys_cal_k"] for board in summary(campaign, "a")["boards"].values()]
    np.testing.assert_allclose(np.median(theirs["t_sys"], axis=1), t_sys, rtol=1e-3)
    for row in (0, 2):
        gap = theirs["on_minus_off"][row] - ours["conventional"][row].values
        gap -= np.polyval(np.polyfit(range(128), gap, 1), range(128))
        assert rms(gap) < 0.4e-3  # of a noise of 2 mK; b4r interpolates OFF differently
        assert theirs["godec"][row].argmax() == ours["godec"][row].values.argmax()
        assert theirs["godec"][row].max() == pytest.approx(
            float(ours["godec"][row].max()), rel=0.15
        )


@needs_dysh
@pytest.mark.parametrize(("folder", "store"), [("a", "average"), ("targets/PJ020941.3", "stack")])
def test_dysh_and_specutils_open_the_exports(campaign, folder, store):
    theirs = _answer("dysh", READ_BACK, campaign / "results" / folder)
    ours = fpsw.open_result(campaign / "results" / folder / f"{store}.zarr")
    np.testing.assert_allclose(theirs["axis"], ours["frequency"][:128], rtol=1e-10)
    np.testing.assert_allclose(theirs["flux"], ours["unbiased"][:128], rtol=1e-6)
    np.testing.assert_allclose(theirs["table"], ours["unbiased"])
    np.testing.assert_allclose(theirs["error"], ours["unbiased_err"])
    assert theirs["date"].startswith("2019-11-26T05:11:06")
    target = fpsw.open_result(campaign / "results/targets/PJ020941.3")
    np.testing.assert_allclose(theirs["lsrk"], target["frequency"][:128], rtol=2e-7)  # 60 m/s


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    return awkward_campaign(tmp_path_factory.mktemp("awkward"))


@pytest.mark.parametrize(
    ("peer", "script"),
    [
        pytest.param("dysh", SPECUTILS, marks=needs_dysh, id="specutils"),
        pytest.param("pyspeckit", PYSPECKIT, marks=needs_pyspeckit, id="pyspeckit"),
    ],
)
def test_each_band_opens_with_no_arguments(awkward, peer, script):
    bands = {
        awkward.result(subject, f"spectrum_band{number}.fits"): band
        for subject in ("a", STACK, "bank")
        for number, band in combined(awkward, subject).groupby("band")
    }
    for (path, band), theirs in zip(bands.items(), _answer(peer, script, *bands), strict=True):
        good = _same_spectrum(theirs, band, fits.getheader(path).get("RESTFRQ"))
        np.testing.assert_array_equal(np.array(theirs["error"])[good], band["unbiased_err"])


@needs_pyspeckit
def test_pyspeckit_reads_the_dialect_of_class(awkward, tmp_path):
    path = shutil.copy(awkward.result(STACK, "spectrum_band1_class.fit"), tmp_path / "class.fits")
    with fits.open(path, "update", do_not_scale_image_data=True) as file:
        file[0].header["ORIGIN"] = "CLASS-Grenoble"  # by which alone it knows the dialect
    (theirs,) = _answer("pyspeckit", PYSPECKIT, path)
    _same_spectrum(theirs, combined(awkward, STACK).groupby("band")[1], 461.0407682e9)


def _same_spectrum(theirs, band, rest):
    """Returns which of their channels have data."""
    good = ~np.array(theirs["mask"])
    axis, flux = (np.array(theirs[key])[good] for key in ("axis", "flux"))
    np.testing.assert_allclose(axis, band["frequency"], rtol=1e-12)
    assert (theirs["velocity"] is None) == (rest is None)
    if rest:
        velocity = np.array(theirs["velocity"])[good]
        np.testing.assert_allclose(velocity, 299_792.458 * (1 - axis * 1e9 / rest), atol=1e-6)
    np.testing.assert_allclose(flux, band["unbiased"], atol=1e-9)
    return good


def _answer(peer, script, *arguments):
    done = subprocess.run([PYTHONS[peer], "-c", script, *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout.splitlines()[-1])


@pytest.fixture(scope="module")
def by_dysh(reference, tmp_path_factory):
    file = tmp_path_factory.mktemp("dysh") / "spectra.npz"
    command = [PYTHONS["dysh"], "-c", REDUCE, reference, file]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return dict(np.load(file))


@needs_dysh
@pytest.mark.parametrize(
    ("source", "count"), [("NGC2415", 2), ("W43", 6), ("1256", 1), ("1-250922", 2), ("M82", 2)]
)
def test_dysh_finds_the_same_t_sys_spectrum_and_exposure(
    reference, by_dysh, tmp_path, source, count
):
    found = find_observations(reference, baseline="none", weighting="uniform")
    settings = next(settings for name, settings in found if name.startswith(source))
    keys = {
        board: own.name for board, own in open_observation(settings, reference)[0].streams.items()
    }
    keys = {board: key for board, name in keys.items() if (key := f"{source}: {name}") in by_dysh}
    settings = settings.model_copy(update={"boards": list(keys)})
    result = reduce_opened(*open_observation(settings, reference), settings)
    assert len(keys) == count
    for board, key in keys.items():
        theirs, their_t_sys = by_dysh[key], by_dysh[f"{key} T_sys"]
        ours = result.spectrum["conventional"].sel(board=board).values
        t_sys, loads = result.x["t_sys"].sel(board=board).values, result.loads.sel(board=board)
        inner = slice(len(ours) // 10, -len(ours) // 10)
        our_t_sys, plain = np.nanmedian(t_sys[inner]), _slope(ours[inner], theirs[inner])
        if "cold" in loads:  # dysh's is on the scale of T_A
            hot, cold, sky = (np.nanmean(loads[kind][inner]) for kind in ("hot", "cold", "sky"))
            facts = result.loads.attrs["observation"]
            our_t_sys = (facts["T_hot"] - facts["T_cold"]) * sky / (hot - cold)
        if "hot" in loads:  # dysh has one T_sys for the band
            ours = ours * our_t_sys / t_sys
        ratios = our_t_sys / their_t_sys, _slope(ours[inner], theirs[inner])
        print(f"{key}: T_sys {ratios[0]:.4f}, spectrum {ratios[1]:.4f}, as it stands {plain:.4f}")
        assert ratios == pytest.approx((1, 1), rel=0.02)

    for kind, data in (
        ("average", average(result.spectrum)),
        ("stack", stack({"a": result.spectrum})),
    ):
        write_sdfits(CombinedSpectrum.of(data), source, tmp_path / "a.fits")
        exposures = fits.getdata(tmp_path / "a.fits", 1)["EXPOSURE"]
        for ours, band in zip(exposures, data.attrs["bands"], strict=True):
            theirs = sum(by_dysh[f"{keys[board]} exposure"] for board in band["boards"])
            print(f"{source}, {kind}: EXPOSURE {ours:.3f} s, and by dysh {theirs:.3f} s")
            assert ours == pytest.approx(theirs, rel=0.01)


@needs_dysh
def test_dysh_sums_the_exposures_of_what_it_averages(by_dysh):
    each = [by_dysh[f"W43: feed 0, IF 0, pol {pol} exposure"] for pol in (0, 1)]
    assert by_dysh["W43 averaged"] == pytest.approx(sum(each))


# The velocity of each channel of an export by both packages, and of a raw row by dysh.
VELOCITIES = """
import json, sys
from astropy.utils import iers
iers.conf.auto_download = False
from dysh.fits.gbtfitsload import GBTFITSLoad
from dysh.fits.sdfitsload import SDFITSLoad
from specutils import Spectrum

def radio(spectrum):
    return spectrum.spectral_axis.to_value("km/s", doppler_convention="radio").tolist()

folder, *raw = sys.argv[1:]
row = SDFITSLoad(folder + "/spectrum.fits").getspec(0)
found = {"dysh": radio(row), "specutils": radio(Spectrum.read(folder + "/spectrum_band1.fits"))}
found["source"] = row.meta["VELOCITY"] / 1e3
if raw:
    scan = GBTFITSLoad(raw[0]).getps(scan=int(raw[1]), ifnum=0, plnum=0, fdnum=0)
    found["raw"] = radio(scan.timeaverage().with_frame("lsrk"))
print(json.dumps(found))
"""


def _exported(spectrum, folder):
    """A stack, in the files that a campaign would write."""
    stacked = CombinedSpectrum.of(stack({"a": spectrum}))
    write_sdfits(stacked, "", folder / "spectrum.fits")
    write_band(stacked, even_bands(stacked)[0], "", folder / "spectrum_band1.fits")
    return stacked.as_dataset()


@needs_dysh
@pytest.mark.parametrize(("source", "scan", "name"), [("NGC2415", 152, "HI"), ("W43", 7, "H103")])
def test_real_lines_are_exported_at_the_raw_datas_velocity(reference, tmp_path, source, scan, name):
    settings = next(own for key, own in find_observations(reference) if key.startswith(source))
    settings = settings.model_copy(update={"boards": [1]})
    spectrum = reduce_opened(*open_observation(settings, reference), settings).spectrum
    stacked = _exported(spectrum, tmp_path)
    theirs = _answer("dysh", VELOCITIES, tmp_path, reference / "gbt" / source, str(scan))
    (line,) = [own for own in stacked.attrs["lines"] if (own["name"] or "").startswith(name)]
    # The same channel in the raw row and in the export is known by its value.
    board, ours = spectrum["unbiased"].values[0], fits.getdata(tmp_path / "spectrum_band1.fits")
    pixel = np.nanargmax(ours)
    raw = theirs["raw"][np.nanargmin(np.abs(board - ours[pixel]))]
    channel = abs(theirs["raw"][1] - theirs["raw"][0])
    axis = WCS(fits.getheader(tmp_path / "spectrum_band1.fits"))
    centroid = axis.world_to_pixel_values(line["centroid_ghz"] * 1e9)
    for peer in ("dysh", "specutils"):
        print(
            f"{source}, {peer}: {(theirs[peer][pixel] - raw) / channel:+.3f} channels from the raw"
        )
        assert theirs[peer][pixel] == pytest.approx(raw, abs=0.1 * channel)
        at_centroid = np.interp(centroid, range(len(ours)), theirs[peer])
        assert at_centroid == pytest.approx(line["velocity_km_s"], abs=0.01 * channel)


@needs_dysh
def test_a_simulated_sequoia_line_is_exported_at_its_velocity(tmp_path):
    bright = tuple(replace(line, peak=30.0) for line in PS.lines)
    archive = written(tmp_path / "raw", PS, lines=bright)
    _exported(fpsw.reduce(archive, obsnum=PS.obsnum, boards=1), tmp_path)
    theirs = _answer("dysh", VELOCITIES, tmp_path)
    values = fits.getdata(tmp_path / "spectrum_band1.fits")
    near = np.flatnonzero(values > 0.01 * np.nanmax(values))
    assert theirs["source"] == pytest.approx(PS.velocity)
    for peer in ("dysh", "specutils"):
        velocity = np.array(theirs[peer])
        centroid = np.average(velocity[near], weights=values[near])
        assert centroid == pytest.approx(PS.velocity, abs=0.1 * abs(velocity[1] - velocity[0]))


def _slope(ours, theirs):
    both = np.isfinite(ours + theirs)
    assert both.mean() > 0.75
    return ours[both] @ theirs[both] / (theirs[both] @ theirs[both])


# Writes each file again as `dems` itself lays it out, in kelvin and as df/f, and reduces it.
PSWSC = """
import json, sys
import xarray as xr
from decode import convert, qlook
from dems.d2 import MS

spectra = []
for stem in sys.argv[1:]:
    ours = xr.open_dataarray(stem + ".zarr", engine="zarr").load()
    fields = {name: own.values for name, own in ours.coords.items()}
    fields |= {name: ours.attrs[name] for name in ("object", "telescope_coordinates")}
    response = {"d2_resp_fwd": 0.9, "d2_resp_p0": 3e-6, "d2_resp_t0": 40.0}
    theirs = MS.new(ours.values, aste_cabin_temperature=288.0, **fields, **response)
    theirs.to_zarr(stem + ".zarr.zip", mode="w")
    convert.to_dfof(theirs).to_zarr(stem + "_dfof.zarr.zip", mode="w")
    saved = qlook.pswsc(stem + ".zarr.zip", format="zarr", outdir=stem + "_out")
    spectrum = xr.open_dataarray(saved, engine="zarr").load()
    spectra.append(spectrum.sortby("frequency").dropna("chan"))
print(json.dumps([[own.frequency.values.tolist(), own.values.tolist()] for own in spectra]))
"""


@needs_decode
def test_a_chopped_dems_gives_the_spectrum_of_decode(tmp_path):
    bank = deshima.Bank.drawn()
    source = bank.seen([Line(350.0, 2.0, 1500.0)], continuum=0.5)
    banks = {"noisy": bank, "quiet": deshima.Bank(bank.frequency, bank.noise / 100)}
    # decode corrects each nod for opacity before the imbalance cancels, and so keeps its square.
    seen = np.argsort(bank.frequency)[np.isfinite(bank.noise[np.argsort(bank.frequency)])]
    sky = deshima.chopped(bank, source * 0, nods=[3.0] * 21, imbalance=0).mean("time").values[seen]
    imbalance = 1 + 0.3 * np.sin(7 * bank.frequency[seen])
    square = deshima.AIR / 2 * (imbalance / (deshima.AIR - sky)) ** 2
    for name, own in banks.items():
        data = deshima.chopped(own, source, nods=[3.0] * 21)
        # Empty chunks are not written, and zarr 2 would read the mask's as garbage.
        data.drop_vars("mask").to_zarr(tmp_path / f"{name}.zarr", zarr_format=2)
        (tmp_path / f"{name}_out").mkdir()
    command = [PYTHONS["decode"], "-c", PSWSC, *(tmp_path / name for name in banks)]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    for name, (frequency, theirs) in zip(banks, json.loads(done.stdout), strict=True):
        ours, of_shift = (
            fpsw.reduce(tmp_path / f"{name}{form}.zarr.zip", baseline="none").sel(board=1)
            for form in ("", "_dfof")
        )
        np.testing.assert_allclose(ours["frequency"], frequency, rtol=1e-12)
        np.testing.assert_allclose(of_shift["conventional"], ours["conventional"], atol=1e-5)
        apart = ours["conventional"].values - theirs
        print(f"{name}: {np.abs(apart).max() / source.max():.2%} of the peak apart at most;")
        apart -= square
        pull = rms(apart / ours["conventional_err"].values)
        print(f"less the square, {np.abs(apart).max() / source.max():.2%}, or {pull:.2f} errors")
        # decode leaves out half of the first nod and of the last.
        assert pull < 0.5 if name == "noisy" else np.abs(apart).max() < 2e-3 * source.max()
