"""Each thing that real spectra have, alone, on powers made here apart from the simulator."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from reported import findings

import fpsw
import in_memory
from fpsw.method.prepare.edges import rolled_off
from helpers import rms

C = 299_792.458
BAND = np.linspace(129.0, 131.0, 128)
FINE = np.linspace(129.0, 131.0, 512)
WINDOW = [[129.8, 130.2]]


def across(f):
    return f - 130


def gauss(peak, fwhm=200, centre=130.0):
    return lambda f: peak * np.exp(-4 * np.log(2) * ((f / centre - 1) * C / fwhm) ** 2)


def area(peak, fwhm=200):
    return peak * fwhm * np.sqrt(np.pi / 4 / np.log(2))


def scan(*signals, f=BAND, seed=0, cycles=12, stay=10, opacity=None, t_rx=72.0):
    """1 s dumps, a noise-free load at T_atm = 273 K, and a channel's noise of about 3.5 mK."""
    time = np.arange(2 * cycles * stay)
    on = time // stay % 2
    tau = opacity(time[:, None], on[:, None], f) if opacity else 0.09
    eta = np.exp(-tau * (1 + 0.003 * np.sin(time / 40 + seed)[:, None]))
    power = eta * on[:, None] * sum(s(f) for s in signals) + (1 - eta) * 273 + t_rx + 0 * f
    power *= 1 + np.random.default_rng(seed).normal(size=power.shape) / np.sqrt((f[1] - f[0]) * 1e9)
    return xr.Dataset(
        {
            "power": (("time", "channel"), power),
            "hot": ("channel", np.full(len(f), 273.0 + t_rx)),
            "state": ("time", on),
            "exposure": 1.0,
            "frequency": ("channel", f),
        },
        {"time": time * 1.0},
    )


def facts(data, **settings):
    return fpsw.reduce(data, **settings).attrs["boards"]["1"]


def sure(board):
    """Its lines, less those that noise gives in one of so many spectra as are tested here."""
    return [
        line
        for line in board["lines"]
        if line.get("false_alarm", 0) < 1e-4 or abs(line["search_snr"]) > 6
    ]


def of_six_scans(*signals):
    """The sure lines of each. In one scan of thirty, noise beside a line passes for its wing."""
    return [sure(facts(scan(*signals, seed=seed), r=0, k=0)) for seed in range(6)]


def agrees(line, truth, sigmas=4):
    return abs(line["flux_k_km_s"] - truth) < sigmas * line["flux_err_k_km_s"]


def ozone(f):
    return 0.09 + 0.02 / (1 + ((f - 130.5) / 0.02) ** 2)


BASELINES = {
    "parabola": lambda f: 0.03 * across(f) ** 2,
    "cubic": lambda f: across(f) ** 3,
    "weak wave": lambda f: 0.004 * np.sin(5 * np.pi * across(f)),
    "two waves": lambda f: 0.2 * np.sin(11 * across(f)) + 0.05 * np.cos(19 * across(f)),
    "fading wave": lambda f: 0.05 * np.sin(25 * f) * np.exp(-2 * (f - 129)),
    "rippled continuum": lambda f: 30 * (1 + 0.1 * np.sin(4 * across(f) + across(f) ** 2)),
}


@pytest.mark.parametrize("name", BASELINES)
def test_a_steady_baseline_is_no_line_and_hides_none(name):
    assert sum(bool(facts(scan(BASELINES[name], seed=seed))["lines"]) for seed in range(6)) <= 1
    result = fpsw.reduce(scan(BASELINES[name], gauss(0.1)))
    (line,) = sure(result.attrs["boards"]["1"])
    assert agrees(line, area(0.1)) and line["snr"] > 8
    assert rms(result["baseline"][0] - BASELINES[name](BAND)) < 0.01
    more = [fpsw.reduce(scan(BASELINES[name], gauss(0.1), seed=seed)) for seed in (1, 2)]
    pulls = [(r["unbiased"][0] - gauss(0.1)(BAND)) / r["unbiased_err"][0] for r in (result, *more)]
    assert rms(pulls) < 1.25


