"""What goes into a paper: `fpsw table`, a target's figure, and the three methods' fluxes."""

import csv
import io
import itertools
import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from astropy.table import Table
from hypothesis import given
from hypothesis import strategies as st

import fpsw
from campaigns import WINDOW, Campaign
from fpsw.cli.commands import main
from fpsw.products import latex
from fpsw.products.numbers import measured
from fpsw.products.plots import canvas
from fpsw.products.plots.combined import spectrum_figure
from fpsw.products.plots.line_labels import spread_out
from fpsw.products.plots.spectra import board_spectra
from fpsw.results.combined import CombinedSpectrum
from fpsw.results.spectra import BoardSpectra
from fpsw.simulate.sky import Line
from helpers import series

ODD = "[HB89] ρ Oph & Åé_1 50% #2 <a> $x^2$ \\ {~}"
FORMULA = "=H₂O"
needs_latex = pytest.mark.skipif(
    not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="needs TeX and poppler"
)


def add(campaign, name, target, more="", **changes):
    series(**{"cycles": 6} | changes).to_netcdf(campaign.folder / f"{name}.nc")
    campaign.yaml(name).write_text(f"input: {name}.nc\ntarget: '{target}'\n{more}", "utf-8")


def gaussian_line(peak):
    return (Line(centre=129.65, peak=peak, fwhm=400),)


@pytest.fixture(scope="module")
def _season(tmp_path_factory):
    campaign = Campaign(tmp_path_factory.mktemp("paper"))
    known = f"redshift: 2.556\njy_per_k: 40\nrebin: 100\nextra_lines: {{'{FORMULA}': 465}}\n"
    add(campaign, "odd", ODD, f"{known}plots: summary", lines=gaussian_line(0.05))
    add(campaign, "dip", "Dip", WINDOW, lines=gaussian_line(-0.05), seed=1)
    add(campaign, "blank", "Blank", lines=(), seed=2)
    add(campaign, "broken", "Broken", "r: 9999", seed=3)
    assert set(campaign.run().failures) == {"broken"}
    return campaign.folder


@pytest.fixture
def season(_season, tmp_path):
    return Campaign(shutil.copytree(_season, tmp_path / "c"))


def printed(campaign, capsys, *options):
    assert main(["table", str(campaign.folder), *options]) == 0
    return capsys.readouterr().out


def as_table(campaign, capsys, *options):
    return Table.read(printed(campaign, capsys, "--format", "ecsv", *options), format="ascii.ecsv")


def test_the_table_is_that_of_lines_ecsv_rounded(season, capsys):
    table, whole = as_table(season, capsys), Table.read(season.result("lines.ecsv"))
    seen, unseen = table[table["target"] == ODD]
    exact, limit = whole[(whole["target"] == ODD) & whole["observation"].mask]
    for value, error in (
        ("flux_jy_km_s", "flux_err_jy_km_s"),
        ("luminosity_k_km_s_pc2", "luminosity_err_k_km_s_pc2"),
        ("redshift", "redshift_err"),
    ):
        assert seen[value] == pytest.approx(exact[value], abs=0.05 * exact[error])
        assert seen[error] == float(f"{exact[error]:.2g}")
        assert unseen[value] is np.ma.masked and table[value].unit == whole[value].unit
    for key in ("upper_limit_jy_km_s", "upper_limit_k_km_s_pc2"):
        assert unseen[key] == pytest.approx(limit[key], rel=0.02) and seen[key] is np.ma.masked
    assert limit["luminosity_k_km_s_pc2"] is np.ma.masked and seen["grade"] == exact["grade"]

    rows = list(csv.DictReader(io.StringIO(printed(season, capsys, "--format", "csv"))))
    assert f"'{FORMULA}" in [row["name"] for row in rows]
    (dip,) = (row for row in rows if row["target"] == "Dip")
    assert float(dip["flux_k_km_s"]) < 0 and not dip["luminosity_k_km_s_pc2"]


