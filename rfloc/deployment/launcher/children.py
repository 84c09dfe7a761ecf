"""Forked processes that end with their parent."""

import contextlib
import ctypes
import logging
import multiprocessing
import os
import signal
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from multiprocessing.connection import wait
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import TypeAlias

from rfloc.base.errors import RflocError
from rfloc.nodes.stop import SIGNALS, Stop

GRACE_S = 3.0  # between asking a process to end and killing it
REFUSED = 78  # the exit status after an RflocError: EX_CONFIG, as 1 is also that of a bug
STDOUT, STDERR = 1, 2
_PR_SET_PDEATHSIG, _PR_SET_NAME = 1, 15

Child: TypeAlias = BaseProcess

log = logging.getLogger(__name__)


def fork(name: str, work: Callable[[], object]) -> Child:
    """Run `work` in a copy of this process, which must have no other threads."""
    if sys.platform != "linux":
        raise RflocError("this needs Linux; elsewhere, start each node with its own command")
    arguments = name, work, os.getpid()
    child = multiprocessing.get_context("fork").Process(target=_run, args=arguments, name=name)
    # Until the child has handlers of its own, a signal to it would run ours, and stop us.
    signal.pthread_sigmask(signal.SIG_BLOCK, SIGNALS)
    try:
        child.start()
    finally:
        signal.pthread_sigmask(signal.SIG_UNBLOCK, SIGNALS)
    return child


def wait_for_any(children: Iterable[Child], stop: Stop, timeout_s: float | None = None) -> None:
    """Sleep until one of them has ended, or the stop."""
    sentinels = {child.sentinel: child for child in children}
    for ready in wait([*sentinels, stop.fileno()], timeout_s):
        if isinstance(ready, int) and ready in sentinels:
            sentinels[ready].join()


def end(children: Sequence[Child], grace_s: float = GRACE_S) -> None:
    """Ask them all to end, and kill those that have not in time."""
    for child in children:
        if child.is_alive() and child.pid:
            child.terminate()
            os.kill(child.pid, signal.SIGCONT)  # a stopped process handles no signal
    join(children, grace_s)


def join(children: Sequence[Child], patience_s: float) -> None:
    """Wait for them all, and kill those that take longer."""
    deadline_s = time.monotonic() + patience_s
    for child in children:
        child.join(max(deadline_s - time.monotonic(), 0))
        child.kill()
        child.join()


def redirect(path: Path, *streams: int) -> None:
    """From now on, add what this process writes to these streams to a file."""
    with path.open("ab") as file:
        for stream in streams:
            os.dup2(file.fileno(), stream)


def how_it_ended(child: Child) -> str:
    status = child.exitcode or 0
    if status >= 0:
        return f"ended with status {status}"
    with contextlib.suppress(ValueError):
        return f"was killed by {signal.Signals(-status).name}"
    return f"was killed by signal {-status}"


def _run(name: str, work: Callable[[], object], parent: int) -> None:
    for number in SIGNALS:
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, signal.SIG_DFL)
    prctl = ctypes.CDLL(None).prctl
    prctl(_PR_SET_NAME, f"rfloc {name}".encode())
    prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGTERM))
    if os.getppid() != parent:  # it ended before the kernel was asked to tell us
        return
    signal.pthread_sigmask(signal.SIG_UNBLOCK, SIGNALS)
    try:
        work()
    except RflocError as error:
        log.error("%s", error)
        sys.exit(REFUSED)
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        log.error("%s%s", where, error.strerror or error)
        sys.exit(1)
