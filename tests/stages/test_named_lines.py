"""Lines declared by a redshift, names for found ones, L', and the campaign's table of them."""

import csv
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from astropy import units as u
from astropy.cosmology import FlatLambdaCDM
from astropy.table import Table

import fpsw
import in_memory
import real_lines
from campaigns import STACK, Campaign
from fpsw import FpswError
from fpsw.facts import codec
from fpsw.facts.lines import Declared, Line
from fpsw.findings.merging import serious_of
from fpsw.method.lines.identify import Identifier, ObservedLine
from fpsw.method.lines.listed import listed_windows
from fpsw.products.line_table import COLUMNS, write_line_tables
from fpsw.rest_frequencies import transitions
from fpsw.results.header import Header
from fpsw.results.summary import Summary
from fpsw.settings.layers import merged
from fpsw.settings.model import Settings, checked
from fpsw.simulate import sky
from fpsw.simulate.scenarios import CO43, CO54, seen_from_lmt
from fpsw.simulate.series import time_series
from helpers import codes, series

C = 299_792.458
LISTED = transitions(None, {})
GHZ = {line.name: line.ghz for line in LISTED}


def average(data, **settings):
    return in_memory.average(fpsw.reduce(data, **settings)).attrs


def listing(low, high, redshift=0.0, width=None, explicit=(), lines=LISTED):
    return listed_windows(lines, redshift, 1.0, [np.linspace(low, high, 4096)], width, explicit)


def test_a_later_layer_replaces_either_key():
    layers = {"redshift": 2, "extra_lines": {"A": 1}}, {"velocity": 5, "extra_lines": {"B": 2}}
    assert merged(*layers) == {"velocity": 5, "extra_lines": {"A": 1, "B": 2}}
    given = {"species": ["co", ["CII"], "H103α"], "cosmology": "wmap9"}
    settings = checked(Settings, given, "here")
    assert (settings.species, settings.cosmology) == (["CO", "[CII]", "H103alpha"], "WMAP9")


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"redshift": 0, "velocity": 3}, "Keep one"),
        ({"redshift": 3784}, "use `velocity`"),
        ({"velocity": 92_000}, "m/s"),
        ({"species": "HCO"}, r"Did you mean HCO\+"),
        ({"line_width": "wide"}, "km/s"),
        ({"cosmology": {"H0": 0.7, "Om0": 0.3}}, "H0: 70"),
        ({"extra_lines": {"SiO": 86846.96}}, "MHz"),
    ],
)
def test_bad_settings_name_the_cure(given, words):
    with pytest.raises(FpswError, match=words):
        checked(Settings, given, "here")


def test_a_velocity_is_radio_and_lsrk():
    """The simulator shifts by another route, and the Earth's motion is 25 km/s here."""
    centre = 130.5 * (1 - 5000 / C) * seen_from_lmt(CO43)
    data = series(cycles=4, lines=(sky.Line(centre + 1.5, 0.1, 200.0),))
    result = average(data, velocity=5000, species="CO", extra_lines={"X": 130.5, "Y": 132.03})
    (line,) = [own for own in result["lines"] if own["name"] == "Y"]
    expected = 132.03 * (1 - 5000 / C) * seen_from_lmt(CO43)
    assert np.mean(line["window_ghz"]) == pytest.approx(expected, rel=0.1 / C)
    assert abs(line["flux_k_km_s"] - 1.0645 * 0.1 * 200) < 3 * line["flux_err_k_km_s"]
    assert line["named_by"] == "setting" and not line["truncated"]


@pytest.mark.parametrize(
    ("settings", "code"),
    [
        ({"redshift": 2.554, "line_width": 350}, "line_found_wider"),
        ({"redshift": 2.548}, "limit_hides_line"),
        ({"redshift": 2.55}, "line_off_centre"),
        ({"redshift": 2.535}, "limit_beside_line"),
        ({"redshift": 2.9, "species": "CO"}, "no_listed_line"),
        ({"redshift": 2.554, "flag_frequencies": [129.3, 130.2]}, "line_flagged"),
        ({"line_width": 300}, "no_effect"),
        ({"cosmology": "WMAP9"}, "no_effect_without"),
    ],
)
def test_a_window_that_misses_is_warned_of(settings, code):
    spectrum = fpsw.reduce(series(cycles=12), **settings)
    result = in_memory.average(spectrum).attrs
    assert code in codes(spectrum.attrs) + codes(result)
    assert any(line.get("truncated") for line in result["lines"]) == (code == "line_found_wider")


def test_a_narrow_line_does_not_drown_unawares():
    data = series(1024, cycles=4, lines=(sky.Line(129.72, 0.1, 12.0),))
    result = average(data, redshift=2.554)
    assert not result["lines"][0]["detected"]
    assert "limit_hides_line" in codes(result)


