"""Which observations are of one target, and the settings that a target gives them."""

import pytest

import fpsw
from campaigns import STACK, Campaign
from fpsw.settings.layers import target_key


@pytest.mark.parametrize("other", ["NGC253", "ngc  253", "NGC_0253", "NGC-253", "NGC\u00a0253 "])
def test_spellings_of_one_name(other):
    assert target_key(other) == target_key("NGC 253")


@pytest.mark.parametrize(
    ("one", "other"),
    [("J0201+15", "J0201-15"), ("G1 1", "G11"), ("G10.1", "G101"), ("J02", "J2"), ("M8", "M80")],
)
def test_names_that_only_look_alike(one, other):
    assert target_key(one) != target_key(other)


def test_a_targets_keys_lie_between_the_defaults_and_an_observations(pair):
    pair.configure(
        "defaults: {T_atm: 250, k: 1, r: 1, per_board: {1: {w: 3}}}\n"
        "targets: {s r c: {T_atm: 260, k: 2, per_board: {1: {r: 2}}}, SRD: {k: 9}}"
    )
    pair.write("a", "k: 3")
    pair.write("b", "target: other")
    plans = pair.schedule().plans
    a, b = (plans.observations[name].settings.for_board(1) for name in "ab")
    assert (a.T_atm, a.k, a.r, a.w) == (260, 3, 2, 3) and (b.T_atm, b.k, b.r) == (250, 1, 1)
    assert list(plans.targets) == [STACK, "targets/other"]  # an existing stack keeps its folder
    assert plans.notes[0].values == {"target": "SRD", "likeliest": "SRC"}


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ("{SRC: {T_atmm: 2}}", "under the target SRC.*T_atm"),
        ("{SRC: {obsnum: 2}}", "cannot set `obsnum`"),
        ("{M 82: {k: 1}, m82: {k: 2}}", "are one"),
    ],
)
def test_a_bad_target_stops_the_run(pair, entry, words):
    pair.configure(f"targets: {entry}")
    with pytest.raises(fpsw.FpswError, match=words):
        pair.schedule()


@pytest.mark.parametrize("names", [("NGC253", "NGC 253"), ("NGC 253", "NGC253")])
def test_two_spellings_make_one_stack_whichever_comes_first(pair, names):
    for name, target in zip("ab", names, strict=True):
        pair.write(name, f"target: {target}")
    (target,) = pair.schedule().plans.targets.values()
    assert target.name == "NGC 253" and len(target.members) == 2


def test_a_member_that_was_never_reduced_is_missed(tmp_path):
    campaign = Campaign(tmp_path)
    campaign.add("good")
    campaign.add("typo", seed=1)
    campaign.write("typo", "T_atmm: 270")
    campaign.write("absent")
    campaign.run()
    stack = campaign.summary(STACK)
    assert list(stack["left_out"]) == ["typo"]
    found = {finding["code"]: finding["values"] for finding in stack["findings"]}
    assert found["member_failed"]["name"] == "typo"
    assert found["member_unplaced"]["names"] == ["absent"]
