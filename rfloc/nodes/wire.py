"""The messages between nodes: typed, numbered and versioned JSON. docs/network.md shows each.

Within a version, fields are only added, with defaults, and readers skip those they do not know.
"""

from collections.abc import Callable
from typing import Annotated, Generic, TypeAlias, TypeVar

import msgspec
from msgspec import Meta, Struct

from rfloc.records.fix import Fix
from rfloc.records.report import Count, Name, ReportBatch, Trouble
from rfloc.records.status import SiteStatus

WIRE_VERSION = 1
MAX_MESSAGE_BYTES = 1 << 21  # twice a batch that holds every transmitter of the largest site

STATUS_TOPIC = b"status\n"
FIXES_TOPIC = b"fix/"


def fix_topic(ue: str) -> bytes:
    """Topics match by prefix, so each ends in a character that no id holds."""
    return FIXES_TOPIC + ue.encode() + b"\n"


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
    """

    site: Annotated[dict[Name, Name], Meta(max_length=32)]
    method: Name | None = None
    trouble: Trouble | None = None
    drops: Annotated[dict[Name, Count], Meta(max_length=32)] = {}


class NodeMessage(Message, frozen=True, kw_only=True):
    """From a node to the CPU. `started_ns` tells its runs apart; `sent_ns` is its host's clock."""

    node: Name
    started_ns: Count
    sent_ns: Count


class BatchMessage(NodeMessage, frozen=True, tag="batch"):
    batch: ReportBatch


class HeartbeatMessage(NodeMessage, frozen=True, tag="heartbeat"):
    heartbeat: Heartbeat


class FixMessage(Message, frozen=True, tag="fix"):
    fix: Fix


class StatusMessage(Message, frozen=True, tag="status"):
    status: SiteStatus


ToCpu: TypeAlias = BatchMessage | HeartbeatMessage
FromCpu: TypeAlias = FixMessage | StatusMessage
MessageT = TypeVar("MessageT", bound=Message)

encode = msgspec.json.Encoder().encode


def to_cpu(
    content: ReportBatch | Heartbeat, node: str, sequence: int, started_ns: int, sent_ns: int
) -> bytes:
    kind: Callable[..., ToCpu] = (
        BatchMessage if isinstance(content, ReportBatch) else HeartbeatMessage
    )
    return encode(
        kind(
            content,
            version=WIRE_VERSION,
            sequence=sequence,
            node=node,
            started_ns=started_ns,
            sent_ns=sent_ns,
        )
    )


def from_cpu(content: Fix | SiteStatus, sequence: int) -> bytes:
    kind: Callable[..., FromCpu] = FixMessage if isinstance(content, Fix) else StatusMessage
    return encode(kind(content, version=WIRE_VERSION, sequence=sequence))


class RefusedError(Exception):
    """A message that is to be dropped, and counted under `cause`."""

    def __init__(self, cause: str, detail: str) -> None:
        super().__init__(detail)
        self.cause = cause


class _Versioned(Struct):
    version: Count


class Reader(Generic[MessageT]):
    """Turns untrusted bytes into a message whose every field is checked."""

    def __init__(self, decoder: msgspec.json.Decoder[MessageT]) -> None:
        self._decoder = decoder

    def read(self, data: bytes) -> MessageT:
        if len(data) > MAX_MESSAGE_BYTES:
            raise RefusedError("oversized", f"over the limit of {MAX_MESSAGE_BYTES} bytes")
        try:
            try:
                message = self._decoder.decode(data)
            except msgspec.ValidationError:
                _check_version(msgspec.json.decode(data, type=_Versioned).version)
                raise
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
            raise RefusedError("malformed", ascii(str(error)[:200])) from None
        _check_version(message.version)
        return message


def _check_version(version: int) -> None:
    if version != WIRE_VERSION:
        raise RefusedError(
            "unknown-version",
            f"it has version {version} and this rfloc reads {WIRE_VERSION}; "
            "install the same release on every host",
        )


TO_CPU: Reader[ToCpu] = Reader(msgspec.json.Decoder(ToCpu))
FROM_CPU: Reader[FromCpu] = Reader(msgspec.json.Decoder(FromCpu))
