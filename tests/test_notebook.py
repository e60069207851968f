"""A notebook reaches the numbers of a campaign, whatever it hands to the API."""

import copy
import pickle
import shutil
import subprocess
import sys
import zipfile
from dataclasses import replace
from pathlib import Path

import matplotlib as mpl
import numpy as np
import pytest
import xarray as xr
from astropy.table import Table

import fpsw
import map_trials
from campaigns import STACK, Campaign
from cloud_trials import routed
from fpsw.cli import main
from fpsw.simulate.wares_archive import add_observations
from fpsw.simulate.wares_scenarios import SIDEREAL_DAY
from helpers import WINDOW, series
from map_spectra import SMALL

NAMING = ("target", "observation")


def night(seed, channels=128, source="SRC", **attrs):
    data = series(channels, (1, 3), cycles=3, seed=seed).assign_attrs(source=source, **attrs)
    return fpsw.reduce(data, line_windows=WINDOW, jy_per_k=3.0)


def assert_same(given, stored):
    """In every number of their arrays."""
    assert set(given.variables) == set(stored.variables)
    for name in stored.variables:
        scale = np.nanmax(np.abs(np.nan_to_num(stored[name].values)), initial=0)
        np.testing.assert_allclose(given[name], stored[name], 1e-6, 1e-6 * scale, err_msg=name)


def assert_same_rows(given, listed, but=()):
    assert given.colnames == listed.colnames and len(given) == len(listed) > 0
    for name in set(listed.colnames) - set(but):
        assert given[name].unit == listed[name].unit
        if listed[name].dtype.kind == "f":
            numbers = (np.ma.filled(table[name].data, np.nan) for table in (given, listed))
            np.testing.assert_allclose(*numbers, 1e-5, err_msg=name)
        else:
            assert given[name].tolist() == listed[name].tolist(), name


def rows_of(campaign, observation=None):
    table = Table.read(campaign.result("lines.ecsv"))
    names = np.ma.filled(table["observation"], "")
    return table[names == (observation or "")]


def initialised(folder, archive):
    assert not main(["init", str(folder), "--archive", str(archive)])
    campaign = Campaign(folder)
    campaign.configure(f"archive: {archive}\ndefaults: {{plots: none}}")
    assert not campaign.run().failures
    return campaign, sorted(file.stem for file in folder.glob("observations/*.yaml"))


@pytest.fixture(scope="module")
def nights():
    return [night(seed) for seed in range(3)]


@pytest.fixture(scope="module")
def tiles(tmp_path_factory):
    """Two SEQUOIA maps: their campaign, their names in it, and their cubes from a notebook."""
    folder = tmp_path_factory.mktemp("tiles")
    later = replace(SMALL, obsnum=SMALL.obsnum + 10, seed=1, start=SMALL.start + SIDEREAL_DAY)
    scenarios = [SMALL, routed(later, middle=(40.0, 0.0))]
    add_observations(folder / "archive", scenarios, (1,))
    cubes = [fpsw.make_cube(folder / "archive", obsnum=own.obsnum) for own in scenarios]
    return *initialised(folder / "campaign", folder / "archive"), cubes


def test_b4r_gives_the_campaigns_average_and_lines(pristine, tmp_path):
    campaign, (name,) = initialised(tmp_path / "c", pristine)
    spectrum = fpsw.reduce(pristine, obsnum=86890)
    assert_same(fpsw.combine(spectrum), campaign.open(f"{name}/average.zarr"))
    assert_same_rows(fpsw.lines(spectrum), rows_of(campaign, name), NAMING)
    with pytest.raises(fpsw.FpswError, match="in the archive"):
        fpsw.save(fpsw.combine(spectrum), pristine / "new" / "a.zarr")
    with pytest.raises(fpsw.FpswError, match="in the archive"):
        fpsw.save(campaign.result(name), pristine / "a.zarr")


@pytest.mark.long
def test_green_bank_gives_the_campaigns_average_and_lines(reference, tmp_path):
    campaign, (name,) = initialised(tmp_path / "c", reference / "gbt/NGC2415")
    spectrum = fpsw.reduce(reference / "gbt/NGC2415")
    assert_same(fpsw.combine(spectrum), campaign.open(f"{name}/average.zarr"))
    assert_same_rows(fpsw.lines(spectrum), rows_of(campaign, name), NAMING)