def test_a_standing_wave_is_reported_with_its_period():
    found = facts(scan(BASELINES["weak wave"]))["baseline"]
    assert found["wave_periods_ghz"] == [pytest.approx(0.4, rel=0.03)]
    assert found["rms_k"] == pytest.approx(0.004 / np.sqrt(2), rel=0.3)


def test_where_there_is_no_baseline_the_doubt_about_one_costs_little():
    settings = {"reference": "plain", "line_windows": WINDOW, "false_alarm": 0}
    learnt, fixed = (fpsw.reduce(scan(gauss(0.05)), baseline=b, **settings) for b in ("auto", 1))
    assert not learnt.attrs["boards"]["1"]["baseline"]["parts"]
    assert rms((learnt["unbiased"] - fixed["unbiased"]) / fixed["unbiased_err"]) < 0.5
    assert 1 <= rms(learnt["unbiased_err"] / fixed["unbiased_err"]) < 1.05


def test_lines_that_could_pass_for_a_baseline_together_are_all_found():
    centres = (129.35, 129.8, 130.2, 130.7)
    found = of_six_scans(*(gauss(0.03, 150, centre) for centre in centres))
    right = pytest.approx(centres, abs=0.02)
    assert sum([line["centroid_ghz"] for line in lines] == right for lines in found) >= 5


def test_a_line_that_varies_is_not_taken_for_drift():
    data, blank = scan(gauss(0.2)), scan()
    swing = np.repeat(np.random.default_rng(0).uniform(0.2, 1.8, 24), 10)[:, None]
    board = facts(data.assign(power=blank["power"] + (data["power"] - blank["power"]) * swing))
    (line,) = sure(board)
    assert agrees(line, area(0.2)) and "like_drift" not in board["baseline"]["parts"]


def test_narrow_lines_are_not_taken_for_noise():
    centres = (129.2, 129.5, 129.9, 130.1, 130.45, 130.7)
    signals = [gauss(0.04, 80, centre) for centre in centres]
    assert sum(len(lines) == 6 for lines in of_six_scans(*signals)) >= 5
    assert facts(scan(*signals))["drift"]["excess_variance"] == 1


@pytest.mark.parametrize("peak", [0.02, 10])
def test_a_line_a_fifth_of_the_band_wide_is_no_baseline(peak):
    (line,) = facts(scan(gauss(peak, 900)))["lines"]
    assert line["flux_k_km_s"] == pytest.approx(
        area(peak, 900), abs=4 * line["flux_err_k_km_s"], rel=0.01
    )


def test_a_polynomial_order_is_honoured_by_both_spectra_and_none_by_conventional():
    data = scan(BASELINES["cubic"], gauss(0.1), lambda f: 2 + 0 * f)
    cubic = fpsw.reduce(data, baseline=3, line_windows=WINDOW).isel(board=0)
    for method in ("unbiased", "conventional"):
        assert rms(cubic[method] - gauss(0.1)(BAND)) < 0.005
    assert not cubic["baseline_modes"].any()
    raw = fpsw.reduce(data, baseline="none", false_alarm=0).isel(board=0)
    assert rms(raw["conventional"] - 2 - BASELINES["cubic"](BAND) - gauss(0.1)(BAND)) < 0.006
    assert abs(raw["unbiased"].mean()) < 0.05 < rms(raw["unbiased"])


@pytest.mark.parametrize(
    "opacity",
    [
        lambda t, on, f: ozone(f) * (1 + 0.004 * on),  # the OFF is higher
        lambda t, on, f: ozone(f) * (1 + 0.3 * t / 240),  # the source sets
    ],
)
def test_a_telluric_line_is_no_detection(opacity):
    for seed in range(4):
        board = facts(scan(gauss(0.1, centre=129.6), seed=seed, opacity=opacity))
        (line,) = sure(board)
        assert agrees(line, area(0.1))
        assert board["baseline"]["tellurics_ghz"] == [pytest.approx(130.5, abs=0.04)]


def test_a_steady_drift_cancels_as_well_as_conventionally():
    data = scan(opacity=lambda t, on, f: (ozone(f) + 0.02 * across(f) ** 2) * (1 + 0.5 * t / 240))
    result = fpsw.reduce(data, baseline=1, false_alarm=0, reference="plain").isel(board=0)
    assert rms(result["difference"]) < 0.02  # ON less the OFF before it keeps 0.6 K
    assert rms(result["unbiased"]) < 1.1 * rms(result["conventional"])
    assert rms(result["unbiased"] / result["unbiased_err"]) < 1.15


