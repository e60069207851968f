"""Say once what many observations have in common."""

import re
from collections.abc import Callable, Container, Iterable

from fpsw.phrases import listed

_PLACE = re.compile(r"^(Average: |Boards? [\d, ]+: )+")
_FILE = re.compile(r"[^\s`]*/\S*|\S+\.(ya?ml|nc|zarr|fits)\b\S*")
_NUMBER = re.compile(r"(?<![A-Za-z_\d])[-+]?\d[\d.e+-]*")
_LIST = re.compile(r"#(?:(?:[\s,()\[\]]|and|GHz|S/N)*#)+")


def by_kind(
    messages: Iterable[tuple[str, str]],
    names: Container[str] = (),
    rank: Callable[[str], int] = lambda message: 0,
) -> list[str]:
    """A row for each kind of (subject, message), in its first subject's words.

    The lowest `rank` comes first, and then the commonest.
    """
    kinds: dict[str, dict[str, str]] = {}
    for subject, message in messages:
        kinds.setdefault(_kind(message, names), {}).setdefault(subject, message)
    rows = []
    for said in sorted(kinds.values(), key=lambda own: (rank(next(iter(own.values()))), -len(own))):
        first, *others = said
        if len(set(said.values())) == 1:
            rows.append(f"{listed(list(said))}: {said[first]}")
        else:
            rows.append(f"{first}: {said[first]} Likewise {listed(others)}.")
    return rows


def one_by_one(messages: Iterable[tuple[str, str]]) -> list[str]:
    return [f"{subject}: {message}" for subject, message in messages]


def _kind(message: str, names: Container[str]) -> str:
    """The message without its boards, files, names and numbers."""
    words = _FILE.sub("#", _PLACE.sub("", message).replace("S/N", "")).split()
    text = " ".join("#" if word.strip(".,:") in names else word for word in words)
    return _LIST.sub("#", _NUMBER.sub("#", text))
