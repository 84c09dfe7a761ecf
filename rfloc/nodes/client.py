"""Subscribe to a CPU node's fixes and status."""

import logging
import threading
from collections import Counter, deque
from contextlib import suppress

import zmq

from rfloc.files.output import Closing
from rfloc.nodes import wire
from rfloc.nodes.keys import VIEWER, key_name
from rfloc.nodes.sockets import REDIAL_S, Context, Socket, connect, redial
from rfloc.records.fix import Fix
from rfloc.records.status import SiteStatus
from rfloc.site.schema import Site

QUEUE = 2048  # two epochs of the largest site
UE_QUEUE = 32  # a few seconds of one UE's fixes: it has no use for older ones

log = logging.getLogger(__name__)


class Client(Closing):
    """Receives every fix and status, or with `ue` only that UE's fixes, under that UE's key.

    The CPU node may start later, or restart. A thread keeps the socket empty, because a full
    ZeroMQ queue loses the newest messages: this way, a caller who stalls loses the oldest.

    Attributes:
        drops: Messages missed since the first, by cause.
    """

    def __init__(self, site: Site, ue: str | None = None) -> None:
        self.drops: Counter[str] = Counter()
        self._network = site.network
        self._sequences: dict[bytes, int] = {}
        self._inbox: deque[Fix | SiteStatus] = deque(maxlen=QUEUE if ue is None else UE_QUEUE)
        self._arrived = threading.Condition()
        name = VIEWER if ue is None else key_name(site.ue(ue).id)
        topics = [wire.FIXES_TOPIC, wire.STATUS_TOPIC] if ue is None else [wire.fix_topic(ue)]
        self._context: Context = zmq.Context()
        try:
            socket = connect(self._context, zmq.SUB, site.network, "fixes", name, QUEUE)
        except BaseException:
            self._context.destroy(linger=0)
            raise
        for topic in topics:
            socket.subscribe(topic)
        self._thread = threading.Thread(target=self._listen, args=(socket,), daemon=True)
        self._thread.start()

    def receive(self, timeout_s: float) -> list[Fix | SiteStatus]:
        """All that has arrived, oldest first. With nothing there, waits up to `timeout_s`."""
        with self._arrived:
            self._arrived.wait_for(lambda: self._inbox, timeout_s)
            received = list(self._inbox)
            self._inbox.clear()
        return received

    def close(self) -> None:
        self._context.term()
        self._thread.join()

    def _listen(self, socket: Socket) -> None:
        with socket, suppress(zmq.ContextTerminated):
            while True:
                if not socket.poll(round(1000 * REDIAL_S)):
                    if self._network.keys:
                        redial(socket, self._network, "fixes")
                    continue
                frames = socket.recv_multipart()
                try:
                    self._keep(self._read(frames[0], frames[-1]))
                except wire.RefusedError as error:
                    if not self.drops[error.cause]:
                        log.warning("dropped a message from the CPU (%s): %s", error.cause, error)
                    self.drops[error.cause] += 1

    def _read(self, topic: bytes, body: bytes) -> Fix | SiteStatus:
        message = wire.FROM_CPU.read(body)
        if not isinstance(message, wire.FixMessage | wire.StatusMessage):
            raise wire.RefusedError("malformed", "it is neither a fix nor a status")
        missed = message.sequence - 1 - self._sequences.get(topic, message.sequence)
        self._sequences[topic] = message.sequence
        if missed > 0:
            self.drops["lost"] += missed
        return message.fix if isinstance(message, wire.FixMessage) else message.status

    def _keep(self, message: Fix | SiteStatus) -> None:
        with self._arrived:
            if len(self._inbox) == self._inbox.maxlen:
                self.drops["overrun"] += 1
            self._inbox.append(message)
            self._arrived.notify()
