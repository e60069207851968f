"""Numbers and lists as sentences spell them."""

import math
import re
from collections.abc import Sequence

MAX_NAMED = 3
CODE = re.compile(r"`([^`\n]+)`")  # how a message marks what the user would type


def listed(names: Sequence[str], most: int = MAX_NAMED) -> str:
    """The first `most`, and how many more there are. One more is named rather than counted."""
    shown = names if len(names) <= most + 1 else names[:most]
    return ", ".join(shown) + f" and {len(names) - len(shown)} more" * (len(shown) < len(names))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def ghz_range(window: Sequence[float]) -> str:
    """With enough digits to tell the two ends apart."""
    digits = max(3, 2 - math.floor(math.log10(max(window[1] - window[0], 1e-9))))
    return f"{window[0]:.{digits}f}-{window[1]:.{digits}f}"


def tail(name: str, most: int) -> str:
    """In `most` characters. Observations' names differ at their ends."""
    return name if len(name) <= most else f"…{name[1 - most :]}"