def test_no_target_vanishes_and_none_passes_for_current(season, capsys):
    rows = {row["target"]: row for row in as_table(season, capsys)}
    assert rows.keys() == {ODD, "Dip", "Blank", "Broken"}
    assert [rows[name]["status"] for name in ("Dip", "Blank", "Broken")] == ["ok", "ok", "failed"]
    assert rows["Blank"]["notes"] and rows["Blank"]["flux_k_km_s"] is np.ma.masked

    season.yaml("dip").write_text(season.yaml("dip").read_text() + "jy_per_k: 2")
    add(season, "new", "New")
    rows = {row["target"]: row for row in as_table(season, capsys)}
    assert rows["Dip"]["out_of_date"] and not rows[ODD]["out_of_date"] and "New" in rows
    assert rows["Dip"]["grade"] == "bad"
    assert "OUT OF DATE" in printed(season, capsys)


def test_a_row_names_the_finding_that_lowers_its_grade(season, capsys):
    add(season, "other", "Dip", "r: 9999", seed=4)
    season.run()
    (row,) = (row for row in as_table(season, capsys) if row["target"] == "Dip")
    assert row["grade"] == "check" and "member_failed" in row["notes"]


def test_the_results_alone_give_the_same_table(season, capsys):
    whole = printed(season, capsys)
    shutil.rmtree(season.folder / "observations")
    assert printed(season, capsys) == whole


def test_a_campaign_that_was_never_run_has_no_table(tmp_path, capsys):
    campaign = Campaign(tmp_path)
    campaign.add("a")
    assert main(["table", str(tmp_path)]) == 1
    out, err = capsys.readouterr()
    assert not out and "fpsw run" in err


def compiled(folder, body):
    source = f"\\documentclass{{article}}\\begin{{document}}\n{body}\n\\end{{document}}"
    (folder / "a.tex").write_text(source, "ascii")
    options = {"cwd": folder, "capture_output": True, "timeout": 100, "encoding": "utf-8"}
    done = subprocess.run(["pdflatex", "-halt-on-error", "a"], errors="replace", **options)
    assert done.returncode == 0, done.stdout
    return subprocess.run(["pdftotext", "-layout", "a.pdf", "-"], **options).stdout


@needs_latex
def test_the_latex_compiles_with_no_package(season, capsys, tmp_path):
    text = compiled(tmp_path, printed(season, capsys) + printed(season, capsys, "--methods"))
    assert text.count("[HB89] ρ Oph &") == 4 and "50% #2" in text and "Broken" in text
    (row, _) = (line for line in text.splitlines() if "CO(4-3)" in line)
    (line, _) = season.summary("odd")["average"]["lines"]
    assert measured(line["flux_jy_km_s"], line["flux_err_jy_km_s"]) in row


@needs_latex
def test_any_name_compiles(tmp_path):
    codes = itertools.chain(range(0x2100), (0x661F, 0xFB01, 0x1F52D, 0xDC80))
    names = (latex.text(f"{chr(code)}x") for code in codes)
    assert "U+661F" in compiled(tmp_path, " \\\\\n".join(names))


@given(st.floats(-1e6, 1e6), st.floats(1e-6, 1e6))
def test_a_number_has_the_digits_of_its_error(value, error):
    shown, doubt = measured(value, error).split(" ± ")
    assert float(doubt) == pytest.approx(float(f"{error:.2g}"))
    assert abs(float(shown) - value) <= 0.051 * error
    assert len(shown.partition(".")[2]) == len(doubt.partition(".")[2])
    assert len(doubt.replace(".", "").strip("0")) <= 2 and not re.fullmatch(r"-[0.]+", shown)


def test_a_target_s_figure_has_its_gain_its_bins_and_its_names(season):
    folder = season.result("targets/" + season.summary("odd")["target_folder"])
    stack = CombinedSpectrum.of(fpsw.open_result(folder))
    (panel,) = spectrum_figure(stack, "").axes
    bins = Table.read(folder / "rebinned.ecsv")
    edges, heights = (part.reshape(-1, 2) for part in panel.lines[0].get_data())
    np.testing.assert_allclose(edges.mean(axis=1), bins["frequency"], rtol=1e-7)
    np.testing.assert_allclose(heights[:, 0], 40 * bins["unbiased"])
    assert panel.get_ylabel().endswith("(Jy)")
    assert {"CO(4-3)", f"[{FORMULA}]"} <= {text.get_text() for text in panel.texts}
    pdf = (folder / "plots/stack.pdf").read_bytes()
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf and b"/Subtype /Image" not in pdf
    assert not list(season.result("targets/Dip").rglob("*.pdf"))  # `plots: none`


