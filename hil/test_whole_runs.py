"""From a UE to its fix, with every node a real process and every radio behind a real driver."""

import math
import statistics
from contextlib import contextmanager

import pytest
from msgspec.structs import replace

from bench.cluster import Cluster
from hil.rig import TWO_LINKS, UE_M, room
from rfloc.nodes.client import Client
from tests.nodes.rig import Watcher

FIXES = 5


@contextmanager
def running(rig, folder, *ap_flags):
    # The emulators and all nodes share this machine.
    site = replace(rig.site, clock=replace(rig.site.clock, epoch_rate_hz=4.0))
    with Cluster(site, folder) as cluster, Client(cluster.site) as client:
        cluster.start("cpu")
        for node in site.nodes:
            cluster.start(node.id, *(ap_flags if node in site.aps else ()))
        yield Watcher(cluster, client)
        for name in cluster.processes:
            assert "Traceback" not in cluster.errors(name)
    assert all(rig[tx.id].mute for tx in site.transmitters)


def median_error_m(watcher):
    fixes = [watcher.fix(lambda fix: len(fix.aps) == 4) for _ in range(FIXES)]
    watcher.cluster.wait_until(
        lambda: " ue0  x " in watcher.cluster.output("ue0"), "the UE's print"
    )
    return statistics.median(math.dist((fix.x_m, fix.y_m), UE_M[:2]) for fix in fixes)


def test_free_running_plutos_and_one_that_is_unplugged(rig, tmp_path):
    site = room("pluto")
    rig = rig(site, **{ap.id: "two-channel" for ap in site.aps}, ue0="wide", beacon0="wide")
    for tx in site.transmitters:
        rig.set(tx.id, tx_gain_db=0.0)
    with running(rig, tmp_path, "--record", tmp_path / "recording") as watcher:
        assert median_error_m(watcher) < 0.5
        rig["ap2"].unplug()
        watcher.until(lambda: "does not answer" in watcher.cause("ap2"), "the cause")
        rig.air.world.power_cycle("ap2")
        rig["ap2"].plug()
        assert median_error_m(watcher) < 0.5
    metadata = (tmp_path / "recording" / "ap1.sigmf-meta").read_text()
    assert "serial-of-two-channel" in metadata
    assert '"ci16_le"' in metadata


@pytest.mark.parametrize(
    ("profile", "mode", "model"), [("b210", "shared", "b210"), ("usrp", "aps", "n310")]
)
def test_usrps_on_one_pps(rig, tmp_path, profile, mode, model):
    site = room(profile, mode=mode)
    site = replace(site, signal=replace(site.signal, capacity=16 if mode == "shared" else None))
    rig = rig(site, **{node.id: model for node in site.nodes})
    for node in rig.site.nodes:
        clock = f"{TWO_LINKS},master_clock_rate=122.88e6" * (model == "n310")
        rig.set(node.id, address=node.radio.address + clock, rx_gain_db=40.0, tx_gain_db=65.0)
    with running(rig, tmp_path) as watcher:
        assert median_error_m(watcher) < 0.5
