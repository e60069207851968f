"""`keep_intermediates: false`."""

import numpy as np

import fpsw
from campaigns import NUMBERS, RESTACKED, STACK, Campaign
from helpers import fpsw_command

FREEING = "defaults: {plots: none, keep_intermediates: false}"


def stores(campaign, name):
    return len(list(campaign.result(name).glob("*.zarr")))


def test_each_is_freed_as_it_is_done_and_an_edit_remakes_what_it_needs(pair, tmp_path):
    campaign = Campaign(tmp_path / "freed")
    campaign.configure(FREEING)
    campaign.add("a")
    campaign.add("b", seed=1)
    campaign.run(stop_before="stack")
    assert stores(campaign, "a") == stores(campaign, "b") == 2
    assert campaign.pending() == {STACK: RESTACKED}
    campaign.run()
    assert not campaign.schedule().has_work
    np.testing.assert_array_equal(campaign.open(STACK)["unbiased"], pair.open(STACK)["unbiased"])
    assert fpsw.rebin(campaign.open(STACK), 200).sizes["channel"] < 128
    assert fpsw.covariance(campaign.open("a"), 1).shape == (128, 128)
    campaign.write("a", "exclude: true")
    assert campaign.pending() == {"a": ["export"], STACK: RESTACKED}
    campaign.write("a", "k: 3")
    assert campaign.pending() == {"a": [*NUMBERS, "export"], STACK: RESTACKED}


def test_a_finished_campaign_is_freed_without_reducing_but_not_a_failure(pair):
    pair.configure(FREEING)
    pair.write("b", "bin: 64")  # which leaves too few channels
    unchanged = pair.watch("a/spectrum.zarr", "a/summary.json", "b/spectrum.zarr", "b/x.zarr")
    assert fpsw_command("run", pair.folder, "-n").returncode == 0 and stores(pair, "a") == 7
    assert fpsw_command("run", pair.folder, "-c1").returncode == 1
    assert stores(pair, "a") == 2 and unchanged()


def test_snakemake_frees_one_before_it_begins_the_next(tmp_path):
    campaign = Campaign(tmp_path)
    campaign.configure(FREEING)
    for seed, name in enumerate("abc"):
        campaign.add(name, seed=seed)
    assert fpsw_command("run", tmp_path, "-c1").returncode == 0
    begun = sorted(log.stat().st_mtime_ns for log in tmp_path.glob("logs/*/bin.log"))
    freed = sorted(campaign.stamps("*/.made_from/bin.json").values())
    assert begun[0] < freed[0] < begun[2] and begun[1] < freed[1]

    numbers = campaign.stamps()
    assert fpsw_command("plot", tmp_path, "a", "-c1").returncode == 0
    assert campaign.result("a", "plots/board1_cycles.png").exists() and campaign.stamps() == numbers
    assert fpsw_command("run", tmp_path, "results/b/x.zarr", "-c1").returncode == 0
    assert campaign.result("b", "x.zarr").exists() and not campaign.schedule().has_work
