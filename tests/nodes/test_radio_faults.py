"""Real nodes whose radios fail, and how they end."""

import re
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import pytest

from bench.cluster import PATIENCE_S, Cluster, wait_until
from rfloc.nodes import wire
from rfloc.nodes.ap import LEAST_QUEUE, ApNode
from rfloc.nodes.client import Client
from rfloc.nodes.hub import Hub
from rfloc.nodes.stop import Stop
from rfloc.nodes.uplink import Uplink
from rfloc.records.report import ReportBatch
from tests.nodes.rig import Watcher, small_site

FLAKY = "tests.nodes.flaky"


@pytest.fixture
def cluster(tmp_path):
    with Cluster(small_site("aps"), tmp_path) as cluster:
        yield cluster


def set_fault(cluster, node, fault):
    (cluster.folder / "draft").write_text(fault)
    (cluster.folder / "draft").replace(cluster.folder / f"{node}.fault")


def events(cluster, node):
    return re.findall("flaky: (.*)", cluster.errors(node))


def test_radios_that_fail_are_reopened_and_reported(cluster):
    for node in ("ap1", "ue0", "beacon0"):
        set_fault(cluster, node, "unplugged")
        cluster.start(node, module=FLAKY)
    cluster.start("cpu")
    with Client(cluster.site) as client:
        cpu = Watcher(cluster, client)
        cpu.until(lambda: cpu.cause("ap1") == "the radio is unplugged", "the AP's cause")
        cpu.until(lambda: "unplugged" in cpu.status.ues[0].reason, "the UE's cause")
        assert (cpu.ap("ap1").state, cpu.ap("ap1").trouble.remedy) == ("down", "plug it in")
        cluster.wait_for_line("ap1", "again in 1 s")
        assert re.findall(r"again in (\S+) s", cluster.errors("ap1"))[:3] == ["0.25", "0.5", "1"]

        set_fault(cluster, "ue0", "")
        set_fault(cluster, "ap1", "lossy")
        cpu.until(lambda: "(capture-lost)" in cpu.cause("ap1"), "the lost captures")
        set_fault(cluster, "ap1", "")
        cpu.until(lambda: cpu.ap("ap1").rate_hz > 0, "its reports")
        assert events(cluster, "ap1") == ["opened"]

        cluster.wait_for_line("ue0", "transmitting")
        for node in ("ap1", "ue0"):
            set_fault(cluster, node, "unplugged")
        for node in ("ap1", "ue0"):
            cluster.wait_for_line(node, "closed")
            set_fault(cluster, node, "impossible")
        for node in ("ap1", "ue0"):
            assert cluster.processes.pop(node).wait(PATIENCE_S) == 1
            assert cluster.errors(node).endswith("rfloc: no such band\n")
    assert cluster.stop("beacon0", "cpu", how=signal.SIGINT) == [0, 0]


@pytest.mark.parametrize(
    ("node", "how"),
    [
        ("ue0", signal.SIGINT),
        ("beacon0", signal.SIGTERM),
        ("ue0", signal.SIGHUP),
        ("ap1", signal.SIGHUP),
    ],
)
def test_a_signal_closes_the_radio_and_a_second_does_not_interrupt_that(cluster, node, how):
    set_fault(cluster, node, "slow to close")
    cluster.start(node, module=FLAKY)
    cluster.wait_for_line(node, "radio open")
    process = cluster.processes[node]
    process.send_signal(how)
    cluster.wait_for_line(node, "closing")
    process.send_signal(how)
    set_fault(cluster, node, "")
    assert process.wait(PATIENCE_S) == 0
    assert events(cluster, node)[-1] == "closed"
    assert "Traceback" not in cluster.errors(node)


def test_a_signal_ends_a_first_compilation_quietly(cluster, monkeypatch):
    cache = cluster.folder / "cache"
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(cache))
    cluster.start("ap1")
    cluster.wait_until(lambda: any(cache.rglob("*.nbi")), "the first kernel")
    assert cluster.stop("ap1") == [0]
    assert "Traceback" not in cluster.errors("ap1")
    assert "radio open" not in cluster.errors("ap1")


class StuckPipeline:
    def __init__(self):
        self.freed = threading.Event()

    def process(self, snapshot):
        self.freed.wait(PATIENCE_S)
        return ReportBatch("ap1", snapshot.time_ns)


def test_an_ap_that_falls_behind_drops_its_oldest_snapshots():
    site, pipeline, stop = small_site("shared"), StuckPipeline(), Stop()
    hub, times_ns, drops = Hub(site, print), [], {}

    def listen():
        for message in hub.receive(0.1, stop):
            if isinstance(message, wire.BatchMessage):
                times_ns.append(message.batch.time_ns)
            else:
                drops.update(message.heartbeat.drops)

    with Uplink(site, "ap1") as uplink, ThreadPoolExecutor(1) as pool:
        running = pool.submit(ApNode(site, "ap1", pipeline, uplink).run, stop)
        try:
            wait_until(lambda: listen() or drops.get("overrun", 0) >= 10, "the drops")
            pipeline.freed.set()
            wait_until(lambda: listen() or len(times_ns) > LEAST_QUEUE, "the batches")
        finally:
            stop.request()
            pipeline.freed.set()
            hub.close()
        running.result()
    gaps_ns = [later - earlier for earlier, later in pairwise(times_ns)]
    assert gaps_ns[0] > 1.5e8  # what came straight after the stuck one is gone


def test_with_no_cpu_a_node_says_so_and_drops_its_batches_by_age(monkeypatch, caplog):
    monkeypatch.setattr("rfloc.nodes.uplink.UNREACHED_S", 0.0)
    site, stop, messages = small_site("shared", deadline_s=1.0), Stop(), []
    with Uplink(site, "ap1") as uplink:
        uplink.send(ReportBatch("ap1", 1))
        stop.wait(site.network.deadline_s)
        hub = Hub(site, print)

        def last():
            uplink.send(ReportBatch("ap1", 2))
            messages.extend(hub.receive(0.1, stop))
            return len(messages) > 1

        wait_until(last, "the messages")
        hub.close()
    assert [message.sequence for message in messages[:2]] == [0, 1]
    assert messages[0].heartbeat.drops["unsent"] >= 1
    assert messages[1].batch.time_ns == 2
    assert f"no CPU node takes our messages at {site.network.reports}" in caplog.text
