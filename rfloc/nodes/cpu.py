"""The CPU node: gather the APs' batches into epochs, solve each, and publish fixes and status."""

import logging
import math
import time
from collections.abc import Callable, Sequence

from msgspec.structs import replace

from rfloc.base.units import NS_PER_S
from rfloc.files.output import Closing
from rfloc.health.site import Health
from rfloc.health.troubles import OVERLOADED
from rfloc.nodes import pulse, wire
from rfloc.nodes.clocks import HostClocks
from rfloc.nodes.control import Order, Overview
from rfloc.nodes.desk import Desk
from rfloc.nodes.heartbeats import Heartbeats
from rfloc.nodes.held import HeldCalibration
from rfloc.nodes.hub import Hub
from rfloc.nodes.mqtt.bridge import Bridge
from rfloc.nodes.own_time import OwnTime, steady_ns
from rfloc.nodes.roster import SHOWN_S, Roster
from rfloc.nodes.slips import Slips
from rfloc.nodes.stop import Stop
from rfloc.nodes.storage import Spool
from rfloc.pipeline.cpu import CpuPipeline
from rfloc.pipeline.epochs import Collector, Epoch
from rfloc.pipeline.methods import method_named
from rfloc.records.fix import Fix
from rfloc.records.report import ReportBatch, Trouble
from rfloc.records.status import CPU_NODE, SiteStatus
from rfloc.site.digests import site_digests
from rfloc.site.schema import Site

MOST_STATUS_HZ = 25  # a faster site has one status for several epochs
IDLE_STATUS_NS = NS_PER_S // 2  # with no epochs, the status is the CPU's heartbeat
OWN_CLOCK_LIMIT_NS = NS_PER_S  # only ever worth a warning, so it is set well clear of any delay

log = logging.getLogger(__name__)


