"""Hold BLAS to one thread while we work, and leave it as the caller had it at all other times.

Our matrices are small. More threads gain nothing, and on a busy machine each product waits for
the slowest of them.
"""

import threading
from collections.abc import Iterable, Iterator
from contextlib import ContextDecorator
from functools import cache
from typing import Any, TypeVar

import scipy.linalg  # noqa: F401  # loads SciPy's own BLAS, so that it is found beside NumPy's
from threadpoolctl import ThreadpoolController

T = TypeVar("T")


class _OneThread(ContextDecorator):
    """The setting is the whole process's, so the last of several threads to leave restores it."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0
        self._callers: list[tuple[Any, int]] = []

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._callers = [(blas, blas.num_threads) for blas in _libraries()]
                for blas, _ in self._callers:
                    blas.set_num_threads(1)
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                for blas, threads in self._callers:
                    blas.set_num_threads(threads)


one_blas_thread = _OneThread()  # a decorator, or a context


def on_one_blas_thread(items: Iterable[T]) -> Iterator[T]:
    """Work out each item with one thread, and hand it over with the caller's setting."""
    iterator = iter(items)
    while True:
        with one_blas_thread:
            try:
                item = next(iterator)
            except StopIteration:
                return
        yield item


@cache
def _libraries() -> list[Any]:
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)
