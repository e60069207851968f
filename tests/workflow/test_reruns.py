"""A result is remade when, and only when, what made it has changed."""

import ast
import json
import os
import shutil
import zipfile

import pytest
import xarray as xr

import fpsw
from campaigns import NUMBERS, RESTACKED, STACK, Campaign
from fpsw import source
from fpsw.cli.summary import worded
from fpsw.stages.table import STAGES
from helpers import ROOT, fpsw_command


@pytest.mark.parametrize("options", [[], ["--rerun-triggers", "mtime", "--no-hooks"]])
def test_an_edit_is_seen_without_snakemakes_memory(pair, options):
    right, other = pair.flux("a") * 240 / 273, pair.stamps("b/*.zarr/.zattrs")
    assert not (pair.folder / ".snakemake").exists()
    pair.write("a", "T_atm: 240")
    assert fpsw_command("run", pair.folder, *options).returncode == 0
    assert pair.flux("a") == pytest.approx(right, rel=1e-3)
    assert pair.summary("a")["status"] == pair.summary(STACK)["status"] == "ok"
    assert pair.stamps("b/*.zarr/.zattrs") == other and not pair.schedule().has_work


def test_neither_times_nor_lost_caches_remake_anything(pair):
    shutil.rmtree(pair.folder / ".fpsw")
    for age, file in enumerate(sorted(pair.result("").rglob("*"))):
        os.utime(file, (1e9 - age, 1e9 - age))
    assert "Nothing to be done" in fpsw_command("run", pair.folder).output


def test_a_store_records_what_made_it(pair):
    binned, x = (xr.open_zarr(pair.result("a", f"{n}.zarr")).attrs for n in ("binned", "x"))
    (file,), status = binned["made_from"]["raw"]["files"], (pair.folder / "a.nc").stat()
    assert (file["path"], file["size"]) == ("a.nc", status.st_size)
    assert file["modified"] == status.st_mtime_ns
    assert x["made_from"]["settings"]["T_atm"] == 273 and x["made_from"]["code"]
    assert x["made_from"]["inputs"]["bin"] == binned["made_from"]["key"]


@pytest.mark.parametrize(
    ("edit", "first"),
    [("bin: 2", 0), ("T_atm: 250", 2), ("per_board: {1: {T_atm: 250}}", 2), ("k: 3", 4)],
)
def test_a_setting_reruns_its_stage_and_those_after(pair, edit, first):
    pair.write("a", edit)
    assert pair.pending() == {"a": [*NUMBERS[first:], "export"], STACK: RESTACKED}


def test_changed_raw_data_are_read_again(pair):
    pair.add("a", seed=5)
    assert pair.pending()["a"] == [*NUMBERS, "export"]


def test_a_store_put_back_from_a_backup_is_not_believed(pair, tmp_path):
    shutil.copytree(pair.result("a", "spectrum.zarr"), tmp_path / "backup")
    pair.write("a", "T_atm: 250")
    pair.run()
    shutil.rmtree(pair.result("a", "spectrum.zarr"))
    shutil.copytree(tmp_path / "backup", pair.result("a", "spectrum.zarr"))
    assert pair.pending()["a"] == ["integrate", "average", "export"]


@pytest.mark.parametrize(
    ("lost", "first"),
    [("godec.zarr", 4), ("x.zarr/.zmetadata", 2), ("spectrum.fits", 7), ("summary.json", 7)],
)
def test_what_is_deleted_is_remade_with_all_after_it(pair, lost, first):
    path = pair.result("a", lost)
    shutil.rmtree(path) if path.is_dir() else path.unlink()
    assert pair.pending()["a"] == [*NUMBERS[first:], "export"]
    pair.run()
    assert path.exists() and not pair.schedule().has_work


def test_a_run_that_is_killed_leaves_the_old_result_marked(pair):
    before = pair.open("a")
    pair.write("a", "T_atm: 250")
    pair.run(stop_before="godec")
    for subject in ("a", STACK):
        assert pair.summary(subject)["status"] == "out of date"
        assert "Out of date" in pair.page(subject)
    assert "`T_atm` changed" in pair.summary("a")["reason"] and "out of date" in pair.page()
    for path in (pair.result("a"), pair.result("a", "average.zarr")):
        with pytest.warns(fpsw.OutOfDateWarning, match="T_atm"):
            kept = fpsw.open_result(path)
        assert kept.attrs["out_of_date"] and kept.attrs["findings"][0]["code"] == "out_of_date"
    assert pair.pending()["a"] == [*NUMBERS[4:], "export"]

    pair.write("a")
    pair.run()
    assert pair.open("a").identical(before) and "Out of date" not in pair.page("a")
    assert not pair.result("a", "OUT_OF_DATE.txt").exists()


def test_a_failure_never_passes_for_done_without_hooks(pair):
    pair.write("a", "T_atmm: 270")
    for options in (["--no-hooks"], []):
        done = fpsw_command("run", pair.folder, *options)
        assert done.returncode == 1 and "Did you mean `T_atm`" in done.output


