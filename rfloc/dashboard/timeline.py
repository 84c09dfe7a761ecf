"""Where statuses wait to be looked at: the present for a live site, all of them for a replay."""

import math
import os
import tempfile
from array import array
from bisect import bisect_right
from collections import deque
from collections.abc import Sequence
from typing import Protocol

import msgspec

from rfloc.records.fix import Fix
from rfloc.records.status import SiteStatus
from rfloc.site.schema import Site

HISTORY_S = 30.0  # of fixes in one answer: a trail's worth, and a polling client's time to return
MAX_FIXES_KEPT = 50_000  # about 30 MB


class Timeline(Protocol):
    """One thread publishes; any number read, and none of them takes a lock."""

    def publish(self, status: SiteStatus) -> None: ...

    def status(self, at_s: float) -> SiteStatus | None:
        """The status that held at that time. None until one has been published."""

    def fixes(self, after_s: float, at_s: float) -> list[Fix]:
        """The fixes between the two times, oldest first, and at most HISTORY_S of them."""


class LiveTimeline:
    """The latest status, and the last moments' fixes."""

    def __init__(self, site: Site) -> None:
        expected = math.ceil(HISTORY_S * site.clock.epoch_rate_hz) * len(site.ues)
        self._fixes: deque[Fix] = deque(maxlen=min(expected, MAX_FIXES_KEPT))
        self._seen_s: dict[str, float] = {}
        self._latest: SiteStatus | None = None

    def publish(self, status: SiteStatus) -> None:
        self.add_fixes(_fixes_in(status))
        self._latest = status

    def add_fixes(self, fixes: Sequence[Fix]) -> None:
        fresh = [fix for fix in fixes if self._seen_s.get(fix.ue) != fix.time_s]
        self._seen_s.update((fix.ue, fix.time_s) for fix in fresh)
        self._fixes.extend(fresh)  # at once, so that no reader gets half an epoch

    def status(self, at_s: float) -> SiteStatus | None:
        return self._latest

    def fixes(self, after_s: float, at_s: float) -> list[Fix]:
        if self._latest is None:
            return []
        after_s = max(after_s, min(at_s, self._latest.time_s) - HISTORY_S)
        return _between(list(self._fixes.copy()), after_s, at_s)


class RecordedTimeline:
    """Every status of a replay, spooled to a temporary file, as a day's would not fit in memory."""

    def __init__(self) -> None:
        self._spool = tempfile.TemporaryFile()  # noqa: SIM115 (closed by `close`)
        self._times_s = array("d")
        self._ends = array("q", [0])

    @property
    def span_s(self) -> tuple[float, float] | None:
        return (self._times_s[0], self._times_s[-1]) if self._times_s else None

    def publish(self, status: SiteStatus) -> None:
        """Statuses must come in the order of their times."""
        self._spool.write(msgspec.msgpack.encode(status))
        self._spool.flush()
        self._ends.append(self._spool.tell())
        self._times_s.append(status.time_s)  # last, since readers go by it

    def status(self, at_s: float) -> SiteStatus | None:
        if not self._times_s:
            return None
        return self._read(max(bisect_right(self._times_s, at_s) - 1, 0))

    def fixes(self, after_s: float, at_s: float) -> list[Fix]:
        if not self._times_s:
            return []
        after_s = max(after_s, min(at_s, self._times_s[-1]) - HISTORY_S)
        indices = range(bisect_right(self._times_s, after_s), bisect_right(self._times_s, at_s))
        found = {(f.ue, f.time_s): f for index in indices for f in _fixes_in(self._read(index))}
        return _between(list(found.values()), after_s, at_s)

    def close(self) -> None:
        self._spool.close()

    def _read(self, index: int) -> SiteStatus:
        start, end = self._ends[index], self._ends[index + 1]
        packed = os.pread(self._spool.fileno(), end - start, start)
        return msgspec.msgpack.decode(packed, type=SiteStatus)


def _fixes_in(status: SiteStatus) -> list[Fix]:
    return [ue.fix for ue in status.ues if ue.fix]


def _between(fixes: list[Fix], after_s: float, at_s: float) -> list[Fix]:
    return sorted((f for f in fixes if after_s < f.time_s <= at_s), key=lambda fix: fix.time_s)
