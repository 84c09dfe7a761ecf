"""Keep a user's code from ending the process in silence, as if the run had succeeded.

`sys.exit` is an exception like any other. `os._exit` is made into one. C's `exit`, which Fortran's
STOP calls, cannot be undone: it gets a message, and a status that is not 0.
"""

import atexit
import ctypes
import os
import platform
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import NoReturn

_real_exit = os._exit
# By process too, as a child that the user's code forks must still end with `os._exit`.
_running: dict[tuple[int, int], str] = {}


@contextmanager
def caught(who: str) -> Iterator[None]:
    """Within this, this thread runs a user's code. `who` starts the message if that calls C's."""
    _install()
    outer = _running.get(here := _here())
    _running[here] = who
    try:
        yield
    finally:
        if outer is None:
            del _running[here]
        else:
            _running[here] = outer


def _here() -> tuple[int, int]:
    return os.getpid(), threading.get_ident()


@cache
def _install() -> None:
    """For good, as the user's module may keep `os._exit` under a name of its own."""
    os._exit = _exit
    if platform.libc_ver()[0] == "glibc":
        libc, owner = ctypes.CDLL(None), ctypes.c_void_p(id(_at_c_exit))
        libc["__cxa_atexit"](_at_c_exit, None, owner)
        atexit.register(libc["__cxa_finalize"], owner)  # withdraws it while Python can still run


def _exit(status: int) -> NoReturn:
    if _here() in _running:
        raise SystemExit(status)
    _real_exit(status)


def _report_c_exit(_: object) -> None:
    """In any thread, as compiled code may start its own."""
    if who := next((who for (pid, _), who in _running.copy().items() if pid == os.getpid()), ""):
        message = f"rfloc: {who} ended the program from compiled code; make it return an error\n"
        try:
            os.write(2, message.encode(errors="replace"))
        finally:
            _real_exit(1)


_at_c_exit = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(_report_c_exit)
