"""The tables and the figure of real data in docs/validation.md."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import blank_feeds
import real_lines
from added_lines import real_sky_rows
from fpsw.products.plots.canvas import COLOURS
from fpsw.products.plots.thinning import shrunk
from real_lines import Comparison
from tables import print_table

WINDOWS = (60, 250)  # km/s
ADDED = ((10.0, 20), (10.0, 100), (3.0, 100))  # peak over a channel's noise; FWHM in km/s


def lines(folder: Path, figure: Path | None) -> None:
    compared = real_lines.comparisons(folder)
    rows = [
        [
            c.name,
            f"{c.reference:.1f}",
            f"{c.conventional / c.reference:.3f}",
            f"{c.unbiased:.1f} ± {c.error:.1f}",
            f"{c.continuum:.2f}; {c.reference_continuum:.2f}",
            ", ".join(f"{line['centroid_ghz']:.4f}" for line in c.others),
        ]
        for c in compared
    ]
    heads = ["", "Reference, K km/s", "`conventional` / reference", "`unbiased`, K km/s"]
    print_table([*heads, "Continuum; reference, K", "Other lines, GHz"], rows)
    if figure:
        _draw(figure, next(c for c in compared if c.name.startswith("W43")))


def flatness(folder: Path) -> None:
    ratios, pulls = defaultdict(list), defaultdict(list)
    for name, result in real_lines.every_spectrum(folder):
        for number, facts in result.attrs["boards"].items():
            board = result.sel(board=int(number))
            both = board["unbiased"].values, real_lines.less_polynomial(board)
            ours, by_hand = (real_lines.binned_free(board, own).std() for own in both)
            ratios[name].append(ours / by_hand)
            pulls[name].append(facts["checks"]["line_free"]["rms_over_error"])
    rows = [[name, str(len(own)), _span(own), _span(pulls[name])] for name, own in ratios.items()]
    print_table(["", "Spectra", "Scatter: `unbiased` / polynomial", "Channel pulls"], rows)


def blanks(folder: Path) -> None:
    rows = []
    for name, session in real_lines.WITHOUT_LINES.items():
        boards = real_lines.reduce_session(folder, session).attrs["boards"].values()
        ratios = [board["checks"]["noise_over_radiometer"] for board in boards]
        scatter = [board["checks"]["line_free"]["rms_over_error"] for board in boards]
        false = sum(bool(board["lines"]) for board in boards)
        rows.append([name, f"{false} of {len(boards)}", _span(ratios), _span(scatter)])
    print_table(["", "Boards with a line", "Error / radiometer", "Channel pulls"], rows)

    feeds, rows = blank_feeds.blank_feeds(folder), []
    for width in WINDOWS:
        pulls = np.ravel([blank_feeds.blank_pulls(feed, width) for feed in feeds])
        rows.append([f"None; {width} km/s declared", f"{len(pulls)}", "", "", _rms(pulls)])
    for snr, fwhm in ADDED:
        flux, pulls = np.vstack([blank_feeds.added_lines(feed, snr, fwhm) for feed in feeds]).T
        found = np.isfinite(flux)
        mean = f"{flux[found].mean():.2f} ± {flux[found].std() / np.sqrt(found.sum()):.2f}"
        cells = [f"{len(flux)}", f"{found.sum()}", mean, _rms(pulls[found])]
        rows.append([f"{snr:.0f}σ a channel, {fwhm} km/s", *cells])
    print_table(["Simulated line", "Places", "Found", "Flux / truth", "Flux pulls"], rows)
    print_table(*real_sky_rows(folder / "TRCO_230413_Ka_scan43.fits"))


def _span(values: Sequence[float]) -> str:
    return f"{min(values):.2f}–{max(values):.2f}"


def _rms(values: np.ndarray) -> str:
    return f"{np.sqrt(np.mean(values**2)):.2f}"


def _draw(path: Path, compared: Comparison) -> None:
    spectrum = compared.spectrum.sortby("frequency")
    frequency, raw, baseline, unbiased = (
        shrunk(spectrum[name].values, 0, 512)
        for name in ("frequency", "difference", "baseline", "unbiased")
    )
    figure = Figure((8.5, 4.2), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True)
    top.set_title("W43 with the Green Bank Telescope: one dump on source, one off, no settings")
    top.plot(frequency, raw, color=COLOURS["raw"], lw=0.8, label="ON − OFF")
    top.plot(frequency, baseline, color=COLOURS["baseline"], label="Continuum and baseline")
    bottom.plot(frequency, unbiased, color=COLOURS["unbiased"], lw=0.8, label="Unbiased")
    for line in spectrum.attrs["boards"][str(int(spectrum["board"]))]["lines"]:
        bottom.axvspan(*line["window_ghz"], color=COLOURS["window"], zorder=0)
        flux = f"{line['flux_k_km_s']:.1f} ± {line['flux_err_k_km_s']:.1f} K km/s"
        bottom.text(line["window_ghz"][1], 0.8 * line["peak_k"] + 0.2, f" {flux}", size=9)
    bottom.set_xlabel("Frequency (GHz)")
    for panel in (top, bottom):
        panel.set_ylabel("$T_A$ (K)")
        panel.legend(frameon=False, loc="upper left")
    figure.savefig(path, dpi=100)
