"""A socket that stays connected to the CPU node, and what its handshakes show of the keys.

ZeroMQ dials again by itself after any failure but one of the handshake.
"""

import time

import zmq
from zmq.utils.monitor import parse_monitor_message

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
FAILURES = 3  # handshakes in a row, as one may be damaged, or meet a CPU node that is ending
SOON_S = 0.3  # between those
MOST_EVENTS = 64  # at a time


class Connection:
    """For one thread. It goes to the address under `key`, with the certificate `name`.

    Attributes:
        events: A socket that is readable when `tend` has something to do.
        connected: Whether anything takes connections at that address.
        trouble: Why the CPU node does not let us in.
    """

    def __init__(
        self, context: Context, kind: int, network: Network, key: str, name: str, queue: int
    ) -> None:
        self._network, self._key, self._name = network, key, name
        self.socket = connect(context, kind, network, key, name, queue, _EVENTS)
        self.events = self.socket.get_monitor_socket()
        self._due_s = time.monotonic() + REDIAL_S
        self._failures = 0
        self._is_in = self.connected = False
        self.trouble: Trouble | None = None

    def close(self) -> None:
        self.socket.disable_monitor()

    def tend(self) -> None:
        """Call it several times a second."""
        for frames in waiting(self.events, MOST_EVENTS):
            self._note(parse_monitor_message([frame.bytes for frame in frames])["event"])
        if not self._is_in and time.monotonic() > self._due_s:
            redial(self.socket, self._network, self._key)
            self._due_s = time.monotonic() + REDIAL_S

    def _note(self, event: int) -> None:
        if event == zmq.EVENT_CONNECTED:
            self.connected, self._due_s = True, time.monotonic() + REDIAL_S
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
        elif (failures := self._failures + 1) < FAILURES:
            self._failures, self._due_s = failures, time.monotonic() + SOON_S
        else:
            self.trouble = Trouble(
                f"the handshake with the CPU node at {getattr(self._network, self._key)} fails",
                "give both hosts the same [network], and this one the CPU node's cpu.key",
            )
