"""Compile the kernels after an install: side by side, and once however many programs start.

Each part of the chain is compiled by a process that runs `warm_up` for it, and so fills Numba's
cache on disk. A lock file keeps a second program from doing the same, and then notes that it is
done. Whatever this misses, Numba still compiles when it is first called.
"""

import fcntl
import hashlib
import logging
import os
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import BinaryIO

import numba
from llvmlite.binding import get_host_cpu_name

import rfloc
from rfloc.base.modules import start_module

# Each part, and the packages whose kernels it compiles.
PARTS = {
    "receiver": ("receiver",),
    "ranging": ("array", "ranging"),
    "inference": ("inference",),
}
POLL_S = 0.05
TELL_AFTER_S = 2.0  # and half as long again as it has taken, so that a slow machine says no more

log = logging.getLogger(__name__)
ready: set[str] = set()  # the parts that this process has seen to


def compile_kernels(*parts: str) -> None:
    """Return once these parts, or else all, are in the cache. That is at once, as a rule."""
    due = [part for part in parts or PARTS if part not in ready]
    ready.update(due)
    if not due or not (folder := _cache_folder()):
        return
    with suppress(OSError), ExitStack() as stack:  # as on a full disk, or one without locks
        jobs = [_Job(part, folder, stack) for part in due]
        begun_s, due_s = time.monotonic(), 0.0
        while busy := [job.part for job in jobs if not job.advance()]:
            if (waited_s := time.monotonic() - begun_s) >= due_s:
                due_s = 1.5 * waited_s + TELL_AFTER_S
                so_far = f"{waited_s:.0f} s so far; left: {', '.join(busy)}"
                log.warning(f"compiling (once after each install): {so_far}")
            time.sleep(POLL_S)


class _Job:
    """One part, which either this process or another gets compiled."""

    def __init__(self, part: str, folder: Path, stack: ExitStack) -> None:
        self.part, self._stack, self._state = part, stack, _state(part)
        self._note: BinaryIO = stack.enter_context((folder / f"{part}.compiled").open("a+b", 0))
        self._helper: subprocess.Popen[bytes] | None = None
        self._done = False

    def advance(self) -> bool:
        """Do what can be done now. True once there is nothing left to wait for."""
        if self._done:
            return True
        if self._helper is None:
            try:
                fcntl.flock(self._note, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                return self._is_noted()
            if not self._is_noted():
                self._helper = self._start()
                return False
        elif self._helper.poll() is None:
            return False
        elif self._helper.returncode == 0:  # or else the caller meets the error itself
            self._note.truncate(0)
            self._note.write(self._state)
        fcntl.flock(self._note, fcntl.LOCK_UN)
        self._done = True
        return True

    def _is_noted(self) -> bool:
        return os.pread(self._note.fileno(), len(self._state), 0) == self._state

    def _start(self) -> "subprocess.Popen[bytes]":
        helper = start_module(
            "rfloc.pipeline.warm_up",
            [self.part],
            {"NUMBA_CACHE_DIR": numba.config.CACHE_DIR, "OPENBLAS_NUM_THREADS": "1"},
            stdin=subprocess.PIPE,  # it ends as soon as this closes
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        self._stack.enter_context(helper)
        self._stack.callback(helper.kill)
        return helper


def _cache_folder() -> Path | None:
    """Where Numba would cache a kernel of this file. None if it can write nowhere."""
    try:
        return Path(numba.njit(cache=True)(_cache_folder).stats.cache_path)
    except (RuntimeError, AttributeError):  # the second where NUMBA_DISABLE_JIT is set
        return None


def _state(part: str) -> bytes:
    """Changes with an upgrade, of rfloc or of Numba."""
    root = Path(rfloc.__file__).parent
    sources = [path for name in PARTS[part] for path in sorted((root / name).glob("*.py"))]
    compiled = [path for path in sources if b"rfloc.base.kernels" in path.read_bytes()]
    stamps = [(path.name, path.stat().st_mtime) for path in (*compiled, root / "base/kernels.py")]
    tools = sys.version, numba.__version__, get_host_cpu_name()
    return hashlib.sha256(repr((stamps, tools)).encode()).hexdigest().encode()
