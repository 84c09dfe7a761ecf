"""A node's link to the CPU: its batches, a heartbeat that says how it is, and the answers."""

import logging
import os
import threading
import time
from collections import Counter, deque
from contextlib import suppress
from typing import Literal, Self

import zmq
from msgspec.structs import replace

from rfloc.base.errors import RflocError
from rfloc.base.text import counted, encodable
from rfloc.nodes import pulse, wire
from rfloc.nodes.claim import twin_error
from rfloc.nodes.control import ApState, Order
from rfloc.nodes.downlink import Downlink
from rfloc.nodes.keys import key_name
from rfloc.nodes.sockets import LINGER_MS, REDIAL_S, Context, connect, redial
from rfloc.nodes.stop import Stop
from rfloc.records.raw import RawChannels
from rfloc.records.report import ReportBatch, Trouble
from rfloc.records.status import DOCTOR
from rfloc.site.digests import site_digests
from rfloc.site.schema import Site

HEARTBEAT_S = 0.5
RETRY_S = 0.1  # ZeroMQ reconnects as often
QUEUE = 8  # within ZeroMQ, where nothing can be dropped by age
UNREACHED_S = 10.0  # longer than a CPU node takes to start
ORDER_S = 3.0  # an order holds for so long, and a CPU node that gives none is not waited for longer
CONNECT_S = 0.3  # on a local network, a CPU node that runs has taken the connection by then
STARTING = Trouble(
    "it is starting", "wait for its radio to open; if that takes minutes, restart radio and node"
)

log = logging.getLogger(__name__)


def trouble_of(error: RflocError) -> Trouble:
    """An error's "cause; remedy", cut to what the wire takes."""
    cause, _, remedy = encodable(error).partition("; ")
    return Trouble(cause[:500], remedy[:500] or f"read its log, or {DOCTOR}")


def _last_words(error: BaseException | None) -> Trouble | None:
    if isinstance(error, RflocError):
        trouble = trouble_of(error)
        remedy = f"{trouble.remedy:.470}; then start it again"
        return Trouble(f"it has ended: {trouble.cause}"[:500], remedy)
    if isinstance(error, Exception):
        return Trouble(f"it has crashed: {error!a:.400}", "start it again, and report its log")
    return None


