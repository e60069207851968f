"""Settings of the model and of GoDec that these data leave idle, or cap."""

from collections.abc import Iterator

import numpy as np

from fpsw.findings.record import Finding
from fpsw.findings.settings import RANK_CAPPED, WIDTH_CAPPED
from fpsw.method.model.bank import MAX_WIDTH_SHARE
from fpsw.method.model.unbiased import MAX_GUARD_SHARE
from fpsw.method.numerics.windows import to_km_s
from fpsw.results.model import DriftModel
from fpsw.settings.model import Settings
from fpsw.stages.reports.idle import is_changed, no_effect, only_boards, overruled


def idle_after_godec(settings: Settings, drift: DriftModel) -> Iterator[Finding]:
    """For GoDec's stage, the first that knows every key of `per_board`."""
    boards = {board: settings.for_board(board) for board in drift.numbers}
    for board in sorted(settings.per_board.keys() - boards.keys()):
        yield no_effect(f"per_board: {board}", only_boards(drift.numbers))
    for key, why in overruled(list(map(vars, boards.values())), settings.calibration).items():
        yield no_effect(key, why)
    for board, chosen in boards.items():
        asked, rank = chosen.drift_rank, drift.boards[board].drift.rank
        if asked != "auto" and asked > rank:
            yield RANK_CAPPED(asked=asked, rank=rank).on_board(board)

    axes = (drift.arrays(board).frequency for board in boards)
    ends = ((float(np.nanmin(axis)), float(np.nanmax(axis))) for axis in axes)
    band = max(to_km_s(high - low, (low + high) / 2) for low, high in ends)
    for key, share in (("max_line_width", MAX_WIDTH_SHARE), ("guard_width", MAX_GUARD_SHARE)):
        if is_changed(key, km_s := getattr(settings, key)) and km_s > share * band:
            yield WIDTH_CAPPED(key=key, asked_km_s=km_s, most_km_s=share * band, parts=1 / share)
