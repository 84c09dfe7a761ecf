"""The CPU node's publishing socket: fixes and status for all, and a private line to each peer.

A peer opens its line by subscribing to a topic of its own, and ZeroMQ reports when it has gone.
So orders need no further port, and a node that died is told from one that still runs at once.
"""

from collections import Counter
from collections.abc import Callable

import zmq

from rfloc.nodes import wire
from rfloc.nodes.sockets import Socket, waiting

PUBLIC = (wire.FIXES_TOPIC, wire.STATUS_TOPIC)
MOST_AT_ONCE = 8192  # subscriptions: two from every node of the largest site, twice over


class Outlet:
    """`socket` is an XPUB that grants nothing by itself. `judge` is asked of each private line.

    It returns None to open the line, or else the one message that the peer gets instead.
    """

    def __init__(
        self, socket: Socket, judge: Callable[[wire.Peer, zmq.Frame], wire.Published | None]
    ) -> None:
        self.socket, self._judge = socket, judge
        self._sequences: Counter[bytes] = Counter()
        self._subscribers: Counter[wire.Peer] = Counter()
        self._open: set[wire.Peer] = set()
        self._opened: list[wire.Peer] = []

    def publish(self, topic: bytes, content: wire.Published) -> None:
        """Never blocks: a subscriber whose queue is full misses it."""
        self.socket.send(topic, zmq.SNDMORE)
        self.socket.send(wire.from_cpu(content, self._sequences[topic]))
        self._sequences[topic] += 1

    def tell(self, peer: wire.Peer, content: wire.Published) -> None:
        if peer in self._open:
            self.publish(peer.topic, content)

    def is_open(self, peer: wire.Peer) -> bool:
        return peer in self._open

    def newly_opened(self) -> list[wire.Peer]:
        opened, self._opened = self._opened, []
        return [peer for peer in opened if peer in self._open]

    def follow_subscriptions(self) -> None:
        for frame, *_ in waiting(self.socket, MOST_AT_ONCE):
            kind, topic = frame.bytes[:1], frame.bytes[1:]
            peer = wire.Peer.of(topic)
            if kind == b"\x01":
                self._join(peer, frame) if peer else self._grant_public(topic)
            elif kind == b"\x00" and peer:
                self._leave(peer)
            elif kind == b"\x00" and topic.startswith(PUBLIC):
                self.socket.unsubscribe(topic)

    def _grant_public(self, topic: bytes) -> None:
        """A short prefix, such as the empty one, must not match the private lines too."""
        for public in PUBLIC:
            if topic.startswith(public) or public.startswith(topic):
                self.socket.subscribe(max(topic, public, key=len))

    def _join(self, peer: wire.Peer, frame: zmq.Frame) -> None:
        self._subscribers[peer] += 1  # its last connection may not have timed out yet
        self.socket.subscribe(peer.topic)
        if refusal := self._judge(peer, frame):
            self.publish(peer.topic, refusal)
            self.socket.unsubscribe(peer.topic)
        else:
            self._open.add(peer)
            self._opened.append(peer)

    def _leave(self, peer: wire.Peer) -> None:
        self._subscribers[peer] -= 1
        if self._subscribers[peer] <= 0:
            del self._subscribers[peer], self._sequences[peer.topic]
            self._open.discard(peer)
