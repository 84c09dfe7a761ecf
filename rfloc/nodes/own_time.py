"""Time in which this process ran, by which to judge others: it cannot hear them while it stands."""

import time
from collections.abc import Callable

LONGEST_STEP_S = 1.0  # twice what its users leave between two readings
PAUSE_S = 2.0  # a busy host delays no process for so long

_STEADY = getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC)


def steady_ns() -> int:
    """A clock that never steps. Unlike `time.monotonic`, it goes on while the host is suspended."""
    return time.clock_gettime_ns(_STEADY)


class OwnTime:
    """Read it twice a second. `on_pause` is told how long each pause was, and the own time."""

    def __init__(self, on_pause: Callable[[float, float], None] = lambda *_: None) -> None:
        self._on_pause = on_pause
        self._read_s: float | None = None
        self._own_s = 0.0

    def at(self, steady_s: float) -> float:
        step_s = 0.0 if self._read_s is None else steady_s - self._read_s
        self._read_s = steady_s
        self._own_s += min(step_s, LONGEST_STEP_S)
        if step_s > PAUSE_S:
            self._on_pause(step_s, self._own_s)
        return self._own_s


class Stopwatch:
    """How long we have waited, in own time. Read it twice a second."""

    def __init__(self) -> None:
        self._own_time = OwnTime()
        self.elapsed_s()

    def elapsed_s(self) -> float:
        return self._own_time.at(time.monotonic())
