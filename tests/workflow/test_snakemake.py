"""Snakemake's own tools tell the truth, and a user's workflow can import the rules."""

import os
import re
import shutil
import subprocess
import sys

import pytest
from astropy.table import Table

import fpsw
from campaigns import STACK
from fpsw.stages.table import STAGES
from helpers import ROOT, fpsw_command

EXAMPLE = ROOT / "examples/module"


def snakemake(folder, *options):
    command = [sys.executable, "-m", "snakemake", *options]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


def plans(campaign):
    """Of each output, by `--summary`."""
    rows = (
        row.split("\t")
        for row in fpsw_command("run", campaign.folder, "--summary").output.splitlines()
    )
    return {row[0]: tuple(row[-2:]) for row in rows if row[0].startswith("results/")}


def test_the_rules_pass_the_linter():
    assert snakemake(ROOT, "--lint").returncode == 0


def test_each_rule_calls_the_function_that_packs_and_notebooks_do():
    text = "".join(file.read_text() for file in (ROOT / "rules").glob("*.smk"))
    rules = dict(re.findall(r"(?m)^rule (\w+):\n((?: .*\n)+)", text))
    for stage in STAGES.values():
        function = stage.load()
        assert f'call("{function.__module__}.{function.__name__}",' in rules[stage.rule]
        assert f'recipe("{stage.name}")' in rules[stage.rule]


def test_the_summary_follows_the_settings_and_not_the_times(pair):
    for file in pair.result("").rglob("*"):
        os.utime(file, (4e9, 4e9))  # a clock that ran ahead
    assert set(plans(pair).values()) == {("ok", "no update")}
    pair.write("a", "k: 3")
    now = plans(pair)
    pending = {name for name, (_, plan) in now.items() if plan == "update pending"}
    assert now["results/a/godec.zarr"] == ("updated input files", "update pending")
    assert {
        "results/a/spectrum.zarr",
        f"results/{STACK}/stack.zarr",
        "results/index.html",
    } < pending
    assert not [name for name in pending if name.startswith(("results/b", "results/a/drift"))]


def test_the_readme_has_the_rule_graph(pair):
    pair.configure("defaults: {inject: true}")
    dot = fpsw_command("run", pair.folder, "--rulegraph").output
    names = dict(re.findall(r'(\d+)\[label = "(\w+)"', dot))
    edges = {(names[a], names[b]) for a, b in re.findall(r"(\d+) -> (\d+)", dot)}
    drawn = re.findall(r"^ +([\w &]+) -\.?-> ([\w &]+)$", (ROOT / "README.md").read_text(), re.M)
    drawn = {(a, b) for left, right in drawn for a in left.split(" & ") for b in right.split(" & ")}
    of_maps = {"make_cube", "cube_spectrum", "stack_cubes"}
    assert {name for edge in drawn for name in edge} == {*names.values(), *of_maps} - {"all"}
    assert {edge for edge in drawn if of_maps.isdisjoint(edge)} <= edges


@pytest.mark.long
def test_a_job_that_fails_is_tried_again_and_undone_at_no_cost(pair):
    flux, numbers = pair.flux("a"), pair.stamps("a/[sa]*.zarr/.zattrs")
    pair.write("a", "k: 900")
    for _ in range(2):
        done = fpsw_command("run", pair.folder)
        assert done.returncode == 1 and "1 failed" in done.output and "File " not in done.output
        assert pair.summary(STACK)["members"] == ["b"] and pair.summary("a")["fault"] == "data"
    pair.write("a")
    assert pair.pending()["a"] == ["export"]
    pair.write("a", "k: 900\nexclude: true")
    assert fpsw_command("run", pair.folder).returncode == 0
    assert pair.flux("a") == flux and pair.stamps("a/[sa]*.zarr/.zattrs") == numbers


@pytest.fixture
def imported(pair):
    shutil.copytree(EXAMPLE, pair.folder, dirs_exist_ok=True)
    pair.configure("defaults: {plots: none}\nuser: {km_s: 100, anything: [1, 2]}")
    return pair


def test_a_user_s_rule_reads_the_stores_and_never_a_stale_one(imported):
    right = imported.flux("a") * 240 / 273
    imported.write("a", "T_atm: 240")
    imported.write("b", "k: 900")
    done = snakemake(imported.folder, "-c2")
    assert done.returncode == 1 and "rule fpsw_godec:" in done.stderr
    assert imported.flux("a") == pytest.approx(right, rel=1e-3)
    assert len(Table.read(imported.result("a", "mine.ecsv"))) == pytest.approx(58, abs=2)
    assert not imported.result("b", "mine.ecsv").exists()
    assert imported.summary(STACK)["members"] == ["a"] and "failed" in imported.page()


def test_without_a_profile_a_failure_neither_loses_nor_copies_a_result(imported):
    """Each job then runs in a Snakemake of its own, as on a cluster."""
    shutil.rmtree(imported.folder / "profiles")
    before, untouched = imported.open("a"), imported.watch("a/spectrum.zarr")
    imported.write("a", "jy_per_k: 3")
    imported.garble("a", "x.zarr")  # so that `integrate` fails
    assert snakemake(imported.folder, "-c1", "results/a/spectrum.zarr").returncode == 1
    with pytest.warns(fpsw.OutOfDateWarning):
        assert imported.open("a").equals(before)
    assert untouched()


def test_a_user_s_own_output_is_still_put_back(imported):
    with (imported.folder / "Snakefile").open("a") as file:
        file.write(
            '\nrule log:\n    output: update("results/a/log.txt")\n'
            '    shell: "echo half > {output}; false"\n'
        )
    imported.result("a", "log.txt").write_text("whole")
    assert snakemake(imported.folder, "-c1", "-f", "results/a/log.txt").returncode == 1
    assert imported.result("a", "log.txt").read_text() == "whole"
