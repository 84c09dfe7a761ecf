"""Ctrl-C ends a command quietly, wherever it lands.

In Numba's compiler it often lands in a callback or a finaliser. Python then prints the
KeyboardInterrupt and goes on, and the compiler fails later with an error of its own.
"""

import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

INTERRUPTED = 128 + signal.SIGINT  # the exit status, as shells give it


@contextmanager
def quiet_interrupt() -> Iterator[None]:
    """After Ctrl-C the block unwinds as usual, and any error in that becomes the exit status."""
    interrupted = False

    def interrupt(*_: object) -> None:
        nonlocal interrupted
        interrupted = True
        sys.unraisablehook = _pass_on
        raise KeyboardInterrupt

    if signal.getsignal(signal.SIGINT) != signal.SIG_IGN:  # as it is for a background job
        signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    except (Exception, KeyboardInterrupt):
        if not interrupted:
            raise
        sys.exit(INTERRUPTED)


def _pass_on(lost: "sys.UnraisableHookArgs") -> None:
    """Print nothing, and have an interrupt that was lost raised again at the next call."""
    if lost.exc_type is KeyboardInterrupt:
        sys.setprofile(_interrupt_at_call)


def _interrupt_at_call(frame: FrameType, event: str, argument: object) -> None:
    if event == "call":
        raise KeyboardInterrupt  # which also removes this hook
