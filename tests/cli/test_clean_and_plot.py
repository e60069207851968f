"""Freeing what is not needed, and drawing later what was left out."""

import shutil

import pytest

from campaigns import NUMBERS, RESTACKED, STACK
from fpsw.cli import main
from helpers import fpsw_command


def stores(campaign, name):
    return sorted(store.stem for store in campaign.result(name).glob("*.zarr"))


def pictures(campaign, subject):
    return {file.stem for file in campaign.result(subject, "plots").glob("*.png")}


def test_clean_frees_what_it_lists_and_nothing_is_remade(pair, capsys):
    before, files = pair.open("a"), pair.stamps("**/*")
    assert main(["clean", str(pair.folder), "-n"]) == 0 and pair.stamps("**/*") == files
    listed = capsys.readouterr().out
    assert main(["clean", str(pair.folder)]) == 0
    assert capsys.readouterr().out == listed.replace("Would free", "Freed")
    assert "results/a: binned.zarr, hot.zarr, x.zarr, drift.zarr, godec.zarr" in listed
    assert stores(pair, "a") == ["average", "spectrum"] and pair.open("a").identical(before)
    assert not pair.schedule().has_work


def test_after_clean_only_what_is_needed_comes_back(pair):
    main(["clean", str(pair.folder)])
    pair.write("a", "exclude: true")
    assert pair.pending() == {"a": ["export"], STACK: RESTACKED}
    right = pair.flux("a") * 240 / 273
    pair.write("a", "T_atm: 240")
    assert pair.pending() == {"a": [*NUMBERS, "export"], STACK: RESTACKED}
    pair.run()
    assert pair.flux("a") == pytest.approx(right, rel=1e-3) and not pair.schedule().has_work
    shutil.rmtree(pair.result("a", "binned.zarr"))
    assert pair.pending()["a"][0] == "bin"


def test_clean_removes_orphans_but_nothing_of_the_users(pair):
    pair.write("b", "target: other")
    pair.run()
    pair.write("b")
    pair.yaml("a").unlink()
    pair.run()
    pair.result("a", "notes.txt").write_text("mine")
    shutil.copytree(pair.result("b"), pair.result("b-backup"))
    main(["clean", str(pair.folder)])
    assert [file.name for file in pair.result("a").iterdir()] == ["notes.txt"]
    assert not pair.result("targets/other").exists() and len(stores(pair, "b-backup")) == 7
    assert "Orphaned" not in pair.page() and not pair.schedule().has_work


def test_clean_spares_what_could_not_be_remade_and_a_running_campaign(pair, capsys):
    (pair.folder / "a.nc").unlink()
    (pair.folder / ".snakemake/locks").mkdir(parents=True)
    (pair.folder / ".snakemake/locks/0.output.lock").touch()
    assert main(["clean", str(pair.folder)]) == 1 and len(stores(pair, "b")) == 7
    shutil.rmtree(pair.folder / ".snakemake")
    main(["clean", str(pair.folder)])
    assert len(stores(pair, "a")) == 7 and len(stores(pair, "b")) == 2
    assert "Left 1 observation(s) alone" in capsys.readouterr().out


def test_plots_are_drawn_later_without_reducing_again(pair):
    assert not pictures(pair, "a") and "fpsw plot" in pair.page("a")
    numbers = pair.stamps()
    pair.write("b", "plots: summary")
    done = fpsw_command("plot", pair.folder, "a", "-c2")
    assert done.returncode == 0 and pair.stamps() == numbers
    assert pictures(pair, "b") == {"average", "board1_spectra"}
    assert pictures(pair, STACK) == {"stack", "line1", "members", "noise_time"}
    assert len(pictures(pair, "a")) == 12 and pair.page("a").count("<img") == 12
    assert not pair.schedule().has_work

    pair.write("a", "k: 3")  # the figures no longer show these numbers, and are not asked for
    pair.run()
    assert not pictures(pair, "a") and "<img" not in pair.page("a")
    assert main(["plot", str(pair.folder), "nobody"]) == 1
