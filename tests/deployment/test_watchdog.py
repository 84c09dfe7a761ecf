"""`rfloc up` replaces a node that hangs, and none that is only slow."""

import os
import signal
import sys
from collections import defaultdict

import numba
import pytest
from msgspec.structs import replace
from numba.core import event

from bench.cluster import write_site
from rfloc.deployment.launcher.preparation import excuse_compiling
from rfloc.deployment.launcher.watchdog import HUNG_S, SLOW_S, Watchdog
from rfloc.nodes import pulse
from rfloc.nodes.own_time import OwnTime
from rfloc.nodes.processes import Process
from rfloc.site.schema import Clock
from tests.deployment.up import up
from tests.nodes.rig import small_site

MAIN, PROCESSING, HEARTBEAT, COMPILER = pulse.PARTS


@pytest.fixture
def own(monkeypatch):
    """The pulse of an AP at work."""
    monkeypatch.setattr(pulse.Pulse, "own", pulse.Pulse())
    for part in (MAIN, PROCESSING, HEARTBEAT):
        pulse.beat(part)
    return pulse.Pulse.own


def watch(own, beating=(), states="SSS", cores=0.0, times_s=range(1000)):
    """When the node is killed and why, if it is. `beating` are the parts that get on."""
    watchdog, own_time = Watchdog(), OwnTime()
    for time_s in times_s:
        for part in beating:
            pulse.beat(part, slow=part == COMPILER)
        process = Process(1, "rfloc ap0", 0, states, cores * time_s)
        if how := watchdog.hang(own.read(), process, own_time.at(time_s)):
            return pytest.approx(time_s, abs=1), how
    return None


@pytest.mark.parametrize(("states", "cores"), [("SSS", 0.1), ("SRS", 1.0)], ids=["waits", "spins"])
@pytest.mark.parametrize("stuck", [MAIN, PROCESSING, HEARTBEAT])
def test_one_thread_that_is_stuck_is_a_hang(own, stuck, states, cores):
    others = {MAIN, PROCESSING, HEARTBEAT} - {stuck}
    assert watch(own, others, states, cores) == (HUNG_S, f"hangs in its {stuck}")


def test_slow_work_has_minutes_though_it_holds_up_all_threads_but_not_once_it_is_stopped(own):
    pulse.beat(MAIN, slow=True)
    assert watch(own) == (SLOW_S, "hangs in its main thread")
    assert watch(own, states="TTT") == (HUNG_S, "is frozen")


def test_a_start_and_a_busy_disk_have_minutes(own):
    assert (watch(pulse.Pulse())[0], watch(own, states="SDS")[0]) == (SLOW_S, SLOW_S)


def test_a_starved_node_is_judged_by_the_time_that_it_gets(own):
    assert watch(own, states="RSS", cores=0.01) is None


def test_time_in_which_the_supervisor_stood_still_does_not_count(own):
    assert watch(own, states="TTT", times_s=[0, 1, 2, 3600, 3601, 7200]) is None


@pytest.mark.parametrize("slow", [False, True])
def test_a_node_may_compile_for_as_long_as_the_compiler_gets_on(own, slow):
    pulse.beat(MAIN, slow)
    assert watch(own, [COMPILER], "RSS", 1.0) is None


def test_the_compiler_shows_in_the_pulse_while_it_works(own, monkeypatch):
    seen = []

    class Looking(event.RecordingListener):
        def on_start(self, _):
            seen.append(own.read()[COMPILER].slow)

    monkeypatch.setattr(event, "_registered", defaultdict(list))  # no listener outlasts the test
    excuse_compiling()
    event.register("numba:run_pass", Looking())
    numba.njit(lambda: 1)()
    assert (set(seen), COMPILER in own.read()) == ({True}, False)


def test_up_replaces_each_kind_of_node_that_hangs_and_waits_for_slow_ones(tmp_path):
    site = replace(small_site("aps"), clock=Clock("aps", 2.0))
    site_file = write_site(site, tmp_path / "site.toml")
    faults = {"ap1": "stuck in processing", "ap2": "stuck", "ue0": "stuck"}
    hangs = {"ap1": "hangs", "ap2": "hangs", "ue0": "hangs", "beacon0": "is frozen"}
    (tmp_path / "ap5.fault").write_text("slow to open")
    (tmp_path / "ap6.fault").write_text("unplugged")
    with up(site_file, program=[sys.executable, "-m", "tests.deployment.impatient"]) as running:
        for node in hangs:
            running.wait_for_line(f"{node}: radio open")
        running.wait_for_line("The live page is at")
        running.wait_for_line("flaky: opening")
        for node, fault in faults.items():
            (tmp_path / f"{node}.fault").write_text(fault)
        for node in ("cpu", "beacon0"):
            running.wait_for_line(f"{node} runs as process")
            os.kill(running.pids(node)[-1], signal.SIGSTOP)
        for node, how in hangs.items():
            running.wait_for_line(f"up: {node} {how}")
            running.wait_for_line(f"{node}: radio open", 2)
        running.wait_for_line("The live page is at", 2)
        for node in ("ap5", "ap6"):
            assert len(running.pids(node)) == 1
            (tmp_path / f"{node}.fault").write_text("")
        running.wait_for_line("ap5: radio open")