def test_a_target_does_not_repeat_what_a_night_says_of_its_own_limit():
    data = series(1024, cycles=4, lines=(sky.Line(129.72, 0.1, 12.0),))
    findings = codec.read(Header, average(data, redshift=2.554)).findings
    assert [own.code for own in findings] == ["limit_hides_line"]
    assert not serious_of({"a": findings})


def test_the_users_window_wins():
    bare = Declared(window=(115.2, 115.3), rest_frequency=None, name=None)
    assert listing(115, 115.3, explicit=[bare]).lines == [bare]
    beside = replace(bare, window=(115.28, 115.3))
    lines = listing(114, 116, explicit=[beside], lines=transitions(["CO"], {})).lines
    assert lines[0] == beside and lines[1].window[1] == 115.28


def test_a_window_bears_every_name_that_matters():
    assert [line.name for line in listing(115.1, 115.3).lines] == ["CO(1-0)"]
    (oh,) = listing(1.58, 1.63, redshift=0.04, lines=transitions(["OH"], {})).lines
    assert oh.name == "OH(1665) + OH(1667)" and oh.rest_frequency is None
    co, carbon = listing(225, 230, redshift=2.55, lines=transitions(["CO", "[CI]"], {})).lines
    assert (co.name, carbon.name) == ("CO(7-6)", "[CI](2-1)") and co.window[1] == carbon.window[0]


def test_windows_hold_the_hyperfine_lines_and_leave_a_baseline():
    (line,) = listing(23.69, 23.70, width=5.0, lines=transitions(["NH3"], {})).lines
    assert np.ptp(line.window) / 23.6945 * C > 2 * 19.6
    for low, high in ((6.034, 6.036), (1.3, 1.7), (0.3, 0.4)):
        lines = listing(low, high, redshift=0.0 if low > 6 else 0.005).lines
        ends = np.ravel(sorted(line.window for line in lines))
        assert (np.diff(ends) >= 0).all()
        assert 0 < np.diff(ends.clip(low, high))[::2].sum() < 0.46 * (high - low)


def seen(ghz, fwhm=400.0, flux=1.0):
    return ObservedLine(ghz, 0.03 * fwhm / C * ghz, fwhm, flux)


def test_harmonics_stay_ambiguous():
    """CO(2-1) and (4-3) at z = 1.5 are CO(3-2) and (6-5) at 2.75, unless a band rules one out."""
    lines = [seen(GHZ[name] / 2.5) for name in ("CO(2-1)", "CO(4-3)")]
    best, second, *_ = Identifier(LISTED, [(90, 94), (182, 186)]).solutions(lines)
    assert best.redshift == pytest.approx(1.5, abs=1e-3) and second.odds > best.odds / 10


@pytest.mark.parametrize(
    ("bands", "fwhm", "count", "trials"),
    [
        ([(128.9, 131.4), (142.6, 145.1), (147.2, 149.7), (160.9, 163.4)], 400, 2, 60),
        ([(84, 100)], 400, 4, 30),
        ([(5.138, 5.161), (5.92, 5.943), (6.277, 6.3)], 30, 3, 400),
    ],
)
def test_unrelated_lines_agree_no_more_often_than_is_said(bands, fwhm, count, trials):
    rng, identifier, chances = np.random.default_rng(0), Identifier(LISTED, bands), []
    for _ in range(trials):
        lines = [seen(rng.uniform(*bands[i]), fwhm) for i in rng.integers(len(bands), size=count)]
        chances += [own.chance for own in identifier.solutions(lines)[:1]]
    assert np.sum(np.array(chances) < 0.05) <= 0.05 * trials + 3 * (0.05 * trials) ** 0.5


def test_the_papers_pair_reaches_its_redshift_unaided():
    spectra = {s.obsnum: fpsw.reduce(time_series(s, 128, (1, 2))) for s in (CO43, CO54)}
    stack = in_memory.stack({str(name): own for name, own in spectra.items()}).attrs
    joint, truths = stack["joint_redshift"], []
    for scenario, rest in ((CO43, 461.0408), (CO54, 576.2679)):
        fluxes = [line.peak * line.fwhm for line in scenario.lines]
        centre = np.average([line.centre for line in scenario.lines], weights=fluxes)
        truths.append(rest / centre * seen_from_lmt(scenario) - 1)
    assert joint["secure"] and abs(joint["redshift"] - np.mean(truths)) < 3 * joint["redshift_err"]
    assert [line["name"] for line in stack["lines"]] == joint["names"] == ["CO(4-3)", "CO(5-4)"]
    assert joint["alternatives"][0]["names"] == ["CO(8-7)", "CO(10-9)"]
    (alone,) = in_memory.average(spectra[CO43.obsnum]).attrs["lines"]
    assert alone["name"] is None and "CO(4-3)" in [own["name"] for own in alone["candidates"][:4]]


