"""Measure how long we have waited for something, on a host that may be suspended or swamped."""

import time

LONGEST_TICK_S = 1.0  # far beyond any poll: after a longer one, this process was not running


class Stopwatch:
    """Counts only the time in which this process runs, so it must be read several times a second.

    What it waits for was most likely held up just as long.
    """

    def __init__(self) -> None:
        self._read_s, self._elapsed_s = time.monotonic(), 0.0

    def elapsed_s(self) -> float:
        now_s = time.monotonic()
        self._elapsed_s += min(now_s - self._read_s, LONGEST_TICK_S)
        self._read_s = now_s
        return self._elapsed_s
