import re
import tracemalloc
from dataclasses import fields, replace
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.image import imread
from scipy.ndimage import convolve1d

from fpsw.facts.lines import Component
from fpsw.facts.observation import Observation
from fpsw.products import resolution
from fpsw.products.place import Place
from fpsw.products.plots import canvas, dumps, flags, lines, thinning
from fpsw.products.plots.combined import combined_spectrum, spectrum_figure
from fpsw.products.velocity_axis import line_axis
from fpsw.readers.neutral import scan as neutral
from fpsw.results.calibrated import CalibratedScan
from fpsw.results.combined import CombinedSpectrum
from fpsw.results.header import Header
from fpsw.settings.model import Settings, checked
from fpsw.stages.plot import plot
from fpsw.stages.plot_diagnostics import plot_diagnostics
from fpsw.stages.table import AVERAGE, BIN, GODEC, INTEGRATE, X
from helpers import ROOT, WINDOW, rms, series
from in_memory import Stores

STORES = {"binned": BIN, "x": X, "godec": GODEC, "spectrum": INTEGRATE, "average": AVERAGE}


def reduced(data, **keys):
    settings = checked(Settings, keys, "test")
    chain = Stores(neutral.open_scan(data, "", settings), neutral.open_loads(data, ""), settings)
    return SimpleNamespace(**{name: chain.results[stage] for name, stage in STORES.items()})


def place(folder, name="name"):
    return Place(folder, name, None, None, [], [])


def blank_sheet(folder, name="name", formats=("png",)):
    return canvas.sheet(place(folder, name), formats, Observation())


def plot_summary(folder, made, name="name", formats=("png",)):
    settings = Settings(plot_formats=list(formats))
    plot(place(folder, name), made.spectrum, made.average, None, settings)


def draw(folder, made, name="name", formats=("png",)):
    plot_summary(folder, made, name, formats)
    stores = made.binned, made.x, made.godec, made.spectrum, made.average
    plot_diagnostics(place(folder, name), *stores, None, Settings(plot_formats=list(formats)))
    return {path.stem: imread(path) for path in folder.glob("plots/*.png")}


@pytest.fixture(scope="module")
def small():
    return reduced(series(cycles=10))


@pytest.fixture(scope="module")
def wide():
    data = series(2048, cycles=6)
    data["power"][{"channel": slice(0, 2048, 9), "time": slice(3, None, 11)}] = np.nan
    return reduced(data, bin=1)


def test_the_summary_is_the_spectra_and_the_diagnostics_are_the_rest(tmp_path, small):
    plot_summary(tmp_path, small)
    assert {path.name for path in tmp_path.glob("plots/*")} == {"average.png", "board1_spectra.png"}
    kinds = ("spectra", "baseline", "decomposition", "covariance", "histogram", "noise_time")
    kinds += ("cycles",)
    names = {"average", "checks", "choices", "flags", "line1", *(f"board1_{k}" for k in kinds)}
    assert set(draw(tmp_path, small, formats=("png", "pdf"))) == names
    assert {path.stem for path in tmp_path.glob("plots/*.pdf")} == names


def test_a_reused_figure_keeps_nothing_of_the_last(tmp_path, small):
    other = reduced(series(64, lo1=150.0, drift=3, cycles=1))
    canvas._built.cache_clear()
    fresh = draw(tmp_path / "fresh", small)
    between = draw(tmp_path / "between", other, "other", ("png", "pdf"))
    for name, again in draw(tmp_path / "again", small).items():
        assert np.array_equal(fresh[name], again) and not np.array_equal(again, between.get(name))


@pytest.mark.filterwarnings("error:Glyph")
@pytest.mark.parametrize("name", [r"$\frac{$", "ρ Oph {A}", "$x_1$"])
def test_a_name_is_plain_text(tmp_path, small, name):
    sheet = blank_sheet(tmp_path, name, ["png", "pdf"])
    combined_spectrum(sheet, small.average)
    (title,) = spectrum_figure(small.average, name).texts
    assert title.get_text() == name and not title.get_parse_math()


def test_only_matplotlibs_public_names_are_used():
    for path in (ROOT / "scripts/fpsw/products/plots").glob("*.py"):
        assert not re.search(r"\._[a-z]|Renderer|method-assign", path.read_text()), path


