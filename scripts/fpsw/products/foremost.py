"""Which lines a page or a figure shows, where it has no room for all."""

from collections.abc import Sequence

from fpsw.facts.lines import Line


def foremost(lines: Sequence[Line], most: int) -> list[int]:
    """Their indices. Sound detections lead, but doubtful ones keep a third of the places."""
    order = sorted(range(len(lines)), key=lambda i: -abs(lines[i].snr) * lines[i].detected)
    doubtful = [i for i in order if lines[i].detected and lines[i].doubts]
    crowded_out = doubtful[most // 3 :]
    order.sort(key=lambda i: not lines[i].detected or i in crowded_out)
    order.sort(key=lambda i: i not in doubtful[: most // 3])
    return sorted(order[:most])
