"""Work on a few boards or bands at once."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")

_CORES = ContextVar("cores", default=1)  # a new thread has the default, and so starts no others


@contextmanager
def on_cores(count: int) -> Iterator[None]:
    """Within this, `for_each` uses so many threads unless it is told otherwise."""
    token = _CORES.set(count)
    try:
        yield
    finally:
        _CORES.reset(token)


def for_each(function: Callable[[T], R], items: Iterable[T], threads: int | None = None) -> list[R]:
    """`map` on threads. Results and the first error come in the order of `items`."""
    if (threads := threads or _CORES.get()) == 1:
        return list(map(function, items))
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(function, items))
