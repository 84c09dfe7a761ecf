"""Run `rfloc` commands as child processes that cannot outlive this one."""

import contextlib
import os
import signal
import subprocess
import sys
import time
from pathlib import Path
from typing import Self

from rfloc.base.errors import RflocError

GRACE_S = 3  # between asking a node to stop and killing it
LAST_WORDS = 5  # lines of a dead node's log

# Leads the children's process group, and waits on a pipe from us. However we end, even by
# kill -9, the pipe closes, and the keeper ends the group with itself in it.
_KEEPER = f"trap '' TERM HUP; read -r _; kill -TERM 0; sleep {GRACE_S}; kill -KILL 0"


class Processes:
    """A context manager. Being a group of their own, the children do not get our Ctrl-C."""

    def __enter__(self) -> Self:
        self._children: dict[Path, subprocess.Popen[bytes]] = {}
        self._keeper = subprocess.Popen(
            ["/bin/sh", "-c", _KEEPER],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            process_group=0,
        )
        return self

    def start(self, log: Path, *arguments: str | Path, module: str = "rfloc") -> None:
        """Run a module with these arguments, and its output going to `log`."""
        with log.open("wb") as output:
            self._children[log] = subprocess.Popen(
                # -P: a folder called rfloc where the user stands must not shadow the package.
                [sys.executable, "-P", "-m", module, *arguments],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                process_group=self._keeper.pid,
            )

    def has_succeeded(self, log: Path) -> bool:
        """Whether the one that writes this log has ended, and well."""
        return self._children[log].poll() == 0

    def check(self) -> None:
        """Raise RflocError if one has failed."""
        for log, child in self._children.items():
            if child.poll():
                lines = log.read_text(errors="replace").splitlines()[-LAST_WORDS:]
                summary = f"{log.stem} ended early with status {child.returncode}; see {log}"
                raise RflocError("\n  ".join([summary, *lines]))

    def __exit__(self, *_: object) -> None:
        deadline_s = time.monotonic() + GRACE_S
        try:
            for child in self._children.values():
                child.terminate()
            for child in self._children.values():
                with contextlib.suppress(subprocess.TimeoutExpired):
                    child.wait(max(deadline_s - time.monotonic(), 0))
        finally:
            # The keeper is not reaped yet, so its id cannot have passed to another group.
            os.killpg(self._keeper.pid, signal.SIGKILL)
            self._keeper.communicate()
            for child in self._children.values():
                child.wait()
