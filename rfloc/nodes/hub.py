"""The CPU node's sockets: who gets in, who may speak for whom, and what is published."""

import logging
import math
from collections import Counter
from collections.abc import Callable, Iterator

import zmq
from zmq.utils import z85

from rfloc.base.text import some
from rfloc.nodes import wire
from rfloc.nodes.keys import Keys, key_name
from rfloc.nodes.sockets import LINGER_MS, Context, Socket, listen, waiting
from rfloc.nodes.stop import Stop
from rfloc.records.fix import Fix
from rfloc.records.status import SiteStatus
from rfloc.site.network import Network
from rfloc.site.schema import Site

QUEUE = 16  # messages from each node
PUBLISHED_EPOCHS = 32  # what a subscriber may fall behind, beyond its own queue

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
    """Listens where `[network]` says. `on_drop` is told the cause of each refusal."""

    def __init__(self, site: Site, on_drop: Callable[[str], None]) -> None:
        self._on_drop = on_drop
        self._key_names = {node.id: key_name(node.id) for node in site.nodes}
        self._aps = {ap.id for ap in site.aps}
        self._sequences: Counter[bytes] = Counter()
        self._causes: set[str] = set()
        self._listed = None
        if site.network.keys is not None:
            keys = Keys(site.network.keys)
            self._listed = keys.listed(site)
            if unlisted := keys.unlisted(site):
                log.warning("shut out, as %s lacks their .key: %s", keys.folder, some(unlisted))
        self._context: Context = zmq.Context()
        try:
            # First, or ZeroMQ would find no one to ask about a key.
            self._gate: Socket = self._context.socket(zmq.REP)
            self._gate.bind("inproc://zeromq.zap.01")
            self._inlet = listen(self._context, zmq.PULL, site.network, "reports", QUEUE)
            queue = PUBLISHED_EPOCHS * (len(site.ues) + 1)
            self._outlet = listen(self._context, zmq.PUB, site.network, "fixes", queue)
        except BaseException:
            self._context.destroy(linger=0)
            raise

    def close(self) -> None:
        self._context.destroy(linger=LINGER_MS)

    def receive(self, timeout_s: float, stop: Stop) -> Iterator[wire.ToCpu]:
        """The sound messages that have arrived. With nothing there, waits up to `timeout_s`."""
        poller = zmq.Poller()
        for source in (self._inlet, self._gate, stop.fileno()):
            poller.register(source, zmq.POLLIN)
        poller.poll(max(math.ceil(1000 * timeout_s), 0))
        most = 4 * QUEUE * len(self._key_names)  # bounded, so that a flood cannot stop the fixes
        for request in waiting(self._gate, most):
            self._admit([frame.bytes for frame in request])
        for frames in waiting(self._inlet, most):
            try:
                yield self._read(frames)
            except wire.RefusedError as error:
                self._refuse(error.cause, str(error))

    def publish(self, content: Fix | SiteStatus) -> None:
        """Never blocks: a subscriber whose queue is full misses it."""
        topic = wire.fix_topic(content.ue) if isinstance(content, Fix) else wire.STATUS_TOPIC
        self._outlet.send(topic, zmq.SNDMORE)
        self._outlet.send(wire.from_cpu(content, self._sequences[topic]))
        self._sequences[topic] += 1

    def _admit(self, request: list[bytes]) -> None:
        """Answer ZeroMQ's question whether a key may connect (ZAP, its RFC 27)."""
        version, number, _domain, address, _identity, mechanism, *credentials = request
        name = None
        if self._listed is not None and mechanism == b"CURVE":
            name = self._listed.get(z85.encode(credentials[0]))
        if name is None:
            self._refuse("unlisted-key", f"from {address.decode()}; copy its .key file here")
        verdict = b"400" if name is None else b"200"
        self._gate.send_multipart([version, number, verdict, b"", (name or "").encode(), b""])

    def _read(self, frames: list[zmq.Frame]) -> wire.ToCpu:
        if len(frames) != 1:
            raise wire.RefusedError("malformed", f"it has {len(frames)} frames, not one")
        message = wire.TO_CPU.read(frames[0].bytes)
        node = message.node
        if node not in self._key_names:
            raise wire.RefusedError("unknown-node", f"the site has no node {node!a}")
        if self._listed is not None and (key := frames[0].get("User-Id")) != self._key_names[node]:
            raise wire.RefusedError("impostor", f"the key {key!a} spoke for {node!a}")
        if isinstance(message, wire.BatchMessage):
            ap = message.batch.ap
            if ap != node or ap not in self._aps:
                raise wire.RefusedError("impostor", f"{node!a} sent a batch as the AP {ap!a}")
        return message

    def _refuse(self, cause: str, detail: str) -> None:
        if cause not in self._causes:  # the rest are only counted, or a flood would fill the log
            self._causes.add(cause)
            log.warning("refused (%s): %s", cause, detail)
        self._on_drop(cause)
