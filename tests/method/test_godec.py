import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fpsw
from fpsw.method.paper.godec import godec
from fpsw.simulate.scenarios import CO43
from fpsw.simulate.sky import Line
from helpers import WINDOW, series


def plain_godec(x, on, r, k, w, iterations, sparse_id="psw", emission_only=False):
    """The paper's algorithms, line by line, with a full SVD."""
    sparse = np.zeros_like(x)
    for _ in range(iterations):
        mean = (x - sparse).mean(axis=0)
        u, s, vt = np.linalg.svd(x - sparse - mean, full_matrices=False)
        low = mean + u[:, :r] * s[:r] @ vt[:r]
        values = (x - low)[on].mean(axis=0) if sparse_id == "psw" else (x - low).ravel()
        if sparse_id == "psw" and w:
            padded = np.pad(values, w // 2, mode="symmetric")
            values = np.array([np.median(padded[i : i + w]) for i in range(len(values))])
        chosen = np.zeros(len(values), bool)
        chosen[np.argsort(values if emission_only else -abs(values), kind="stable")[:k]] = True
        omega = np.outer(on, chosen) if sparse_id == "psw" else chosen.reshape(x.shape)
        sparse = omega * (x - low)
    return low, sparse


@given(
    seed=st.integers(0, 1000),
    shape=st.sampled_from([(60, 24), (24, 60)]),
    r=st.integers(0, 4),
    k=st.integers(0, 8),
    w=st.sampled_from([0, 3, 5]),
    sparse_id=st.sampled_from(["psw", "elementwise"]),
    emission_only=st.booleans(),
)
def test_agrees_with_a_full_svd(seed, shape, r, k, w, sparse_id, emission_only):
    random = np.random.default_rng(seed)
    on = np.arange(shape[0]) // 4 % 2 == 1
    x = 5 * random.normal(size=(shape[0], 2)) @ random.normal(size=(2, shape[1]))
    x += random.normal(size=shape) + 50
    x[np.ix_(on, range(8, 12))] -= 2
    options = {"sparse_id": sparse_id, "emission_only": emission_only}
    fast = godec(x, on, r, k, w, max_iterations=15, **options)
    low, sparse = plain_godec(x, on, r, k, w, fast.iterations, **options)
    np.testing.assert_allclose(fast.low_rank(), low, atol=1e-7)
    np.testing.assert_allclose(fast.values, sparse[:, fast.theta], atol=1e-7)
    np.testing.assert_array_equal(fast.theta, sparse.any(axis=0))


def test_whole_spectrum_agrees_with_the_paper_equations():
    data = series()
    result = fpsw.reduce(data, r=5, k=25, w=5, weighting="uniform", line_windows=WINDOW)
    power, hot, on = data["power"][0].values, data["hot"][0].values, data["state"].values == "ON"
    x = np.log((hot - power) / 273)
    low, _ = plain_godec(x, on, 5, 25, 5, result.attrs["boards"]["1"]["godec"]["iterations"])
    np.testing.assert_allclose(
        result["godec"][0], 273 * (1 - np.exp(x - low))[on].mean(0), atol=1e-8
    )

    blocks = np.arange(600).reshape(60, 10)
    offs = [np.average(power[rows], 0, data["exposure"].values[rows]) for rows in blocks[::2]]
    spectra = []
    for i, rows in enumerate(blocks[1::2]):
        off = np.mean(offs[i : i + 2], axis=0)
        spectra += list(273 * (power[rows] - off) / (hot - off))
    frequency, mean = data["frequency"][0].values, np.mean(spectra, axis=0)
    free = (frequency < 129.4) | (frequency > 129.9)
    mean -= np.polyval(np.polyfit(frequency[free], mean[free], 1), frequency)
    np.testing.assert_allclose(result["conventional"][0], mean, atol=1e-8)


def test_stopping_is_unit_free_and_recorded():
    data = series(drift=3)
    x, on = np.log(data["hot"][0].values - data["power"][0].values), data["state"].values == "ON"
    one, other = godec(x, on, 4, 15, 5), godec(1e3 * x + 50, on, 4, 15, 5)
    assert one.converged and 3 < one.iterations == other.iterations
    longer = godec(x, on, 4, 15, 5, tolerance=1e-9, max_iterations=500)
    spectra = [(x - result.low_rank())[on].mean(axis=0) for result in (one, longer)]
    assert abs(spectra[0] - spectra[1]).max() < 0.02 * spectra[1].std()
    capped = fpsw.reduce(data, max_iterations=2).attrs["boards"]["1"]["godec"]
    assert (capped["iterations"], capped["stopped_by"]) == (2, "max_iterations")


@pytest.mark.parametrize(("off_dumps", "share"), [(10, 1 / 2), (5, 1 / 3)])
def test_response_outside_the_mask_is_the_share_of_off_time(off_dumps, share):
    settings = {"r": 2, "k": 0, "weighting": "uniform"}
    narrow = (Line(CO43.frequency(1, 128)[70], 2e-3, 5.0),)
    data = series(lines=narrow, off_dumps=off_dumps, drift=0.3)
    before = fpsw.reduce(series(lines=(), off_dumps=off_dumps, drift=0.3), **settings)
    change = fpsw.reduce(data, **settings)["godec"] - before["godec"]
    measured = float(change[0, 70] / data["truth"][0, 70])
    assert measured == pytest.approx(share, abs=0.03)
    assert float(before["godec_response"][0, 70]) == pytest.approx(measured, abs=0.02)


def test_auto_masks_the_line_and_nothing_on_blank_sky():
    result = fpsw.reduce(series(drift=3))
    chosen = result.attrs["boards"]["1"]["godec"]
    assert chosen["r"] == 5  # water vapour, gain and three waves
    assert 12 <= chosen["k"] <= 26 and "noise" in chosen["why"]["k"]
    assert result["theta"][0, int(series()["truth"][0].values.argmax())] == 1
    blank = fpsw.reduce(series(lines=(), drift=0))
    assert [blank.attrs["boards"]["1"]["godec"][key] for key in "rkw"] == [0, 0, 0]
    assert not blank["theta"].any()


def test_a_board_overrides_its_observation():
    result = fpsw.reduce(series(boards=(1, 3)), r=3, k=20, per_board={3: {"k": 7}})
    assert result["theta"].sum("channel").values.tolist() == [20, 7]
    assert result.attrs["boards"]["3"]["godec"]["r"] == 3
    with pytest.raises(fpsw.FpswError, match=r"`k: 128` is too large.*at most 127"):
        fpsw.reduce(series(), k=128)
