"""A calibrating command and a CPU node, while the line, the disk or another command interferes."""

import logging
import os
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from types import SimpleNamespace

import pytest
from msgspec.structs import replace

from bench.cluster import free_network, wait_until
from bench.synthetic import Feeder
from rfloc.base.errors import RflocError
from rfloc.nodes import own_time
from rfloc.nodes.calibrator import Calibrator
from rfloc.nodes.control import ApState
from rfloc.nodes.cpu import CpuNode
from rfloc.nodes.held import HeldCalibration
from rfloc.nodes.keys import Keys
from rfloc.nodes.stop import Stop, alongside
from rfloc.nodes.storage import Spool, logging_aside
from rfloc.nodes.wire import Heartbeat
from rfloc.pipeline.cpu import CpuPipeline
from rfloc.records.activity import Activity, Tap
from rfloc.records.raw import RawChannels
from rfloc.records.report import ReportBatch
from rfloc.survey.live import LiveSite
from rfloc.survey.showing import Showing
from tests.nodes.test_calibrating import ideal
from tests.sites import corridor

CONTENT = ideal(made_s=1.0).content()


@pytest.fixture
def site(tmp_path):
    site = corridor(mode="shared", network=free_network(keys=str(tmp_path / "keys")))
    Keys(site.network.keys).create(site)
    return site


@contextmanager
def cpu_node(site, file):
    """In a thread, so that it meets the faults that a test patches in."""
    stop, statuses, held = Stop(), [], HeldCalibration(site, file)
    with (
        CpuNode(site, CpuPipeline(site), "default", held) as node,
        alongside(lambda: node.run(stop, statuses.append), stop),
    ):
        yield SimpleNamespace(board=node.board, statuses=statuses, file=file)


@pytest.fixture
def cpu(site, tmp_path):
    with cpu_node(site, tmp_path / "c.json") as cpu:
        yield cpu


@contextmanager
def spoiling_relay(port):
    """Passes connections on to that port, and damages the first one's handshake."""

    def pump(source, sink, spoil):
        with suppress(OSError):
            while data := source.recv(1 << 16):
                sink.sendall(data.replace(b"WELCOME", b"WELCOMX") if spoil else data)
        with suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)

    def serve():
        with suppress(OSError):
            while near := stack.enter_context(server.accept()[0]):
                far = stack.enter_context(socket.create_connection(("127.0.0.1", port)))
                dials.append(near)
                for ends in ((near, far), (far, near)):
                    threading.Thread(target=pump, args=(*ends, len(dials) == 1)).start()

    with ExitStack() as stack:
        server, dials = stack.enter_context(socket.create_server(("127.0.0.1", 0))), []
        threading.Thread(target=serve, daemon=True).start()
        yield f"tcp://127.0.0.1:{server.getsockname()[1]}", dials
        server.shutdown(socket.SHUT_RDWR)


@pytest.mark.parametrize("key", ["reports", "fixes"])
def test_one_bad_handshake_is_followed_by_another(site, cpu, key):
    with spoiling_relay(site.network.address(key).port) as (address, dials):
        far = replace(site, network=replace(site.network, **{key: address}))
        with Calibrator(far) as line:
            line.hand_over(CONTENT)
    assert (len(dials) > 1, cpu.file.read_bytes()) == (True, CONTENT)


def test_a_stalled_disk_holds_up_the_hand_over_and_nothing_else(site, cpu, monkeypatch):
    stalled, free = threading.Event(), threading.Event()
    monkeypatch.setattr(os, "fsync", lambda _: stalled.set() or free.wait())
    with Calibrator(site) as line, Calibrator(site) as other, ThreadPoolExecutor(1) as pool:
        handing = pool.submit(line.hand_over, CONTENT)
        try:
            wait_until(stalled.is_set, "the write")
            before = len(cpu.statuses)
            wait_until(lambda: len(cpu.statuses) > before + 1, "statuses")
            assert (other.overview().calibration_id, handing.done()) == ("", False)
        finally:
            free.set()
        assert handing.result().calibration_id
    assert cpu.file.read_bytes() == CONTENT


def test_a_cpu_node_that_falls_silent_is_not_said_to_lack_what_it_was_sent(site, tmp_path):
    with Calibrator(site) as line:
        with pytest.raises(RflocError, match=r"no CPU node runs at \S+; start"):
            line.overview(0.1)
        with cpu_node(site, tmp_path / "c.json"):
            line.hand_over(CONTENT)
        with pytest.raises(RflocError, match="may have taken the calibration"):
            line.overview(0.1)


def test_a_file_is_said_to_be_kept_only_if_it_is_there(site, cpu):
    for _ in range(2):
        with Calibrator(site) as line:
            assert line.hand_over(CONTENT).earlier_file == ""
        assert cpu.file.read_bytes() == CONTENT
        cpu.file.unlink()
    cpu.file.mkdir()
    with Calibrator(site) as line, pytest.raises(RflocError, match="cannot keep"):
        line.hand_over(CONTENT)


