"""How a node learns that it is to end."""

import contextlib
import os
import select
import signal
import socket
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Self

SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
POLL_S = 0.1  # how soon a thread that waits on something else notices the stop


class Stop:
    """A flag that threads can wait on and a signal handler can set.

    A signal only sets it, so none can cut short the closing of a radio or a file.
    `threading.Event` will not do: setting it in a handler can deadlock on its lock.
    """

    def __init__(self) -> None:
        self.requested = False
        self._at_once = False
        self._reader, self._writer = socket.socketpair()

    @classmethod
    def on_signals(cls) -> Self:
        """One that SIGINT, SIGTERM and SIGHUP set, for the rest of the process's life."""
        stop = cls()
        for number in SIGNALS:
            under_nohup = number == signal.SIGHUP and signal.getsignal(number) == signal.SIG_IGN
            if not under_nohup:
                signal.signal(number, stop._handle)
        return stop

    def request(self) -> None:
        if not self.requested:
            self.requested = True
            self._writer.send(b".")

    def wait(self, timeout_s: float) -> bool:
        """Sleep, but no longer than until the request. Returns whether it has come."""
        select.select([self], [], [], max(timeout_s, 0.0))
        return self.requested

    def fileno(self) -> int:
        return self._reader.fileno()

    @contextlib.contextmanager
    def at_once(self) -> Iterator[None]:
        """Within this, a signal ends the program. For slow work that leaves nothing open."""
        self._at_once = True
        try:
            if self.requested:
                raise SystemExit(0)
            yield
        finally:
            self._at_once = False

    def _handle(self, *_: object) -> None:
        self.request()
        if self._at_once:
            os._exit(0)  # an exception would land in the compiler's callbacks, and be printed

    def __del__(self) -> None:
        self._reader.close()
        self._writer.close()


@contextlib.contextmanager
def alongside(work: Callable[[], None], stop: Stop) -> Iterator[None]:
    """Run `work` in a thread until the stop. If either side ends or fails, so does the other."""
    with ThreadPoolExecutor(1) as pool:
        future = pool.submit(work)
        future.add_done_callback(lambda _: stop.request())
        try:
            yield
        finally:
            stop.request()
        future.result()