@pytest.mark.parametrize(("cycles", "stay"), [(1, 1), (1, 2), (1, 3), (2, 1), (2, 3), (8, 1)])
@pytest.mark.parametrize(("reference", "positions"), [("plain", 2), ("auto", 1)])
@pytest.mark.long
def test_few_dumps_give_true_errors_and_no_false_lines(cycles, stay, reference, positions):
    blanks = (scan(f=FINE, seed=seed, cycles=cycles, stay=stay) for seed in range(6))
    results = [fpsw.reduce(data, reference=reference) for data in blanks]
    assert sum(bool(result.attrs["boards"]["1"]["lines"]) for result in results) <= 1
    # A short scan's cautious allowance for drift weighs twice as much beside half the noise.
    least = 0.9 if reference == "plain" else 0.85
    assert least < rms([result["unbiased"] / result["unbiased_err"] for result in results]) < 1.1
    (line,) = sure(facts(scan(gauss(1.0), cycles=cycles, stay=stay), reference=reference))
    assert agrees(line, area(1.0))
    radiometer = 104 * np.sqrt(positions / (cycles * stay) / (BAND[1] - BAND[0]) / 1e9)  # T_sys, K
    assert line["top_channel_err_k"] == pytest.approx(radiometer, rel=0.5 / positions)


@pytest.mark.parametrize(("cycles", "stay"), [(12, 10), (1, 3), (1, 1)])
def test_smoothing_changes_neither_a_flux_nor_its_error(cycles, stay):
    data = scan(gauss(0.5), f=np.linspace(129, 131, 2048), cycles=cycles, stay=stay)
    power = data["power"]
    hanning = data.assign(power=(2 * power + power.roll(channel=1) + power.roll(channel=-1)) / 4)
    before, after = (facts(d, line_windows=WINDOW) for d in (data, hanning))
    assert after["drift"]["neighbour_correlation"] == pytest.approx(2 / 3, abs=0.05)
    assert len(sure(after)) == 1
    (line,), same = before["lines"][:1], after["lines"][0]
    for key, share in (("plain_flux_k_km_s", 0.005), ("plain_flux_err_k_km_s", 0.12)):
        assert same[key] == pytest.approx(line[key], rel=share)
    assert same["flux_k_km_s"] == pytest.approx(line["flux_k_km_s"], abs=line["flux_err_k_km_s"])


@pytest.mark.parametrize("level", [-20, 5, 90, 400])
def test_continuum_neither_scales_a_line_nor_stays(level):
    result = fpsw.reduce(scan(gauss(1.0), lambda f: level + 0 * f))
    board = result.attrs["boards"]["1"]
    (line,) = sure(board)
    assert agrees(line, area(1.0)) and line["snr"] > 50
    assert board["drift"]["continuum_k"] == pytest.approx(level, rel=1e-3)
    assert 0.8 < rms((result["unbiased"][0] - gauss(1.0)(BAND)) / result["unbiased_err"][0]) < 1.2


def test_continuum_goes_where_the_free_channels_lie_in_one_stretch():
    result = fpsw.reduce(scan(lambda f: 5 + 0 * f), line_windows=[[128.9, 129.92], [130.08, 131.1]])
    assert abs(result["unbiased"]).max() < 0.1


@pytest.mark.parametrize("cycles", [1, 2, 12])
@pytest.mark.long
def test_the_continuum_has_a_true_error_in_a_wandering_gain(cycles):
    pulls = []
    for seed in range(25):
        data = scan(lambda f: 0.2 + 0 * f, f=BAND[:32], seed=seed, cycles=cycles)
        steps = np.random.default_rng([seed, 1]).normal(0, 2e-4, data.sizes["time"])
        drift = facts(data.assign(power=data["power"] * (1 + steps.cumsum()[:, None])))["drift"]
        pulls.append((drift["continuum_k"] - 0.2) / drift["continuum_err_k"])
    assert abs(rms(pulls) - 1) < 3 / np.sqrt(2 * len(pulls))


