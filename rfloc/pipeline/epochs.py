"""Group the APs' batches into epochs.

An epoch holds at most one batch from each AP, with stamps no more than SPAN_NS apart.
`group_epochs` cuts a time-ordered stream by that rule, whatever its rate and phase. Live batches
come in any order or never, so a `Collector` places them on the `Grid` that live APs capture on.
The grid's windows are narrow enough that `group_epochs` finds the same epochs again in a replay.
"""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import TypeAlias, TypeVar

from rfloc.base.units import NS_PER_S
from rfloc.records.report import ReportBatch
from rfloc.site.schema import Site

Epoch: TypeAlias = tuple[ReportBatch, ...]  # in the order of the APs' ids
T = TypeVar("T")

SPAN_NS = 40_000_000  # capture jitter and host-clock error reach 15 ms; a UE walks 6 cm in this
WINDOW_SHARE = 0.45  # of a period: under half, so gaps between epochs are wider than any within
CLOCK_LIMIT_NS = 100_000_000  # far beyond what NTP leaves, and beyond a busy network's delay
FAR_PAST_NS = 10 * NS_PER_S  # past the deadline by more than any queue of ours explains
FAST_NS = 50_000_000  # under this period, a PPS off the hosts' second puts stamps off the window
STRAY = 1.5  # periods from its stamp, up to which an epoch is numbered by the sample counter
BEHIND = 0.3  # of the deadline, in epochs that wait to be solved; and at least two of them
PATIENCE_EPOCHS = 10  # an AP that missed so many that others reported is no longer waited for


def group_epochs(batches: Iterable[ReportBatch]) -> Iterator[Epoch]:
    """Cut a stream that is sorted by `time_ns` into epochs, holding one epoch at a time."""
    pending: list[ReportBatch] = []
    aps: set[str] = set()
    for batch in batches:
        while pending and (batch.ap in aps or batch.time_ns - pending[0].time_ns > SPAN_NS):
            cut = _widest_gap([*pending, batch])
            yield _epoch(pending[:cut])
            pending = pending[cut:]
            aps = {kept.ap for kept in pending}
        pending.append(batch)
        aps.add(batch.ap)
    if pending:
        yield _epoch(pending)


def group_with(pairs: Iterable[tuple[ReportBatch, T]]) -> Iterator[tuple[Epoch, list[T]]]:
    """As `group_epochs`, for batches that each come with something else."""
    carried: dict[int, T] = {}

    def batches() -> Iterator[ReportBatch]:
        for batch, other in pairs:
            carried[id(batch)] = other
            yield batch

    for epoch in group_epochs(batches()):
        yield epoch, [carried.pop(id(batch)) for batch in epoch]


def _widest_gap(batches: list[ReportBatch]) -> int:
    """The index of the batch after the longest pause; of equal pauses, the last."""
    return max(
        reversed(range(1, len(batches))),
        key=lambda at: batches[at].time_ns - batches[at - 1].time_ns,
    )


def _epoch(batches: Iterable[ReportBatch]) -> Epoch:
    return tuple(sorted(batches, key=lambda batch: batch.ap))