def test_w43_is_named_by_hydrogen_and_helium(reference):
    """The session's header has the velocity that the observers used."""
    spectrum = real_lines.reduce_session(reference, "AGBT17B_173_04", boards=[1, 3])
    result = in_memory.average(spectrum).attrs
    joint = result["joint_redshift"]
    assert joint["secure"] and {"H103alpha", "He103alpha"} < set(joint["names"])
    assert joint["redshift"] * C == pytest.approx(result["observation"]["velocity"], abs=3)


def test_cosmology_is_not_loaded_without_need():
    code = "import sys, fpsw.method.lines.luminosity; sys.exit('astropy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.fixture(scope="module")
def campaign(tmp_path_factory):
    campaign = Campaign(tmp_path_factory.mktemp("lines"))
    campaign.configure(
        "defaults: {plots: none, jy_per_k: 3.1, velocity: 0, cosmology: {H0: 70, Om0: 0.3}}\n"
        "targets: {SRC: {redshift: 2.554, extra_lines: {'=X, \"y\"': 465}}}"
    )
    for seed, name in enumerate("ab"):
        data = series(cycles=20, seed=seed).assign_attrs(source="SRC")  # enough for a detection
        data.to_netcdf(campaign.folder / f"{name}.nc")
        campaign.yaml(name).write_text(f"input: {name}.nc\nexclude: {name == 'b'}")
    assert not campaign.run().is_bad
    return campaign


def test_the_table_has_every_line_with_units_and_luminosity(campaign):
    table = Table.read(campaign.result("lines.ecsv"))
    assert list(table["observation"].filled("")) == ["", "", "a", "a", "b", "b"]
    assert list(table["name"]) == ["CO(4-3)", '=X, "y"'] * 3 and set(table["target"]) == {"SRC"}
    assert list(table["excluded"]) == [False] * 4 + [True] * 2
    assert list(table["frame"][1:3]) == ["LSRK", "topocentric"]
    assert table["flux_k_km_s"][0] == campaign.summary(STACK)["lines"][0]["flux_k_km_s"]
    assert table["luminosity_k_km_s_pc2"].unit == u.K * u.km / u.s * u.pc**2
    # Solomon and Vanden Bout's form.
    distance = FlatLambdaCDM(70, 0.3).luminosity_distance(2.554).value
    scale = 3.25e7 * (table["rest_frequency_ghz"] / 3.554) ** -2 * distance**2 / 3.554**3
    for row, jansky, own in ((0, "flux", "luminosity"), (0, "flux_err", "luminosity_err")):
        expected = scale[row] * table[f"{jansky}_jy_km_s"][row]
        assert table[f"{own}_k_km_s_pc2"][row] == pytest.approx(expected, rel=0.002)
    limit = scale[1] * table["upper_limit_jy_km_s"][1]
    assert table["upper_limit_k_km_s_pc2"][1] == pytest.approx(limit, rel=0.002)
    for key in ("luminosity_k_km_s_pc2", "luminosity_err_k_km_s_pc2"):
        assert list(table[key].mask) == list(~table["detected"])
        assert key not in campaign.summary(STACK)["lines"][1]
    assert set(table["cosmology"]) == {"FlatLambdaCDM(H0=70, Om0=0.3)"}
    rows = list(csv.DictReader(campaign.result("lines.csv").read_text().splitlines()))
    assert rows[1]["name"] == '\'=X, "y"' and float(rows[0]["snr"]) == table["snr"][0]


def test_rows_that_are_out_of_date_have_no_numbers(campaign, tmp_path):
    summary = campaign.summary("a") | {"out_of_date": True, "status": "failed", "target": "#1"}
    write_line_tables([Summary.of(summary)], {}, tmp_path)
    table = Table.read(tmp_path / "lines.ecsv")
    assert len(table) == 2 and table["out_of_date"].all() and table["flux_k_km_s"].mask.all()
    write_line_tables([], {}, tmp_path)
    assert len(Table.read(tmp_path / "lines.ecsv")) == 0


def test_the_table_lacks_no_key():
    nested = {"fit", "components", "hyperfine", "window_ghz", "summed_ghz", "parts"}
    assert set(Line.__dataclass_fields__) - nested <= {column.name for column in COLUMNS}


def test_a_near_source_gets_no_luminosity():
    result = average(series(cycles=4), velocity=200, extra_lines={"X": 129.8}, jy_per_k=3)
    assert result["lines"] and not any("cosmology" in line for line in result["lines"])
