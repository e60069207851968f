"""Work on a few boards or bands at once. Each thread holds one's working arrays."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")


def for_each(function: Callable[[T], R], items: Iterable[T], threads: int) -> list[R]:
    """In order. So is the first error, as it would be with one thread."""
    if threads == 1:
        return list(map(function, items))
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(function, items))
