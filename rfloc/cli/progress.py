"""Progress of long work, on standard error."""

import sys
import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

T = TypeVar("T")

LOG_EVERY_S = 10.0  # where standard error is a file, a line this often stands in for the bar


def progress(items: Iterable[T], label: str, total: int | None = None) -> Iterator[T]:
    """Pass `items` through, and show how many of about `total` are done."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import track

        yield from track(items, label, total, console=Console(stderr=True), transient=True)
        return
    due_s = time.monotonic() + LOG_EVERY_S
    for done, item in enumerate(items, 1):
        yield item
        if time.monotonic() >= due_s:
            due_s = time.monotonic() + LOG_EVERY_S
            print(f"{label}: {done}{f' of {total}' if total else ''}", file=sys.stderr)
