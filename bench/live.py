"""The live nodes' figures: the CPU node's load, the latency of a fix, and an AP's memory."""

import gc
import os
import tempfile
import time
from contextlib import contextmanager

import numpy as np
from msgspec.structs import replace

from bench.building import in_use, sending
from bench.cluster import Cluster, free_network
from bench.crowd import Crowd, hall
from bench.figure import Figure
from bench.synthetic import Feeder
from rfloc.nodes.client import Client
from rfloc.nodes.wire import Heartbeat
from rfloc.pipeline.ap import ApPipeline
from rfloc.pipeline.epochs import Grid
from rfloc.records.fix import Fix
from rfloc.records.status import SiteStatus
from rfloc.site.digests import site_digests
from rfloc.waveform.schedule import snapshot_samples
from tests.installation import calibration_of

WARM_EPOCHS = 20  # for the connections, and for the CPU to learn the APs' clocks


def cpu_load(side=8, ues=100, epochs=80):
    """A CPU node held to one core, with `side` x `side` APs that each hear every UE, at 10 Hz."""
    site = hall(side, side, ues)
    crowd, period_ns = Crowd(site), Grid(site).period_ns
    first_ns = time.time_ns() // period_ns * period_ns
    times_ns = range(first_ns, first_ns + (WARM_EPOCHS + epochs) * period_ns, period_ns)
    prepared = [crowd.epoch(time_ns) for time_ns in times_ns]
    with (
        _cpu(site) as cluster,
        Client(cluster.site) as client,
        _feeding(cluster, first_ns) as feeder,
    ):
        os.sched_setaffinity(cluster.processes["cpu"].pid, {max(os.sched_getaffinity(0))})
        received = []
        for number, (time_ns, batches) in enumerate(zip(times_ns, prepared, strict=True)):
            feeder.sleep_until(time_ns)
            received += client.receive(0)
            if number == WARM_EPOCHS:
                begun_ns, busy_s, feeder.sent_bytes = time_ns, cluster.busy_s("cpu"), 0
                before = _last_status(received)
            for batch in batches:
                feeder.send(batch.ap, batch)
        feeder.sleep_until(time_ns + feeder.period_ns)
        share = (cluster.busy_s("cpu") - busy_s) / (epochs * feeder.period_ns / 1e9)
        while (after := _last_status(received)).time_s < time_ns / 1e9 + 1:
            received += client.receive(1)
    fixes = sum(isinstance(m, Fix) and m.time_s > begun_ns / 1e9 - 0.05 for m in received)
    drops = sum(after.drops.values()) - sum(before.drops.values()) + client.drops.total()
    fixed, link_bytes = fixes / (epochs * ues), feeder.sent_bytes / (epochs * ues * side**2)
    yield Figure(
        f"CPU node, {side**2} APs and {ues} UEs at 10 Hz",
        f"{share:.0%} of a core, {fixed:.1%} fixed, {drops} drops",
        "",
        "keeps up on one core",
        share < 1 and fixed > 0.99 and not drops,
    )
    yield Figure("a link on the wire", f"{link_bytes:.0f} bytes", "", "under 500", link_bytes < 500)


def latency(epochs=200):
    """The 99th percentile from the last sample to the received fix: 8 APs, `pluto`, 10 Hz.

    APs have a host each, so one AP's processing is inside the timing and the others' is done
    beforehand. Encoding and sending all eight batches, and the CPU node, are inside.
    """
    site = in_use("pluto")
    world, samples, period_ns = sending(site), snapshot_samples(site), Grid(site).period_ns
    timed, *others = (ap.id for ap in site.aps)
    pipelines = {ap.id: ApPipeline(site, ap.id, calibration_of(site)) for ap in site.aps}
    first_ns, prepared = time.time_ns() // period_ns * period_ns, []
    for at_ns in range(first_ns, first_ns + (WARM_EPOCHS + epochs) * period_ns, period_ns):
        batches = [pipelines[ap].process(world.capture(ap, samples, at_ns)) for ap in others]
        prepared.append((at_ns, world.capture(timed, samples, at_ns), batches))
    latencies_ms = []
    with (
        _cpu(site) as cluster,
        Client(cluster.site, "ue0") as client,
        _feeding(cluster, first_ns) as feeder,
    ):
        for at_ns, snapshot, batches in prepared:
            feeder.sleep_until(at_ns)
            client.receive(0)
            begun_s = time.perf_counter()
            for batch in (pipelines[timed].process(snapshot), *batches):
                feeder.send(batch.ap, batch)
            fixed = client.receive(0.8 * period_ns / 1e9)
            latencies_ms.append(1e3 * (time.perf_counter() - begun_s) if fixed else np.inf)
    median_ms, p99_ms = np.percentile(latencies_ms[WARM_EPOCHS:], [50, 99], method="nearest")
    ours = f"{p99_ms:.1f} ms; the median is {median_ms:.1f} ms"
    yield Figure("last sample to fix, 99th percentile", ours, "", "10 ms", p99_ms <= 10)


def ap_memory(epochs=50):
    """An AP node's peak resident memory, its simulated radio included, with its kernels cached."""
    site = in_use("usrp")
    ApPipeline(site, "ap0")
    with _cpu(site) as cluster, Client(cluster.site) as client:
        for name in (*(tx.id for tx in site.transmitters), "ap0"):
            cluster.start(name)
        cluster.wait_until(
            lambda: any(
                isinstance(m, SiteStatus) and m.epochs >= epochs for m in client.receive(1)
            ),
            "the AP's reports",
        )
        peak_mb = cluster.memory_mb("ap0", "VmHWM")
    yield Figure("AP node's memory, `usrp`", f"{peak_mb:.0f} MB", "", "under 250 MB", peak_mb < 250)


@contextmanager
def _cpu(site):
    site = replace(site, network=free_network())
    with tempfile.TemporaryDirectory() as folder, Cluster(site, folder) as cluster:
        cluster.start("cpu")
        cluster.wait_for_line("cpu", "page at")
        yield cluster


@contextmanager
def _feeding(cluster, first_ns):
    """With the APs' clocks set back to a little before the first epoch that was prepared."""
    gc.freeze()  # as a node does once it has started
    with Feeder(cluster.site, ahead_ns=first_ns - time.time_ns() - 300_000_000) as feeder:
        for ap in cluster.site.aps:
            feeder.send(ap.id, Heartbeat(site_digests(cluster.site)))
        yield feeder
    gc.unfreeze()


def _last_status(received):
    return next(message for message in reversed(received) if isinstance(message, SiteStatus))
