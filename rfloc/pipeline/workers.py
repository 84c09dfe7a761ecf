"""Work through streams on other cores.

Threads gain nothing here: an AP's work is many short calls that queue for Python's lock. A forked
process does, and starts with the kernels loaded, which would take a spawned one seconds.
"""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from itertools import islice
from multiprocessing.connection import Connection
from typing import TypeVar

from rfloc.base.errors import RflocError

CHUNK = 16  # items handed over at a time. The pipe's size bounds how far a worker runs ahead.

T = TypeVar("T")


def usable_cores() -> int:
    """How many workers may run. One where forking is unsafe, as it is beside other threads."""
    alone = threading.active_count() == 1 and not multiprocessing.current_process().daemon
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" and alone else 1


@contextmanager
def in_processes(streams: Sequence[Iterator[T]], suspects: str = "") -> Iterator[list[Iterator[T]]]:
    """The same streams, errors included, each worked out by a process that ends with the block.

    `suspects` says what else than a lack of memory may end one.
    """
    if len(streams) == 1:
        yield list(streams)
        return
    context, readers = multiprocessing.get_context("fork"), list[Connection]()
    with ExitStack() as stack:
        for stream in streams:
            reader, writer = context.Pipe(duplex=False)
            readers.append(stack.enter_context(reader))
            worker = context.Process(target=_send, args=(stream, writer, readers), daemon=True)
            with writer:
                worker.start()
            stack.callback(worker.join)
            stack.callback(worker.kill)
        yield [_receive(reader, suspects) for reader in readers]


def died(suspects: str) -> str:
    cause = f": {suspects}, or memory ran out" if suspects else ", perhaps for lack of memory"
    return f"a worker process died{cause}"


def _send(stream: Iterator[T], writer: Connection, readers: list[Connection]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to act on
    for reader in readers:  # so that the pipe breaks if the parent is killed
        reader.close()
    with suppress(BrokenPipeError):
        try:
            while chunk := list(islice(stream, CHUNK)):
                writer.send(chunk)
            writer.send([])
        except (RflocError, OSError) as error:
            writer.send(error)


def _receive(reader: Connection, suspects: str) -> Iterator[T]:
    while True:
        try:
            chunk = reader.recv()
        except EOFError:
            raise RflocError(f"{died(suspects)}; try one core, with taskset -c 0") from None
        if isinstance(chunk, Exception):
            raise chunk
        if not chunk:
            return
        yield from chunk