def test_nights_give_the_campaigns_stack_in_whatever_form(pair):
    stored = pair.open(STACK)
    a, b = (fpsw.reduce(pair.folder / f"{name}.nc", line_windows=WINDOW) for name in "ab")
    forms = [
        (a, b),
        ([b, a],),
        (pair.result("a"), str(pair.result("b", "average.zarr"))),
        (fpsw.combine(a), xr.open_zarr(pair.result("b", "spectrum.zarr"), chunks=None)),
        (copy.deepcopy(a).set_coords("frequency"), pickle.loads(pickle.dumps(b.sel(board=1)))),
    ]
    for given in forms:
        stack = fpsw.combine(*given)
        assert_same(stack.drop_vars("by_time"), stored.drop_vars("by_time"))
        assert_same_rows(fpsw.lines(stack), rows_of(pair))
    assert_same_rows(fpsw.lines(pair.result(STACK)), rows_of(pair))
    for store in ("", "average.zarr"):
        assert_same_rows(fpsw.lines(pair.result("a", store)), rows_of(pair, "a"))


def test_a_stack_takes_a_further_night(nights):
    assert_same(fpsw.combine(fpsw.combine(nights[:2]), nights[2]), fpsw.combine(nights))
    binned = fpsw.combine(fpsw.rebin(own, 200) for own in nights)
    assert_same(binned, fpsw.rebin(fpsw.combine(nights), 200))


def test_a_selection_of_boards_is_averaged_alone(nights):
    spectrum, data = nights[0], series(128, (1, 3), cycles=3, seed=0)
    assert_same(
        fpsw.combine(spectrum.sel(board=3), spectrum.sel(board=[1])), fpsw.combine(spectrum)
    )
    alone = fpsw.lines(fpsw.reduce(data, line_windows=WINDOW, boards=3))[0]
    for given in (spectrum.sel(board=3), fpsw.rebin(spectrum, 200).sel(board=3)):
        row = fpsw.lines(given)[0]
        assert row["flux_err_k_km_s"] == pytest.approx(alone["flux_err_k_km_s"], rel=0.05)
        assert abs(row["flux_k_km_s"] - alone["flux_k_km_s"]) < 0.2 * row["flux_err_k_km_s"]


def test_maps_give_the_campaigns_cubes_and_their_mosaic(tiles):
    campaign, names, cubes = tiles
    assert_same(cubes[0], campaign.open(f"{names[0]}/cube.zarr"))
    assert_same_rows(fpsw.lines(cubes[0]), rows_of(campaign, names[0]), NAMING)
    (stored,) = campaign.result("targets").glob("*/cube.zarr")
    for given in (cubes, [campaign.result(name, "cube.zarr") for name in names]):
        mosaic = fpsw.combine(given)
        assert_same(mosaic, fpsw.open_result(stored))
        assert_same_rows(fpsw.lines(mosaic), rows_of(campaign))
    assert_same(fpsw.aperture(mosaic, 30), fpsw.aperture(stored, 30))
    for wrong, words in (((cubes[0], cubes[0]), "go together"), ((mosaic, cubes[0]), "joined")):
        with pytest.raises(fpsw.FpswError, match=words):
            fpsw.combine(wrong)


def test_a_map_without_references_gives_the_campaigns_cube(tmp_path):
    campaign, data = Campaign(tmp_path), map_trials.simulated(0, "raster")
    data.to_netcdf(tmp_path / "m.nc")
    campaign.yaml("m").write_text("input: m.nc\n")
    assert not campaign.run().failures
    cube = fpsw.make_cube(data)
    assert_same(cube, campaign.open("m/cube.zarr"))
    assert_same_rows(fpsw.lines(cube), rows_of(campaign, "m"), NAMING)
    with pytest.raises(fpsw.FpswError, match="no map"):
        fpsw.make_cube(series(cycles=3))


def test_what_does_not_go_together_is_refused(nights, tiles):
    first, cube = nights[0], tiles[2][0]
    elsewhere = night(5, source="Other", ra=10.0, dec=10.0)
    cases = [
        ((), "nothing"),
        ((first, first), "twice"),
        ((first, night(0)), "twice"),
        ((fpsw.combine(nights), fpsw.combine(first)), "twice"),
        ((first, elsewhere), "`target`"),
        ((first, cube), "one sort"),
        ((fpsw.aperture(cube, 10), fpsw.aperture(cube, 20)), "aperture"),
        ((first["unbiased"], None, 3), "neither"),
    ]
    for given, words in cases:
        with pytest.raises(fpsw.FpswError, match=words):
            fpsw.combine(*given)