def test_a_lazy_store_is_read_a_board_at_a_time(tmp_path):
    whole = xr.Dataset({"X": (("board", "cell"), np.ones((8, 2**18)))}, {"board": range(1, 9)})
    whole.to_zarr(tmp_path / "x.zarr", zarr_format=2, encoding={"X": {"chunks": (1, 2**18)}})
    lazy = xr.open_dataset(tmp_path / "x.zarr", engine="zarr")
    tracemalloc.start()
    x = CalibratedScan(header=Header(), data=lazy, boards={})
    assert all(x.arrays(board).X.all() for board in range(1, 9))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < whole.nbytes / 2


def board_dumps(made):
    stored = made.x.arrays(1)
    line = made.spectrum.data["line_mask"].values[0] == 1
    cleaned = {"unbiased": dumps.unbiased_dumps(stored, made.spectrum.estimator(1))}
    cleaned["godec"] = made.godec.data["t_ast"].values[0]
    return dumps.DumpsByMethod(stored, cleaned, line, 1), np.arange(len(line))


@pytest.mark.parametrize("changes", [{}, {"drift": 10}])
def test_the_unbiased_dumps_add_up_to_the_spectrum_and_its_errors(changes):
    made = reduced(series(512, cycles=10, **changes), bin=1)
    own, channels = board_dumps(made)
    methods, whole = own.on_source()
    stored, error = (made.spectrum.data[name].values[0] for name in ("unbiased", "unbiased_err"))
    assert rms((whole.shares[whole.on] @ methods["unbiased"] - stored) / error) < 0.1
    time, scatter = dumps.scatters(own, channels)[1]["unbiased"]
    assert scatter[-1] == pytest.approx(rms(error[~own.line]), rel=0.1)
    assert scatter[np.argmin(abs(time - time[-1] / 2))] == pytest.approx(2**0.5 * scatter[-1], 0.15)


def test_flags_show_where_they_were_typed():
    made = reduced(series(cycles=6), flag_times=[[65, 69]], flag_frequencies=[[130.5, 130.7]])
    drawn = flags.flag_map(made.binned, 1, made.x.data["X"].values[0])
    masked, absent = drawn.levels == flags.MASKED, drawn.levels == flags.ABSENT
    seconds = np.linspace(*drawn.extent[:2], masked.shape[1])[masked.all(axis=0)]
    ghz = np.linspace(*drawn.extent[2:], masked.shape[0])[(masked | absent).all(axis=1)]
    assert seconds[[0, -1]] == pytest.approx([65, 69], abs=1.5)
    assert ghz[[0, -1]] == pytest.approx([130.5, 130.7], abs=0.04)


def without_matrix(result):
    return replace(result, data=result.data.drop_vars("unbiased_cov"))