@pytest.mark.parametrize("peak", [272.0, 400.0, 5000.0])
def test_a_line_as_bright_as_t_atm_or_brighter(peak):
    result = fpsw.reduce(scan(gauss(peak, centre=BAND[64])))
    for method in ("unbiased", "conventional"):
        assert float(result[method].max()) == pytest.approx(peak, rel=1e-3)
    assert np.isnan(result["godec"][0, 64]) == (peak > 273)
    assert ("brighter_than_atmosphere" in findings(result)) == (peak > 273)


def test_power_with_t_sys_and_no_load():
    data = scan(gauss(2.0), lambda f: 60 + 0 * f).drop_vars("hot")
    on, off = (data["power"].values[data["state"] == state].mean(axis=0) for state in (1, 0))
    for result in (fpsw.reduce(data.assign(t_sys=80.0)), fpsw.reduce(data, t_sys=80)):
        np.testing.assert_allclose(result["difference"][0], 80 * (on / off - 1), atol=0.02)
        assert result.attrs["observation"]["scale"] == "T_A"
    with pytest.raises(fpsw.FpswError, match="Set `t_sys`"):
        fpsw.reduce(data)


def test_a_jump_in_power_between_cycles_is_no_continuum():
    data = scan(gauss(1.0), cycles=2, stay=5).drop_vars("hot")
    data["power"][10:] += 30
    board = facts(data, t_sys=float(data["power"][data["state"] == 0].mean()))
    assert abs(board["drift"]["continuum_k"]) < 0.1
    assert agrees(board["lines"][0], area(1.0) * np.exp(-0.09))


def rolling_off(data):
    passed = 1 / (1 + (abs(across(data["frequency"])) / 0.93) ** 100)
    return data.assign(power=data["power"] * passed + 2, hot=data["hot"] * passed + 2)


def test_edges_that_roll_off_are_trimmed_unless_told_otherwise():
    data = rolling_off(scan(gauss(0.1), f=FINE))
    kept = {
        str(choice): FINE[np.isfinite(fpsw.reduce(data, edge_trim=choice)["unbiased"][0])][[0, -1]]
        for choice in ("auto", 0, [0.2, 0.1])
    }
    assert kept["auto"] == pytest.approx([129.1, 130.9], abs=0.03)
    assert kept["0"] == pytest.approx([129, 131])
    assert kept["[0.2, 0.1]"] == pytest.approx([129.4, 130.8], abs=0.005)
    (line,) = sure(facts(data))
    assert agrees(line, area(0.1))


@given(st.floats(-1.5, 1.5), st.floats(0, 0.1), st.integers(32, 5000))
def test_a_slope_with_ripple_is_no_edge(slope, ripple, channels):
    u = np.linspace(-1, 1, channels)
    assert not rolled_off(np.exp(slope * u) * (1 + ripple * np.sin(9 * u))).any()


@pytest.mark.parametrize("rows", [slice(None), slice(10, 20), "on"])
@pytest.mark.parametrize("kelvin", [0.5, 50])
def test_one_channel_artefacts_are_not_lines(rows, kelvin):
    data = scan(gauss(0.1), lambda f: 20 + 0 * f, f=FINE)
    data["power"].values[data["state"].values == 1 if rows == "on" else rows, 400] += kelvin
    result = fpsw.reduce(data)
    (line,) = sure(result.attrs["boards"]["1"])
    assert agrees(line, area(0.1))
    if rows == "on":
        assert "unlisted_spike" in findings(result)
        declared = facts(data, line_windows=[[FINE[399], FINE[401]]])["lines"][0]
        assert declared["top_channel_k"] == pytest.approx(kelvin / np.exp(-0.09), rel=0.1)


def test_many_spikes_are_no_lines_and_one_in_a_line_is_warned_of():
    data, random = scan(gauss(0.1), f=FINE), np.random.default_rng(0)
    channels = np.arange(10, 500, 19)
    on = data["state"].values == 1
    data["power"].values[np.ix_(on, channels)] += random.uniform(0.5, 3, len(channels))
    result = fpsw.reduce(data)
    board = result.attrs["boards"]["1"]
    assert [line["centroid_ghz"] for line in sure(board)] == [pytest.approx(130, abs=0.1)]
    apart = FINE[channels][abs(FINE[channels] - 130) > 0.02]  # one on its peak passes for its core
    assert {a["centre_ghz"] for a in board["search"]["artefacts"]} >= set(apart)
    assert "flux_holds_spikes" in findings(result)


