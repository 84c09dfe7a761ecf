"""What a CPU node says after it or an AP has stood still. The test keeps all the clocks."""

import time
from collections import Counter
from types import SimpleNamespace

import pytest

from rfloc.nodes import wire
from rfloc.nodes.cpu import CpuNode
from rfloc.records.fix import Outcome
from rfloc.records.report import ReportBatch
from rfloc.site.digests import site_digests
from tests.nodes.rig import small_site

TENTH_NS = 10**8
T0 = 1_700_000_000 * 10**9
APS = ("ap1", "ap2", "ap5", "ap6")


class Rig:
    """Times are in tenths of a second, which are epochs too."""

    def __init__(self):
        self.now, self.troubles, self._sequences = 0, set(), Counter()
        self.site = small_site("shared", deadline_s=0.25)

    def send(self, ap, tenth, sent=None, **drops):
        sent_ns = T0 + (tenth if sent is None else sent) * TENTH_NS
        beat = wire.Heartbeat(site_digests(self.site), drops=drops)
        for content in (beat, ReportBatch(ap, T0 + tenth * TENTH_NS, calibrated=True)):
            message = wire.to_cpu(content, ap, self._sequences[ap], 1, sent_ns)
            self._sequences[ap] += 1
            self.node._take(wire.TO_CPU.read(message))

    def run(self, tenths, aps=APS, ahead=0, **drops):
        for _ in range(tenths):
            self.now += 1
            for ap in aps:
                self.send(ap, self.now + ahead * (ap == "ap1"), **drops if ap == "ap1" else {})
            self.look()

    def look(self):
        while epoch := self.node._collector.pop(self.node._now_ns()):
            self.node._solve(epoch)
        self.node._publish_status(lambda status: setattr(self, "status", status))
        self.troubles |= {(t.node, t.cause) for t in self.status.troubles if t.node != "ue0"}


@pytest.fixture
def rig(monkeypatch):
    rig = Rig()
    monkeypatch.setattr("rfloc.nodes.cpu.steady_ns", lambda: rig.now * TENTH_NS)
    clocks = SimpleNamespace(time_ns=lambda: T0 + rig.now * TENTH_NS, monotonic=time.monotonic)
    monkeypatch.setattr("rfloc.nodes.cpu.time", clocks)
    pipeline = SimpleNamespace(process=lambda epoch: Outcome(epoch[0].time_ns / 1e9), heard=[])
    with CpuNode(rig.site, pipeline, "default", None) as rig.node:
        rig.run(30)
        assert rig.status.troubles[0].node == "ue0"
        rig.troubles.clear()
        yield rig


@pytest.mark.parametrize("queued", [0, 300], ids=["its host was suspended", "it was frozen"])
def test_a_cpu_node_that_thaws_blames_only_itself(rig, queued):
    rig.now += 310
    rig.look()
    for tenth in range(31, 31 + queued):
        for ap in APS:
            rig.send(ap, tenth)
        if tenth % 50 == 0:  # reading them takes its time
            rig.now += 1
            rig.look()
    rig.run(60, unsent=99)
    ((node, cause),) = rig.troubles
    assert (node, cause[:23]) == ("CPU node", "it was held up for 31 s")
    assert (rig.status.drops.get("late", 0), "far-past" in rig.status.drops) == (4 * queued, False)
    assert rig.status.time_s == pytest.approx(T0 / 1e9 + rig.now / 10, abs=1e-3)
    assert [trouble.node for trouble in rig.status.troubles] == ["ue0"]


def test_an_ap_that_thaws_is_blamed_for_nothing_until_it_goes_on_dropping(rig):
    rig.run(150, APS[1:])
    rig.troubles.clear()
    for tenth in range(31, 35):  # the snapshots that it still held
        rig.send("ap1", tenth, sent=rig.now)
    rig.run(30, overrun=150)
    assert rig.troubles == set()
    rig.run(1, overrun=160)
    assert rig.troubles == {("ap1", "it cannot keep up with its snapshots (overrun)")}


def test_a_clock_that_went_wrong_during_a_pause_is_named(rig):
    rig.now += 310
    rig.run(25, ahead=50)
    assert ("ap1", "its host clock is 5.0 s ahead of the other APs'") in rig.troubles
