"""Work on a few boards or bands at once."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")


def for_each(function: Callable[[T], R], items: Iterable[T], threads: int) -> list[R]:
    """`map` on threads. Results and the first error come in the order of `items`."""
    if threads == 1:
        return list(map(function, items))
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(function, items))
