"""Subscribe to a CPU node's fixes and status."""

import threading
from collections import deque
from contextlib import suppress

import zmq

from rfloc.files.output import Closing
from rfloc.nodes import wire
from rfloc.nodes.downlink import Downlink
from rfloc.nodes.keys import VIEWER, key_name
from rfloc.nodes.sockets import Context
from rfloc.records.fix import Fix
from rfloc.records.status import SiteStatus
from rfloc.site.schema import Site

QUEUE = 2048  # two epochs of the largest site
POLL_S = 0.2
UE_QUEUE = 32  # a few seconds of one UE's fixes: it has no use for older ones


class Client(Closing):
    """Receives every fix and status, or with `ue` only that UE's fixes, under that UE's key.

    The CPU node may start later, or restart. A thread keeps the socket empty, because a full
    ZeroMQ queue loses the newest messages: this way, a caller who stalls loses the oldest.

    Attributes:
        drops: Messages missed since the first, by cause.
    """

    def __init__(self, site: Site, ue: str | None = None) -> None:
        self._inbox: deque[Fix | SiteStatus] = deque(maxlen=QUEUE if ue is None else UE_QUEUE)
        self._arrived = threading.Condition()
        name = VIEWER if ue is None else key_name(site.ue(ue).id)
        topics = [wire.FIXES_TOPIC, wire.STATUS_TOPIC] if ue is None else [wire.fix_topic(ue)]
        self._context: Context = zmq.Context()
        try:
            self._line = Downlink(self._context, site.network, name, topics, QUEUE)
        except BaseException:
            self._context.destroy(linger=0)
            raise
        self.drops = self._line.drops
        self._thread = threading.Thread(target=self._listen, daemon=True)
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

    def _listen(self) -> None:
        with self._line.socket, self._line.events, suppress(zmq.ContextTerminated):
            while True:
                for message in self._line.receive(POLL_S):
                    if isinstance(message, wire.FixMessage):
                        self._keep(message.fix)
                    elif isinstance(message, wire.StatusMessage):
                        self._keep(message.status)

    def _keep(self, message: Fix | SiteStatus) -> None:
        with self._arrived:
            if len(self._inbox) == self._inbox.maxlen:
                self.drops["overrun"] += 1
            self._inbox.append(message)
            self._arrived.notify()