class Uplink:
    """Never blocks, and may be used from several threads. The CPU may come and go.

    Attributes:
        hardware: An AP's radio and drivers, for the calibration's record.
        may_be_sending: Whether the node's radio could not be muted. Its last heartbeat says so too.
    """

    def __init__(self, site: Site, node: str, method: str | None = None) -> None:
        self._node, self._method, self._digests = node, method, site_digests(site)
        self._network = site.network
        self._sent_s, self._warned = time.monotonic(), False
        self._dialled_s = self._sent_s
        self._started_ns = time.time_ns()
        self._sequence = 0
        self._beat_s = 0.0  # when the next heartbeat is due
        self._outbox: deque[tuple[float, ReportBatch | RawChannels]] = deque()
        self._troubles: dict[str, Trouble | None] = {"radio": STARTING, "disk": None}
        self._drops: Counter[str] = Counter()
        self._state: ApState | None = None
        self.hardware, self.may_be_sending = "", False
        self._order: tuple[Order | None, float] = None, self._sent_s  # and when it came
        self._is_twin = False
        self._told: Trouble | None = None
        self._lock = threading.Lock()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._beat, daemon=True)
        self._context: Context = zmq.Context()
        try:
            name = key_name(node)
            self._socket = connect(self._context, zmq.PUSH, site.network, "reports", name, QUEUE)
            peer = wire.Peer(node, self._started_ns)
            self._line = Downlink(self._context, site.network, name, [peer.topic], QUEUE)
        except BaseException:
            self._context.destroy(linger=0)
            raise

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        self._closing.set()
        self._thread.join()
        with suppress(zmq.Again):
            self._put(replace(self._heartbeat(), trouble=_last_words(error), ending=True))
        self._line.close()
        self._context.destroy(linger=LINGER_MS)
        if self._drops:
            log.info("dropped: %s", counted(self._drops))

    @property
    def order(self) -> Order | None:
        """The CPU node's last, unless it has fallen silent since."""
        order, came_s = self._order
        return order if time.monotonic() - came_s < ORDER_S else None

    def wait_for_admission(self, stop: Stop) -> None:
        """Return once this process may open the node's radio, or no CPU node is there to ask."""
        while True:
            self.check()
            order, since_s = self._order
            patience_s = ORDER_S if self._line.connected else CONNECT_S
            is_admitted = order is not None and order.verdict == "run"
            if is_admitted or time.monotonic() - since_s > patience_s or stop.wait(0.01):
                return

    def check(self) -> None:
        """Raise RflocError if the CPU node has found another process under this id."""
        if self._is_twin:
            raise twin_error(self._node)

    def set_calibration(self, calibration_id: str, refusal: Trouble | None) -> None:
        with self._lock:
            self._state, self._beat_s = ApState(calibration_id, refusal), 0.0

    def send(self, batch: ReportBatch | RawChannels) -> None:
        with self._lock:
            self._outbox.append((time.monotonic() + self._network.deadline_s, batch))
            self._flush()

    def set_trouble(self, part: Literal["radio", "disk"], trouble: Trouble | None) -> None:
        with self._lock:
            self._troubles[part] = trouble
            self._beat_s = 0.0
            self._flush()

    def count_drop(self, cause: str, count: int = 1) -> None:
        with self._lock:
            self._drops[cause] += count

    def _beat(self) -> None:
        while not self._closing.is_set():
            pulse.beat("heartbeat thread")
            for message in self._line.receive(RETRY_S):
                if isinstance(message, wire.OrderMessage):
                    self._is_twin |= message.order.verdict == "end"
                    self._order = message.order, time.monotonic()
            self._log_trouble()
            with self._lock:
                self._flush()

    def _log_trouble(self) -> None:
        """What the CPU node holds against this node, once."""
        order = self._order[0]
        trouble = self._line.trouble or (order.trouble if order else None)
        if trouble and trouble != self._told:
            log.warning("%s; %s", trouble.cause, trouble.remedy)
        self._told = trouble

    def _heartbeat(self) -> wire.Heartbeat:
        trouble = next(filter(None, self._troubles.values()), None)
        state = self._state and replace(self._state, hardware=self.hardware[:500])
        said = self._digests, self._method, trouble, dict(self._drops), state
        return wire.Heartbeat(*said, unmuted=self.may_be_sending, pid=os.getpid())

    def _flush(self) -> None:
        now_s = time.monotonic()
        while self._outbox and self._outbox[0][0] < now_s:  # the CPU would no longer take it
            self._drops["unsent"] += isinstance(self._outbox.popleft()[1], ReportBatch)
        try:
            if now_s >= self._beat_s:
                self._put(self._heartbeat())
                self._beat_s = now_s + HEARTBEAT_S
            while self._outbox:
                self._put(self._outbox[0][1])
                self._outbox.popleft()
        except zmq.Again:
            if now_s - max(self._sent_s, self._dialled_s) > REDIAL_S:
                redial(self._socket, self._network, "reports")
                self._dialled_s = now_s
            if not self._warned and now_s - self._sent_s > UNREACHED_S:
                log.warning(
                    "no CPU node takes our messages at %s; start it, or check the address and keys",
                    self._network.reports,
                )
                self._warned = True

    def _put(self, content: wire.Sent) -> None:
        message = wire.to_cpu(content, self._node, self._sequence, self._started_ns, time.time_ns())
        self._socket.send(message, zmq.NOBLOCK)
        self._sequence += 1
        if self._warned:
            log.info("reached the CPU node")
        self._sent_s, self._warned = time.monotonic(), False
