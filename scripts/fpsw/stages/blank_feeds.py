"""What the feeds on blank sky have to say of an observation's lines."""

from collections.abc import Sequence

import xarray as xr
from scipy.special import ndtri

from fpsw.facts.board import BinnedBoard, ModelledBoard, read_boards
from fpsw.facts.lines import Line
from fpsw.method.lines.measure import DETECTION_SIGMA, flux
from fpsw.method.model.unbiased import Unbiased
from fpsw.method.numerics.windows import ghz_range, inside, merged
from fpsw.stages.layout import board_arrays
from fpsw.stages.stored_model import stored_difference

ONLY_BLANK = (
    "No board that was reduced is on the source, so those on blank sky take its place, and may "
    "dilute a stack. Check `boards`, the flags, and any board that was left out."
)


def is_all_blank(spectrum: xr.Dataset) -> bool:
    return not any(own.on_source for own in read_boards(BinnedBoard, spectrum.attrs).values())


def blank_warnings(spectrum: xr.Dataset, lines: Sequence[Line]) -> list[str]:
    """`lines` are the average's. Noise alone sets off each test at the rate `false_alarm`."""
    if is_all_blank(spectrum):
        return [ONLY_BLANK]
    facts, settings = read_boards(ModelledBoard, spectrum.attrs), spectrum.attrs["settings"]
    blank = {board: own for board, own in facts.items() if not own.on_source}
    if not blank:
        return []
    windows = [line.window_ghz for line in lines if line.detected]
    chance = settings["false_alarm"] / len(blank)
    sigma = max(DETECTION_SIGMA, -ndtri(chance / 2 / max(len(windows), 1)))
    sharing: dict[tuple[float, float], list[str]] = {}
    warnings = []
    for board, own in blank.items():
        name = f"{board} ({own.name})" if own.name else str(board)
        model, _ = stored_difference(board_arrays(spectrum, board), spectrum.attrs, board)
        if seen := [window for window in windows if inside(model.frequency, [window]).any()]:
            protected = Unbiased(model, merged(seen + own.search.windows), settings["guard_width"])
            for window in seen:
                total, error = flux(protected, window)
                if abs(total) > sigma * error:
                    sharing.setdefault(window, []).append(f"{name} at {total / error:+.1f} sigma")
        warnings += [
            f"Board {name} is on blank sky, but shows a line at {line.centre_ghz:.4f} GHz with S/N "
            f"{line.snr:.1f}. Unless there is emission where it looks, the data have false lines."
            for line in own.search.found
            if line.false_alarm < chance
            and not any(low <= line.centre_ghz <= high for low, high in windows)
        ]
    return [
        f"The line at {ghz_range(window)} GHz is also seen on blank sky, by board "
        f"{', '.join(names)}. It is false, unless the source is wider than the feeds are apart."
        for window, names in sharing.items()
    ] + warnings
