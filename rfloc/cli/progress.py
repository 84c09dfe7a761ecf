"""Progress of long work, on standard error."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

from typer import echo

T = TypeVar("T")

DRAW_EVERY_S = 0.1
LOG_EVERY_S = 10.0  # where standard error is a file, a line this often stands in for the bar


def progress(items: Iterable[T], label: str, total: int | None = None) -> Iterator[T]:
    """Pass `items` through, and show how many of about `total` are done."""
    if not sys.stderr.isatty():
        tail = f" of {total}" if total else ""
        yield from _every(LOG_EVERY_S, items, lambda done: echo(f"{label}: {done}{tail}", err=True))
        return
    from rich.console import Console
    from rich.progress import Progress

    # Without a thread of its own to redraw it, the work is free to fork.
    with Progress(
        console=Console(stderr=True), auto_refresh=False, transient=True, redirect_stdout=False
    ) as bar:
        task = bar.add_task(label, total=total)
        yield from _every(
            DRAW_EVERY_S, items, lambda done: bar.update(task, completed=done, refresh=True)
        )


def _every(period_s: float, items: Iterable[T], show: Callable[[int], None]) -> Iterator[T]:
    due_s = time.monotonic() + period_s
    for done, item in enumerate(items, 1):
        yield item
        if time.monotonic() >= due_s:
            due_s = time.monotonic() + period_s
            show(done)
