"""A private line from the CPU node, and what its connection shows of the keys."""

import logging
import time

import zmq
from zmq.utils.monitor import parse_monitor_message

from rfloc.nodes import wire
from rfloc.nodes.sockets import REDIAL_S, Context, connect, redial, waiting
from rfloc.records.report import Trouble
from rfloc.site.network import Network

_EVENTS = (
    zmq.EVENT_CONNECTED
    | zmq.EVENT_DISCONNECTED
    | zmq.EVENT_HANDSHAKE_SUCCEEDED
    | zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)
FAILURES = 3  # handshakes in a row, as one may fail because the CPU node ended just then

log = logging.getLogger(__name__)


class Downlink:
    """For one thread. `name` is that of the key to use.

    Attributes:
        connected: Whether anything takes connections at the CPU node's address.
        trouble: Why the CPU node does not let us in.
    """

    def __init__(
        self, context: Context, network: Network, name: str, peer: wire.Peer, queue: int
    ) -> None:
        self._network, self._name, self._queue = network, name, queue
        self._socket = connect(context, zmq.SUB, network, "fixes", name, queue, _EVENTS)
        self._events = self._socket.get_monitor_socket()
        self._socket.subscribe(peer.topic)
        self._poller = zmq.Poller()
        for socket in (self._socket, self._events):
            self._poller.register(socket, zmq.POLLIN)
        self._dialled_s = time.monotonic()
        self._failures, self._warned = 0, False
        self._is_in = False
        self.connected = False
        self.trouble: Trouble | None = None

    def close(self) -> None:
        self._socket.disable_monitor()

    def receive(self, timeout_s: float) -> list[wire.FromCpu]:
        """What has arrived. With nothing there, waits up to `timeout_s`."""
        self._poller.poll(round(1000 * timeout_s))
        for frames in waiting(self._events, self._queue):
            self._note(parse_monitor_message([frame.bytes for frame in frames])["event"])
        if not self._is_in and time.monotonic() - self._dialled_s > REDIAL_S:
            redial(self._socket, self._network, "fixes")
            self._dialled_s = time.monotonic()
        messages = []
        for frames in waiting(self._socket, self._queue):
            try:
                messages.append(wire.FROM_CPU.read(frames[-1].bytes))
            except wire.RefusedError as error:
                if not self._warned:
                    log.warning("dropped a message from the CPU node (%s): %s", error.cause, error)
                self._warned = True
        return messages

    def _note(self, event: int) -> None:
        if event == zmq.EVENT_CONNECTED:
            self.connected, self._dialled_s = True, time.monotonic()
        elif event == zmq.EVENT_DISCONNECTED:
            self.connected = self._is_in = False
        elif event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
            self._is_in, self._failures, self.trouble = True, 0, None
        elif event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
            self.trouble = Trouble(
                f"the CPU node does not know the key {self._name}",
                f"copy {self._name}.key to the CPU node's host and restart that, or take the "
                ".key_secret from there",
            )
        else:
            self._failures += 1
            if self._failures >= FAILURES or event == zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL:
                self.trouble = Trouble(
                    f"the handshake with the CPU node at {self._network.fixes} fails",
                    "give both hosts the same [network], and this one the CPU node's cpu.key",
                )