class CpuNode(Closing):
    """Listens from its construction until the `with` block ends. No other thread uses a socket.

    Attributes:
        board: The state of the calibration, for the page.
    """

    def __init__(
        self, site: Site, pipeline: CpuPipeline, method: str, held: HeldCalibration | None
    ) -> None:
        self._pipeline, self._digests = pipeline, site_digests(site)
        self._aps = {ap.id for ap in site.aps}
        self._collector, self._clocks = Collector(site), HostClocks()
        self._health = Health(site, method)
        self._heartbeats = Heartbeats(site, method, self._health)
        # The monograph's links are whole taps off, and fit no site.
        self._slips = None if method_named(method, site).thesis_solver else Slips(site)
        self._status_every = math.ceil(site.clock.epoch_rate_hz / MOST_STATUS_HZ)
        self._epochs, self._own_clock_is_off = 0, False
        self._mqtt: Bridge | None = None
        self._boot_ns = time.time_ns() - steady_ns()
        self._own_time = OwnTime(self._heartbeats.note_pause)
        self._hub = Hub(site, self._count_drop, self._show_refusal)
        self._outlet = self._hub.outlet
        self._roster = Roster(self._outlet.is_open)
        self._desk = Desk(self._outlet, held, method)
        self.board = self._desk.board
        for node, trouble in self._hub.gate.shut_out.items():
            self._health.set_trouble(node, "key", trouble)

    def close(self) -> None:
        self._hub.close()
        self._desk.close()

    def when_calibrating(self, begins: Callable[[], None]) -> None:
        """Have this called whenever a walk or a survey begins."""
        self._desk.on_new_asker = begins

    def also_publish(self, mqtt: Bridge) -> None:
        self._mqtt = mqtt

    def run(
        self,
        stop: Stop,
        on_status: Callable[[SiteStatus], None],
        fixes: Spool[Fix] | None = None,
        epochs: Spool[Epoch] | None = None,
        on_fixes: Callable[[Sequence[Fix]], None] = lambda _: None,
    ) -> SiteStatus:
        """Serve until the stop, and return the last status."""
        status_due_ns = 0
        while not stop.requested:
            pulse.beat("main thread")
            for message in self._hub.receive(self._idle_s(status_due_ns), stop):
                self._take(message)
            self._admit()
            self._desk.tend(time.monotonic())
            # One reading for all: what arrives while we solve must be read before it is overdue.
            pile = self._collector.pop_all(self._now_ns())
            while pile:
                epoch, has_time = pile.pop(0)
                solved = self._solve(epoch) if has_time else self._skip()
                on_fixes(solved)
                self._store(epoch, solved, fixes, epochs)
                del epoch  # while it is still in the processor's cache
                if has_time and not self._epochs % self._status_every:
                    status_due_ns = self._publish_status(on_status)
            if self._steady_ns() >= status_due_ns:
                status_due_ns = self._publish_status(on_status)
        return self._status()

    def _idle_s(self, status_due_ns: int) -> float:
        idle_ns = status_due_ns - self._steady_ns()
        if (deadline_ns := self._collector.next_deadline_ns()) is not None:
            idle_ns = min(idle_ns, deadline_ns - self._now_ns())
        return idle_ns / NS_PER_S

    def _admit(self) -> None:
        """Tell each process that has just connected, or has had to wait, whether it may run."""
        now_s = time.monotonic()
        new = [peer for peer in self._outlet.newly_opened() if peer.node]
        verdicts = [(peer, self._roster.hear(peer, now_s)) for peer in new]
        for peer, verdict in [*verdicts, *self._roster.decide(now_s)]:
            self._outlet.tell(peer, self._order(peer.node) if verdict == "run" else Order(verdict))

    def _order(self, node: str) -> Order:
        beat = self._roster.holder(node).heartbeat
        trouble = self._heartbeats.disagreement(node) if beat else None
        if node not in self._aps:
            return Order("run", trouble)
        return self._desk.order_for(node, beat.ap if beat else None, trouble, time.monotonic())

    def _take(self, message: wire.ToCpu) -> None:
        if isinstance(message, wire.RequestMessage):
            self._desk.answer(message, self._overview(), time.monotonic())
            return
        node, verdict = message.node, self._roster.hear(message.peer, time.monotonic())
        if verdict != "run":
            self._outlet.tell(message.peer, Order(verdict))
            return
        run = self._roster.holder(node)
        if run.sequence is not None and message.sequence > run.sequence + 1:
            self._count_drop("lost", node, message.sequence - run.sequence - 1)
        run.sequence = message.sequence
        if node in self._aps:
            self._clocks.observe(node, message.sent_ns, self._steady_ns())
        if isinstance(message, wire.BatchMessage):
            run.is_calibrated = message.batch.calibrated
            state = run.heartbeat.ap if run.heartbeat else None
            self._take_batch(self._desk.placed(message.batch, state))
        elif isinstance(message, wire.ChannelsMessage):
            if not self._clocks.is_off(node):  # they would be put with other moments' channels
                self._desk.pass_on(message.channels, time.monotonic())
        else:
            self._take_heartbeat(node, message.heartbeat)
            self._outlet.tell(message.peer, self._order(node))

    def _take_batch(self, batch: ReportBatch) -> None:
        if self._clocks.is_off(batch.ap):
            self._count_drop("clock", batch.ap)
        elif cause := self._collector.add(batch, self._now_ns()):
            waited = cause == "far-past" and self._clocks.has_waited(batch.ap, batch.time_ns)
            self._count_drop("late" if waited else cause, batch.ap)

    def _take_heartbeat(self, node: str, beat: wire.Heartbeat) -> None:
        run, now_s = self._roster.holder(node), self._now_s()
        before, run.heartbeat = run.heartbeat, beat
        is_ready = beat.trouble is None and not beat.ending
        if node in self._aps and is_ready and (before is None or before.trouble):
            self._collector.expect(node, self._now_ns())
        self._heartbeats.add(node, beat, before, self._clocks.offset_s(node), now_s)
        self._heartbeats.note_runs(node, self._roster.trouble(node, time.monotonic()), now_s)
        lacks = self._desk.holds_one and run.is_calibrated is False
        self._heartbeats.note_calibration(node, beat, lacks, now_s)

    def _overview(self) -> Overview:
        beats = self._roster.running(time.monotonic())
        return Overview(
            time_ns=self._now_ns(),
            site=self._digests,
            aps={id: beat.ap for id, beat in beats.items() if id in self._aps},
            troubles=self._heartbeats.troubles(beats),
        )

    def _solve(self, epoch: Epoch) -> Sequence[Fix]:
        self._epochs += 1
        outcome = self._pipeline.process(epoch)
        for fix in outcome.fixes:
            self._hub.publish(fix)
        if self._mqtt:
            self._mqtt.add_fixes(outcome.fixes)
        self._health.add_epoch(epoch, outcome, self._now_s())
        if self._slips:
            self._slips.add(self._pipeline.heard, self._now_s())
            self._health.set_trouble(CPU_NODE, "slips", self._slips.trouble)
        return outcome.fixes

    def _skip(self) -> Sequence[Fix]:
        self._count_drop("skipped")
        self._health.set_trouble(CPU_NODE, "load", OVERLOADED, self._now_s() + SHOWN_S)
        return ()

    def _store(
        self,
        epoch: Epoch,
        solved: Sequence[Fix],
        fixes: Spool[Fix] | None,
        epochs: Spool[Epoch] | None,
    ) -> None:
        lost = epochs.store(epoch) if epochs else 0
        if lost := lost + (sum(map(fixes.store, solved)) if fixes else 0):
            self._count_drop("unrecorded", count=lost)
        for topic, storage in (("log", epochs), ("fixes", fixes)):
            self._health.set_trouble(CPU_NODE, topic, storage.trouble if storage else None)

    def _publish_status(self, on_status: Callable[[SiteStatus], None]) -> int:
        """Returns when the next is due."""
        if self._mqtt:
            self._mqtt.report_to(self._health)
        status = self._status()
        self._hub.publish(status)
        if self._mqtt:
            self._mqtt.add_status(status)
        on_status(status)
        self._check_own_clock()
        return self._steady_ns() + IDLE_STATUS_NS

    def _status(self) -> SiteStatus:
        self._health.set_connected(self._roster.connected())
        self._health.is_calibrating = self.board.is_busy
        return replace(self._health.status(self._now_s()), time_s=self._now_ns() / NS_PER_S)

    def _check_own_clock(self) -> None:
        ahead_ns = time.time_ns() - self._now_ns()
        is_off = abs(ahead_ns) > OWN_CLOCK_LIMIT_NS
        if is_off == self._own_clock_is_off:
            return
        self._own_clock_is_off = is_off
        trouble = Trouble(
            f"its clock is {ahead_ns / NS_PER_S:+.1f} s from the APs', which stamp the fixes",
            "synchronise the hosts with chrony or NTP",
        )
        self._health.set_trouble(CPU_NODE, "clock", trouble if is_off else None)
        if is_off:
            log.warning("%s; %s", trouble.cause, trouble.remedy)

    def _show_refusal(self, who: str, trouble: Trouble) -> None:
        self._health.set_trouble(who, "refused", trouble, self._now_s() + SHOWN_S)

    def _count_drop(self, cause: str, node: str | None = None, count: int = 1) -> None:
        self._health.add_drop(cause, self._now_s(), node, count)

    def _steady_ns(self) -> int:
        return self._boot_ns + steady_ns()

    def _now_ns(self) -> int:
        return self._clocks.site_ns(self._steady_ns())

    def _now_s(self) -> float:
        """For the nodes' health, which neither a pause of ours nor a clock's step may change."""
        return self._own_time.at(steady_ns() / NS_PER_S)
