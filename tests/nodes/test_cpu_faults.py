"""A real CPU node, with APs whose reports misbehave."""

import os
import re
import resource
import signal
import subprocess
import sys
import time
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress

import pytest
import zmq
from msgspec.structs import replace

from bench.cluster import PATIENCE_S, free_network, wait_until
from rfloc.base.errors import RflocError
from rfloc.files.log import read_log
from rfloc.files.tables.positions import read_fixes
from rfloc.nodes.claim import claim
from rfloc.nodes.client import UE_QUEUE, Client
from rfloc.nodes.hub import Hub
from rfloc.nodes.reopening import keep_open
from rfloc.nodes.sockets import connect, waiting
from rfloc.nodes.stop import Stop
from rfloc.nodes.uplink import Uplink
from rfloc.nodes.wire import FROM_CPU, fix_topic, to_cpu
from rfloc.records.fix import Fix
from tests.nodes.rig import DEADLINE_S, documented, fed_cpu, small_site
from tests.nodes.test_wire import BAD, BATCH
from tests.sites import corridor

HOUR_NS = 3600 * 10**9


@pytest.fixture(scope="module")
def shared_cpu(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cpu")
    with fed_cpu(folder, "-o", folder / "fixes.csv", "--log", folder / "reports.jsonl") as cpu:
        yield cpu


@pytest.fixture
def cpu(shared_cpu):
    shared_cpu.fix(lambda fix: set(fix.aps) == shared_cpu.aps, shared_cpu.play)
    return shared_cpu


def silent(batch):
    pass


def test_bad_reports_are_counted_and_the_others_undisturbed(cpu):
    earlier = cpu.play()[0]

    def unruly(batch):
        cpu.send(replace(batch, time_ns=batch.time_ns + HOUR_NS))
        cpu.send(replace(batch, time_ns=batch.time_ns - HOUR_NS))
        cpu.send(replace(batch, time_ns=batch.time_ns - round((DEADLINE_S + 1) * 1e9)))
        for sent in (batch, batch, earlier):
            cpu.send(sent)

    once = iter([unruly])
    with cpu.counting(far_future=1, far_past=1, late=1, duplicate=1, out_of_order=1):
        fixes = cpu.solved(ap0=lambda batch: next(once, cpu.send)(batch))
    assert all(set(fix.aps) == cpu.aps for fix in fixes)
    assert cpu.ap("ap0").drops >= 5


def test_bad_messages_are_counted(cpu):
    causes = [cause for _, cause in BAD.values()]
    counts = {cause: causes.count(cause) for cause in causes}
    counts["malformed"] += 1
    batch = cpu.play()[0]
    with cpu.counting(**counts, impostor=1, unknown_node=1):
        for data, _ in BAD.values():
            cpu.feeder.send_bytes("ap0", data)
        cpu.feeder.send_bytes("ap0", b"two", b"frames")
        cpu.feeder.send("ap1", batch)
        cpu.feeder.send_bytes("ap0", BATCH.replace(b"ap0", b"stranger"))
    cpu.solved()


def test_one_ap_sends_nonsense_ranges(cpu):
    def nonsense(batch):
        error_s = (1e-7, -2e-7, 3.0)[batch.time_ns // cpu.feeder.period_ns % 3]
        reports = [
            replace(report, paths=(replace(path, delay_s=path.delay_s + error_s, cosine=0.5),))
            for report in batch.reports
            for path in report.paths
        ]
        cpu.send(replace(batch, reports=tuple(reports)))

    for _ in range(6):
        assert all("ap1" not in fix.aps for fix in cpu.solved(ap1=nonsense))


def test_fixes_go_on_with_three_of_eight_aps_gone(cpu):
    gone = dict.fromkeys(["ap0", "ap2", "ap5"], silent)
    assert all(set(fix.aps) == cpu.aps - set(gone) for fix in cpu.solved(**gone))
    cpu.until(
        lambda: all("silent" in cpu.cause(ap) for ap in gone), "silence", lambda: cpu.play(**gone)
    )
    assert {ap.id for ap in cpu.status.aps if ap.state == "down"} == set(gone)


def test_aps_with_wrong_clocks_sites_or_methods_are_named(cpu):
    def off_by(ns):
        def send(batch):
            cpu.feeder.send(batch.ap, cpu.heartbeat, ns)
            cpu.feeder.send(batch.ap, replace(batch, time_ns=batch.time_ns + ns), ns)

        return send

    def saying(**changes):
        def send(batch):
            cpu.feeder.send(batch.ap, replace(cpu.heartbeat, **changes))
            cpu.feeder.send(batch.ap, batch)

        return send

    odd = {
        "ap0": off_by(HOUR_NS),
        "ap1": off_by(-2 * 10**9),
        "ap2": saying(site={"signal": "other"}),
        "ap3": saying(method="music"),
    }
    causes = {
        "ap0": r"host clock is (3599|3600)\.\d s ahead",
        "ap1": r"host clock is [12]\.\d s behind",
        "ap2": "site file differs from the CPU's in: signal",
        "ap3": "method 'music'",
    }
    cpu.until(
        lambda: all(re.search(cause, cpu.cause(ap)) for ap, cause in causes.items()),
        "each cause",
        lambda: cpu.play(**odd),
    )
    assert all(set(fix.aps) == cpu.aps - {"ap0", "ap1"} for fix in cpu.solved(**odd))


def test_fixes_return_after_all_the_aps_clocks_step(cpu):
    """Each step also leaves the CPU's own clock wrong, or right again."""
    for ahead_ns in (-HOUR_NS, 0):
        cpu.feeder.ahead_ns = ahead_ns
        now_s = cpu.feeder.now_ns() / 1e9
        cpu.fix(lambda fix, now_s=now_s: 0 < fix.time_s - now_s < 1000, cpu.play)
        cpu.solved()
    assert re.search(r"clock is \+(3599|3600)\.\d s from", cpu.cluster.errors("cpu"))


def test_two_processes_under_one_id_are_named(cpu):
    def with_a_twin(batch):
        cpu.send(batch)
        beat = to_cpu(cpu.heartbeat, "ap3", 0, started_ns=1, sent_ns=cpu.feeder.now_ns())
        cpu.feeder.send_bytes("ap3", beat)

    cpu.until(lambda: "two processes" in cpu.cause("ap3"), "it", lambda: cpu.play(ap3=with_a_twin))
    assert "ap3: two processes run under its id" in cpu.cluster.errors("cpu")
    cpu.settle()


def test_a_stalled_cpu_drops_the_oldest_work(cpu):
    late = cpu.status.drops.get("late", 0)
    cpu.cluster.processes["cpu"].send_signal(signal.SIGSTOP)
    oldest_s = [cpu.play() for _ in range(3)][-1][0].time_ns / 1e9
    while time.time() < oldest_s + DEADLINE_S:
        cpu.play()
    cpu.cluster.processes["cpu"].send_signal(signal.SIGCONT)
    cpu.solved()
    assert cpu.status.drops["late"] >= late + len(cpu.aps)
    assert not any(abs(fix.time_s - oldest_s) < 1e-3 for fix in cpu.fixes)
    assert "it was held up for" in cpu.cluster.errors("cpu")


def test_a_stalled_subscriber_holds_up_no_one(cpu):
    with zmq.Context() as context, context.socket(zmq.SUB) as stalled:
        stalled.rcvhwm, stalled.rcvbuf, stalled.linger = 1, 1024, 0
        stalled.subscribe(b"")
        stalled.connect(cpu.site.network.fixes)
        cpu.until(lambda: stalled.poll(0), "the subscription", cpu.play)
        for _ in range(10):
            cpu.solved()


FIX = Fix(0.0, "ue0", 1.0, 2.0, 1.5, ((1.0, 0.0), (0.0, 1.0)), ("ap1",))


def test_the_cpu_keeps_little_for_a_subscriber_that_does_not_read():
    site, sent, times_s = small_site("shared"), 30_000, []
    with (
        closing(Hub(site, print)) as hub,
        zmq.Context() as context,
        connect(context, zmq.SUB, site.network, "fixes", "viewer", 100) as stalled,
    ):
        stalled.subscribe(b"")
        while not stalled.poll(10):
            hub.publish(FIX)
        for number in range(1, sent + 1):
            hub.publish(replace(FIX, time_s=float(number)))
        while -1 not in times_s:
            hub.publish(replace(FIX, time_s=-1.0))
            stalled.poll(10)
            times_s += [FROM_CPU.read(body.bytes).fix.time_s for _, body in waiting(stalled, sent)]
    assert sum(time_s > 0 for time_s in times_s) < sent / 2


def test_a_ue_that_stalls_loses_its_oldest_fixes_and_counts_them():
    site = corridor(ues=20, network=free_network())  # so that the CPU's own queue holds them all
    with closing(Hub(site, print)) as hub, Client(site, "ue0") as client:
        while not client.receive(0.01):
            hub.publish(FIX)
        hub.publish(replace(FIX, time_s=-1.0))
        wait_until(lambda: any(fix.time_s for fix in client.receive(0)), "the way to be clear")
        before = client.drops["overrun"]
        for number in range(100):
            hub.publish(replace(FIX, time_s=float(number)))
        wait_until(lambda: client.drops["overrun"] == before + 100 - UE_QUEUE, "their count")
        assert [fix.time_s for fix in client.receive(0)] == list(range(100 - UE_QUEUE, 100))


def test_a_client_counts_what_never_reached_it():
    site = small_site("shared")
    with closing(Hub(site, print)) as hub, Client(site) as client:
        while not client.receive(0.01):
            hub.publish(FIX)
        hub.outlet._sequences[fix_topic("ue0")] += 7
        hub.publish(FIX)
        assert wait_until(lambda: client.drops["lost"], "the gap") == 7


def test_a_frozen_node_is_named_and_gives_way_as_the_status_says(cpu):
    (cpu.cluster.folder / "ue10.fault").write_text("unplugged")
    cpu.cluster.start("ue10", module="tests.nodes.flaky")
    cpu.until(lambda: "unplugged" in cpu.troubles("ue10"), "its heartbeat", cpu.play)
    with cpu.cluster.processes.pop("ue10") as frozen:
        try:
            frozen.send_signal(signal.SIGSTOP)
            cpu.until(lambda: "it is frozen" in cpu.troubles("ue10"), "the status", cpu.play)
            remedy = next(each.remedy for each in cpu.status.troubles if each.node == "ue10")
            command = re.search("`(kill .*?)`", remedy)[1]
            assert command == f"kill -9 {frozen.pid}"
            with pytest.raises(RflocError, match=f"frozen: `{command}`"), claim(cpu.site, "ue10"):
                pass
            subprocess.run(command, shell=True, check=True)
            assert frozen.wait(PATIENCE_S) == -signal.SIGKILL
        finally:
            frozen.kill()
    cpu.until(lambda: not cpu.troubles("ue10"), "it to count as gone", cpu.play)
    with claim(cpu.site, "ue10"):
        pass


def test_a_ue_gets_its_own_fixes_only(cpu):
    cpu.cluster.start("ue1")
    cpu.until(lambda: cpu.cluster.output("ue1").count("\n") >= 5, "its fixes", cpu.play)
    assert cpu.cluster.stop("ue1") == [0]
    for line in cpu.cluster.output("ue1").splitlines():
        assert " ue1  x 12.00 m  y 4.00 m " in line


def test_a_ue_ends_on_a_signal_though_no_one_reads_its_output(cpu):
    reader, writer = os.pipe()
    os.set_blocking(writer, False)
    with suppress(BlockingIOError):
        while True:
            os.write(writer, b"full" * 1024)
    os.set_blocking(writer, True)
    command = [sys.executable, "-m", "rfloc", "ue", cpu.cluster.site_file, "--id", "ue1"]
    with subprocess.Popen(command, stdout=writer, stderr=subprocess.PIPE) as ue:
        try:
            assert b"radio open" in ue.stderr.readline()
            for _ in range(5):
                cpu.solved()
            ue.terminate()
            assert ue.wait(PATIENCE_S) == 0
        finally:
            ue.kill()
            os.close(reader)
            os.close(writer)


def test_the_documented_client_needs_no_rfloc(cpu):
    code = documented("import json")
    assert len(code.splitlines()) <= 10
    assert "rfloc" not in code
    cpu.check_client(code)


def test_the_page_is_served(cpu):
    url = cpu.cluster.wait_for_line("cpu", "page at ")
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
        f"{url}v1/fixes"
    ) as page:
        assert b'"ue10"' in page.read()


def test_a_second_cpu_says_why_and_leaves_the_firsts_files(cpu):
    log = cpu.cluster.folder / "reports.jsonl"
    before = log.read_bytes()
    command = [sys.executable, "-m", "rfloc", "cpu", cpu.cluster.site_file, "--log", log]
    for flags in ([], ["--force"]):
        ended = subprocess.run([*command, *flags], capture_output=True, text=True)
        assert (ended.returncode, ended.stderr.count("\n")) == (1, 1)
        assert "stop the other CPU node" in ended.stderr
        assert f"`kill {cpu.cluster.processes['cpu'].pid}`" in ended.stderr
    assert log.read_bytes().startswith(before)


def test_positioning_goes_on_when_the_disk_is_full(cpu):
    folder, pid = cpu.cluster.folder, cpu.cluster.processes["cpu"].pid
    for _ in range(20):  # so that the limit spares its standard error
        cpu.play()
    cpu.solved()
    unlimited = resource.prlimit(pid, resource.RLIMIT_FSIZE)
    resource.prlimit(pid, resource.RLIMIT_FSIZE, ((folder / "fixes.csv").stat().st_size + 9, -1))
    cpu.until(lambda: cpu.status.drops.get("unrecorded", 0) > 5, "the failed writes", cpu.play)
    cpu.until(lambda: "fixes.csv: cannot be" in cpu.troubles("CPU node"), "the status", cpu.play)
    unwritten = cpu.solved()[0]
    cpu.solved()
    resource.prlimit(pid, resource.RLIMIT_FSIZE, unlimited)
    written = cpu.solved()[0]
    cpu.until(lambda: "cannot be" not in cpu.troubles("CPU node"), "it to pass", cpu.play)
    cpu.solved()
    cpu.cluster.processes["cpu"].send_signal(signal.SIGSTOP)
    try:
        times_s = {fix.time_s for fix in read_fixes(folder / "fixes.csv")}
        logged_s = {epoch[0].time_ns / 1e9 for epoch in read_log(folder / "reports.jsonl")}
    finally:
        cpu.cluster.processes["cpu"].send_signal(signal.SIGCONT)
    assert (written.time_s in times_s, unwritten.time_s in times_s) == (True, False)
    assert max(logged_s) >= written.time_s - 1e-3
    assert cpu.cluster.errors("cpu").count("Positioning goes on") == 2


def test_a_twin_on_another_host_is_refused_before_it_opens_its_radio(cpu, monkeypatch):
    monkeypatch.setattr("rfloc.nodes.reopening.open_radio", lambda *_: pytest.fail("it opened"))
    before = cpu.ap("ap4").drops
    with Uplink(cpu.site, "ap4") as twin, ThreadPoolExecutor(1) as pool:
        twin.count_drop("overrun", 1000)
        cpu.until(lambda: twin.order, "an answer", cpu.play)
        running = pool.submit(keep_open, cpu.site, "ap4", print, twin, Stop())
        cpu.until(running.done, "its end", cpu.play)
    assert 'another process already runs as "ap4"' in str(running.exception())
    cpu.until(lambda: "two processes" in cpu.troubles("ap4"), "the status", cpu.play)
    assert cpu.ap("ap4").drops < before + 1000


def test_the_error_that_ends_a_node_stays_in_the_status_until_it_is_back(cpu):
    with suppress(RflocError), Uplink(cpu.site, "ue10") as uplink:
        cpu.until(lambda: "starting" in cpu.troubles("ue10"), "its heartbeat", cpu.play)
        raise RflocError("no such band; choose another")
    cpu.until(lambda: "it has ended: no such band" in cpu.troubles("ue10"), "it", cpu.play)
    with Uplink(cpu.site, "ue10") as uplink:
        uplink.set_trouble("radio", None)
        cpu.until(lambda: not cpu.troubles("ue10"), "it to go", cpu.play)


def test_a_subscriber_to_everything_gets_only_fixes_and_status(cpu):
    with zmq.Context() as context, context.socket(zmq.SUB) as socket, Uplink(cpu.site, "ue1") as ue:
        socket.subscribe(b"")
        socket.connect(cpu.site.network.fixes)
        cpu.until(lambda: socket.poll(0), "the subscription", cpu.play)
        order = ue.order
        cpu.until(lambda: ue.order is not order, "an order to pass", cpu.play)
        cpu.solved()
        topics = {frames[0].bytes for frames in waiting(socket, 10_000)}
    assert topics == {b"status\n", b"fix/ue1\n", b"fix/ue10\n"}
