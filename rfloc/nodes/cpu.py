"""The CPU node: gather the APs' batches into epochs, solve each, and publish fixes and status."""

import logging
import math
import time
from collections.abc import Callable

from rfloc.base.units import NS_PER_S
from rfloc.files.output import Closing
from rfloc.nodes import wire
from rfloc.nodes.agreement import disagreement
from rfloc.nodes.clocks import HostClocks
from rfloc.nodes.hub import Hub
from rfloc.nodes.stop import Stop
from rfloc.nodes.storage import Storage
from rfloc.pipeline.cpu import CpuPipeline
from rfloc.pipeline.epochs import Collector, Epoch
from rfloc.pipeline.health import Health
from rfloc.records.fix import Fix
from rfloc.records.report import ReportBatch, Trouble
from rfloc.records.status import SiteStatus
from rfloc.site.digests import site_digests
from rfloc.site.schema import Site

IDLE_STATUS_NS = NS_PER_S // 2  # with no epochs, the status is the CPU's heartbeat
NODE_DROPS = ("capture-lost", "overrun", "unsent", "unrecorded")  # a fixed set bounds our memory
OWN_CLOCK_LIMIT_NS = NS_PER_S  # only ever worth a warning, so it is set well clear of any delay
TWINS_S = 2.0  # a few heartbeats

_TWINS = Trouble("two processes run under its id", "end one of them")

log = logging.getLogger(__name__)


class CpuNode(Closing):
    """Listens from its construction until the `with` block ends. All work is in one thread."""

    def __init__(self, site: Site, pipeline: CpuPipeline, method: str) -> None:
        self._pipeline, self._method, self._digests = pipeline, method, site_digests(site)
        self._aps = {ap.id for ap in site.aps}
        self._collector, self._health, self._clocks = (
            Collector(site),
            Health(site, method),
            HostClocks(),
        )
        self._latest: dict[str, wire.NodeMessage] = {}
        self._beats: dict[str, wire.HeartbeatMessage] = {}
        self._disagreements: dict[str, Trouble | None] = {}
        self._replaced_ns: dict[str, int] = {}
        self._twins_s: dict[str, float] = {}
        self._own_clock_is_off = False
        self._boot_ns = time.time_ns() - time.monotonic_ns()
        self._hub = Hub(site, self._count_drop)

    def close(self) -> None:
        self._hub.close()

    def run(
        self,
        stop: Stop,
        on_status: Callable[[SiteStatus], None],
        fixes: Storage[Fix] | None = None,
        epochs: Storage[Epoch] | None = None,
    ) -> SiteStatus:
        """Serve until the stop, and return the last status."""
        status_due_ns = 0
        while not stop.requested:
            for message in self._hub.receive(self._idle_s(status_due_ns), stop):
                self._take(message)
            # One reading for all: what arrives while we solve must be read before it is overdue.
            now_ns = self._now_ns()
            while epoch := self._collector.pop(now_ns):
                self._solve(epoch, fixes, epochs)
                status_due_ns = self._publish_status(on_status)
            if self._steady_ns() >= status_due_ns:
                status_due_ns = self._publish_status(on_status)
        return self._health.status(self._now_s())

    def _idle_s(self, status_due_ns: int) -> float:
        idle_ns = status_due_ns - self._steady_ns()
        if (deadline_ns := self._collector.next_deadline_ns()) is not None:
            idle_ns = min(idle_ns, deadline_ns - self._now_ns())
        return idle_ns / NS_PER_S

    def _take(self, message: wire.ToCpu) -> None:
        node, before = message.node, self._latest.get(message.node)
        self._latest[node] = message
        same_run = before is not None and before.started_ns == message.started_ns
        if before and not same_run:
            self._notice_twins(node, before.started_ns, message.started_ns)
        if before and same_run and message.sequence > before.sequence + 1:
            self._count_drop("lost", node, message.sequence - before.sequence - 1)
        if node in self._aps:
            self._clocks.observe(node, message.sent_ns, self._steady_ns())
        if isinstance(message, wire.BatchMessage):
            self._take_batch(message.batch)
        else:
            self._take_heartbeat(message)

    def _notice_twins(self, node: str, old_ns: int, new_ns: int) -> None:
        """A run that speaks again after another has replaced it was never restarted."""
        if self._replaced_ns.get(node) == new_ns:
            if not self._has_twin(node):
                log.warning("%s: %s; %s", node, _TWINS.cause, _TWINS.remedy)
            self._twins_s[node] = self._now_s()
        self._replaced_ns[node] = old_ns

    def _has_twin(self, node: str) -> bool:
        return self._now_s() - self._twins_s.get(node, -math.inf) < TWINS_S

    def _take_batch(self, batch: ReportBatch) -> None:
        if self._clocks.is_off(batch.ap):
            self._count_drop("clock", batch.ap)
        elif cause := self._collector.add(batch, self._now_ns()):
            self._count_drop(cause, batch.ap)

    def _take_heartbeat(self, message: wire.HeartbeatMessage) -> None:
        node, beat, now_s = message.node, message.heartbeat, self._now_s()
        last = self._beats.get(node)
        before = last.heartbeat if last and last.started_ns == message.started_ns else None
        self._beats[node] = message
        for cause in NODE_DROPS:
            new = beat.drops.get(cause, 0) - (before.drops.get(cause, 0) if before else 0)
            if new > 0:
                self._health.add_drop(cause, now_s if before else None, node, new)
        if node in self._aps and beat.trouble is None and (before is None or before.trouble):
            self._collector.expect(node, self._now_ns())
        differs = disagreement(beat, self._digests, self._method)
        if differs and differs != self._disagreements.get(node):
            log.warning("%s: %s; %s", node, differs.cause, differs.remedy)
        self._disagreements[node] = differs
        trouble = _TWINS if self._has_twin(node) else beat.trouble or differs
        self._health.add_heartbeat(node, trouble, self._clocks.offset_s(node), now_s)

    def _solve(
        self, epoch: Epoch, fixes: Storage[Fix] | None, epochs: Storage[Epoch] | None
    ) -> None:
        outcome = self._pipeline.process(epoch)
        for fix in outcome.fixes:
            self._hub.publish(fix)
        self._health.add_epoch(epoch, outcome, self._now_s())
        if epochs and not epochs.store(epoch):
            self._count_drop("unrecorded")
        for fix in outcome.fixes:
            if fixes and not fixes.store(fix):
                self._count_drop("unrecorded")

    def _publish_status(self, on_status: Callable[[SiteStatus], None]) -> int:
        """Returns when the next is due."""
        status = self._health.status(self._now_s())
        self._hub.publish(status)
        on_status(status)
        self._check_own_clock()
        return self._steady_ns() + IDLE_STATUS_NS

    def _check_own_clock(self) -> None:
        ahead_ns = time.time_ns() - self._now_ns()
        is_off = abs(ahead_ns) > OWN_CLOCK_LIMIT_NS
        if is_off and not self._own_clock_is_off:
            log.warning(
                "this host's clock is %+.1f s from the APs'; fixes carry the APs' time",
                ahead_ns / NS_PER_S,
            )
        self._own_clock_is_off = is_off

    def _count_drop(self, cause: str, node: str | None = None, count: int = 1) -> None:
        self._health.add_drop(cause, self._now_s(), node, count)

    def _steady_ns(self) -> int:
        return self._boot_ns + time.monotonic_ns()

    def _now_ns(self) -> int:
        return self._clocks.site_ns(self._steady_ns())

    def _now_s(self) -> float:
        return self._now_ns() / NS_PER_S
