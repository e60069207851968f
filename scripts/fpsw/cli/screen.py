"""Fit a report of any length on one screen."""

import os
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TextIO

from fpsw.phrases import CODE

ROWS = 30  # leaves room for the progress bar, and for what Snakemake has to say
PLAIN_WIDTH = 160  # of a log file


@dataclass(frozen=True)
class Section:
    title: str
    rows: Sequence[str]
    more: str = "more"  # follows the number of rows that were left out


def fitted(head: str, sections: Sequence[Section], foot: Sequence[str], whole: bool = False) -> str:
    """The sections take turns at the space, so that none crowds out another. No row is cut."""
    sections = [section for section in sections if section.rows]
    shown = [len(section.rows) if whole else 1 for section in sections]
    width = _width()

    def lines() -> list[str]:
        text = [head]
        for section, count in zip(sections, shown, strict=True):
            rest = len(section.rows) - count
            text += [section.title, *(f"  {row}" for row in section.rows[:count])]
            text += [f"  ... and {rest:,} {section.more}"] * (rest > 0)
        return [*text, *foot]

    growing = list(range(len(sections)))
    while growing:
        turn = growing.pop(0)
        if shown[turn] < len(sections[turn].rows):
            shown[turn] += 1
            if sum(1 + len(line) // width for line in lines()) > ROWS:
                shown[turn] -= 1
            else:
                growing.append(turn)
    return "\n".join(map(_printable, lines()))


def styled(text: str, stream: TextIO) -> str:
    """On a terminal, code is bold. A log has no other way to mark it than by its backticks."""
    if stream.isatty() and os.environ.get("TERM", "dumb") != "dumb" and not os.getenv("NO_COLOR"):
        return CODE.sub("\x1b[1m\\1\x1b[22m", text)
    return text


def answer(text: str) -> None:
    """On stdout."""
    print(styled(text, sys.stdout))


def say(text: str) -> None:
    """On stderr, above any progress bar."""
    text = styled(text, sys.stderr)
    if "tqdm" in sys.modules:
        sys.modules["tqdm"].tqdm.write(text, file=sys.stderr)
    else:
        print(text, file=sys.stderr, flush=True)


def _width() -> int:
    try:
        return os.get_terminal_size(sys.stderr.fileno()).columns or PLAIN_WIDTH
    except (OSError, ValueError):
        return PLAIN_WIDTH


def _printable(line: str) -> str:
    """Names come from files' headers, and may hold anything."""
    return line if line.isprintable() else "".join(c if c.isprintable() else " " for c in line)