class Grid:
    """Live APs capture at whole multiples of the period. Epoch n is the n-th since 1970.

    On a `fast` grid, radios that share a PPS capture at those multiples in their own time, which
    lies anywhere against their hosts'. Their counters then say which captures belong together.
    """

    def __init__(self, site: Site) -> None:
        self.period_ns = round(NS_PER_S / site.clock.epoch_rate_hz)
        self._window_ns = min(SPAN_NS, int(WINDOW_SHARE * self.period_ns))
        self.fast = self.period_ns < FAST_NS
        self._samples = site.signal.sample_rate_hz * self.period_ns / NS_PER_S
        self._counted = 0, 0  # a counter, and its epoch

    def place(self, stamps: ReportBatch) -> int | None:
        """A capture's epoch, or None if it falls between two. Give them about in time order."""
        if not self.fast or stamps.counter is None:
            return self.number(stamps.time_ns)
        counter, number = self._counted
        # Not at the half, where an AP of release 0.2 may capture.
        number += math.floor((stamps.counter - counter) / self._samples + 0.45)
        if abs(number * self.period_ns - stamps.time_ns) > STRAY * self.period_ns:
            number = (stamps.time_ns + self.period_ns // 2) // self.period_ns
            self._counted = stamps.counter, number
        return number

    def number(self, time_ns: int) -> int | None:
        """The same, by a host's stamp alone."""
        # A capture starts late far more often than early.
        number, within_ns = divmod(time_ns + self._window_ns // 4, self.period_ns)
        return number if within_ns <= self._window_ns else None


class Collector:
    """Gathers live batches, and hands out each epoch once, in order.

    An epoch closes as soon as every AP that is up has reported, or else at its deadline.
    `now_ns` is the time on which the APs' hosts agree. It may step either way.
    """

    def __init__(self, site: Site) -> None:
        self._grid = Grid(site)
        self._wait_ns = round(site.network.deadline_s * NS_PER_S)
        self._open: dict[int, list[ReportBatch]] = {}
        self._newest: dict[str, int] = {}  # by AP, the last epoch that it reported in time
        self._alive: dict[str, int] = {}  # the same, or the epoch in which it announced itself
        self._missed: Counter[str] = Counter()  # since then. An outage of all counts against none.
        self._closed = -1
        self._now_ns = 0
        self._slow_ns: float = math.inf  # from when the last pile has taken too long

    def expect(self, ap: str, now_ns: int) -> None:
        """Wait for an AP that is about to start, so that its first batch is not late."""
        self._follow(now_ns)
        self._alive[ap], self._missed[ap] = now_ns // self._grid.period_ns, 0

    def add(self, batch: ReportBatch, now_ns: int) -> str | None:
        """Take a batch, or return the cause for which it is dropped."""
        self._follow(now_ns)
        if batch.time_ns > now_ns + CLOCK_LIMIT_NS:
            return "far-future"
        if batch.time_ns < now_ns - self._wait_ns - FAR_PAST_NS:
            return "far-past"
        number = self._grid.place(batch)
        if number is None:
            return "between-epochs"
        # A busy CPU node reads late. If it cut an epoch in two, the wrong APs would serve its UEs.
        if now_ns >= self._deadline_ns(number) and number not in self._open:
            return "late"
        if number <= (newest := self._newest.get(batch.ap, -1)):
            return "duplicate" if number == newest else "out-of-order"
        # Even if this epoch has closed without it, the next will wait for this AP.
        self._newest[batch.ap] = self._alive[batch.ap] = number
        self._missed[batch.ap] = 0
        if number <= self._closed:
            return "late"
        self._open.setdefault(number, []).append(batch)
        return None

    def pop(self, now_ns: int) -> Epoch | None:
        """The oldest epoch, if it is complete or due."""
        self._follow(now_ns)
        if not self._open:
            return None
        number = min(self._open)
        absent = [ap for ap, alive in self._alive.items() if alive < number]
        awaited = (self._missed[ap] < PATIENCE_EPOCHS for ap in absent)
        if now_ns < self._deadline_ns(number) and any(awaited):
            return None
        self._missed.update(absent)
        self._closed = number
        return _epoch(self._open.pop(number))

    def pop_all(self, now_ns: int) -> list[tuple[Epoch, bool]]:
        """Those that are complete or due, each with whether there is time to solve it.

        If many have piled up twice running, and the last pile took as long as it spanned,
        every second one is given up. Otherwise they would miss their deadline in long runs, and no
        phase track outlasts those. A node that is catching up after a pause gives up none.
        """
        if not (epochs := [*iter(lambda: self.pop(now_ns), None)]):
            return []
        period_ns = self._grid.period_ns
        is_behind = len(epochs) >= max(BEHIND * self._wait_ns / period_ns, 2)
        step = 2 if is_behind and now_ns >= self._slow_ns else 1
        spanned_ns = math.ceil(len(epochs) / step) * period_ns
        self._slow_ns = now_ns + spanned_ns if is_behind else math.inf
        return [(epoch, (len(epochs) - 1 - at) % step == 0) for at, epoch in enumerate(epochs)]

    def next_deadline_ns(self) -> int | None:
        return self._deadline_ns(min(self._open)) if self._open else None

    def _deadline_ns(self, number: int) -> int:
        return number * self._grid.period_ns + self._wait_ns

    def _follow(self, now_ns: int) -> None:
        """After a step back, start afresh, or all would be out of order until time caught up."""
        if now_ns < self._now_ns - CLOCK_LIMIT_NS:
            self._open.clear()
            self._newest.clear()
            self._alive.clear()
            self._closed, self._slow_ns = -1, math.inf
        self._now_ns = now_ns
