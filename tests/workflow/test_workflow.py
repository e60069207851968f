"""The whole workflow, as a user runs it."""

import csv
import hashlib
import json
import re
import shutil
import signal
import subprocess
import sys
import time
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
import xarray as xr
from astropy.io import fits
from astropy.table import Table

import fpsw
from browser import browser
from conftest import SHORT
from fpsw.simulate.archive import write_archive
from fpsw.version import FORMAT_VERSION
from helpers import ROOT, codes, fpsw_command, make_campaign, rms, series, summary

pytestmark = pytest.mark.xdist_group("workflow")
FIRST, SECOND = "noche 1+é", "second"
SOURCE = "=<b>x</b> $a{b}"
YAML = "obsnum: 086890\nr: 5\nk: 25\nw: 5\nline_windows: [[129.4, 129.9]]\nrest_frequency: 461.04\n"


def digests(folder):
    return {p: hashlib.sha256(p.read_bytes()).digest() for p in folder.rglob("*") if p.is_file()}


def planned(campaign, *options):
    """(rule, observation) of each job that a run would start."""
    output = fpsw_command("run", campaign, "-n", *options).output
    return set(re.findall(r"rule (\w+):\n(?: +[a-z]+: .*\n)*? +wildcards: name=(.*)", output))


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("año 1+2")
    first = replace(SHORT, source=SOURCE)
    second = replace(first, obsnum=86900, start=SHORT.start + timedelta(days=180))
    write_archive(folder / "raw data", [first, second], boards=(1, 2, 3))
    before = digests(folder / "raw data")
    extras = "inject: {count: 3}\nplot_formats: [png, pdf]\nboards: [1]\n"
    campaign = make_campaign(folder / "c", "../raw data", **{FIRST: YAML})
    (campaign / "observations/second.yml").write_text("obsnum: 86900\n" + extras)
    with (campaign / "config.yaml").open("a") as config:
        config.write("defaults: {jy_per_k: 3.0, k: 12}\n")
    command = [sys.executable, "-m", "snakemake", "-c2", "-d", campaign]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert digests(folder / "raw data") == before
    return campaign


@pytest.fixture
def copy(finished, tmp_path):
    (tmp_path / "raw data").symlink_to(finished.parent / "raw data")
    return shutil.copytree(finished, tmp_path / "c")


@pytest.mark.filterwarnings("error")
def test_stores_open_plainly_and_hold_the_line(finished):
    for stage in ("binned", "hot", "x", "drift", "godec", "average", "spectrum"):
        store = xr.open_zarr(finished / "results" / FIRST / f"{stage}.zarr")
        assert all("units" in variable.attrs for variable in store.variables.values())
        assert (
            store.attrs["format_version"] == FORMAT_VERSION
            and store.attrs["fpsw_version"] == fpsw.__version__
        )
        assert store.attrs["settings"]["bin"] == 256 and store.attrs["input_files"]
    assert store["board"].values.tolist() == [1, 2, 3]
    assert store["theta"].sum("channel").values.tolist() == [25] * 3
    truth = np.array([SHORT.truth(board, 128) for board in (1, 2, 3)])
    assert 0.85 < rms((store["unbiased"] - truth) / store["unbiased_err"]) < 1.15
    assert summary(finished, SECOND)["boards"]["1"]["godec"]["k"] == 12
    assert fpsw.open_result(finished / "results" / FIRST).equals(store)


def test_injection_and_plots(finished):
    response = summary(finished, SECOND)["injection"]["boards"]["1"]["mean_response"]
    assert response["unbiased"] > 0.9 and response["godec"] < 0.8
    plots = finished / "results" / SECOND / "plots"
    assert len(list(plots.glob("*.png"))) == len(list(plots.glob("*.pdf"))) == 12
    assert len(list((finished / "results" / FIRST / "plots").glob("*.p??"))) == 5 + 3 * 7


