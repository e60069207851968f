"""Settings of the model and of GoDec that these data leave idle, or cap."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from fpsw.arrays import Floats
from fpsw.method.model.bank import MAX_WIDTH_SHARE
from fpsw.method.model.unbiased import MAX_GUARD_SHARE
from fpsw.method.numerics.windows import to_km_s
from fpsw.stages.reports.idle import is_changed, no_effect, only_boards, overruled

_Values = Mapping[str, Any]


def idle_after_godec(attrs: _Values, frequency: Floats) -> list[str]:
    """For GoDec's stage, the first that knows every key of `per_board`."""
    settings = attrs["settings"]
    boards, per_board = settings["boards"], settings.get("per_board", {})
    values = {board: settings | per_board.get(str(board), {}) for board in boards}
    absent = (board for board in per_board if int(board) not in boards)
    reasons = overruled(list(values.values()), settings["calibration"])
    return [
        *(no_effect(f"per_board: {board}", only_boards(boards)) for board in absent),
        *(no_effect(key, why) for key, why in reasons.items()),
        *_capped_ranks(values, attrs),
        *_capped_widths(settings, frequency),
    ]


def _capped_ranks(values: Mapping[int, _Values], attrs: _Values) -> Iterator[str]:
    for board, own in values.items():
        asked, rank = own["drift_rank"], attrs["boards"][str(board)]["drift"]["rank"]
        if asked != "auto" and asked > rank:
            yield (
                f"Board {board}: `drift_rank: {asked}` is capped at {rank}, the most that these "
                "dumps and channels allow."
            )


def _capped_widths(settings: _Values, frequency: Floats) -> Iterator[str]:
    ends = zip(np.nanmin(frequency, axis=1), np.nanmax(frequency, axis=1), strict=True)
    band = max(to_km_s(high - low, (low + high) / 2) for low, high in ends)
    for key, share in (("max_line_width", MAX_WIDTH_SHARE), ("guard_width", MAX_GUARD_SHARE)):
        if is_changed(key, settings[key]) and settings[key] > share * band:
            yield (
                f"`{key}: {settings[key]:g}` is capped at about {share * band:.0f} km/s, "
                f"1/{1 / share:.0f} of the band."
            )
