"""The grade of a result, and what a stack says of its observations."""

import csv
import json
import re
import zipfile
from contextlib import chdir

import generate
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from campaigns import STACK, Campaign
from fpsw.cli.status import status
from fpsw.findings.grading import ROUTINE, SHOWN_WRONG, Grade, graded
from fpsw.findings.record import Finding, Severity
from fpsw.findings.spectra import DRIFT_NOT_LOW_RANK, NOISE_LOW
from fpsw.method.vetting.agreement import compare_fluxes
from fpsw.results.summary import Summary
from helpers import ROOT, series

KINDS = {kind.code: kind for kinds in generate.catalogue().values() for kind in kinds}


def test_the_rule_names_kinds_of_the_catalogue():
    assert {KINDS[code].severity for code in SHOWN_WRONG} == {Severity.SERIOUS}
    assert {KINDS[code].severity for code in ROUTINE} == {Severity.CAUTION}


@given(st.lists(st.sampled_from(sorted(KINDS))), st.booleans())
def test_no_finding_raises_a_grade_and_any_but_good_has_reasons(codes, doubtful):
    findings = [Finding(code=c, severity=KINDS[c].severity, cause="", cure="") for c in codes]
    grade, reasons = graded(findings, ["off"] * doubtful)
    assert grade.rank <= graded(findings[1:], [])[0].rank
    assert bool(reasons) == (grade != Grade.GOOD)
    assert reasons or not (doubtful or any(f.severity == Severity.SERIOUS for f in findings))


def test_a_target_is_as_bad_as_its_observations_only_if_all_are():
    repeated = [NOISE_LOW(ratio=0.1).in_observation("a")]
    assert [graded(repeated, [], members=count)[0] for count in (1, 2)] == ["bad", "check"]
    assert graded(repeated, [], members=300)[0] == "check"
    suspected = [DRIFT_NOT_LOW_RANK(modes=10).in_observation("a")]
    assert [graded(suspected, [], members=count)[0] for count in (5, 20)] == ["check", "good"]


@pytest.mark.parametrize("calibration", [0, 0.06])
def test_three_sound_observations_in_a_thousand_are_named_at_most(calibration):
    random = np.random.default_rng(0)
    errors = random.uniform(0.5, 2, 500)
    seasons = (random.normal(random.normal(3, 3 * calibration, 500), errors) for _ in range(40))
    named = np.mean([~compare_fluxes(fluxes, errors, tests=1).agrees for fluxes in seasons])
    assert named < 0.004


@pytest.fixture(scope="module")
def season(tmp_path_factory):
    """Twelve sound nights of a line that each sees at some 4 sigma."""
    campaign = Campaign(tmp_path_factory.mktemp("season"))
    for seed in range(12):
        campaign.add(f"n{seed}", seed=seed)
    assert not campaign.run().failures
    return campaign


def grades(campaign):
    rows = list(csv.DictReader(campaign.result("summary.csv").read_text().splitlines()))
    found = {row["name"]: row["grade"] for row in rows}
    assert all(int(r["warnings"]) for r in rows if "stack" in r["grade_reasons"])
    assert found == {name: campaign.summary(name)["grade"] for name in found}
    found[STACK] = campaign.summary(STACK)["grade"]
    assert all(f'class="grade {own}"' in campaign.page(name) for name, own in found.items())
    return {name: grade for name, grade in found.items() if grade != "good"}


def test_a_night_that_disagrees_is_not_good_for_as_long_as_it_does(season):
    def observe(share):
        """The same noise each time, and that share of the line."""
        whole, blank = (series(cycles=4, seed=99, **own) for own in ({}, {"lines": ()}))
        whole["power"] = share * whole["power"] + (1 - share) * blank["power"]
        whole.assign_attrs(source="SRC").to_netcdf(season.folder / "lost.nc")
        season.write("lost")
        assert not season.run().failures
        (line,) = season.summary(STACK)["agreement"]
        return next(member for member in line["members"] if member["name"] == "lost")

    assert not grades(season)
    whole, blank = observe(1)["pull"], observe(0)["pull"]
    member = observe((-3.2 - blank) / (whole - blank))
    assert member["pull"] == pytest.approx(-3.2, abs=0.05) and not member["agrees"]
    assert grades(season) == {"lost": "check"} and "differs_from_stack" in season.page("lost")
    with chdir(season.folder):
        assert "lost: check, for differs_from_stack." in status(False)
    assert not season.schedule().has_work

    assert observe(-2)["outlier"] and grades(season) == {"lost": "bad", STACK: "bad"}
    season.write("lost", "exclude: true")
    season.run()
    assert grades(season) == {"lost": "check"} and not season.summary("lost")["stack_findings"]
    season.write("n0", "flag_frequencies: [[129.0, 129.1]]")
    season.run(stop_before="bin")
    assert season.summary("n0")["grade_reasons"] == ["out_of_date"]
    assert re.findall(r'class="grade (\w+)"', season.page("n0")) == ["bad"]


def test_a_stormy_night_is_not_good_and_a_short_one_is(tmp_path):
    campaign = Campaign(tmp_path)
    nights = [{"cycles": 12}] * 3 + [{"cycles": 2}, {"cycles": 12, "t_sys": 300.0}]
    for seed, own in enumerate(nights):
        series(seed=seed, **own).assign_attrs(source="SRC").to_netcdf(tmp_path / f"n{seed}.nc")
        campaign.write(f"n{seed}")
    assert not campaign.run().failures
    assert grades(campaign) == {"n4": "check"}
    assert campaign.summary("n4")["grade_reasons"] == ["noisier_than_stack"]


@pytest.mark.parametrize("fixture", ["format1", "format2", "format2_map"])
def test_a_released_summary_is_graded_as_it_is_read(fixture):
    with zipfile.ZipFile(ROOT / f"tests/stores/{fixture}.zip") as stores:
        files = [json.loads(stores.read(n)) for n in stores.namelist() if "summary.json" in n]
    assert files
    for content in files:
        summary = Summary.of(content)
        assert summary.grade == ("check" if content["warnings"] or summary.doubts else "good")
