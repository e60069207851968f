"""The figures with a row for each board: checks, the choice of r, k and w, and flags."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fpsw.arrays import Flag
from fpsw.method.bandpass import RawFlag
from fpsw.products.plots import canvas
from fpsw.products.plots.canvas import COLOURS, NAMES, Sheet
from fpsw.stages.layout import board_arrays, each_board


def _checks_layout(figure: Figure, boards: int, injected: bool) -> list[Axes]:
    widths = [3.7, 2.3] if injected else [6.4]
    axes = canvas.grid(figure, widths, [1.05] * boards, (0.75, 0.3), top=0.6)
    for panel in axes[:: len(widths)]:
        panel.set_ylabel("Null / error")
    axes[0].set_title("Null spectrum; band: 1σ")
    if injected:
        axes[1].set_title("Injected lines")
        for panel in axes[1::2]:
            panel.set(ylabel="Response", ylim=(-0.1, 1.6))
    for panel in axes[-len(widths) :]:
        panel.set_xlabel("Frequency (GHz)")
    return axes


def checks(sheet: Sheet, spectrum: xr.Dataset, injection: dict[str, Any] | None) -> None:
    axes = canvas.blank(_checks_layout, spectrum.sizes["board"], injection is not None)
    panels = iter(axes)
    for board, arrays in each_board(spectrum):
        frequency, panel = arrays["frequency"], next(panels)
        span = (frequency.min(), frequency.max())
        null = spectrum.attrs["boards"][str(board)]["checks"].get("null")
        pulls = arrays["null"] / arrays["unbiased_err"]
        canvas.error_band(panel, np.array(span), np.ones(2), "0.3")
        canvas.trace(panel, frequency, pulls, "0.2")
        verdict = f"rms {null['rms_over_error']:.2f}, p = {null['p_value']:.2g}" if null else "none"
        canvas.corner(panel, f"Board {board}: {verdict}")
        reach = np.fmax.reduce(np.abs(pulls), initial=3.5)
        panel.set(xlim=span, ylim=(-1.1 * reach, 1.6 * reach))
        if injection:
            trial, panel = injection["boards"][str(board)], next(panels)
            panel.plot(span, [1, 1], color="0.8")
            for i, (method, responses) in enumerate(trial["responses"].items()):
                panel.plot(trial["centres_ghz"], responses, ".-", color=COLOURS[method])
                place: dict[str, Any] = {
                    "transform": panel.transAxes,
                    "size": 8,
                    "color": COLOURS[method],
                }
                panel.text((0.02, 0.33, 0.76)[i], 0.85, NAMES[method], **place)
            panel.set_xlim(span)
    sheet.save(axes, "checks")


def _choices_layout(figure: Figure, boards: int) -> list[Axes]:
    axes = canvas.grid(figure, [1.7, 4.1], [1.05] * boards, (0.7, 0.55), top=0.75)
    for modes, mask in zip(axes[::2], axes[1::2], strict=True):
        modes.set(yscale="log", ylabel="Power / edge")
        canvas.plain_log_ticks(modes.yaxis, (1,))
        modes.yaxis.get_major_locator().set_params(numticks=4)  # type: ignore[call-arg]
        modes.locator_params(axis="x", integer=True, nbins=4)
        mask.set_ylabel("S/N")
    axes[-2].set_xlabel("Drift mode")
    axes[-1].set_xlabel("Frequency (GHz); shaded: GoDec's mask")
    return axes


def choices(sheet: Sheet, spectrum: xr.Dataset) -> None:
    axes = canvas.blank(_choices_layout, spectrum.sizes["board"])
    rows = zip(each_board(spectrum), axes[::2], axes[1::2], strict=True)
    for (board, arrays), modes, mask in rows:
        facts = spectrum.attrs["boards"][str(board)]
        godec, power = facts["godec"], np.clip(facts["drift"]["power_over_edge"] or [1], 0.1, None)
        number = np.arange(1, len(power) + 1)
        modes.plot([0, len(power) + 1], [1, 1], color="0.7")
        for part, colour in (
            (number <= godec["r"], COLOURS["godec"]),
            (number > godec["r"], "0.5"),
        ):
            modes.plot(number[part], power[part], "o", color=colour, markersize=3.5)
        modes.set(xlim=(0, len(power) + 1), ylim=(0.3, 3 * max(4, power.max())))
        canvas.corner(modes, f"Board {board}", right=True)

        order = np.argsort(arrays["frequency"])
        frequency, snr = (
            arrays["frequency"][order],
            (arrays["unbiased"] / arrays["unbiased_err"])[order],
        )
        canvas.strips(mask, frequency, arrays["theta"][order] == 1, 1, "#fbd9bd")
        canvas.trace(mask, frequency, snr, COLOURS["unbiased"])
        mask.set(xlim=(frequency[0], frequency[-1]), ylim=canvas.limits(snr))
        for panel, keys in ((modes, "r"), (mask, "kw")):
            reasons = "\n".join(f"{key} = {godec[key]}: {godec['why'][key]}" for key in keys)
            x = -0.35 if panel is modes else 0
            panel.text(x, 1.03, reasons, transform=panel.transAxes, size=7.5, va="bottom")
    sheet.save(axes, "choices")


def _flags_layout(figure: Figure, boards: int) -> list[Axes]:
    axes = canvas.grid(figure, [6.4], [0.95] * boards, (0, 0.3), top=0.8)
    for panel in axes:
        panel.set_ylabel("GHz")
        panel.tick_params(labelbottom=panel is axes[-1])
    axes[-1].set_xlabel("Dump")
    key = "White: whole. Orange: some raw channels lost. Black: masked. Grey: no dump."
    axes[0].set_title(key, size=8.5, y=1.22)
    return axes


def flags(sheet: Sheet, binned: xr.Dataset, x: xr.Dataset) -> None:
    axes = canvas.blank(_flags_layout, x.sizes["board"])
    for (board, arrays), panel in zip(each_board(x), axes, strict=True):
        raw, frequency = board_arrays(binned, board), arrays["frequency"]
        size = binned.attrs["settings"]["bin"]
        steady = np.add.reduceat(raw["raw_flag"] != RawFlag.GOOD, np.arange(len(frequency)) * size)
        level = np.where(np.isnan(arrays["X"]), 2, (raw["lost"] > 0) | (steady > 0)).astype(np.int8)
        level[raw["flag"] == Flag.ABSENT] = 3
        image = level[:, np.argsort(frequency)].T
        # The worst in each pixel, so that a lone flag stays in sight.
        for axis, pixels in enumerate((100, canvas.MAX_PIXELS)):
            starts = np.unique(
                np.linspace(0, image.shape[axis], pixels, endpoint=False).astype(int)
            )
            image = np.maximum.reduceat(image, starts, axis)
        palette = np.array([[255] * 3, [240, 130, 20], [0] * 3, [190] * 3], np.uint8)
        extent = (0, len(level), frequency.min(), frequency.max())
        panel.imshow(
            palette[image], origin="lower", extent=extent, aspect="auto", interpolation="nearest"
        )
        panel.set(xlim=extent[:2], ylim=extent[2:])
        counts = x.attrs["boards"][str(board)]["flags"]
        note = (
            f"Board {board}: {counts['flagged_share']:.2%} flagged; "
            f"{counts['dumps'] - counts['dumps_good']} dumps, "
            f"{len(raw['raw_flag']) - counts['channels_good']} raw channels, "
            f"{counts['spike_samples']} spikes, {counts['invalid_samples']} invalid samples"
        )
        panel.text(0, 1.03, note, transform=panel.transAxes, size=8.5, va="bottom")
    sheet.save(axes, "flags")
