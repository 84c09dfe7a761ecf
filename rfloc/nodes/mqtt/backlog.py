"""The fixes that wait for the broker."""

from collections import deque
from collections.abc import Sequence

from rfloc.records.fix import Fix

FRESH_S = 0.5  # a fix that has waited longer is dropped; a round trip to any broker is shorter


class Backlog:
    """Holds no more than the last `FRESH_S` of fixes.

    Attributes:
        dropped: How many it has discarded.
    """

    def __init__(self) -> None:
        self.dropped = 0
        self._epochs: deque[tuple[float, Sequence[Fix]]] = deque()
        self._is_behind = False

    def add(self, fixes: Sequence[Fix], now_s: float) -> None:
        self._expire(now_s)
        if fixes:
            self._epochs.append((now_s, fixes))

    def take(self, now_s: float) -> tuple[Fix, ...]:
        """All, oldest first. If some have expired, only each UE's newest, so as to catch up."""
        self._expire(now_s)
        fixes = tuple(fix for _, epoch in self._epochs for fix in epoch)
        kept = tuple({fix.ue: fix for fix in fixes}.values()) if self._is_behind else fixes
        self.dropped += len(fixes) - len(kept)
        self._epochs.clear()
        self._is_behind = False
        return kept

    def _expire(self, now_s: float) -> None:
        while self._epochs and now_s - self._epochs[0][0] > FRESH_S:
            self.dropped += len(self._epochs.popleft()[1])
            self._is_behind = True
