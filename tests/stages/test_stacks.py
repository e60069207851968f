"""Stacks of simulated observations whose true fluxes are known in closed form."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import fpsw
from campaigns import STACK
from fpsw.method.vetting.agreement import compare_fluxes
from helpers import codes
from in_memory import average, stack

C = 299_792.458
BAND = np.linspace(129.0, 131.0, 128)
WINDOW = [[129.6, 130.4]]
LMT = {"telescope": "LMT", "site_longitude": -97.3146, "site_latitude": 18.986}
GBT = {"telescope": "GBT", "site_longitude": -79.8398, "site_latitude": 38.433}


def gauss(centre, fwhm, peak):
    return lambda f: peak * np.exp(-4 * np.log(2) * ((f / centre - 1) * C / fwhm) ** 2)


LINE, FLUX = gauss(130, 400, 0.1), 1.0645 * 400 * 0.1


def scan(signal=LINE, seed=0, frequency=BAND, day=None, **attrs):
    on = np.arange(160) // 10 % 2
    power = np.exp(-0.09) * on[:, None] * signal(frequency) + (1 - np.exp(-0.09)) * 273 + 72
    noise = np.random.default_rng(seed).normal(size=power.shape)
    power = power * (1 + noise / np.sqrt(np.ptp(frequency[:2]) * 1e9))
    start = np.datetime64("2019-11-26T05", "ns") + np.timedelta64(seed if day is None else day, "D")
    return xr.Dataset(
        {
            "power": (("time", "channel"), power),
            "hot": ("channel", np.full(len(frequency), 345.0)),
            "state": ("time", on),
            "exposure": 1.0,
            "frequency": ("channel", frequency),
        },
        {"time": start + np.arange(160) * np.timedelta64(1, "s")},
        {"frame": "LSRK", "site_height": 0.0} | LMT | attrs,
    )


def reduced(data, **keys):
    return fpsw.reduce(data, **{"line_windows": WINDOW} | keys)


def near(line, flux):
    return abs(line["flux_k_km_s"] - flux) < 3.5 * line["flux_err_k_km_s"]


@pytest.fixture(scope="module")
def nights():
    return {f"night{seed}": reduced(scan(seed=seed)) for seed in range(3)}


def test_each_tuning_keeps_its_own_rest_frequency():
    z, spectra = 2.554, {}
    for seed, (rest, low) in enumerate([(461.040768, 129), (576.267931, 161)]):
        data = scan(gauss(rest / (1 + z), 400, 0.05), seed, BAND + low - 129)
        spectra[str(seed)] = reduced(data, line_windows=[], rest_frequency=rest)
    assert [line["redshift"] for line in stack(spectra).attrs["lines"]] == pytest.approx(
        [z, z], abs=0.002
    )


def test_rest_frequencies_that_conflict_give_no_redshift():
    result = stack({str(n): reduced(scan(seed=n), rest_frequency=400 + n) for n in range(2)}).attrs
    assert "redshift" not in result["lines"][0]
    assert "rest_frequencies_differ" in codes(result)


def test_named_windows_that_touch_stay_two_lines_under_any_shift():
    def both(f):
        return gauss(129.6, 200, 0.05)(f) + gauss(130, 200, 0.1)(f)

    windows = [{"window": [129.4, 129.8], "name": "A"}, {"window": [129.8, 130.2], "name": "B"}]
    spectra = {str(n): reduced(scan(both, n), line_windows=windows) for n in range(2)}
    spectra["1"].attrs["observation"]["lsrk_factor"] = 1 + 30 / C
    a, b = (line for line in stack(spectra).attrs["lines"] if line["name"])
    assert (a["name"], b["name"]) == ("A", "B") and a["window_ghz"][1] <= b["window_ghz"][0]
    assert near(a, 10.645) and near(b, 21.29)


@pytest.mark.parametrize("keys", [{}, {"bin": 2, "T_atm": 270, "flag_times": [0, 30]}])
def test_a_copy_of_a_file_counts_once(nights, keys):
    result = stack({"night0": nights["night0"], "a copy": reduced(scan(), **keys)})
    assert len(result.attrs["members"]) == 1 and len(result.attrs["left_out"]) == 1
    np.testing.assert_allclose(result["unbiased_err"], average(nights["night0"])["unbiased_err"])


def test_a_file_cut_from_another_is_warned_of(nights):
    part = reduced(scan().isel(time=slice(20, 140)))
    assert "noise_shared" in codes(stack({"whole": nights["night0"], "part": part}).attrs)
    together = stack({"a": nights["night0"], "b": reduced(scan(seed=9, day=0))})
    assert not together.attrs["warnings"]


def test_members_that_agree(nights):
    result = stack(nights).attrs
    assert not result["warnings"]
    assert [own["weight"] for own in result["contributions"]] == pytest.approx(
        [1 / 3] * 3, abs=0.03
    )
    ((line,), (agreement,)) = result["lines"], result["agreement"]
    for member in agreement["members"]:
        (alone,) = average(nights[member["name"]]).attrs["lines"]
        assert member["agrees"] and near(member, FLUX)
        # In the stack it also bears the doubt about a baseline that all nights share.
        assert abs(member["flux_k_km_s"] - alone["flux_k_km_s"]) < alone["flux_err_k_km_s"]
        assert member["flux_err_k_km_s"] == pytest.approx(1.1 * alone["flux_err_k_km_s"], rel=0.1)
    mean = sum(own["weight"] * own["flux_k_km_s"] for own in agreement["members"])
    assert mean == pytest.approx(line["flux_k_km_s"], rel=0.005)
    (curve,) = result["noise_with_time"]
    assert curve["t_on_s"] == [80, 160, 240]
    falling = curve["expected_k"][0] / np.sqrt([1, 2, 3])
    assert curve["expected_k"] == pytest.approx(falling, rel=0.05)  # with that doubt too
    assert curve["achieved_k"] == pytest.approx(falling, rel=0.25)


def test_a_member_without_the_line_is_named(nights):
    result = stack(nights | {"mispointed": reduced(scan(np.zeros_like, 7))}).attrs
    odd = [own["name"] for own in result["agreement"][0]["members"] if not own["agrees"]]
    (finding,) = result["findings"]
    assert (
        finding["code"] == "fluxes_disagree" and odd == ["mispointed"] == finding["values"]["names"]
    )
    assert finding["values"]["rest_k_km_s"][0] == pytest.approx(FLUX, rel=0.06)


def test_a_flag_in_one_members_line_is_no_disagreement(nights):
    flagged = reduced(scan(seed=7), flag_frequencies=[129.93, 130.07])
    members = stack(nights | {"flagged": flagged}).attrs["agreement"][0]["members"]
    assert len(members) == 4 and all(member["agrees"] for member in members)


def test_kelvins_of_another_dish_are_not_averaged(nights):
    larger = scan(gauss(130, 400, 0.3), 7, **GBT)
    result = stack(nights | {"gbt": reduced(larger)}).attrs
    assert "jy_per_k" in result["left_out"]["gbt"] and near(result["lines"][0], FLUX)

    spectra = {"lmt": reduced(scan(), jy_per_k=3), "gbt": reduced(larger, jy_per_k=1)}
    result = stack(spectra).attrs
    (line,) = result["lines"]
    assert result["observation"]["telescope"] == "GBT" and near(line, 3 * FLUX)
    assert line["flux_jy_km_s"] == pytest.approx(3 * FLUX, abs=3.5 * line["flux_err_jy_km_s"])
    assert all(member["agrees"] for member in result["agreement"][0]["members"])


def test_one_dish_under_two_names_is_one(nights):
    renamed = reduced(scan(seed=7, telescope="Large Millimeter Telescope", site_latitude=18.99))
    assert not stack(nights | {"renamed": renamed}).attrs["left_out"]


def test_nothing_depends_on_which_member_sorts_first():
    spectra = [
        reduced(scan(seed=0), false_alarm=0.02, guard_width=200, rest_frequency=461.04),
        reduced(scan(seed=1, frequency=BAND + 0.006), line_windows=[[129.65, 130.45]]),
        reduced(scan(seed=2, frequency=BAND - 0.3), max_line_width=600),
    ]
    one, other = (stack(dict(zip(names, spectra, strict=True))) for names in ("abc", "cba"))
    backwards = stack(dict(zip("cba", spectra[::-1], strict=True)))
    assert one.identical(backwards) and one.equals(other)
    for key in ("lines", "bands", "settings", "observation", "noise_with_time", "warnings"):
        assert one.attrs[key] == other.attrs[key]


def test_one_file_under_two_paths_in_a_campaign(pair):
    pair.write("b", file=pair.folder / "a.nc")
    pair.run()
    errors = [
        lines[0]["flux_err_k_km_s"]
        for lines in (pair.summary(STACK)["lines"], pair.summary("a")["average"]["lines"])
    ]
    assert errors[0] == pytest.approx(errors[1], rel=0.02)
    (finding,) = pair.summary(STACK)["findings"]
    assert (finding["code"], finding["values"]) == ("member_repeats", {"name": "b", "first": "a"})
    assert pair.summary(STACK)["left_out"] == {"b": finding["message"]}


def test_members_that_agree_are_seldom_named():
    random = np.random.default_rng(0)
    errors = random.uniform(0.5, 3, 8)
    verdicts = [compare_fluxes(random.normal(0, errors), errors) for _ in range(2000)]
    assert sum(not verdict.agrees.all() for verdict in verdicts) <= 15  # 6 expected
    assert np.std([verdict.pulls for verdict in verdicts]) == pytest.approx(1, abs=0.03)
    assert np.mean([verdict.chi2_reduced for verdict in verdicts]) == pytest.approx(1, abs=0.05)


@given(st.lists(st.floats(0.1, 2), min_size=3, max_size=9), st.floats(0, 0.5))
def test_the_wrong_one_is_named_however_precise_it_is(errors, share):
    values = np.array([100 * share] + [100.0] * (len(errors) - 1))
    verdict = compare_fluxes(values, np.array(errors))
    assert verdict.agrees.tolist() == [False] + [True] * (len(errors) - 1)
    assert verdict.mean == pytest.approx(100)