def test_a_calibration_that_another_command_replaces_is_not_reported_as_kept(site, cpu):
    """An AP that never takes it keeps the first command waiting."""
    with Feeder(site) as feeder, LiveSite(site) as first, Calibrator(site) as second:

        def until(condition):
            beat = Heartbeat({}, ap=ApState())
            wait_until(lambda: feeder.send("ap0", beat) or condition(), "it")

        until(lambda: second.overview().aps)
        with ThreadPoolExecutor(2) as pool:
            handing = pool.submit(first.hand_over, ideal(site, 2.0))
            until(cpu.file.exists)
            pool.submit(second.hand_over, CONTENT)
            until(handing.done)
    assert "another command has replaced it" in str(handing.exception())
    assert cpu.file.read_bytes() == CONTENT


def test_channels_go_on_after_a_step_back_but_not_from_a_host_whose_clock_is_off(site, cpu):
    with Feeder(site) as feeder, Calibrator(site) as line:
        stream = line.channels(["ue0"])
        next(stream)

        def relayed(**ahead_s):
            """The stamps that come of one round from three APs, ahead of the present, by AP."""
            for ap in ("ap0", "ap1", "ap2"):
                ahead_ns = ahead_s.get(ap, 0) * 10**9
                stamps = ReportBatch(ap, feeder.now_ns() + ahead_ns)
                feeder.send(ap, RawChannels(stamps, ()), ahead_ns)
            line.overview()
            return {each.stamps.ap: each.stamps.time_ns - time.time_ns() for each in next(stream)}

        wait_until(lambda: len(relayed()) == 3, "all")
        wait_until(lambda: relayed(ap2=-60).keys() == {"ap0", "ap1"}, "ap2 to be left out")
        feeder.ahead_ns = -60 * 10**9
        wait_until(lambda: sum(ns < -50e9 for ns in relayed().values()) == 3, "all again")


def test_the_page_follows_a_command_over_a_restart_and_learns_how_it_ended(site, tmp_path):
    def phase():
        return (cpu.board.notice.activity or Activity("walk", "starting")).phase

    with LiveSite(site, "survey") as live:
        live.page.show("waiting", actions=("take",))
        for _ in range(2):
            with cpu_node(site, tmp_path / "c.json") as cpu:
                wait_until(lambda: phase() == "waiting", "its state")
        with cpu_node(site, tmp_path / "c.json") as cpu:
            wait_until(lambda: phase() == "waiting", "its state")
            tap = Tap("take", cpu.board.notice.activity.turn)
            cpu.board.tap(tap)
            cpu.board.tap(tap)  # sent twice
            assert (live.page.wait_for_tap(), live.page.take_tap()) == (tap, None)
            live.page.end(RflocError("no AP hears it; start it\n  ap0: why"))
            failed = cpu.board.notice.activity
            assert (failed.text, failed.notes) == ("no AP hears it; start it", ("ap0: why",))


def test_a_command_that_dies_is_not_shown_as_running(site, cpu):
    with Calibrator(site) as line:
        Showing(line, "walk")
        line.overview()
        assert cpu.board.is_busy
    wait_until(lambda: not cpu.board.is_busy, "the end")
    assert cpu.board.notice.activity.phase == "failed"


def test_a_pause_of_the_host_uses_up_no_patience(monkeypatch):
    times_s = iter([0.0, 0.1, 3600.1, 3600.3])
    monkeypatch.setattr(own_time, "time", SimpleNamespace(monotonic=lambda: next(times_s)))
    watch = own_time.Stopwatch()
    assert [watch.elapsed_s() for _ in range(3)] == pytest.approx([0.1, 1.1, 1.3])


def test_records_wait_for_a_stalled_disk_and_only_those_beyond_the_limit_are_lost(tmp_path):
    free, written = threading.Event(), []
    with Spool(lambda record: free.wait() and written.append(record), 4, tmp_path / "f") as spool:
        assert [spool.store(record) for record in range(6)] == [0, 0, 0, 0, 1, 1]
        assert "too slow" in spool.trouble.cause
        free.set()
        wait_until(lambda: len(written) == 4, "the disk")
        assert (spool.store(6), spool.trouble) == (0, None)
    assert written == [0, 1, 2, 3, 6]


def test_a_stalled_log_holds_up_no_one_and_loses_no_line(monkeypatch):
    free, lines, handler = threading.Event(), [], logging.Handler()
    handler.emit = lambda record: free.wait(60) and lines.append(record.getMessage())
    monkeypatch.setattr(logging.getLogger(), "handlers", [handler])
    with logging_aside():
        logging.warning("%d", 1)
        logging.warning("2")
        assert lines == []
        free.set()
    assert lines == ["1", "2"]
