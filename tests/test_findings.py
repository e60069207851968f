"""The catalogue of findings, how like ones are merged, and what a result says of them."""

import json
import re
from string import Formatter

import generate
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fpsw
from campaigns import STACK, Campaign
from fpsw.facts.codec import plain, read
from fpsw.findings.lines import WINDOW_LACKS_DATA
from fpsw.findings.merging import merged, of_observation, serious_of
from fpsw.findings.record import Finding
from fpsw.findings.spectra import NOISE_HIGH, NOISE_LOW, ONE_CYCLE
from helpers import ROOT, WINDOW, codes, series

KINDS = [kind for kinds in generate.catalogue().values() for kind in kinds]


def test_each_kind_has_a_code_of_its_own_a_cause_and_a_cure():
    assert len({kind.code for kind in KINDS}) == len(KINDS) > 100
    for kind in KINDS:
        assert re.fullmatch(r"[a-z0-9_]+", kind.code)
        assert kind.cure or kind.code == "earlier_warning"
        assert all(text[-1] in ".}" for text in (kind.cause, kind.cure) if text), kind.code


def test_every_kind_is_used_and_with_the_values_that_it_words():
    """By the source, as many kinds need rare data."""
    import ast

    files = [f for f in (ROOT / "scripts").rglob("*.py") if f.parent.name != "findings"]
    nodes = [node for file in files for node in ast.walk(ast.parse(file.read_bytes()))]

    def name(node):
        return getattr(node, "attr", None) or getattr(node, "id", "")

    kinds = {kind.code.upper(): kind for kind in KINDS}
    assert not kinds.keys() - set(map(name, nodes))
    for call in (n for n in nodes if isinstance(n, ast.Call) and name(n.func) in kinds):
        kind, given = kinds[name(call.func)], {keyword.arg for keyword in call.keywords}
        fields = (field for _, field, _, _ in Formatter().parse(kind.cause + kind.cure) if field)
        assert None in given or {re.split(r"\W", field)[0] for field in fields} <= given, kind.code


def lacking(covered):
    return WINDOW_LACKS_DATA(
        covered=covered, window_ghz=(1.2, 1.3), flux_k_km_s=5, missing_k_km_s=3
    )


def test_like_findings_are_said_once_and_the_worst_first():
    noisy = [NOISE_HIGH(ratio=ratio).on_board(n) for n, ratio in enumerate((1.7, 1.7, 2.5), 1)]
    said = of_observation([ONE_CYCLE(), *noisy, lacking(0.5).on_board(1)], [lacking(0.6)])
    assert [finding.code for finding in said] == ["window_lacks_data", "noise_high", "one_cycle"]
    assert said[0].place.part == "average" and said[0].values["covered"] == 0.6
    assert (said[1].place.boards, said[1].place.like_boards) == ((1, 2), (3,))
    assert re.fullmatch(r"Boards 1, 2: The noise is 1\.7 .* Likewise board 3\.", said[1].message)


places = st.tuples(st.sampled_from("abc"), st.integers(1, 3), st.sampled_from([0.3, 0.5]))


@given(st.lists(places, min_size=1, unique_by=lambda place: place[:2]))
def test_merging_loses_no_observation_and_gives_none_the_numbers_of_another(places):
    members = {
        name: merged(NOISE_LOW(ratio=ratio).on_board(n) for its, n, ratio in places if its == name)
        for name, _, _ in places
    }
    (said,) = merged(serious_of(members))
    assert {*said.place.observations, *said.place.like_observations} == members.keys()
    for name in said.place.observations:
        assert {(name, board, said.values["ratio"]) for board in said.place.boards} <= {*places}
    assert merged([said]) == [said] == [read(Finding, json.loads(json.dumps(plain(said))))]


def test_a_null_spectrum_is_called_too_noisy_only_if_it_is():
    """A line that is in every other cycle leaves the rest of the null spectrum as quiet as ever."""
    data = series(2048, cycles=8, lines=())
    on = data["state"].values == "ON"
    odd = np.cumsum(np.diff(on, prepend=on[0]) & on) % 2 == 1
    data["power"].values[0, on & odd, 1000:1004] *= 1.0015
    attrs = fpsw.reduce(data, spike_sigma=0, drift_rank=2).attrs
    assert attrs["boards"]["1"]["checks"]["null"]["rms_over_error"] < 1.05
    assert "null_has_feature" in codes(attrs) and "null_too_noisy" not in codes(attrs)


@pytest.fixture(scope="module")
def campaign(tmp_path_factory):
    """`a` and `b` lose half of their line to a flag, and `b` has a setting without effect."""
    campaign = Campaign(tmp_path_factory.mktemp("findings"))
    for seed, name in enumerate("abc"):
        campaign.add(name, seed=seed)
    campaign.write("a", "flag_frequencies: [129.7, 129.9]")
    campaign.write("b", "flag_frequencies: [129.7, 129.9]\nT_hot: 280")
    assert not campaign.run().failures
    return campaign


@pytest.mark.parametrize("subject", ["a", "b", "c", STACK])
def test_the_warnings_of_a_summary_are_the_sentences_of_its_findings(campaign, subject):
    summary = campaign.summary(subject)
    assert summary["warnings"] == [finding["message"] for finding in summary["findings"]]
    ranks = [("serious", "caution", "note").index(one["severity"]) for one in summary["findings"]]
    assert ranks == sorted(ranks) and bool(ranks) == (subject != "c")


def test_a_target_repeats_the_serious_findings_of_its_observations_and_no_others(campaign):
    assert codes(campaign.summary("b")) == ["window_lacks_data", "no_effect"]
    (finding,) = campaign.summary(STACK)["findings"]
    place = finding["place"]
    assert finding["code"] == "window_lacks_data" and finding["values"]["window_ghz"] == WINDOW[0]
    assert place["observations"] + place["like_observations"] == ["a", "b"]