def test_a_noisy_channel_gets_no_more_drift_than_its_neighbours():
    data = scan(f=FINE, cycles=1, stay=8)
    random = np.random.default_rng(1)
    data["power"] *= 1 + 0.02 * np.outer(random.normal(size=16).cumsum(), np.sin(3 * across(FINE)))
    data["power"][:, 400] *= 1 + 1.5e-3 * random.normal(size=16)
    result = fpsw.reduce(data, spike_sigma=0, reference="plain").isel(board=0)
    assert result["white"][400] > 3 * result["white"][399]
    assert abs(result["unbiased"] / result["unbiased_err"]).max() < 4


def test_a_window_that_lost_channels_says_how_much_may_be_missing():
    for seed in range(5):
        data = scan(gauss(1.0, 80, BAND[64]), seed=seed)
        data["power"][:, 64] = np.nan
        result = fpsw.reduce(data)
        (line,) = sure(result.attrs["boards"]["1"])
        assert line["flux_k_km_s"] < 0.65 * area(1.0, 80)
        whole = line["flux_k_km_s"] + line["flux_missing_k_km_s"]
        assert whole == pytest.approx(area(1.0, 80), rel=0.03)
        assert "window_lacks_data" in findings(result)


def test_emission_beside_absorption_does_not_cancel():
    emission, absorption = sure(facts(scan(gauss(0.2, 100, 129.95), gauss(-0.2, 100, 130.05))))
    assert emission["flux_k_km_s"] == pytest.approx(area(0.2, 100), rel=0.1)
    assert absorption["flux_k_km_s"] == pytest.approx(-area(0.2, 100), rel=0.1)


@given(
    seed=st.integers(0, 1000),
    channels=st.sampled_from([8, 9, 20, 45, 128]),
    stay=st.integers(1, 4),
    cycles=st.integers(1, 3),
    size=st.sampled_from([0, 0.05, 1, 100]),
    kind=st.sampled_from(["walk", "step", "noise", "broad", "edge"]),
)
def test_any_spectrum_gives_sound_windows_and_verdicts(seed, channels, stay, cycles, size, kind):
    f, random = np.linspace(129, 131, channels), np.random.default_rng(seed)
    shapes = {
        "walk": random.normal(size=channels).cumsum() / 10,
        "step": 1.0 * (f > random.uniform(129, 131)),
        "noise": random.uniform(size=channels),
        "broad": gauss(1, random.uniform(500, 4000))(f),
        "edge": gauss(1, 300, 129)(f),
    }
    data = scan(lambda _: size * shapes[kind], f=f, seed=seed, cycles=cycles, stay=stay, t_rx=400)
    result = fpsw.reduce(data)
    assert np.isfinite(result["unbiased"]).any()
    assert (np.isfinite(result["unbiased"]) == (result["unbiased_err"] > 0)).all()
    for line in result.attrs["boards"]["1"]["lines"]:
        low, high = line["window_ghz"]
        step = f[1] - f[0]
        assert 129 - 0.51 * step <= low < high <= 131 + 0.51 * step
        assert line["detected"] and abs(line["snr"]) >= 1 and line["false_alarm"] < 0.01


@pytest.mark.long
def test_a_wave_that_every_night_shares_is_no_line_in_their_stack():
    def nights(*signals):
        results = {str(seed): fpsw.reduce(scan(*signals, seed=seed)) for seed in range(16)}
        for name, result in results.items():
            result.attrs["observation"]["label"] = name
        return results

    def wave(f):
        return 0.001 * np.sin(5 * np.pi * across(f))

    alone = nights(wave)
    assert sum(bool(n.attrs["boards"]["1"]["baseline"]["parts"]) for n in alone.values()) < 8
    stack = in_memory.stack(alone)
    assert not stack.attrs["lines"] and stack.attrs["bands"][0]["baseline"]["parts"]
    assert 0.8 < rms(stack["unbiased"] / stack["unbiased_err"]) < 1.2
    (line,) = sure(in_memory.stack(nights(wave, gauss(0.01))).attrs)
    assert agrees(line, area(0.01))
