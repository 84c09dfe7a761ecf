"""The live nodes' figures: the CPU node's load, the latency of a fix, and an AP's memory."""

import os
import tempfile
import time
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from bench.cluster import Cluster, free_network
from bench.synthetic import Feeder, Geometry
from rfloc.nodes.client import Client
from rfloc.nodes.wire import Heartbeat
from rfloc.pipeline.ap import ApPipeline
from rfloc.pipeline.epochs import Grid
from rfloc.records.fix import Fix
from rfloc.records.status import SiteStatus
from rfloc.simulation.world import World
from rfloc.site.digests import site_digests
from rfloc.site.schema import Ap, Area
from rfloc.waveform.burst import transmit_cycle
from rfloc.waveform.schedule import snapshot_samples
from tests.sites import corridor

WARM_EPOCHS = 20  # for the connections, and for the CPU to learn the APs' clocks


class Load(NamedTuple):
    """`core_share` is processor time over wall time. `fixed_share` is 1 if it kept up."""

    core_share: float
    fixed_share: float
    drops: int


def cpu_load(side=8, ues=100, epochs=100):
    """A CPU node held to one core, with `side` x `side` APs that each hear every UE, at 10 Hz."""
    length_m = 10.0 * (side - 1)
    aps = tuple(
        Ap(id=f"ap{side * row + column}", position_m=(10.0 * column, 10.0 * row, 3.0), antennas=2)
        for row in range(side)
        for column in range(side)
    )
    area = Area((0.0, length_m), (0.0, length_m))
    site = corridor(mode="shared", ues=ues, aps=aps, area=area)
    places_m = np.random.default_rng(0).uniform(0, length_m, (ues, 2)).tolist()
    geometry = Geometry(site, {f"ue{n}": (x, y, 1.5) for n, (x, y) in enumerate(places_m)})
    with _cpu(site) as cluster, Client(cluster.site) as client, Feeder(cluster.site) as feeder:
        os.sched_setaffinity(cluster.processes["cpu"].pid, {max(os.sched_getaffinity(0))})
        _announce(cluster.site, feeder)
        first_ns, received = feeder.next_epoch_ns(), []
        for number in range(-WARM_EPOCHS, epochs):
            time_ns = first_ns + (WARM_EPOCHS + number) * feeder.period_ns
            batches = geometry.epoch(time_ns)
            feeder.sleep_until(time_ns)
            received += client.receive(0)
            if number == 0:
                begun_ns, begun_s, busy_s = time_ns, time.monotonic(), cluster.busy_s("cpu")
                before = _last_status(received)
            for batch in batches:
                feeder.send(batch.ap, batch)
        feeder.sleep_until(time_ns + feeder.period_ns)
        share = (cluster.busy_s("cpu") - busy_s) / (time.monotonic() - begun_s)
        while (after := _last_status(received)).time_s < time_ns / 1e9 + 1:
            received += client.receive(1)
    fixes = sum(isinstance(m, Fix) and m.time_s > begun_ns / 1e9 - 0.05 for m in received)
    drops = sum(after.drops.values()) - sum(before.drops.values()) + client.drops.total()
    return Load(share, fixes / (epochs * ues), drops)


def latency_ms(epochs=200):
    """The 99th percentile from the last sample to the received fix: 8 APs, `pluto`, 10 Hz.

    APs have a host each, so one AP's processing is inside the timing and the others' is done
    beforehand. Encoding and sending all eight batches, and the CPU node, are inside.
    """
    site = corridor("pluto")
    world, samples, period_ns = World(site), snapshot_samples(site), Grid(site).period_ns
    for tx in site.transmitters:
        world.transmit(tx.id, transmit_cycle(site, tx.id))
    timed, *others = (ap.id for ap in site.aps)
    pipelines = {ap.id: ApPipeline(site, ap.id) for ap in site.aps}
    first_ns, prepared = time.time_ns() // period_ns * period_ns, []
    for at_ns in range(first_ns, first_ns + (WARM_EPOCHS + epochs) * period_ns, period_ns):
        batches = [pipelines[ap].process(world.capture(ap, samples, at_ns)) for ap in others]
        prepared.append((at_ns, world.capture(timed, samples, at_ns), batches))
    latencies_ms = []
    with (
        _cpu(site) as cluster,
        Client(cluster.site, "ue0") as client,
        Feeder(cluster.site, ahead_ns=first_ns - time.time_ns()) as feeder,
    ):
        _announce(cluster.site, feeder)
        for at_ns, snapshot, batches in prepared:
            feeder.sleep_until(at_ns)
            client.receive(0)
            begun_s = time.perf_counter()
            for batch in (pipelines[timed].process(snapshot), *batches):
                feeder.send(batch.ap, batch)
            fixed = client.receive(0.8 * period_ns / 1e9)
            latencies_ms.append(1e3 * (time.perf_counter() - begun_s) if fixed else np.inf)
    return float(np.percentile(latencies_ms[WARM_EPOCHS:], 99, method="nearest"))


def ap_memory_mb(profile="usrp", epochs=50):
    """An AP node's peak resident memory, its simulated radio included, with its kernels cached."""
    site = corridor(profile)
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
        return cluster.memory_mb("ap0", "VmHWM")


@contextmanager
def _cpu(site):
    site = replace(site, network=free_network())
    with tempfile.TemporaryDirectory() as folder, Cluster(site, folder) as cluster:
        cluster.start("cpu")
        cluster.wait_for_line("cpu", "page at")
        yield cluster


def _announce(site, feeder):
    for ap in site.aps:
        feeder.send(ap.id, Heartbeat(site_digests(site)))


def _last_status(received):
    return next(message for message in reversed(received) if isinstance(message, SiteStatus))


if __name__ == "__main__":
    print(f"CPU node, 64 APs and 100 UEs: {cpu_load()}")
    print(f"last sample to fix, 99th percentile: {latency_ms():.1f} ms")
    print(f"AP node: {ap_memory_mb():.0f} MB")