def test_means_of_correlated_channels_have_the_errors_of_the_covariance():
    data = series(1024, cycles=6)
    data["power"].values[:] = convolve1d(data["power"].values, [0.25, 0.5, 0.25], mode="nearest")
    made, size = reduced(data, bin=1, line_windows=WINDOW), 8
    sums = np.kron(np.eye(1024 // size), np.ones(size) / size)
    exact = np.sqrt(np.diag(sums @ made.average.data["unbiased_cov"].values @ sums.T))
    assert np.median(exact) > 1.4 * np.median(made.average.data["unbiased_err"]) / size**0.5
    np.testing.assert_allclose(resolution.band_channels(made.average, 1).shown(size).error, exact)
    # Above 1,024 channels, the stores hold no matrix.
    wide_band = resolution.band_channels(without_matrix(made.average), 1)
    wide_board, _ = resolution.board_channels(without_matrix(made.spectrum).arrays(1))
    for channels in (wide_band, wide_board):
        assert np.median(channels.shown(size).error / exact) == pytest.approx(1, abs=0.08)


def test_a_faint_line_gets_a_resolution_at_which_it_shows(wide):
    (line,) = wide.average.facts.lines
    band = resolution.band_channels(wide.average, 1)
    for size in (band.size_for_line(line), band.size_for_band([line])):
        shown = band.shown(size).within(line.window_ghz)
        assert len(shown.values) >= 8 and max(shown.values / shown.error) > 3.5


def test_a_flagged_stretch_stays_a_gap():
    made = reduced(series(cycles=4), flag_frequencies=[[130.5, 130.7]])
    for size in (1, 3):
        shown = resolution.band_channels(made.average, 1).shown(size)
        (gap,) = np.flatnonzero(np.isnan(shown.values))
        assert (shown.low[gap], shown.high[gap]) == pytest.approx((130.5, 130.7), abs=0.03)


def test_each_line_has_a_figure_with_its_fit_or_its_limit(tmp_path, monkeypatch):
    windows = [{"window": [129.4, 129.9], "name": r"$\frac{$"}, [130.8, 131.0]]
    average = reduced(series(cycles=10), line_windows=windows, jy_per_k=40).average.as_dataset()
    seen = {}

    def save(self, axes, name, subtitle=""):
        (panel,) = axes
        texts = [panel.get_title(), panel.get_xlabel(), panel.get_ylabel()]
        seen[name] = " ".join(texts + [text.get_text() for text in panel.texts]), list(panel.lines)

    monkeypatch.setattr(canvas.Sheet, "save", save)
    first = average.attrs["lines"][0]
    part = dict.fromkeys((own.name for own in fields(Component)), 1.0) | {"fwhm_km_s": 100}
    first["components"] = [part | {"peak_k": 0.01, "centre_ghz": at} for at in (129.6, 129.8)]
    first |= {"fit_poor": True, "components_chi2_reduced": 4.0}
    lines.line_figures(blank_sheet(tmp_path), CombinedSpectrum.of(average))
    text, (_, total, *parts) = seen["line1"]
    assert "POOR FIT. Two Gaussians" in text and "LSRK (km/s)" in text and "(mJy)" in text
    assert len(parts) == 2 and total.get_ydata().max() == pytest.approx(400, rel=0.01)
    velocity = parts[0].get_xdata()[parts[0].get_ydata().argmax()]
    assert velocity == pytest.approx(299_792.458 * (1 - 129.6 / first["centroid_ghz"]), abs=5)
    assert "Not detected: <" in seen["line2"][0] and len(seen["line2"][1]) == 1

    average.attrs["lines"] = [average.attrs["lines"][1]] * 20 + [first]
    seen.clear()
    lines.line_figures(blank_sheet(tmp_path), CombinedSpectrum.of(average))
    assert len(seen) == lines.MAX_FIGURES and "line21" in seen


def test_a_nearby_line_is_drawn_against_its_radio_velocity(small):
    line = small.average.facts.lines[0]
    header = replace(small.average.header, observation=Observation(lsrk_factor=1.0001))
    axis = line_axis(header, replace(line, rest_frequency_ghz=130.0))
    assert axis.label.startswith("Radio velocity, LSRK")
    assert axis.of(129.7) == pytest.approx(299_792.458 * (1 - 129.7 * 1.0001 / 130))


def test_averaging_first_gives_the_covariance_of_the_averages(wide):
    own, channels = board_dumps(wide)
    assert np.isnan(own.stored.Y).any()
    _, matrices = dumps.correlations(own, channels)
    for method, values in own.on_source()[0].items():
        expected = np.corrcoef(thinning.shrunk(values, 1, 256).T)
        assert np.abs(matrices[method] - expected).mean() < 0.01


def test_some_of_the_channels_give_the_scatter_of_all(wide, monkeypatch):
    every, exact = dumps.scatters(*board_dumps(wide))
    monkeypatch.setattr(dumps, "MAX_SCATTER_CELLS", wide.x.data["Y"].size // 2)
    step, thinned = dumps.scatters(*board_dumps(wide))
    assert (every, step) == (1, 2)
    for method, curve in exact.items():
        np.testing.assert_allclose(thinned[method], curve, rtol=0.1)


def test_a_narrow_line_stays_in_sight_among_thousands_of_channels(tmp_path):
    frequency, values = np.linspace(1, 2, 32768), np.zeros(32768)
    values[12345], values[:3000] = 7, np.nan
    panel = Figure().add_subplot()
    canvas.crowded_trace(panel, frequency, values, "black")
    (outline,) = panel.collections[0].get_paths()
    assert outline.vertices[:, 1].max() == 7 and outline.vertices[:, 0].min() > 1.08


def test_an_axis_that_is_reused_looks_as_matplotlib_draws_it(tmp_path, small, wide, monkeypatch):
    def plainly(figure):
        figure.canvas.draw()
        return np.asarray(figure.canvas.buffer_rgba())

    def spectra_of(made):
        plot_summary(tmp_path, made)
        return imread(tmp_path / "plots/board1_spectra.png")

    *_, reused = map(spectra_of, (small, wide, small))
    monkeypatch.setattr(canvas, "rendered", plainly)
    assert (np.abs(reused - spectra_of(small)).max(axis=2) > 0.1).mean() < 1e-4  # ticks lie on top
