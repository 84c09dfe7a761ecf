"""How long work in the library lets a caller show its progress."""

from collections.abc import Iterable
from typing import Protocol, TypeVar

T = TypeVar("T")


class Progress(Protocol):
    def __call__(self, items: Iterable[T], label: str, total: int | None = None) -> Iterable[T]:
        """Pass `items` through, of which there are about `total`."""


def silent(items: Iterable[T], label: str, total: int | None = None) -> Iterable[T]:
    return items
