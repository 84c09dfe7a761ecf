"""What the CPU node publishes under some topics, such as that of a peer's private line."""

import logging
from collections import Counter
from collections.abc import Iterable

import zmq

from rfloc.nodes import wire
from rfloc.nodes.connection import Connection
from rfloc.nodes.sockets import Context, waiting
from rfloc.site.network import Network

log = logging.getLogger(__name__)


class Downlink(Connection):
    """For one thread. `name` is that of the key to use.

    Attributes:
        drops: Messages missed since the first, by cause.
    """

    def __init__(
        self, context: Context, network: Network, name: str, topics: Iterable[bytes], queue: int
    ) -> None:
        super().__init__(context, zmq.SUB, network, "fixes", name, queue)
        for topic in topics:
            self.socket.subscribe(topic)
        self._queue, self._poller = queue, zmq.Poller()
        for socket in (self.socket, self.events):
            self._poller.register(socket, zmq.POLLIN)
        self._sequences: dict[bytes, int] = {}
        self.drops: Counter[str] = Counter()

    def receive(self, timeout_s: float) -> list[wire.FromCpu]:
        """What has arrived. With nothing there, waits up to `timeout_s`."""
        self._poller.poll(round(1000 * timeout_s))
        self.tend()
        messages = []
        for frames in waiting(self.socket, self._queue):
            try:
                messages.append(self._read(frames[0].bytes, frames[-1].bytes))
            except wire.RefusedError as error:
                if not self.drops[error.cause]:
                    log.warning("dropped a message from the CPU node (%s): %s", error.cause, error)
                self.drops[error.cause] += 1
        return messages

    def _read(self, topic: bytes, body: bytes) -> wire.FromCpu:
        message = wire.FROM_CPU.read(body)
        missed = message.sequence - 1 - self._sequences.get(topic, message.sequence)
        self._sequences[topic] = message.sequence
        if missed > 0:
            self.drops["lost"] += missed
        return message