def edited(result):
    name = "cube" if "cube" in result else "unbiased"
    in_place = result.copy(deep=True)
    in_place[name].values[..., 3] += 1
    yield in_place
    yield result.isel(channel=slice(1, None))
    yield result.isel(channel=slice(None, None, -1))
    yield result.assign(frequency=result["frequency"] * (1 + 1e-7))
    yield result.assign({name: result[name].where(result[name] > 0)})
    yield result.drop_vars("width")
    yield result.drop_attrs()
    with xr.set_options(keep_attrs=True):
        yield result * 2


def test_an_edited_result_is_refused(nights, tiles, tmp_path):
    cube, functions = tiles[2][0], [fpsw.lines, fpsw.plot, fpsw.combine]
    functions.append(lambda result: fpsw.save(result, tmp_path / "a.zarr"))
    for result in (nights[0], fpsw.combine(nights), fpsw.rebin(nights[0], 200), cube):
        for wrong in edited(result):
            for function in functions + [lambda own: fpsw.aperture(own, 10)] * (result is cube):
                with pytest.raises(fpsw.FpswError, match=r"Give (it|the result)"):
                    function(wrong)
    assert not list(tmp_path.iterdir())


def test_so_is_one_that_xarray_has_written(nights, tmp_path):
    cut = fpsw.combine(nights).isel(channel=slice(60))
    cut.to_zarr(tmp_path / "a.zarr", zarr_format=2)
    xr.testing.assert_equal(fpsw.open_result(tmp_path / "a.zarr"), cut)
    with pytest.raises(fpsw.FpswError, match="another program"):
        fpsw.lines(tmp_path / "a.zarr")
    with pytest.raises(fpsw.FpswError, match="exists"):
        fpsw.save(nights[0], tmp_path / "a.zarr")


def test_what_is_made_of_a_stale_result_has_no_numbers(pair, tmp_path):
    pair.result("a", "OUT_OF_DATE.txt").touch()
    with pytest.warns(fpsw.OutOfDateWarning):
        stack = fpsw.combine(pair.result("a", "average.zarr"), pair.result("b"))
    fpsw.save(stack, tmp_path / "a.zarr")
    (row,) = fpsw.lines(tmp_path / "a.zarr")
    assert row["out_of_date"] and np.ma.is_masked(row["flux_k_km_s"])


@pytest.mark.parametrize("channels", [128, pytest.param(2048, marks=pytest.mark.long)])
def test_every_spectrum_is_the_same_once_saved(channels, tmp_path):
    first, second, third = (night(seed, channels) for seed in range(3))
    stack = fpsw.combine(first, second)
    results = [first, first.sel(board=3), fpsw.combine(first), stack]
    for result in [*results, fpsw.rebin(first, 100), fpsw.rebin(stack, 100)]:
        fpsw.save(result, tmp_path / "é & #1")
        again = fpsw.open_result(shutil.move(tmp_path / "é & #1", tmp_path / "moved"))
        assert_same(again.squeeze(), result.squeeze())
        assert_same_rows(fpsw.lines(again), fpsw.lines(result))
        assert_same(fpsw.rebin(again, 300).squeeze(), fpsw.rebin(result, 300).squeeze())
        board = 3 if "board" in again.dims else None
        error = (again.sel(board=3) if board else again)["unbiased_err"]
        np.testing.assert_allclose(fpsw.covariance(again, board).diagonal(), error**2, rtol=0.01)
        assert fpsw.plot(again).axes
        if result is stack:
            assert_same(fpsw.combine(again, third), fpsw.combine(first, second, third))
        shutil.rmtree(tmp_path / "moved")


def test_a_saved_stack_without_a_matrix_keeps_its_errors(tmp_path):
    fpsw.save(fpsw.combine(night(seed, 2048) for seed in range(2)), tmp_path / "a.zarr")
    stack = fpsw.open_result(tmp_path / "a.zarr")
    assert "unbiased_cov" not in stack
    for result in (stack, fpsw.rebin(stack, 100)):
        variance = fpsw.covariance(result).diagonal()
        np.testing.assert_allclose(variance, result["unbiased_err"] ** 2, rtol=0.01)


