"""Real nodes that record, on the simulated air."""

import resource
import signal
import subprocess
import sys

from bench.cluster import Cluster
from rfloc.files.sigmf.reader import open_recording
from rfloc.files.tables.positions import read_fixes
from rfloc.nodes.client import Client
from tests.nodes.rig import Watcher, small_site

APS = ("ap1", "ap2", "ap5", "ap6")


def rfloc(*arguments):
    return subprocess.run(
        [sys.executable, "-m", "rfloc", *arguments], capture_output=True, text=True
    )


def test_a_replay_and_the_log_give_the_live_fixes(tmp_path):
    site, recording, log = small_site("shared"), tmp_path / "recording", tmp_path / "log.jsonl"
    live, replayed, solved = (tmp_path / f"{name}.csv" for name in ("live", "replayed", "solved"))
    with Cluster(site, tmp_path) as cluster, Client(cluster.site) as client:
        cpu = Watcher(cluster, client)
        cluster.start("cpu", "-o", live, "--log", log)
        cluster.wait_for_line("cpu", "page at")
        for ap in APS:
            cluster.start(ap, "--record", recording)
        cpu.until(lambda: all(ap.rate_hz for ap in cpu.status.aps), "every AP")
        cluster.start("ue0")
        cpu.until(lambda: len(cpu.fixes) >= 15, "fixes")
        assert cluster.stop("ue0") == [0]
        cpu.until(lambda: "no AP hears it" in (cpu.status.ues[0].reason or ""), "the last fix")

        full = (recording / "ap1.sigmf-data").stat().st_size + 1000
        resource.prlimit(cluster.processes["ap1"].pid, resource.RLIMIT_FSIZE, (full, -1))
        cpu.until(lambda: "cannot be written" in cpu.cause("ap1"), "the full disk")
        assert cpu.ap("ap1").state == "degraded"
        cpu.until(lambda: cpu.status.drops.get("unrecorded", 0) > 3, "it to go on")
        assert cluster.errors("ap1").count("Positioning goes on") == 1
        cluster.stop("ap2", how=signal.SIGKILL)
        assert cluster.stop("ap1", "ap5", "ap6", "cpu") == [0] * 4

    assert [fix.time_s for fix in read_fixes(live)] == [fix.time_s for fix in cpu.fixes]
    for command, source, output in (("replay", recording, replayed), ("solve", log, solved)):
        assert rfloc(command, cluster.site_file, source, "-o", output).returncode == 0
        assert output.read_text() == live.read_text()


def test_a_killed_ap_continues_its_recording_and_a_twin_cannot_touch_it(tmp_path):
    site, recording = small_site("shared"), tmp_path / "recording"
    data = recording / "ap5.sigmf-data"

    def stored():
        snapshots = open_recording(recording, site).snapshots("ap5")
        return [(snapshot.time_ns, snapshot.iq.tobytes()) for snapshot in snapshots]

    with Cluster(site, tmp_path) as cluster:
        cluster.start("ap5", "--record", recording)
        cluster.wait_until(lambda: data.exists() and data.stat().st_size > 1e6, "snapshots")
        twin = rfloc("ap", cluster.site_file, "--id", "ap5", "--record", recording, "--force")
        assert (twin.returncode, "another process" in twin.stderr) == (1, True)
        cluster.stop("ap5", how=signal.SIGKILL)
        before, size = stored(), data.stat().st_size
        cluster.start("ap5", "--record", recording)
        cluster.wait_until(lambda: data.stat().st_size > size + 1e6, "further snapshots")
        assert cluster.stop("ap5") == [0]
    after = stored()
    assert 0 < len(before) < len(after)
    assert after[: len(before)] == before


def test_an_ap_records_channels_alone_up_to_a_size(tmp_path):
    site, recording = small_site("shared"), tmp_path / "recording"
    with Cluster(site, tmp_path) as cluster:
        cluster.start("ap5", "--record", recording, "--channels-only", "--record-size", "4kB")
        cluster.wait_for_line("ap5", "has reached --record-size")
        assert cluster.stop("ap5") == [0]
    assert 3000 < (recording / "ap5.channels.jsonl").stat().st_size <= 4000
    assert len(list(open_recording(recording, site).recorded("ap5"))) > 3
