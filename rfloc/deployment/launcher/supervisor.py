"""Keep a host's nodes running, replace those that hang, and leave their radios silent."""

import gc
import logging
import math
import shlex
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from rfloc.base.errors import RflocError
from rfloc.deployment.launcher import children
from rfloc.deployment.launcher.children import REFUSED, Child
from rfloc.deployment.launcher.watchdog import Watchdog
from rfloc.nodes import processes
from rfloc.nodes.own_time import OwnTime
from rfloc.nodes.pulse import Pulse
from rfloc.nodes.stop import Stop

PAUSES_S = (0.0, 0.5, 1.0, 2.0, 4.0, 8.0, 16.0, 30.0)  # after the first death in a row, and so on
SETTLED_S = 30.0  # a node that has run for so long starts again from the first pause
MUTE_PATIENCE_S = 20.0  # a USRP takes some 10 s to open
LOOK_S = 0.5  # between two looks for a node that hangs

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Job:
    """A node to keep running.

    Attributes:
        run: Runs the node until SIGTERM. It is called in a new process each time.
        role: "cpu", or the node's table in the site file.
        mute: Silences its transmitter, for when the node could not.
    """

    name: str
    role: str
    run: Callable[[], None]
    mute: Callable[[], None] | None = None


class BackOff:
    """How long to wait before the next start."""

    def __init__(self) -> None:
        self._deaths = 0

    def pause_s(self, lived_s: float) -> float:
        self._deaths = 1 if lived_s >= SETTLED_S else self._deaths + 1
        return PAUSES_S[min(self._deaths, len(PAUSES_S)) - 1]


@dataclass
class _Watch:
    """A job, and its process or its muting if one runs."""

    job: Job
    back_off: BackOff = field(default_factory=BackOff)
    process: Child | None = None
    muting: Child | None = None
    starts: int = 0
    started_s: float = 0.0
    due_s: float = 0.0
    refused: bool = False
    may_be_sending: bool = False
    guard: tuple[Pulse, Watchdog] | None = None  # of whichever runs, until that is killed


def supervise(jobs: Sequence[Job], stop: Stop) -> None:
    """Run until the stop. Raises RflocError if the CPU node cannot start, or no node can."""
    gc.freeze()  # or each node's collector would touch, and so copy, the memory that all share
    watches, own_time = [_Watch(job) for job in jobs], OwnTime()
    try:
        while not stop.requested:
            for watch in watches:
                _tend(watch)
                _kill_if_hung(watch, own_time.at(time.monotonic()))
            _check(watches)
            idle = [watch.due_s for watch in watches if not (watch.process or watch.muting)]
            wait_s = min(min(idle, default=math.inf) - time.monotonic(), LOOK_S)
            running = [child for w in watches for child in (w.process, w.muting) if child]
            children.wait_for_any(running, stop, max(wait_s, 0))
    finally:
        _shut_down(watches)


def _tend(watch: _Watch) -> None:
    if watch.process and not watch.process.is_alive():
        _note_end(watch, watch.process)
    if watch.muting and not watch.muting.is_alive():
        watch.muting = None
    if watch.process or watch.muting:
        return
    if time.monotonic() < watch.due_s:
        _mute(watch)
    else:
        watch.process = _fork(watch, watch.job.run)
        watch.starts, watch.started_s, watch.refused = watch.starts + 1, time.monotonic(), False
        log.info("%s runs as process %d", watch.job.name, watch.process.pid)


def _fork(watch: _Watch, work: Callable[[], None]) -> Child:
    def watched() -> None:
        pulse.adopt()
        work()

    pulse = Pulse()
    watch.guard = pulse, Watchdog()
    return children.fork(watch.job.name, watched)


def _kill_if_hung(watch: _Watch, own_s: float) -> None:
    child = watch.process or watch.muting
    if not (watch.guard and child and child.pid and (process := processes.process(child.pid))):
        return
    pulse, watchdog = watch.guard
    if how := watchdog.hang(pulse.read(), process, own_s):
        log.warning("%s %s; killing it", watch.job.name, how)
        child.kill()
        watch.guard = None


def _note_end(watch: _Watch, process: Child) -> None:
    job, now_s = watch.job, time.monotonic()
    watch.process, watch.refused = None, process.exitcode == REFUSED
    watch.may_be_sending |= (process.exitcode or 0) < 0
    if watch.refused and job.role in ("ue", "beacon"):
        # Someone may have muted its radio on purpose.
        watch.due_s = math.inf
        alone = f"rfloc {job.role} SITE --id {shlex.quote(job.name)}"
        log.warning("%s stays off; mend that, and restart `rfloc up` or run `%s`", job.name, alone)
        return
    pause_s = watch.back_off.pause_s(now_s - watch.started_s)
    if watch.refused:
        pause_s = max(pause_s, PAUSES_S[1])
    watch.due_s = now_s + pause_s
    if not _is_fatal(watch):
        what = "cannot run" if watch.refused else children.how_it_ended(process)
        log.warning("%s %s; starting it again in %g s", job.name, what, pause_s)


def _is_fatal(watch: _Watch) -> bool:
    return watch.job.role == "cpu" and watch.refused and watch.starts == 1


def _check(watches: list[_Watch]) -> None:
    if any(map(_is_fatal, watches)):
        raise RflocError("the CPU node cannot run, so no node does; mend what it reported")
    if all(watch.refused for watch in watches):
        raise RflocError("none of this host's nodes can run; mend what they reported")


def _mute(watch: _Watch) -> None:
    if watch.may_be_sending and watch.job.mute:
        watch.muting = _fork(watch, watch.job.mute)
    watch.may_be_sending = False


def _shut_down(watches: list[_Watch]) -> None:
    children.end([watch.process for watch in watches if watch.process])
    for watch in watches:
        if watch.process:
            watch.may_be_sending |= (watch.process.exitcode or 0) < 0
        _mute(watch)
    children.join([watch.muting for watch in watches if watch.muting], MUTE_PATIENCE_S)