@pytest.mark.parametrize("count", [2, 4, 9, 80])
def test_names_stay_apart_and_on_the_figure(season, count):
    stack = CombinedSpectrum.of(season.open("targets/Dip"))
    (line,) = stack.facts.lines
    lines = [replace(line, name=f"CH3OH({i}_2-{i}_1) E vt=0 long") for i in range(count)]
    figure = spectrum_figure(replace(stack, facts=replace(stack.facts, lines=lines)), "A title")
    figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in (*figure.axes[0].texts, *figure.texts)]
    assert len(boxes) >= 2 + min(count, 25)
    assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))
    assert all(figure.bbox.count_contains(box.corners()) == 4 for box in boxes)


@given(st.lists(st.tuples(st.floats(0, 1), st.floats(0.001, 0.05)), min_size=1, max_size=20))
def test_labels_are_spread_without_overlap(labels):
    wanted, widths = np.array(sorted(labels)).T
    places = spread_out(wanted, widths)
    edges = np.column_stack([places - widths / 2, places + widths / 2]).ravel()
    assert (np.diff([0, *edges, 1]) > -1e-9).all()


def test_godec_halves_a_line_outside_its_mask_and_the_others_keep_it(tmp_path, capsys):
    campaign, peak = Campaign(tmp_path), 0.05
    truth = peak * 400 * np.sqrt(np.pi / np.log(16))
    sky = {"lines": gaussian_line(peak), "cycles": 20, "drift": 0}
    add(campaign, "a", "Masked", f"{WINDOW}r: 0\nk: 40\nw: 1", boards=(1, 3), **sky)
    for seed in (1, 2):
        add(campaign, f"b{seed}", "Bare", f"{WINDOW}r: 0\nk: 0", seed=seed, **sky)
    assert not campaign.run().is_bad
    table = as_table(campaign, capsys, "--methods")
    for target, share in (("Masked", 1), ("Bare", 0.5)):
        (row,) = table[table["target"] == target]
        error = row["flux_err_k_km_s"]
        assert error < truth / 20 and not row["godec_has_continuum"]
        assert row["flux_k_km_s"] == pytest.approx(truth, abs=3 * error)
        assert row["conventional_flux_k_km_s"] == pytest.approx(truth, abs=3 * error)
        assert row["godec_flux_k_km_s"] == pytest.approx(share * truth, abs=3 * error)
        assert (row["godec_masked"] > 0.5) == (target == "Masked")
    assert row["godec_scatter_k"] == pytest.approx(row["conventional_scatter_k"] / 2, rel=0.1)
    (line,) = campaign.summary("a")["average"]["lines"]
    assert f">{line['godec_flux_k_km_s']:.2f}<" in campaign.page("a").partition('id="methods"')[2]


def test_a_window_of_one_member_stays_out_of_every_conventional_baseline(tmp_path):
    """`b` declares none, and its search is all but off."""
    fluxes = []
    for own in (WINDOW, "false_alarm: 1.0e-300"):
        campaign = Campaign(tmp_path / str(len(fluxes)))
        add(campaign, "a", "A", WINDOW, drift=0, cycles=3)
        add(campaign, "b", "A", own, drift=0, cycles=3, seed=1)
        assert not campaign.run().is_bad
        fluxes.append(campaign.summary("targets/A")["lines"][0]["conventional_flux_k_km_s"])
    assert not campaign.summary("b")["average"]["lines"]
    assert fluxes[1] == pytest.approx(fluxes[0], rel=0.03)


@pytest.mark.parametrize("continuum", [0, 2])
def test_continuum_in_godec_is_marked(tmp_path, monkeypatch, continuum):
    said = {}

    def write(self, figure, name):
        said[name] = " ".join(text.get_text() for panel in figure.axes for text in panel.texts)

    monkeypatch.setattr(canvas.Sheet, "write", write)
    campaign = Campaign(tmp_path)
    add(campaign, "a", "A", f"{WINDOW}r: 0", continuum=continuum, drift=0)
    assert not campaign.run().is_bad
    board_spectra(canvas.Sheet(tmp_path, [], "", "", ""), BoardSpectra.of(campaign.open("a")), 1)
    row = Table.read(campaign.result("lines.ecsv"))[0]
    assert row["godec_level_k"] == pytest.approx(continuum / 2, abs=0.02)
    assert row["godec_has_continuum"] == ("Continuum" in said["board1_spectra"]) == bool(continuum)
