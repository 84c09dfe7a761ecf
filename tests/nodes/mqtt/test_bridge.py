"""The CPU node's side, with its real publisher process."""

import itertools
import os
import signal
import time
from contextlib import suppress
from pathlib import Path

from bench.cluster import wait_until
from rfloc.health.site import Health
from rfloc.nodes.mqtt import bridge as bridges
from rfloc.nodes.mqtt import troubles
from rfloc.nodes.mqtt.backlog import FRESH_S, Backlog
from rfloc.records.status import CPU_NODE
from rfloc.site.mqtt import Mqtt
from tests.nodes.mqtt.broker import fix
from tests.sites import corridor


def publishers():
    """The ids of those that this process has started."""
    found = []
    for folder in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            is_ours = f"\nPPid:\t{os.getpid()}\n".encode() in (folder / "status").read_bytes()
            if is_ours and b"mqtt.publisher" in (folder / "cmdline").read_bytes():
                found.append(int(folder.name))
    return found


class Loop:
    """Does what a CPU node does, with fixes that are numbered by their time."""

    def __init__(self, bridge):
        self._bridge, self._health, self._numbers = bridge, Health(corridor()), itertools.count()
        self.number, self.status = None, None

    def step(self):
        self.number = next(self._numbers)
        self._bridge.add_fixes([fix(time_s=self.number)])
        self._bridge.report_to(self._health)
        self.status = self._health.status(0.0)
        self._bridge.add_status(self.status)

    @property
    def dropped(self):
        return self.status.drops.get("unpublished", 0)

    def until_shown(self, *wanted):
        def shown():
            self.step()
            causes = [each.cause for each in self.status.troubles if each.node == CPU_NODE]
            assert len(causes) <= 1
            return causes == [trouble.cause for trouble in wanted]

        wait_until(shown, wanted)


def test_fixes_wait_for_a_round_but_not_for_long():
    backlog = Backlog()
    for number in range(3):
        backlog.add([fix("a", number), fix("b", number)], number * FRESH_S / 4)
    assert (len(backlog.take(FRESH_S)), backlog.dropped) == (6, 0)
    for number in range(1000):
        backlog.add([fix("a", number), fix("b", number)], number * FRESH_S / 4)
    assert backlog.dropped == 2 * (1000 - 5)  # so it holds no more than the rest
    assert backlog.take(250 * FRESH_S) == (fix("a", 999), fix("b", 999))
    assert backlog.dropped == 2 * 999
    backlog.add([fix()], 0.0)
    assert backlog.take(2 * FRESH_S) == ()


def test_the_loop_goes_on_through_a_stall_and_a_killed_publisher(own_broker, monkeypatch):
    monkeypatch.setattr(bridges, "SLOW_SHOWN_S", 0.2)
    monkeypatch.setattr(bridges, "RESTART_S", 0.1)
    own_broker.start()

    def numbers():
        return [payload["time_s"] for payload in subscriber.got("fix/")]

    def flow():
        loop.until_shown()
        wanted = loop.number
        subscriber.until(lambda: max(numbers(), default=-1) > wanted, loop.step)

    with own_broker.subscriber("rfloc") as subscriber, bridges.Bridge(Mqtt(own_broker.url)) as it:
        loop = Loop(it)
        flow()
        with own_broker.stalled():
            stale, dropped = [], loop.dropped
            for _ in range(2):  # too far apart to share the one round that is under way
                loop.step()
                stale.append(loop.number)
                time.sleep(1.1 * FRESH_S)
            loop.until_shown(troubles.SLOW)
            assert loop.dropped > dropped
        flow()
        assert not set(stale) <= set(numbers())
        assert numbers() == sorted(set(numbers()))
        assert CPU_NODE not in str(subscriber.got("troubles"))

        (publisher,) = publishers()
        before = len(subscriber.states())
        with own_broker.stalled():  # or the next one might end the trouble before we look
            os.kill(publisher, signal.SIGKILL)
            loop.until_shown(troubles.NO_PUBLISHER)
        flow()
        assert subscriber.states()[before:][:2] == ["offline", "online"]  # the first is the will

        with own_broker.stalled():
            loop.step()
            it.close()
            assert publishers() == []
        subscriber.until(lambda: subscriber.states()[-1] == "offline")