def test_a_deleted_or_renamed_observation_is_orphaned(pair):
    text = pair.yaml("a").read_text()
    pair.yaml("a").rename(pair.yaml("new"))
    assert "orphaned" in worded(result := pair.run()) and result.orphans == ["a"]
    assert pair.summary("a")["status"] == "orphaned" and "Out of date" in pair.page("a")
    assert pair.summary(STACK)["members"] == ["b", "new"] and "Orphaned" in pair.page()
    with pytest.raises(fpsw.FpswError, match="orphaned"):
        pair.open("a")
    assert not pair.schedule().has_work

    pair.yaml("a").write_text(text)
    assert pair.pending()["a"] == ["export"]
    pair.run()
    assert pair.summary("a")["status"] == "ok"


@pytest.mark.parametrize("edit", ["exclude: true", "target: other"])
def test_a_stack_follows_its_members(pair, edit):
    pair.write("a", edit)
    assert pair.pending()["a"] == ["export"]
    pair.run()
    assert pair.summary(STACK)["members"] == ["b"]
    pair.write("b", edit)
    assert pair.run().orphans == [STACK]
    with pytest.raises(fpsw.FpswError, match="No observation is stacked"):
        pair.open(STACK)


@pytest.mark.parametrize("text", ["", "[]", '{"name": "a", "fpsw_version": "9", "status": "new"}'])
def test_a_summary_that_cannot_be_understood_is_remade(pair, text):
    pair.result("a", "summary.json").write_text(text)
    assert pair.pending() == {"a": ["export"]}
    assert not pair.run().failures and pair.summary("a")["status"] == "ok"


def test_a_users_own_folders_are_not_orphans(pair):
    shutil.copytree(pair.result("a"), pair.result("a, as submitted"))
    pair.result("figures").mkdir()
    assert not pair.schedule().has_work


def test_a_report_that_is_switched_off_goes(pair):
    pair.write("a", "inject: {count: 1}")
    assert pair.pending() == {"a": ["inject", "export"]}
    pair.run()
    assert pair.summary("a")["injection"]["boards"]
    pair.write("a")
    pair.run()
    assert pair.summary("a")["injection"] is None
    assert not pair.result("a", "injection.json").exists()


@pytest.mark.parametrize("version", [1, 2])
def test_stores_without_a_record_are_kept_until_they_are_remade(tmp_path, version):
    campaign = Campaign(tmp_path)
    with zipfile.ZipFile(ROOT / f"tests/stores/format{version}.zip") as stores:
        stores.extractall(campaign.result("a"))
    attrs = xr.open_zarr(campaign.result("a", "spectrum.zarr")).attrs
    released = {"status": "ok", "reason": None, "name": "a"} | attrs
    campaign.result("a", "summary.json").write_text(json.dumps(released))
    campaign.result("a", "index.html").write_text("<body>\n<h1>a</h1>")
    campaign.write("a")
    assert campaign.run().kept == ["a"] and "Out of date" in campaign.page("a")
    with pytest.warns(fpsw.OutOfDateWarning):
        assert campaign.open("a").attrs["format_version"] == version
    campaign.add("a")
    assert not campaign.run().failures and campaign.open("a").attrs["made_from"]


def test_the_digest_follows_every_import():
    """It reads imports by a pattern, which must find what Python's own parser does."""
    for module in source.modules_used(stage.module for stage in STAGES.values()):
        file = ROOT / "scripts" / f"{module.replace('.', '/')}.py"
        used = source.modules_used([module])
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                assert not any(alias.name.startswith("fpsw") for alias in node.names), module
            if isinstance(node, ast.ImportFrom):
                assert node.level == 0, module
                for alias in node.names if node.module.startswith("fpsw") else []:
                    names = {node.module, f"{node.module}.{alias.name}"}
                    declares = any(name.startswith(source.DECLARATIONS) for name in names)
                    assert declares or names & used, (module, names)


def test_binning_does_not_follow_the_later_science():
    used = source.modules_used([STAGES["bin"].module, "fpsw.readers.lmt.b4r.instrument"])
    later = (".paper.", ".model.", ".noise.", ".vetting.", ".plots.", ".gbt.")
    assert not [name for name in used if any(part in name for part in later)]


def test_reduce_runs_the_same_chain(pair):
    pair.write("a", "inject: {count: 2}\njy_per_k: 3")
    pair.run()
    keys = {"line_windows": [[129.4, 129.9]], "inject": {"count": 2}, "jy_per_k": 3}
    with xr.open_dataset(pair.folder / "a.nc") as data:
        result = fpsw.reduce(data, **keys)
    xr.testing.assert_allclose(result, pair.open("a"))
    xr.testing.assert_allclose(result["unbiased_jy"], 3 * result["unbiased"])
    assert result.attrs["injection"] == pair.summary("a")["injection"]
