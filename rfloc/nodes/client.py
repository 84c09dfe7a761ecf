"""Subscribe to a CPU node's fixes and status."""

import logging
from collections import Counter

import zmq

from rfloc.fix import Fix
from rfloc.nodes import wire
from rfloc.nodes.keys import VIEWER, key_name
from rfloc.nodes.sockets import Context, connect, waiting
from rfloc.output import Closing
from rfloc.site.schema import Site
from rfloc.status import SiteStatus

QUEUE = 2048  # two epochs of the largest site

log = logging.getLogger(__name__)


class Client(Closing):
    """Receives every fix and status, or with `ue` only that UE's fixes, under that UE's key.

    The CPU node may start later, or restart. Use one client from one thread at a time.

    Attributes:
        drops: Messages missed since the first, by cause.
    """

    def __init__(self, site: Site, ue: str | None = None) -> None:
        self.drops: Counter[str] = Counter()
        self._sequences: dict[bytes, int] = {}
        name = VIEWER if ue is None else key_name(site.ue(ue).id)
        topics = [wire.FIXES_TOPIC, wire.STATUS_TOPIC] if ue is None else [wire.fix_topic(ue)]
        self._context: Context = zmq.Context()
        try:
            self._socket = connect(self._context, zmq.SUB, site.network, "fixes", name, QUEUE)
        except BaseException:
            self.close()
            raise
        for topic in topics:
            self._socket.subscribe(topic)

    def receive(self, timeout_s: float) -> list[Fix | SiteStatus]:
        """All that has arrived, oldest first. With nothing there, waits up to `timeout_s`."""
        received: list[Fix | SiteStatus] = []
        if self._socket.poll(round(1000 * max(timeout_s, 0.0))):
            for frames in waiting(self._socket, QUEUE):
                try:
                    received.append(self._read(frames[0].bytes, frames[-1].bytes))
                except wire.RefusedError as error:
                    if not self.drops[error.cause]:
                        log.warning("dropped a message from the CPU (%s): %s", error.cause, error)
                    self.drops[error.cause] += 1
        return received

    def _read(self, topic: bytes, body: bytes) -> Fix | SiteStatus:
        message = wire.FROM_CPU.read(body)
        missed = message.sequence - 1 - self._sequences.get(topic, message.sequence)
        self._sequences[topic] = message.sequence
        if missed > 0:
            self.drops["lost"] += missed
        return message.fix if isinstance(message, wire.FixMessage) else message.status

    def close(self) -> None:
        self._context.destroy(linger=0)
