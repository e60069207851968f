import re
import tracemalloc
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
from matplotlib.image import imread

from fpsw.products.plots import canvas, dumps, spectra, thinning
from fpsw.products.plots.observation import plot_diagnostics, plot_summary
from fpsw.readers import neutral
from fpsw.settings.model import Settings, checked
from fpsw.stages.chain import Chain
from fpsw.stages.table import AVERAGE, BIN, GODEC, INTEGRATE, X
from helpers import ROOT, series

STORES = {"binned": BIN, "x": X, "godec": GODEC, "spectrum": INTEGRATE, "average": AVERAGE}


def reduced(data, **keys):
    settings = checked(Settings, keys, "test")
    chain = Chain(neutral.open_scan(data, "", settings), neutral.open_loads(data, ""), settings)
    return SimpleNamespace(**{name: chain[stage] for name, stage in STORES.items()})


def draw(folder, made, name="name", formats=("png",)):
    sheet = canvas.sheet(folder, formats, name, {})
    plot_summary(sheet, made.spectrum, made.average)
    plot_diagnostics(sheet, made.binned, made.x, made.godec, made.spectrum, None)
    return {path.stem: imread(path) for path in folder.glob("*.png")}


@pytest.fixture(scope="module")
def small():
    return reduced(series(cycles=10))


@pytest.fixture(scope="module")
def wide():
    data = series(2048, cycles=6)
    data["power"][{"channel": slice(0, 2048, 9), "time": slice(3, None, 11)}] = np.nan
    return reduced(data, bin=1)


def test_the_summary_is_the_spectra_and_the_diagnostics_are_the_rest(tmp_path, small):
    plot_summary(canvas.sheet(tmp_path, ["png"], "name", {}), small.spectrum, small.average)
    assert {path.name for path in tmp_path.iterdir()} == {"average.png", "board1_spectra.png"}
    kinds = ("spectra", "baseline", "decomposition", "covariance", "histogram", "noise_time")
    names = {"average", "checks", "choices", "flags", *(f"board1_{kind}" for kind in kinds)}
    assert set(draw(tmp_path, small, formats=("png", "pdf"))) == names
    assert {path.stem for path in tmp_path.glob("*.pdf")} == names


def test_a_reused_figure_keeps_nothing_of_the_last(tmp_path, small):
    other = reduced(series(64, lo1=150.0, drift=3, cycles=1))
    canvas._built.cache_clear()
    fresh = draw(tmp_path / "fresh", small)
    between = draw(tmp_path / "between", other, "other", ("png", "pdf"))
    for name, again in draw(tmp_path / "again", small).items():
        assert np.array_equal(fresh[name], again) and not np.array_equal(again, between[name])


@pytest.mark.filterwarnings("error:Glyph")
@pytest.mark.parametrize("name", [r"$\frac{$", "ρ Oph {A}", "$x_1$"])
def test_a_name_is_plain_text(tmp_path, small, name):
    sheet = canvas.sheet(tmp_path, ["png", "pdf"], name, {})
    spectra.combined_spectrum(sheet, small.average, "average")
    figure = canvas.blank(spectra._combined_layout, 1)[0].figure
    (title,) = figure.texts
    assert title.get_text() == name and not title.get_parse_math()


def test_only_matplotlibs_public_names_are_used():
    for path in (ROOT / "scripts/fpsw/products/plots").glob("*.py"):
        assert not re.search(r"\._[a-z]|Renderer|method-assign", path.read_text()), path


def test_a_lazy_store_is_read_a_board_at_a_time(tmp_path):
    whole = xr.Dataset({"X": (("board", "cell"), np.ones((8, 2**18)))}, {"board": range(1, 9)})
    whole.to_zarr(tmp_path / "x.zarr", zarr_format=2, encoding={"X": {"chunks": (1, 2**18)}})
    lazy = xr.open_dataset(tmp_path / "x.zarr", engine="zarr")
    tracemalloc.start()
    assert all(thinning.of_board(lazy, board, "X")["X"].all() for board in range(1, 9))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < whole.nbytes / 2


def board_dumps(made):
    stored = thinning.of_board(made.x, 1, "Y", *dumps.BY_DUMP, *dumps.BY_CHANNEL)
    line = made.spectrum["line_mask"].values[0] == 1
    return dumps.Dumps(stored, made.godec["t_ast"].values[0], line, 1), np.arange(len(line))


def test_averaging_first_gives_the_covariance_of_the_averages(wide):
    own, channels = board_dumps(wide)
    assert np.isnan(own.stored["Y"]).any()
    _, matrices = dumps.correlations(own, channels)
    for method, values in own.on_source()[0].items():
        expected = np.corrcoef(thinning.shrunk(values, 1, 256).T)
        assert np.abs(matrices[method] - expected).mean() < 0.01


def test_some_of_the_channels_give_the_scatter_of_all(wide, monkeypatch):
    every, exact = dumps.scatters(*board_dumps(wide))
    monkeypatch.setattr(dumps, "MAX_SCATTER_CELLS", wide.x["Y"].size // 2)
    step, thinned = dumps.scatters(*board_dumps(wide))
    assert (every, step) == (1, 2)
    for method, curve in exact.items():
        np.testing.assert_allclose(thinned[method], curve, rtol=0.1)


def test_a_narrow_line_stays_in_sight_among_thousands_of_channels(tmp_path):
    frequency, values = np.linspace(1, 2, 32768), np.zeros(32768)
    values[12345], values[:3000] = 7, np.nan
    (panel,) = canvas.blank(spectra._combined_layout, 1)
    canvas.crowded_trace(panel, frequency, values, "black")
    (outline,) = panel.collections[0].get_paths()
    assert outline.vertices[:, 1].max() == 7 and outline.vertices[:, 0].min() > 1.08
