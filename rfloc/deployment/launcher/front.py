"""The process that the user sees. It can be killed at any time, as it holds nothing."""

import contextlib
import os
import signal
import time
from collections.abc import Callable

from rfloc.base.errors import RflocError
from rfloc.deployment.launcher.children import GRACE_S, end, fork, how_it_ended, wait_for_any
from rfloc.deployment.launcher.supervisor import MUTE_PATIENCE_S
from rfloc.nodes.stop import Stop

PATIENCE_S = GRACE_S + MUTE_PATIENCE_S + 1.0  # the longest that the supervisor takes to end


def run_behind(supervise: Callable[[], None], stop: Stop) -> bool:
    """Run the supervisor until it ends or the stop. Returns whether it ended well."""

    def in_own_session() -> None:
        os.setsid()  # a signal to our process group, as from a terminal, then reaches only us
        supervise()

    supervisor = fork("up", in_own_session)
    # In turns, as the nodes inherit its sentinel, and would hold that open after its death.
    while supervisor.is_alive() and not stop.requested:
        wait_for_any([supervisor], stop, 0.2)
    end([supervisor], PATIENCE_S)
    if supervisor.exitcode is not None and supervisor.exitcode >= 0:
        return supervisor.exitcode == 0
    assert supervisor.pid is not None
    _end_group(supervisor.pid)
    if stop.requested and supervisor.exitcode == -signal.SIGTERM:  # before it had its handlers
        return True
    raise RflocError(
        f"the supervisor {how_it_ended(supervisor)}, so the nodes have ended too; start them again"
    )


def _end_group(group: int) -> None:
    """The kernel has asked the orphaned nodes to end. Kill any that do not."""
    deadline_s = time.monotonic() + GRACE_S
    with contextlib.suppress(ProcessLookupError):
        while time.monotonic() < deadline_s:
            os.killpg(group, signal.SIGCONT)
            time.sleep(0.05)
        os.killpg(group, signal.SIGKILL)
