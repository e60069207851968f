import numpy as np
from matplotlib.image import imread

import fpsw
from fpsw.products.plots import canvas, checks, spectra
from fpsw.stages.layout import board_arrays
from helpers import series


def draw(folder, result):
    sheet = canvas.sheet(folder, ["png"], r"$\frac{$", {})
    spectra.board_spectra(sheet, 1, board_arrays(result, 1), result.attrs["boards"]["1"])
    checks.choices(sheet, result)
    checks.checks(sheet, result, None)
    return [imread(path) for path in sorted(folder.iterdir())]


def test_a_reused_figure_keeps_nothing_of_the_last(tmp_path):
    one, other = fpsw.reduce(series()), fpsw.reduce(series(64, lo1=150.0, drift=3, cycles=1))
    canvas._built.cache_clear()
    fresh = draw(tmp_path / "fresh", one)
    between = draw(tmp_path / "between", other)
    for first, middle, again in zip(fresh, between, draw(tmp_path / "again", one), strict=True):
        assert np.array_equal(first, again) and not np.array_equal(first, middle)


def test_the_fast_png_is_matplotlibs_picture(tmp_path):
    ours = draw(tmp_path / "ours", fpsw.reduce(series()))[0]
    canvas._built(spectra._board_layout)[0].figure.savefig(tmp_path / "theirs.png")
    theirs = imread(tmp_path / "theirs.png")[..., :3]

    def ink(image):
        """In blocks, as text is placed to the nearest pixel."""
        rows, columns = (side // 16 for side in image.shape[:2])
        return image[: rows * 16, : columns * 16].reshape(rows, 16, columns, 16, 3).mean((1, 3))

    assert ours.shape == theirs.shape
    assert abs(ink(ours) - ink(theirs)).max() < 0.06
