"""The CPU node's sockets: what comes in, what is refused, and what is published."""

import logging
import math
from collections.abc import Callable, Iterator

import zmq

from rfloc.nodes import wire
from rfloc.nodes.control import Order, Overview
from rfloc.nodes.gate import Gate, address_of
from rfloc.nodes.outlet import Outlet
from rfloc.nodes.sockets import LINGER_MS, Context, Socket, listen, waiting
from rfloc.nodes.stop import Stop
from rfloc.records.fix import Fix
from rfloc.records.report import Trouble
from rfloc.records.status import CPU_NODE, SiteStatus
from rfloc.site.network import Network
from rfloc.site.schema import Site

QUEUE = 16  # messages from each node
PUBLISHED_EPOCHS = 32  # what a subscriber may fall behind, beyond its own queue

_NO_HANDSHAKE = wire.RefusedError(
    "handshake",
    "a program fails to connect: it has another site's cpu.key, or only one side has keys",
    "give every host the same [network] and cpu.key, and read the log of a silent node",
)

log = logging.getLogger(__name__)


def check_addresses(network: Network) -> None:
    """Raise RflocError unless a CPU node could listen on this host now."""
    context: Context = zmq.Context()
    try:
        for key in ("reports", "fixes"):
            listen(context, zmq.PULL, network, key, QUEUE).close()
    finally:
        context.destroy(linger=0)


class Hub:
    """Listens where `[network]` says.

    Args:
        on_drop: Is told the cause of each refusal.
        on_trouble: Is told whom it concerned, and what is wrong.
    """

    def __init__(
        self,
        site: Site,
        on_drop: Callable[[str], None],
        on_trouble: Callable[[str, Trouble], None] = lambda *_: None,
    ) -> None:
        self._on_drop, self._on_trouble = on_drop, on_trouble
        self._aps = {ap.id for ap in site.aps}
        self._most = 4 * QUEUE * len(site.nodes)  # at a time, so that a flood cannot stop the fixes
        self._causes: set[str] = set()
        self.gate = Gate(site)
        self._context: Context = zmq.Context()
        try:
            # First, or ZeroMQ would find no one to ask about a key.
            self._zap: Socket = self._context.socket(zmq.REP)
            self._zap.bind("inproc://zeromq.zap.01")
            self._inlet = listen(self._context, zmq.PULL, site.network, "reports", QUEUE)
            self._failures = self._inlet.get_monitor_socket(zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL)
            # A calibrating command is sent a message from every AP at once.
            queue = max(PUBLISHED_EPOCHS * (len(site.ues) + 1), 4 * len(site.aps))
            socket = listen(self._context, zmq.XPUB, site.network, "fixes", queue)
            self.outlet = Outlet(socket, self._judge)
        except BaseException:
            self._context.destroy(linger=0)
            raise

    def close(self) -> None:
        self._inlet.disable_monitor()
        self._context.destroy(linger=LINGER_MS)

    def receive(self, timeout_s: float, stop: Stop) -> Iterator[wire.ToCpu]:
        """The sound messages that have arrived. With nothing there, waits up to `timeout_s`."""
        poller = zmq.Poller()
        for source in (self._inlet, self._zap, self.outlet.socket, self._failures, stop.fileno()):
            poller.register(source, zmq.POLLIN)
        ready = dict(poller.poll(max(math.ceil(1000 * timeout_s), 0)))
        if self._zap in ready:
            for request in waiting(self._zap, self._most):
                self._admit([frame.bytes for frame in request])
        if self._failures in ready:
            for _ in waiting(self._failures, self._most):
                self._refuse(_NO_HANDSHAKE)
        if self.outlet.socket in ready:
            self.outlet.follow_subscriptions()
        for frames in waiting(self._inlet, self._most):
            try:
                yield self._read(frames)
            except wire.RefusedError as error:
                self._refuse(error, address_of(frames[0]))

    def publish(self, content: Fix | SiteStatus) -> None:
        """Never blocks: a subscriber whose queue is full misses it."""
        if self.outlet.socket.get(zmq.EVENTS) == zmq.POLLIN | zmq.POLLOUT:
            self.outlet.follow_subscriptions()
        topic = wire.fix_topic(content.ue) if isinstance(content, Fix) else wire.STATUS_TOPIC
        self.outlet.publish(topic, content)

    def _admit(self, request: list[bytes]) -> None:
        """Answer ZeroMQ's question whether a key may connect (ZAP, its RFC 27)."""
        version, number, _domain, address, _identity, mechanism, *credentials = request
        try:
            verdict, name = b"200", self.gate.name_of(mechanism, credentials, address.decode())
        except wire.RefusedError as error:
            verdict, name = b"400", ""
            self._refuse(error)
        self._zap.send_multipart([version, number, verdict, b"", name.encode(), b""])

    def _judge(self, peer: wire.Peer, frame: zmq.Frame) -> Order | Overview | None:
        try:
            self._check(peer, frame)
        except wire.RefusedError as error:
            return Order("run", error.trouble) if peer.node else Overview(error.trouble)
        return None

    def _check(self, peer: wire.Peer, frame: zmq.Frame) -> None:
        if peer.node:
            self.gate.check_node(peer.node, frame)
        else:
            self.gate.check_calibrator(frame)

    def _read(self, frames: list[zmq.Frame]) -> wire.ToCpu:
        if len(frames) != 1:
            raise wire.RefusedError("malformed", f"a message has {len(frames)} frames, not one")
        message = wire.TO_CPU.read(frames[0].bytes)
        self._check(message.peer, frames[0])
        if isinstance(message, wire.BatchMessage | wire.ChannelsMessage):
            node, ap = message.node, message.ap
            if ap != node or ap not in self._aps:
                raise wire.RefusedError("impostor", f"it sent a batch as the AP {ap!a}", who=node)
        return message

    def _refuse(self, error: wire.RefusedError, address: str = CPU_NODE) -> None:
        who, trouble = error.who or address, error.trouble
        if error.cause not in self._causes:  # the rest are only counted, or a flood would fill it
            self._causes.add(error.cause)
            log.warning("refused (%s): %s: %s; %s", error.cause, who, trouble.cause, trouble.remedy)
        self._on_drop(error.cause)
        self._on_trouble(who, trouble)
