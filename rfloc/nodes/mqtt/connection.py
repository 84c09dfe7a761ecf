"""One connection to a broker. Each call blocks until the broker has answered, or raises.

paho's own loop is not used: it queues without limit, and hides why a connection failed.
"""

import hashlib
import select
import socket
import ssl
import struct
import time
from collections.abc import Iterable
from contextlib import suppress
from typing import cast

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.reasoncodes import ReasonCode

from rfloc.nodes.mqtt import credentials, troubles
from rfloc.nodes.mqtt.messages import Message, state_message
from rfloc.nodes.mqtt.troubles import BrokerError
from rfloc.records.report import Trouble
from rfloc.site.mqtt import Mqtt

KEEPALIVE_S = 10  # after 1.5 times this in silence, a broker publishes the last will
_RECEIPT = ReasonCode(PacketTypes.UNSUBACK)


class Connection:
    """Logs in, with "offline" as its last will. It reads the password and certificates anew."""

    def __init__(self, mqtt: Mqtt, patience_s: float) -> None:
        self._mqtt, self._patience_s = mqtt, patience_s
        self._offline = state_message(mqtt.prefix, online=False)
        reason = self._log_in(MQTTProtocolVersion.MQTTv5)  # only this tells of refused messages
        if reason == "Unsupported protocol version":
            reason = self._log_in(MQTTProtocolVersion.MQTTv311)
        if reason.is_failure:
            raise BrokerError(troubles.refused_login(str(reason)))

    def send(self, messages: Iterable[Message]) -> None:
        """Have the broker pass them on to its present subscribers."""
        for message in messages:
            self._client.publish(*message)
        # A broker confirms none of those. But it answers this in its turn, and to no effect.
        self._client.unsubscribe(self._offline.topic)
        self._wait(troubles.LOST)

    def retain(self, message: Message) -> None:
        """Have the broker keep it for later subscribers."""
        client, answers = self._client, self._answers
        # Only meanwhile: paho also calls this for each fix, at a high cost.
        client.on_publish = lambda _client, _data, _id, reason, _more: answers.append(reason)
        client.publish(*message, qos=1, retain=True)
        reason = self._wait(troubles.LOST)
        client.on_publish = None
        if reason.is_failure:
            self._abort()
            raise BrokerError(troubles.refused_message(str(reason)))

    def close(self) -> None:
        with suppress(BrokerError):  # then the last will says it
            self.retain(self._offline)
            self._client.disconnect()

    def _log_in(self, version: MQTTProtocolVersion) -> ReasonCode:
        mqtt, address = self._mqtt, self._mqtt.address
        # With the same id, a broker ends our last connection now. Else that one's will might
        # come later, and replace "online".
        id = "rfloc" + hashlib.sha256(mqtt.prefix.encode()).hexdigest()[:16]
        client = Client(
            CallbackAPIVersion.VERSION2, id, protocol=version, reconnect_on_failure=False
        )
        client.connect_timeout = self._patience_s
        client.username_pw_set(mqtt.username, credentials.password(mqtt))
        client.will_set(*self._offline, qos=1, retain=True)
        if context := credentials.tls_context(mqtt):
            client.tls_set_context(context)
        answers: list[ReasonCode] = []
        client.on_connect = lambda _client, _data, _flags, reason, _more: answers.append(reason)
        client.on_unsubscribe = lambda *_: answers.append(_RECEIPT)
        self._client, self._answers = client, answers
        try:
            client.connect(address.host, address.port, KEEPALIVE_S)
        except OSError as error:
            raise BrokerError(troubles.unreachable(error)) from None
        hung_up = troubles.HUNG_UP_ON_TLS if address.tls else troubles.HUNG_UP_ON_PLAIN
        if line := self._socket():
            line.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return self._wait(hung_up)

    def _wait(self, if_closed: Trouble) -> ReasonCode:
        """The broker's next answer."""
        client, deadline_s = self._client, time.monotonic() + self._patience_s
        while not self._answers:
            if not (line := self._socket()):
                raise BrokerError(if_closed)
            if (left_s := deadline_s - time.monotonic()) <= 0:
                self._abort()
                raise BrokerError(troubles.SILENT)
            if not (isinstance(line, ssl.SSLSocket) and line.pending()):
                select.select([line], [line] * client.want_write(), [], left_s)
            try:
                client.loop_read()
            except Exception:  # paho 2.1 raises all kinds of errors at bytes that are not MQTT
                self._abort()
                raise BrokerError(if_closed) from None
            client.loop_write()
        return self._answers.pop()

    def _abort(self) -> None:
        """Close, and discard what the system has not sent yet: it would arrive late."""
        if line := self._socket():
            line.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            line.close()

    def _socket(self) -> socket.socket | None:
        return cast(socket.socket | None, self._client.socket())