def test_cubes_and_apertures_are_the_same_once_saved(tiles, tmp_path):
    campaign, names, cubes = tiles
    stored = fpsw.open_result(campaign.result(names[0], "cube.zarr"))
    for result in (cubes[0], stored, fpsw.combine(cubes), fpsw.aperture(cubes[0], 20)):
        fpsw.save(result, tmp_path / "a.zarr")
        again = fpsw.open_result(tmp_path / "a.zarr")
        assert_same(again, result)
        assert_same_rows(fpsw.lines(again), fpsw.lines(result))
        assert fpsw.plot(again).axes
        if "cube" in result:
            assert_same(fpsw.aperture(again, 20), fpsw.aperture(result, 20))


def test_saving_replaces_only_a_store_of_its_own(nights, pair, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    series(cycles=3).to_zarr(tmp_path / "raw.zarr", zarr_format=2)
    fpsw.save(nights[0], tmp_path / "annotated.zarr")
    shutil.copy(tmp_path / "notes.txt", tmp_path / "annotated.zarr")
    (tmp_path / "link").symlink_to(tmp_path / "raw.zarr")
    before = sorted(tmp_path.rglob("*"))
    taken = ["notes.txt", "notes.txt/a", "raw.zarr", "link", "annotated.zarr", ".", "c"]
    for path in (*(tmp_path / name for name in taken), pair.result("a", "spectrum.zarr"), "", None):
        with pytest.raises(fpsw.FpswError):
            fpsw.save(nights[1], path)
    assert sorted(tmp_path.rglob("*")) == before


def test_a_replaced_store_lends_nothing_to_its_predecessor(nights, tmp_path):
    fpsw.save(fpsw.rebin(nights[0], 200), tmp_path / "a.zarr")
    fpsw.save(tmp_path / "a.zarr", tmp_path / "a.zarr")
    earlier = fpsw.open_result(tmp_path / "a.zarr")
    assert_same_rows(fpsw.lines(earlier), fpsw.lines(nights[0]))
    fpsw.save(fpsw.rebin(nights[1], 200), tmp_path / "a.zarr")
    with pytest.raises(fpsw.FpswError, match="anew"):
        fpsw.lines(earlier)


@pytest.mark.parametrize(
    "archive", sorted(Path(__file__).parent.glob("stores/*.zip")), ids=lambda p: p.stem
)
def test_stores_of_released_formats_serve(archive, tmp_path):
    with zipfile.ZipFile(archive) as stores:
        stores.extractall(tmp_path / "results")
    for kind in ("spectrum", "average", "stack", "cube"):
        for store in (tmp_path / "results").rglob(f"{kind}.zarr"):
            result = fpsw.open_result(store)
            fpsw.save(result, tmp_path / "a.zarr")
            again = fpsw.open_result(tmp_path / "a.zarr")
            xr.testing.assert_identical(again, result)
            assert fpsw.plot(again).axes
            if kind == "cube":
                again = fpsw.aperture(again, 20)
                assert "aperture_errors_rough" in [own["code"] for own in again.attrs["findings"]]
            stored = again.attrs.get("lines") or again.attrs["boards"]["1"]["lines"]
            row = fpsw.lines(again)[0]
            assert row["flux_k_km_s"] == pytest.approx(stored[0]["flux_k_km_s"], rel=0.01)


def test_a_figure_is_its_owners_and_leaves_the_settings_alone(nights, tiles):
    with mpl.rc_context({"font.size": 23, "text.usetex": True}):
        before = dict(mpl.rcParams.copy())
        figures = [fpsw.plot(own) for own in (*nights[:2], *tiles[2])]
        assert dict(mpl.rcParams.copy()) == before
    assert len({figure._repr_png_() for figure in figures}) == 4
    with pytest.raises(fpsw.FpswError, match="no line 9"):
        fpsw.plot(tiles[2][0], line=9)


def test_nothing_heavy_is_imported_before_it_is_needed():
    code = "import sys, fpsw; assert 'numpy' not in sys.modules; fpsw.lines; "
    subprocess.run(
        [sys.executable, "-c", code + "assert not {'matplotlib', 'astropy.wcs'} & {*sys.modules}"],
        check=True,
    )
