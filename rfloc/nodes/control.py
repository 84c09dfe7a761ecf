"""What the CPU node tells each node, and what passes between it and a calibrating command.

These types go over the wire as they stand, so a new field needs a default.
"""

from typing import Annotated, Literal, TypeAlias

from msgspec import Meta, Struct

from rfloc.records.activity import Activity, Tap
from rfloc.records.report import Count, Name, Sentence, Trouble

OWN_FILE = "own"  # in place of a calibration's id: the AP was started with --calibration
PIECE_BYTES = 1 << 20  # in base64, it fits a message
MAX_PIECES = 256

Digests: TypeAlias = Annotated[dict[Name, Name], Meta(max_length=32)]
Names: TypeAlias = Annotated[tuple[Name, ...], Meta(max_length=2048)]
CalibrationId: TypeAlias = Annotated[str, Meta(max_length=64)]  # a file's digest, or "" for none
Verdict: TypeAlias = Literal["run", "wait", "end"]


class Order(Struct, frozen=True, omit_defaults=True):
    """The CPU node's answer to each heartbeat.

    Attributes:
        verdict: "wait" while another process may still run under this id, and "end" if one does.
        trouble: What the CPU node finds wrong with this node, for the node's own log.
        channels_of: The transmitters whose raw channels an AP is to send.
        calibration_id: The calibration that an AP is to use. None leaves it as it is.
        calibration: That AP's part of it, as JSON, until the AP says that it has it.
    """

    verdict: Verdict
    trouble: Trouble | None = None
    channels_of: Names = ()
    calibration_id: CalibrationId | None = None
    calibration: str = ""


class ApState(Struct, frozen=True):
    """What an AP says of its calibration. An AP of release 0.1 says nothing.

    Attributes:
        calibration_id: The last one that it was handed, or OWN_FILE.
        refusal: Why it does not use that one.
        hardware: Its radio and drivers.
    """

    calibration_id: CalibrationId = ""
    refusal: Trouble | None = None
    hardware: Sentence = ""


class Piece(Struct, frozen=True):
    """One of the `count` pieces of a calibration file."""

    calibration_id: CalibrationId
    index: Annotated[int, Meta(ge=0, lt=MAX_PIECES)]
    count: Annotated[int, Meta(ge=1, le=MAX_PIECES)]
    content: bytes


class Request(Struct, frozen=True):
    """From a calibrating command. Channels flow for as long as it goes on asking.

    Attributes:
        activity: What the page is to show of it.
    """

    channels_of: Names = ()
    piece: Piece | None = None
    activity: Activity | None = None


class Overview(Struct, frozen=True):
    """The CPU node's answer to each request.

    Attributes:
        refusal: Why it will not send channels, or will not take a calibration.
        time_ns: The time on which the APs agree.
        aps: Those that run, with None for one of release 0.1.
        troubles: What those nodes say is wrong with them.
        calibration_id, file: The calibration that it holds, and where.
        earlier_file: Where it has kept the one before.
        answers: The sequence number of the request. Release 0.2 gives none.
        storing_id, stored_id: The calibration from this command that it is writing to disk, and
            the last one that it has written.
        tap: What someone has last asked of this command on the page.
    """

    refusal: Trouble | None = None
    time_ns: Count = 0
    site: Digests = {}
    aps: dict[Name, ApState | None] = {}
    troubles: dict[Name, Trouble] = {}
    calibration_id: CalibrationId = ""
    file: str = ""
    earlier_file: str = ""
    answers: Count | None = None
    storing_id: CalibrationId = ""
    stored_id: CalibrationId = ""
    tap: Tap | None = None
