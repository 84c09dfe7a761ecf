"""The process that talks to the broker: it reads `[mqtt]` and then rounds, and answers each."""

import math
import os
import pickle
import signal
import sys
import time
from collections.abc import Callable
from contextlib import suppress

from msgspec import json

from rfloc.base.errors import RflocError
from rfloc.health.symptoms import kind_of
from rfloc.nodes.mqtt.connection import Connection
from rfloc.nodes.mqtt.messages import fix_message, state_message, troubles_message
from rfloc.nodes.mqtt.rounds import PATIENCE_S, Answer, Round
from rfloc.nodes.mqtt.troubles import BrokerError, unusable_file
from rfloc.nodes.stop import SIGNALS
from rfloc.records.report import Trouble
from rfloc.records.status import NodeTrouble
from rfloc.site.mqtt import Mqtt

FIRST_PAUSE_S, LONGEST_PAUSE_S = 0.25, 8.0  # between attempts to connect; it doubles
SETTLED_S = 30.0  # after a connection that lasted so long, the pauses start again from the first
FIGURES_S = 30.0  # how often troubles are sent again if only their figures have changed


class Publisher:
    """Connects whenever it has no connection and a pause is over. It keeps no fix for later."""

    def __init__(
        self,
        mqtt: Mqtt,
        patience_s: float = PATIENCE_S,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._mqtt, self._patience_s, self._clock = mqtt, patience_s, clock
        self._connection: Connection | None = None
        self._trouble: Trouble | None = None
        self._tried_s, self._due_s, self._pause_s = -math.inf, -math.inf, 0.0
        self._retained: tuple[NodeTrouble, ...] = ()
        self._retained_s = -math.inf

    def take(self, round: Round) -> Answer:
        try:
            if self._connection:
                self._connection.send(fix_message(self._mqtt.prefix, fix) for fix in round.fixes)
                if self._has_news(round.troubles):
                    self._retain_troubles(self._connection, round)
                return Answer()
            if self._clock() >= self._due_s:
                self._connect(round)
        except BrokerError as error:
            self._give_up(error.trouble)
        except RflocError as error:
            self._give_up(unusable_file(error))
        return Answer(len(round.fixes), self._trouble)

    def close(self) -> None:
        if self._connection:
            self._connection.close()

    def _connect(self, round: Round) -> None:
        self._tried_s = self._clock()
        connection = Connection(self._mqtt, self._patience_s)
        self._retain_troubles(connection, round)  # first, so that "online" vouches for no old ones
        connection.retain(state_message(self._mqtt.prefix, online=True))
        self._connection, self._trouble = connection, None

    def _give_up(self, trouble: Trouble) -> None:
        now_s = self._clock()
        if self._connection and now_s - self._tried_s >= SETTLED_S:
            self._pause_s = 0.0
        self._pause_s = min(max(2 * self._pause_s, FIRST_PAUSE_S), LONGEST_PAUSE_S)
        self._connection, self._trouble, self._due_s = None, trouble, now_s + self._pause_s

    def _has_news(self, troubles: tuple[NodeTrouble, ...]) -> bool:
        if troubles == self._retained:
            return False
        is_due = self._clock() - self._retained_s >= FIGURES_S
        return is_due or _kinds(troubles) != _kinds(self._retained)

    def _retain_troubles(self, connection: Connection, round: Round) -> None:
        connection.retain(troubles_message(self._mqtt.prefix, round.time_s, round.troubles))
        self._retained, self._retained_s = round.troubles, self._clock()


def _kinds(troubles: tuple[NodeTrouble, ...]) -> set[tuple[str, str, str]]:
    return {(each.node, kind_of(each.cause), kind_of(each.remedy)) for each in troubles}


def main() -> None:
    """Ends with its input, and so with the CPU node, however that ends."""
    for number in SIGNALS:  # systemd signals all of a service's processes at once
        signal.signal(number, signal.SIG_IGN)
    lines = sys.stdin.buffer
    with suppress(BrokenPipeError, EOFError):
        publisher = Publisher(pickle.load(lines))
        try:
            while (line := lines.readline()).endswith(b"\n"):  # a kill may leave half of one
                answer = publisher.take(json.decode(line, type=Round))
                os.write(sys.stdout.fileno(), json.encode(answer) + b"\n")
        finally:
            publisher.close()


if __name__ == "__main__":
    main()
