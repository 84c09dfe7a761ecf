"""A whole site of real processes, joined by the simulated air."""

import math
import signal
import time

import pytest

from bench.cluster import Cluster
from rfloc.files.log import read_log
from rfloc.nodes.client import Client
from rfloc.simulation.live import LiveAir
from tests.nodes.rig import Watcher, small_site

APS = ("ap1", "ap2", "ap5", "ap6")
PLACE_M = (14.0, 4.0, 1.5)


def near(fix):
    return math.dist((fix.x_m, fix.y_m), PLACE_M[:2]) < 3


def whole(fix):
    return near(fix) and set(fix.aps) == set(APS) and "no-beacon" not in fix.notes


@pytest.fixture(scope="module")
def free_site(tmp_path_factory):
    """Free-running radios. The nodes start in the least helpful order."""
    with Cluster(small_site("free"), tmp_path_factory.mktemp("free")) as cluster:
        with Client(cluster.site) as client, LiveAir(cluster.site) as air:
            air.place("ue0", PLACE_M)
            for names in (("ue0", *APS), ("beacon0",)):
                for name in names:
                    cluster.start(name)
                for name in names:
                    cluster.wait_for_line(name, "radio open")
            cluster.start("cpu", "--log", cluster.folder / "reports.jsonl")
            yield Watcher(cluster, client)
        names = list(cluster.processes)
        assert cluster.stop(*names) == [0] * len(names)


@pytest.fixture
def cpu(free_site):
    free_site.fix(whole)
    return free_site


def heard(batch):
    return {report.tx for report in batch.reports}


def test_a_restarted_ap_is_in_the_fixes_within_a_second_of_hearing_the_beacon(cpu):
    cpu.cluster.stop("ap2", how=signal.SIGKILL)
    killed_s = time.time()
    cpu.cluster.start("ap2")
    back = cpu.fix(lambda fix: fix.time_s > killed_s and whole(fix))
    cpu.fix()  # the log is written after the fix is sent
    waited = [
        epoch
        for epoch in read_log(cpu.cluster.folder / "reports.jsonl")
        if killed_s < epoch[0].time_ns / 1e9 < back.time_s + 0.05
        and any(batch.ap == "ap2" and "beacon0" in heard(batch) for batch in epoch)
    ]
    assert 1 <= len(waited) <= cpu.cluster.site.clock.epoch_rate_hz


def test_the_fixes_stop_with_the_ue_and_return_with_it(cpu):
    cpu.cluster.stop("ue0", how=signal.SIGKILL)
    killed_s, epochs = time.time(), cpu.status.epochs
    cpu.until(lambda: "no AP hears it" in (cpu.status.ues[0].reason or ""), "its absence")
    cpu.until(lambda: cpu.status.epochs > epochs + 10, "further epochs")
    assert cpu.fixes[-1].time_s < killed_s + 0.05
    cpu.until(lambda: "`rfloc ue SITE --id ID`" in cpu.status.ues[0].reason, "the remedy")
    cpu.cluster.start("ue0")
    cpu.fix(whole)
    cpu.until(lambda: " ue0 " in cpu.cluster.output("ue0"), "the UE to print")


def test_a_killed_beacon_is_missed_and_found_again(cpu):
    cpu.cluster.stop("beacon0", how=signal.SIGKILL)
    killed_s = time.time()
    cpu.until(lambda: all("beacon" in cpu.cause(ap) for ap in APS), "the cause")
    assert all("no-beacon" in fix.notes for fix in cpu.fixes if fix.time_s > killed_s + 1)
    cpu.cluster.start("beacon0")
    cpu.fix(whole)


def test_a_restarted_cpu_is_found_by_all_the_others_and_continues_its_log(cpu):
    cpu.cluster.stop("cpu", how=signal.SIGKILL)
    killed_s = time.time()
    log = cpu.cluster.folder / "reports.jsonl"
    assert (before := list(read_log(log)))
    cpu.cluster.start("cpu", "--log", log)
    cpu.fix(lambda fix: fix.time_s > killed_s and whole(fix))
    cpu.fix()  # the log is written after the fix is sent
    after = list(read_log(log))
    assert (after[: len(before)], len(after) > len(before)) == (before, True)
    printed = len(cpu.cluster.output("ue0"))
    cpu.until(lambda: len(cpu.cluster.output("ue0")) > printed, "the UE to print")
