"""The messages between nodes: typed, numbered and versioned JSON. docs/network.md shows each.

Within a version, fields are only added, with defaults, and readers skip those they do not know.
"""

import re
from collections.abc import Callable
from typing import Annotated, Generic, NamedTuple, TypeAlias, TypeVar

import msgspec
from msgspec import Meta, Struct

from rfloc.nodes.control import ApState, Digests, Order, Overview, Request
from rfloc.records.fix import Fix
from rfloc.records.raw import RawChannels
from rfloc.records.report import Count, Name, ReportBatch, Trouble
from rfloc.records.status import SiteStatus

WIRE_VERSION = 1
MAX_MESSAGE_BYTES = 1 << 21  # twice a batch that holds every transmitter of the largest site

STATUS_TOPIC = b"status\n"
FIXES_TOPIC = b"fix/"
_SAME_RELEASE = "install the same release of rfloc on every host"
_PEER_TOPIC = re.compile(rb"to/([^\n]{0,256})\n(0|[1-9][0-9]{0,18})\n")


def fix_topic(ue: str) -> bytes:
    """Topics match by prefix, so each ends in a character that no id holds."""
    return FIXES_TOPIC + ue.encode() + b"\n"


class Peer(NamedTuple):
    """One process: a node's, told apart by when it started, or with no `node` a calibrator's."""

    node: str
    run: int

    @property
    def topic(self) -> bytes:
        return f"to/{self.node}\n{self.run}\n".encode()

    @classmethod
    def of(cls, topic: bytes) -> "Peer | None":
        found = _PEER_TOPIC.fullmatch(topic)
        return cls(found[1].decode(errors="replace"), int(found[2])) if found else None


class Message(Struct, frozen=True, kw_only=True, tag_field="type"):
    """`sequence` counts from 0 for each sender or topic, so a reader knows what it missed."""

    version: int
    sequence: Count


class Heartbeat(Struct, frozen=True):
    """What a node says of itself, again and again, so that it does not matter who starts first.

    Attributes:
        site: A digest of each part of its site file that all nodes must agree on.
        method: An AP's `--method`.
        drops: What it has discarded since it started, by cause.
        ending: Whether this is its last. `trouble` is then the error that ends it.
        unmuted: Whether it failed to mute its radio, and has not reached it since.
        pid: Its process on its host.
    """

    site: Digests
    method: Name | None = None
    trouble: Trouble | None = None
    drops: Annotated[dict[Name, Count], Meta(max_length=32)] = {}
    ap: ApState | None = None
    ending: bool = False
    unmuted: bool = False
    pid: Count | None = None


class NodeMessage(Message, frozen=True, kw_only=True):
    """From a node to the CPU. `started_ns` tells its runs apart; `sent_ns` is its host's clock."""

    node: Name
    started_ns: Count
    sent_ns: Count

    @property
    def peer(self) -> Peer:
        return Peer(self.node, self.started_ns)


class BatchMessage(NodeMessage, frozen=True, tag="batch"):
    batch: ReportBatch

    @property
    def ap(self) -> str:
        return self.batch.ap


class ChannelsMessage(NodeMessage, frozen=True, tag="channels"):
    channels: RawChannels

    @property
    def ap(self) -> str:
        return self.channels.stamps.ap


class HeartbeatMessage(NodeMessage, frozen=True, tag="heartbeat"):
    heartbeat: Heartbeat


class RequestMessage(Message, frozen=True, tag="request"):
    session: Count
    request: Request

    @property
    def peer(self) -> Peer:
        return Peer("", self.session)


class FixMessage(Message, frozen=True, tag="fix"):
    fix: Fix


class StatusMessage(Message, frozen=True, tag="status"):
    status: SiteStatus


class OrderMessage(Message, frozen=True, tag="order"):
    order: Order


class OverviewMessage(Message, frozen=True, tag="overview"):
    overview: Overview


class RelayMessage(Message, frozen=True, tag="channels"):
    channels: RawChannels


ToCpu: TypeAlias = BatchMessage | HeartbeatMessage | ChannelsMessage | RequestMessage
FromCpu: TypeAlias = FixMessage | StatusMessage | OrderMessage | OverviewMessage | RelayMessage
Sent: TypeAlias = ReportBatch | Heartbeat | RawChannels
Published: TypeAlias = Fix | SiteStatus | Order | Overview | RawChannels
MessageT = TypeVar("MessageT", bound=Message)

_SENT_AS: dict[type, Callable[..., ToCpu]] = {
    ReportBatch: BatchMessage,
    Heartbeat: HeartbeatMessage,
    RawChannels: ChannelsMessage,
}
_PUBLISHED_AS: dict[type, Callable[..., FromCpu]] = {
    Fix: FixMessage,
    SiteStatus: StatusMessage,
    Order: OrderMessage,
    Overview: OverviewMessage,
    RawChannels: RelayMessage,
}

encode = msgspec.json.Encoder().encode


def to_cpu(content: Sent, node: str, sequence: int, started_ns: int, sent_ns: int) -> bytes:
    stamps = {"node": node, "started_ns": started_ns, "sent_ns": sent_ns}
    kind = _SENT_AS[type(content)]
    return encode(kind(content, version=WIRE_VERSION, sequence=sequence, **stamps))


def request(content: Request, peer: Peer, sequence: int) -> bytes:
    return encode(RequestMessage(peer.run, content, version=WIRE_VERSION, sequence=sequence))


def from_cpu(content: Published, sequence: int) -> bytes:
    return encode(_PUBLISHED_AS[type(content)](content, version=WIRE_VERSION, sequence=sequence))


class RefusedError(Exception):
    """A message that is to be dropped, and counted under `cause`. `who` sent it, if known."""

    def __init__(self, cause: str, detail: str, remedy: str = _SAME_RELEASE, who: str = "") -> None:
        super().__init__(f"{detail}; {remedy}")
        self.cause, self.who, self.trouble = cause, who, Trouble(detail[:500], remedy[:500])


class _Versioned(Struct):
    version: Count


class Reader(Generic[MessageT]):
    """Turns untrusted bytes into a message whose every field is checked."""

    def __init__(self, decoder: msgspec.json.Decoder[MessageT]) -> None:
        self._decoder = decoder

    def read(self, data: bytes) -> MessageT:
        if len(data) > MAX_MESSAGE_BYTES:
            raise RefusedError(
                "oversized", f"a message is over the limit of {MAX_MESSAGE_BYTES} bytes"
            )
        try:
            try:
                message = self._decoder.decode(data)
            except msgspec.ValidationError:
                _check_version(msgspec.json.decode(data, type=_Versioned).version)
                raise
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
            raise RefusedError(
                "malformed", f"a message is unreadable: {str(error)!a:.200}"
            ) from None
        _check_version(message.version)
        return message


def _check_version(version: int) -> None:
    if version != WIRE_VERSION:
        raise RefusedError(
            "unknown-version",
            f"a message has version {version}, and this rfloc reads {WIRE_VERSION}",
        )


TO_CPU: Reader[ToCpu] = Reader(msgspec.json.Decoder(ToCpu))
FROM_CPU: Reader[FromCpu] = Reader(msgspec.json.Decoder(FromCpu))
