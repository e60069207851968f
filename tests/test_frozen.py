"""benchmarks/frozen.py sees a change of one number in each kind of file."""

import base64
import json
import re
import shutil

import numpy as np
import pytest
import zarr
from astropy.io import fits
from astropy.table import Table
from PIL import Image

from frozen_compare import compare
from helpers import fpsw_command, series

pytestmark = [pytest.mark.xdist_group("frozen"), pytest.mark.filterwarnings("ignore:Object at")]


@pytest.fixture(scope="module")
def before(tmp_path_factory):
    """Only the target's files, which are of every kind, and the campaign's tables."""
    folder = tmp_path_factory.mktemp("frozen")
    (folder / "observations").mkdir()
    series(32, cycles=3).assign_attrs(source="SRC").to_netcdf(folder / "a.nc")
    (folder / "config.yaml").write_text("defaults: {plots: summary}")
    (folder / "observations/a.yaml").write_text("input: a.nc\nline_windows: [[129.4, 129.9]]")
    assert fpsw_command("run", folder, "-c1").returncode == 0
    shutil.rmtree(folder / "results/a")
    return folder


@pytest.fixture
def after(before, tmp_path):
    return shutil.copytree(before, tmp_path / "after")


def store_value(path):
    store = zarr.open_group(path, mode="r+")
    store["unbiased"][9] += 0.5 * store["unbiased_err"][9]


def store_attribute(path):
    store = zarr.open_group(path, mode="r+", use_consolidated=False)
    lines = store.attrs["lines"]
    lines[0]["flux_k_km_s"] += 0.5 * lines[0]["flux_err_k_km_s"]
    store.attrs["lines"] = lines
    zarr.consolidate_metadata(path)


def edit_summary(path, edit):
    summary = json.loads(path.read_text())
    edit(summary)
    path.write_text(json.dumps(summary))


def summary_value(path):
    edit_summary(path, lambda summary: summary["lines"][0].update(snr=None))


def table_cell(path):
    table = Table.read(path)
    table["unbiased"][9] += 0.5 * table["unbiased_err"][9]
    table.write(path, overwrite=True)


def csv_cell(path):
    path.write_text(path.read_text().replace(",129.4,", ",129.40000000001,"))


def fits_pixel(path):
    with fits.open(path, "update") as units:
        units[0].data.flat[9] += 0.5 * units["STD"].data.flat[9]


def fits_cell(path):
    with fits.open(path, "update") as units:
        units[1].data["DATA"][0, 9] = np.nan


def fits_card(path):
    fits.setval(path, "CRPIX1", value=fits.getval(path, "CRPIX1") + 1)


def viewer_value(path):
    page = path.read_text()
    packed = re.search(r'"K": \["(.*?)"', page)[1]
    values = np.frombuffer(base64.b64decode(packed), "<f4").copy()
    values[9] = np.nextafter(values[9], np.float32(1))
    path.write_text(page.replace(packed, base64.b64encode(values.tobytes()).decode()))


def figure_pixel(path):
    image = Image.open(path).convert("RGBA")
    image.putpixel((0, 0), (1, 2, 3, 255))
    image.save(path)


@pytest.mark.parametrize(
    ("file", "change", "key", "sigma"),
    [
        ("stack.zarr", store_value, "unbiased", 0.5),
        ("stack.zarr", store_attribute, "flux_k_km_s", 0.5),
        ("summary.json", summary_value, "snr", None),
        ("spectrum.ecsv", table_cell, "unbiased", 0.5),
        ("../../lines.csv", csv_cell, "window_low_ghz", None),
        ("spectrum_band1.fits", fits_pixel, "PRIMARY", 0.5),
        ("spectrum.fits", fits_cell, "DATA", None),
        ("spectrum_band1_class.fit", fits_card, "CRPIX1", None),
        ("index.html", viewer_value, "value", 0),
        ("plots/stack.png", figure_pixel, "pixels", None),
    ],
)
def test_one_changed_number_is_seen(before, after, file, change, key, sigma):
    path = (after / "results/targets/SRC" / file).resolve()
    change(path)
    (found,) = (own for own in compare(before, after) if own.fails)
    assert (found.file.name, found.key[-1]) == (path.name, key)
    assert found.sigma == pytest.approx(sigma, abs=1e-5)


def test_only_lost_numbers_fail_among_other_changes(before, after):
    def edit(summary):
        summary["warnings"].append("New.")
        summary["more"] = [{"a": 1, "b": 2}]
        del summary["lines"][0]["snr"], summary["lines"][0]["origin"]

    assert compare(before, after) == []
    edit_summary(after / "results/targets/SRC/summary.json", edit)
    (after / "results/lines.ecsv").unlink()
    assert {(own.kind, own.key, own.fails) for own in compare(before, after)} == {
        ("text", ("warnings",), False),
        ("added", ("more",), False),
        ("removed", ("lines", 0, "origin"), False),
        ("lost", ("lines", 0, "snr"), True),
        ("lost", (), True),
    }
