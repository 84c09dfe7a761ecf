"""The CPU node's side of MQTT. Nothing that its loop calls here waits for the publisher."""

import logging
import math
import pickle
import subprocess
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from typing import IO

from msgspec import DecodeError, json

from rfloc.base.errors import RflocError
from rfloc.base.modules import start_module
from rfloc.files.output import Closing
from rfloc.health.site import Health
from rfloc.nodes.mqtt import credentials
from rfloc.nodes.mqtt.backlog import FRESH_S, Backlog
from rfloc.nodes.mqtt.rounds import PATIENCE_S, Answer, Round
from rfloc.nodes.mqtt.troubles import NO_PUBLISHER, SILENT, SLOW
from rfloc.records.fix import Fix
from rfloc.records.report import Trouble
from rfloc.records.status import CPU_NODE, NodeTrouble, SiteStatus
from rfloc.site.mqtt import Mqtt

DROP = "unpublished"
SLOW_SHOWN_S = 3.0  # after the last slow round, so that the trouble does not flicker
RESTART_S = 2.0  # before a publisher that has ended is started again
FAREWELL_S = 0.5  # for the last fixes and "offline". After that, the last will says it

log = logging.getLogger(__name__)


def check_mqtt(mqtt: Mqtt | None) -> None:
    """Raise RflocError unless this host has all that publishing needs. It contacts no one."""
    if mqtt is None:
        return
    try:
        import_module("paho.mqtt.enums")  # paho 1 lacks it
    except ImportError:
        raise RflocError(
            'the site\'s [mqtt] needs paho-mqtt 2; install the extra with pip install "rfloc[mqtt]"'
        ) from None
    credentials.password(mqtt)
    credentials.tls_context(mqtt)


class Bridge(Closing):
    """Keeps a publisher running until the `with` block ends. Each status begins a round."""

    def __init__(self, mqtt: Mqtt) -> None:
        self._mqtt = mqtt
        self._shown: Trouble | None = None
        self._counted = 0
        self._process: subprocess.Popen[bytes] | None = None
        self._news = threading.Condition()  # guards those below, and is never held for long
        self._backlog = Backlog()
        self._latest: Round | None = None
        self._failure: Trouble | None = None
        self._is_online = self._is_closing = False
        self._asked_s, self._slow_s = math.inf, -math.inf
        log.info("publishing to %s, under %s/", mqtt.broker, mqtt.prefix)
        if mqtt.insecure:
            log.warning("mqtt.insecure is set: %s travel unencrypted", mqtt.exposed)
        self._thread = threading.Thread(target=self._serve, name="mqtt", daemon=True)
        self._thread.start()

    def add_fixes(self, fixes: Sequence[Fix]) -> None:
        with self._news:
            self._backlog.add(fixes, time.monotonic())

    def add_status(self, status: SiteStatus) -> None:
        troubles = status.troubles
        if self._shown:  # it would be over by the time that a subscriber read it
            own = NodeTrouble(CPU_NODE, self._shown.cause, self._shown.remedy)
            troubles = tuple(each for each in troubles if each != own)
        with self._news:
            self._latest = Round(status.time_s, troubles)
            self._news.notify()

    def report_to(self, health: Health) -> None:
        """Count the fixes that were dropped since the last call, and show or clear the trouble."""
        with self._news:
            dropped, trouble = self._backlog.dropped, self._trouble(time.monotonic())
        if dropped > self._counted:
            health.add_drop(DROP, None, count=dropped - self._counted)
        if trouble and trouble != self._shown:
            log.warning("%s; %s. Positioning goes on", trouble.cause, trouble.remedy)
        elif self._shown and not trouble:
            log.info("the MQTT broker is in order again")
        self._counted, self._shown = dropped, trouble
        health.set_trouble(CPU_NODE, "mqtt", trouble)

    def close(self) -> None:
        with self._news:
            self._is_closing = True
            self._news.notify()
        self._thread.join(FAREWELL_S if self._is_online else 0)
        while self._thread.is_alive():  # it may be just about to start one
            if self._process:
                self._process.kill()
            self._thread.join(0.01)

    def _trouble(self, now_s: float) -> Trouble | None:
        self._note_if_slow(now_s)
        if self._failure or now_s - self._asked_s > PATIENCE_S:
            return self._failure or SILENT
        return SLOW if now_s - self._slow_s < SLOW_SHOWN_S else None

    def _serve(self) -> None:
        while not self._is_closing:
            with suppress(OSError, DecodeError), self._start() as process:
                self._process = process
                assert process.stdin
                assert process.stdout
                self._feed(process.stdin, process.stdout)
            with self._news:
                self._note(NO_PUBLISHER)
                self._news.wait_for(lambda: self._is_closing, RESTART_S)

    def _start(self) -> "subprocess.Popen[bytes]":
        return start_module(
            "rfloc.nodes.mqtt.publisher",
            [],
            {"OPENBLAS_NUM_THREADS": "1"},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,  # Ctrl-C is for the CPU node, which then ends it
        )

    def _feed(self, rounds: IO[bytes], answers: IO[bytes]) -> None:
        pickle.dump(self._mqtt, rounds)  # JSON cannot hold every path
        rounds.flush()
        while round := self._next_round():
            answer = Answer(len(round.fixes), NO_PUBLISHER)
            try:
                rounds.write(json.encode(round) + b"\n")
                rounds.flush()
                answer = json.decode(answers.readline(), type=Answer)
            finally:
                with self._news:
                    self._backlog.dropped += answer.dropped
                    self._note(answer.trouble)

    def _next_round(self) -> Round | None:
        """Waits for a new status. None is the end."""
        with self._news:
            self._news.wait_for(lambda: self._latest or self._is_closing)
            latest, self._latest = self._latest, None
            if latest is None:
                return None
            self._asked_s = time.monotonic()
            # A round that may have to connect could take long, so its fixes stay here.
            fixes = self._backlog.take(self._asked_s) if self._is_online else ()
        return Round(latest.time_s, latest.troubles, fixes)

    def _note(self, failure: Trouble | None) -> None:
        """How a round has ended."""
        self._note_if_slow(time.monotonic())
        if failure:
            self._slow_s = -math.inf
        self._failure, self._is_online, self._asked_s = failure, failure is None, math.inf

    def _note_if_slow(self, now_s: float) -> None:
        if self._is_online and now_s - self._asked_s > FRESH_S:
            self._slow_s = now_s
