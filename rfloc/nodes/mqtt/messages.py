"""The topics and payloads that subscribers see. Within a version, fields are only added."""

import re
from typing import NamedTuple

from msgspec import json, structs

from rfloc.records.fix import Fix
from rfloc.records.status import NodeTrouble

MQTT_VERSION = 1
_SPECIAL_IN_TOPIC = re.compile(r"[%/+#]")


class Message(NamedTuple):
    topic: str
    payload: bytes


def fix_message(prefix: str, fix: Fix) -> Message:
    level = _SPECIAL_IN_TOPIC.sub(lambda special: f"%{ord(special[0]):02X}", fix.ue)
    return Message(f"{prefix}/fix/{level}", _payload(**structs.asdict(fix)))


def troubles_message(prefix: str, time_s: float, troubles: tuple[NodeTrouble, ...]) -> Message:
    return Message(f"{prefix}/troubles", _payload(time_s=time_s, troubles=troubles))


def state_message(prefix: str, *, online: bool) -> Message:
    state = "online" if online else "offline"
    return Message(f"{prefix}/state", _payload(state=state))


def _payload(**fields: object) -> bytes:
    return json.encode({"version": MQTT_VERSION, **fields})
