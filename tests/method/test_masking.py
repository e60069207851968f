"""What is flagged enters no estimate, and masking neither removes a line nor makes one."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reported import findings
from test_doubts import KM_S, night

import fpsw
import wares_archives as wares
from doubt_trials import DUMP, FREQUENCY, ON, observed
from fpsw.method.prepare.interference import bursts, sum_threshold, with_wings
from fpsw.stages.table import BIN, INTEGRATE
from helpers import records, reduce_archive
from map_trials import chain
from simulated_gbt import T_SYS, Night

SIGMA = 0.1  # K, of one dump of `observed`


def board(kelvin, **settings):
    data = observed(kelvin, np.random.default_rng(0))
    return fpsw.reduce(data, r=0, k=0, boards=1, **settings).attrs["boards"]["1"]


def same(one, other):
    for name in ("unbiased", "unbiased_err", "t_sys"):
        np.testing.assert_allclose(one[name], other[name], rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("argus", [False, True])
def test_flagged_green_bank_data_enter_nothing(tmp_path, argus):
    own = Night(noise=1, receiver="RcvrArray75_115", diode=0.0).vane() if argus else Night(noise=1)
    science = len(own.rows)
    own.on_off().on_off().write(tmp_path / "clean.fits")
    flags = {"flag_frequencies": [23.697, 23.6982], "flag_times": [61, 79], "r": 0, "k": 0}
    times = sorted({row["DATE-OBS"] for row in own.rows[science:]})
    for row in own.rows[science:]:
        row["DATA"][345:450] *= 1 + 30 * own.random.random(105, np.float32)
        row["DATA"] *= 3 if row["DATE-OBS"] in times[4:6] and row["CAL"] == "F" else 1
    own.write(tmp_path / "dirty.fits")
    same(*(fpsw.reduce(tmp_path / f"{name}.fits", **flags) for name in ("clean", "dirty")))


@pytest.mark.parametrize("load", ["hot", "t_sys"])
def test_flagged_neutral_data_enter_nothing(load):
    clean = observed(ON * night().line, np.random.default_rng(0)).isel(board=[0])
    if load == "t_sys":
        clean = clean.drop_vars("hot").assign(t_sys=("channel", np.full(512, 100.0)))
    dirty = clean.copy(deep=True)
    dirty["power"][:, :, 31:190] *= 1 + 30 * np.random.default_rng(1).random((len(DUMP), 159))
    dirty["power"][:, 20:27] *= 3
    dirty[load][31:190] *= 10
    flags = {"flag_frequencies": FREQUENCY[[31, 189]], "flag_times": [20.5, 26.5], "bin": 2}
    same(*(fpsw.reduce(data, r=0, k=0, **flags) for data in (clean, dirty)))


def test_flagged_sequoia_data_enter_nothing(tmp_path):
    wares.written(tmp_path, wares.PS)
    flags = {"flag_frequencies": sorted(wares.PS.frequency(0)[[20, 70]]), "boards": 1}
    clean = wares.chain(tmp_path, **flags)[INTEGRATE]
    with wares.editing(wares.roach_file(tmp_path)) as file:
        counts = file[wares.DATA + "Data"][:]
        counts[::7, 22:68] *= 30
        file[wares.DATA + "Data"][:] = counts
    same(clean, wares.chain(tmp_path, **flags)[INTEGRATE])


def test_flagged_b4r_data_enter_nothing(archive):
    frequency = reduce_archive(archive, boards=1, bin=4096).binned["frequency"].values[0]
    flags = {"flag_frequencies": sorted(frequency[[0, 1]]), "flag_times": [0, 3], "boards": 1}
    clean = reduce_archive(archive, **flags).spectrum
    for cal in (False, True):
        records(archive, cal=cal)["array"][::3, 2100:6000] *= 30
    records(archive)["array"][1] *= 5
    same(clean, reduce_archive(archive, **flags).spectrum)


def test_an_off_that_stayed_on_the_source_is_left_out_of_neutral_data():
    seen = (ON == 1) | (DUMP < 18)
    data = observed(seen * night(300).line, np.random.default_rng(0))
    data = data.assign(ra=("time", 80 + 0.5 * ~seen[:, 0]), dec=("time", np.full(len(DUMP), 30.0)))
    result = fpsw.reduce(data, r=0, k=0, boards=1)
    (line,) = result.attrs["boards"]["1"]["lines"]
    assert line["flux_k_km_s"] == pytest.approx(night(300).line.sum() * KM_S, rel=0.03)
    (code, values), *_ = findings(result).items()
    assert (code, values["dumps"], values["scans"]) == ("off_dumps_mispointed", 12, [0, 2])


def test_a_carrier_that_nobody_flagged_leaves_the_diode_s_t_sys(tmp_path):
    own = Night(noise=1).on_off()
    for row in own.rows:
        row["DATA"][400:412] += 1e6 * 500
    result = fpsw.reduce(own.write(tmp_path / "a.fits"), r=0, k=0).attrs["boards"]["1"]
    assert result["t_sys_k"] == pytest.approx(T_SYS, rel=0.02)


@pytest.mark.parametrize("fwhm", [1.5, 6])
def test_a_line_that_varies_and_is_in_the_off_too_keeps_its_peak(fwhm):
    line = night(fwhm=fwhm).line
    line *= 20 / line.max()
    level = 0.4 * (1 + 0.5 * np.sin(DUMP * 1.7)) + ON
    facts = board(line * level, line_windows=FREQUENCY[[235, 265]])
    truth = line.sum() * KM_S * (level[ON == 1].mean() - level[ON == 0].mean())
    assert facts["flags"]["channels_spur"] == facts["flags"]["masked_samples"] == 0
    assert facts["lines"][0]["flux_k_km_s"] == pytest.approx(truth, rel=0.03)
    assert "off" in facts["lines"][0]["doubts"]


@pytest.mark.parametrize(("east", "size"), [(0, 0), (45, 0), (0, 80)])
def test_a_narrow_bright_line_in_a_map_is_not_masked(east, size):
    along, rng = np.arange(-60, 61, 4.0), np.random.default_rng(0)
    dx, dy = np.tile(along, len(along)), np.repeat(along, len(along))
    seen = 0.5 ** (4 * ((dx - east) ** 2 + dy**2) / (14**2 + size**2))
    power = (100 + 200 * np.outer(seen, np.arange(64) == 30)) * rng.normal(1, 3e-3, (len(dx), 64))
    data = observed(0, rng).isel(board=0, drop=True, channel=slice(64)).drop_dims("time")
    data = data.assign(power=(("time", "channel"), power), dx=("time", dx), dy=("time", dy))
    flags = chain(data.assign_attrs(beam=14.0).assign_coords(time=0.1 * np.arange(len(dx))))[
        BIN
    ].attrs["boards"]["1"]["flags"]
    assert flags["channels_spur"] == flags["spike_samples"] == flags["burst_samples"] == 0


def test_a_carrier_that_rings_makes_no_line_and_hides_none():
    own = night(centre=150.4)
    (line,) = board(own.carrier() + ON * night(centre=330).line)["lines"]
    assert line["window_ghz"][0] < FREQUENCY[330] < line["window_ghz"][1] and not line["doubts"]


def test_bursts_too_faint_for_a_spike_are_flagged():
    burst = np.zeros((len(DUMP), 512))
    burst[[7, 8, 20, 55], 100:130] = burst[30:46, 400] = 3 * SIGMA
    facts = board(burst + ON * night().line)
    assert len(facts["lines"]) == 1 and facts["flags"]["spike_samples"] == 0
    assert 120 <= facts["flags"]["burst_samples"] < 450


@pytest.mark.parametrize(("dumps", "channels"), [(4, 8192), (6, 4096), (200, 128)])
def test_noise_has_no_bursts(dumps, channels):
    power = np.random.default_rng(0).normal(1, 0.01, (2 * dumps, channels))
    assert not bursts(power, np.split(np.arange(2 * dumps), 2), np.ones(2 * dumps), 7).any()


@given(st.integers(0, 1000), st.sampled_from([1, 2, 4, 8, 16]), st.booleans())
def test_sum_threshold_flags_a_run_of_twice_its_threshold(seed, length, across):
    values = np.random.default_rng(seed).normal(size=(80, 80))
    values[30 : 30 + length, 40] += 14 / np.sqrt(length)
    flagged = sum_threshold(values.T, 7).T if across else sum_threshold(values, 7)
    assert flagged[30 : 30 + length, 40].all() and not np.delete(flagged, np.s_[35:46], 1).any()


@given(st.lists(st.booleans(), min_size=1, max_size=14))
def test_wings_are_those_of_the_plain_definition(flags):
    size = len(flags)
    stretches = [(i, j) for i in range(size) for j in range(i + 1, size + 1)]
    share = {(i, j): np.mean(flags[i:j]) for i, j in stretches}
    for place, flagged in enumerate(with_wings(np.array([flags]))[0]):
        best = max(own for (i, j), own in share.items() if i <= place < j)
        assert flagged == (best > 0.6) or best == 0.6
