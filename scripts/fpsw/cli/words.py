"""Let options come before a command's folder."""

import os
from collections.abc import Sequence

from fpsw.workflow import paths


def folder_first(words: Sequence[str]) -> list[str]:
    """argparse cannot tell where Snakemake's options end, nor a list of boards."""
    command, *rest = words or [""]
    if not rest or not rest[0].startswith("-") or rest[0] in ("-h", "--help", "--"):
        return list(words)
    if command in ("run", "plot"):
        place = _place_of_campaign(rest)
    elif command == "simulate" and "--boards" in rest:
        after = range(rest.index("--boards") + 1, len(rest))
        place = next((i for i in after if not rest[i].isdecimal()), None)
    else:
        place = None
    if place is None or rest[place].startswith("-"):
        return list(words)
    before, later = rest[:place], rest[place + 1 :]
    # The options go last, where one that takes a list cannot swallow a name.
    end = later.index("--") if "--" in later else len(later)
    return [command, rest[place], *later[:end], *before, *later[end:]]


def _place_of_campaign(words: Sequence[str]) -> int | None:
    def likeness(place: int) -> tuple[bool, bool, bool, int]:
        word = words[place]
        may_be_value = words[place - 1].startswith("-")
        is_campaign = os.path.isdir(os.path.join(word, paths.OBSERVATIONS))
        return is_campaign, not may_be_value, os.path.isdir(word), -place

    places = (place for place, word in enumerate(words) if not word.startswith("-"))
    return max(places, key=likeness, default=None)