def test_tables_agree_with_the_stores(finished):
    (target,) = (finished / "results/targets").iterdir()
    assert json.loads((target / "summary.json").read_text())["members"] == [FIRST, SECOND]
    for folder, name, frame in [
        (target, "stack", "LSR"),
        (finished / "results" / FIRST, "average", "OBS"),
    ]:
        store, table = (
            fpsw.open_result(folder / f"{name}.zarr"),
            Table.read(folder / "spectrum.ecsv"),
        )
        np.testing.assert_array_equal(
            table["unbiased_err"].quantity.to_value("K"), store["unbiased_err"]
        )
        np.testing.assert_allclose(
            table["unbiased_jy"].quantity.to_value("Jy"), 3 * store["unbiased"], atol=1e-9
        )
        assert table.meta["source"] == SOURCE and table.meta["frame"] == store.attrs["frame"]
        row, band = fits.getdata(folder / "spectrum.fits", 1)[0], table[table["band"] == 1]
        axis = row["CRVAL1"] + row["CDELT1"] * (np.arange(len(band)) + 1 - row["CRPIX1"])
        np.testing.assert_allclose(axis / 1e9, band["frequency"])
        np.testing.assert_allclose(row["DATA"][: len(band)], band["unbiased"], rtol=1e-6)
        errors = fits.getdata(folder / "spectrum.fits", 0)[:, 0, : len(band)]
        expected = [band[key] for key in ("unbiased_err", "unbiased_jy", "unbiased_err_jy")]
        np.testing.assert_allclose(errors, expected, rtol=1e-6)
        assert row["CTYPE1"] == f"FREQ-{frame}" and row["OBJECT"] == SOURCE
    assert row["EXPOSURE"] == pytest.approx(50, rel=0.01)  # two polarisations
    with (finished / "results/summary.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert [(row["name"], row["source"], row["k"]) for row in rows] == [
        (FIRST, "'" + SOURCE, "25"),
        (SECOND, "'" + SOURCE, "12"),
    ]


def test_pages_in_a_browser(finished):
    with browser() as page:

        def cells(column):
            selector = f"#observations td:nth-child({column})"
            return [cell.text for cell in page.find_elements("css selector", selector)]

        page.get((finished / "results/index.html").as_uri())
        assert cells(6) == [SOURCE] * 2
        page.find_element("id", "details").click()
        heading = page.find_element("css selector", "#observations th:nth-child(21)")
        heading.click()
        assert cells(21) == ["12", "25"] and cells(1) == [SECOND, FIRST]
        heading.click()
        assert cells(21) == ["25", "12"]
        for link in (FIRST, SOURCE, SECOND):
            page.find_element("link text", link).click()
            assert page.find_element("tag name", "h1").text.startswith(link)
            assert page.execute_async_script(
                "const done = arguments[0], all = [...document.images];"
                "all.forEach(image => image.loading = 'eager');"
                "Promise.all(all.map(i => i.decode())).then(() => done(all.length), () => done(0));"
            )
        assert page.get_log("browser") == []


AFTER_GODEC = ("godec", "integrate", "average", "plot", "plot_diagnostics", "export")


def test_only_what_changed_is_rerun(copy):
    assert "Nothing to be done" in fpsw_command("run", copy).output
    path = copy / "observations" / f"{FIRST}.yaml"
    path.write_text("# a comment\n" + YAML.replace("k: 25", "k: 20"))
    assert planned(copy) == {(rule, FIRST) for rule in AFTER_GODEC}
    assert summary(copy, FIRST)["status"] == "ok"  # a dry run marks nothing


@pytest.mark.parametrize(
    ("changed", "first", "spared"),
    [
        ("method/prepare/binning.py", "bin_channels", None),
        ("method/paper/godec.py", "godec", "model_drift"),
        ("products/templates/style.css", "export", "plot"),
    ],
)
def test_changed_code_reruns_from_its_stage_on(copy, tmp_path, changed, first, spared):
    for name in ("scripts", "rules", "profiles"):
        shutil.copytree(ROOT / name, tmp_path / "checkout" / name)
    shutil.copy(ROOT / "Snakefile", tmp_path / "checkout")
    for name in (changed, "cli/commands.py", "version.py", "readers/gbt/rows.py"):
        with (tmp_path / "checkout/scripts/fpsw" / name).open("a") as module:
            module.write("\n")
    command = [sys.executable, "-m", "snakemake", "-n", "-d", copy]
    done = subprocess.run(command, cwd=tmp_path / "checkout", capture_output=True, text=True)
    assert done.stdout.count(f"rule {first}:") == 2 and f"rule {spared}:" not in done.stdout


