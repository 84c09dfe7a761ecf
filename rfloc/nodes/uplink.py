"""A node's link to the CPU: its batches, and a heartbeat that says how it is."""

import logging
import threading
import time
from collections import Counter, deque
from typing import Literal, Self

import zmq

from rfloc.base.errors import RflocError
from rfloc.base.text import counted
from rfloc.nodes import wire
from rfloc.nodes.keys import key_name
from rfloc.nodes.sockets import LINGER_MS, REDIAL_S, Context, connect, redial
from rfloc.records.report import ReportBatch, Trouble
from rfloc.site.digests import site_digests
from rfloc.site.schema import Site

HEARTBEAT_S = 0.5
RETRY_S = 0.1  # ZeroMQ reconnects as often
QUEUE = 8  # within ZeroMQ, where nothing can be dropped by age
UNREACHED_S = 10.0  # longer than a CPU node takes to start
STARTING = Trouble("it is starting", "wait for its radio to open")

log = logging.getLogger(__name__)


def trouble_of(error: RflocError) -> Trouble:
    """An error's "cause; remedy", cut to what the wire takes."""
    cause, _, remedy = str(error).encode(errors="replace").decode().partition("; ")
    return Trouble(cause[:500], remedy[:500] or "see the node's output, or run `rfloc doctor`")


class Uplink:
    """Never blocks, and may be used from several threads. The CPU may come and go."""

    def __init__(self, site: Site, node: str, method: str | None = None) -> None:
        self._node, self._method, self._digests = node, method, site_digests(site)
        self._network = site.network
        self._sent_s, self._warned = time.monotonic(), False
        self._dialled_s = self._sent_s
        self._started_ns = time.time_ns()
        self._sequence = 0
        self._beat_s = 0.0  # when the next heartbeat is due
        self._outbox: deque[tuple[float, ReportBatch]] = deque()
        self._troubles: dict[str, Trouble | None] = {"radio": STARTING, "disk": None}
        self._drops: Counter[str] = Counter()
        self._lock = threading.Lock()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._beat, daemon=True)
        self._context: Context = zmq.Context()
        try:
            name = key_name(node)
            self._socket = connect(self._context, zmq.PUSH, site.network, "reports", name, QUEUE)
        except BaseException:
            self._context.destroy(linger=0)
            raise

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self._thread.join()
        self._context.destroy(linger=LINGER_MS)
        if self._drops:
            log.info("dropped: %s", counted(self._drops))

    def send(self, batch: ReportBatch) -> None:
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
        while not self._closing.wait(RETRY_S):
            with self._lock:
                self._flush()

    def _flush(self) -> None:
        now_s = time.monotonic()
        while self._outbox and self._outbox[0][0] < now_s:  # the CPU would no longer take it
            self._outbox.popleft()
            self._drops["unsent"] += 1
        try:
            if now_s >= self._beat_s:
                trouble = self._troubles["radio"] or self._troubles["disk"]
                self._put(wire.Heartbeat(self._digests, self._method, trouble, dict(self._drops)))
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

    def _put(self, content: ReportBatch | wire.Heartbeat) -> None:
        message = wire.to_cpu(content, self._node, self._sequence, self._started_ns, time.time_ns())
        self._socket.send(message, zmq.NOBLOCK)
        self._sequence += 1
        if self._warned:
            log.info("reached the CPU node")
        self._sent_s, self._warned = time.monotonic(), False