def test_snakemakes_own_ways_to_ask(copy):
    assert planned(copy, "-R", "godec") >= {(rule, FIRST) for rule in AFTER_GODEC}
    store = copy / "results" / FIRST / "x.zarr"
    (copy / "observations" / f"{FIRST}.yaml").write_text(YAML + "T_atm: 250\n")
    assert fpsw_command("run", copy, f"results/{FIRST}/x.zarr").returncode == 0
    assert xr.open_zarr(store).attrs["settings"]["T_atm"] == 250
    assert summary(copy, FIRST)["status"] == "out of date"
    assert planned(copy, "--until", "godec") == {("model_drift", FIRST), ("godec", FIRST)}


def test_failures_stay_alone_and_are_picked_up_when_mended(copy):
    (copy / "observations/typo.yaml").write_text("obsnum: 86890\nt_atm: 270\n")
    (copy / "observations/later.yaml").write_text("input: later.zarr\ntarget: other\n")
    (copy / "observations/second.yml").write_text("obsnum: 86900\ncalnum: 5\n")
    done = fpsw_command("run", copy, "-c1")
    assert (
        done.returncode == 1 and "3 failed" in done.output and "Did you mean `T_atm`" in done.output
    )
    for name, words in (("typo", "typo.yaml"), ("later", "later.zarr"), (SECOND, "calnum 5")):
        assert summary(copy, name)["status"] == "failed" and words in summary(copy, name)["reason"]
        assert words in (copy / "results/index.html").read_text()
    with pytest.raises(fpsw.FpswError, match=r"typo\.yaml"):
        fpsw.open_result(copy / "results/typo")
    with pytest.warns(fpsw.OutOfDateWarning, match="calnum 5"):
        fpsw.open_result(copy / "results" / SECOND)
    target = "targets/" + summary(copy, FIRST)["target_folder"]
    assert summary(copy, target)["members"] == [FIRST]
    assert fpsw_command("run", copy, "--report", copy / "report.html").returncode == 0
    assert "halves signal and noise" in (copy / "report.html").read_text()

    (copy / "observations/typo.yaml").write_text("obsnum: 86890\nboards: 1\n")
    (copy / "observations/second.yml").write_text("obsnum: 86900\nboards: 1\nexclude: yes\n")
    series(cycles=4).to_zarr(copy / "later.zarr", zarr_format=2)
    assert fpsw_command("run", copy, "-c2").returncode == 0
    assert {summary(copy, name)["status"] for name in ("typo", "later", SECOND)} == {"ok"}
    stack = summary(copy, target)
    assert stack["members"] == [FIRST] and "member_repeats" in codes(stack)


@pytest.mark.parametrize("mount_point_stays", [False, True])
def test_an_unmounted_archive_loses_no_result(copy, mount_point_stays):
    (copy.parent / "raw data").unlink()
    if mount_point_stays:
        (copy.parent / "raw data").mkdir()
    done = fpsw_command("run", copy)
    assert done.returncode == 1 and "Mount it" in done.output
    assert summary(copy, FIRST)["status"] == "ok"


@pytest.mark.long
def test_killed_runs_finish_with_the_same_numbers(finished, tmp_path):
    campaign = make_campaign(tmp_path, finished.parent / "raw data", a=YAML + "jy_per_k: 3")
    for stage in ("bin", "drift", "integrate", "plots"):
        command = [sys.executable, "-m", "fpsw", "run", campaign, "-c1"]
        run = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        while run.poll() is None and not (campaign / f"logs/a/{stage}.log").exists():
            time.sleep(0.005)
        run.send_signal(signal.SIGKILL)
        assert run.wait() == -signal.SIGKILL
        for store in campaign.glob("results/a/*.zarr"):
            assert fpsw.open_result(store).sizes["channel"] >= 128
        if stage == "bin":
            assert re.search("fpsw run .* --unlock", fpsw_command("run", campaign).output)
        assert fpsw_command("run", campaign, "--unlock").returncode == 0
    assert fpsw_command("run", campaign, "-c1").returncode == 0
    assert fpsw.open_result(campaign / "results/a").equals(
        fpsw.open_result(finished / "results" / FIRST)
    )
