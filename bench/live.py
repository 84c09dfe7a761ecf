"""The live nodes' figures: the CPU node's load, the latency of a fix, and an AP's memory."""

import gc
import os
import tempfile
import time
from collections import Counter
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import zmq
from msgspec.structs import replace

from bench.building import in_use, sending, snapshots_of
from bench.cluster import Cluster, free_network
from bench.crowd import Crowd, hall, long_corridor
from bench.figure import Figure, race
from bench.stripes import site_of
from bench.synthetic import Feeder
from rfloc.base.text import counted
from rfloc.base.units import NS_PER_S
from rfloc.calibration.parameters import ApCalibration
from rfloc.files.calibration import Calibration
from rfloc.nodes import wire
from rfloc.nodes.client import Client
from rfloc.nodes.held import default_file
from rfloc.nodes.sockets import connect
from rfloc.nodes.wire import Heartbeat
from rfloc.pipeline.ap import ApPipeline
from rfloc.pipeline.epochs import Grid
from rfloc.records.report import Placing
from rfloc.records.status import SiteStatus
from rfloc.site.arrays import arrays_of
from rfloc.site.digests import site_digests
from rfloc.waveform.schedule import snapshot_samples
from tests.installation import calibration_of

WARM_S = 5  # to connect, learn the clocks, and start all tracks at once, which skips some epochs
WARM_LATENCY_S = 2
LOAD_S = 8
PLACED_M = 0.01


def hall_load():
    """64 APs that each hear all of 100 UEs, at 10 Hz."""
    site = hall(8, 8, 100)
    yield _load("64 APs and 100 UEs at 10 Hz", site, one_core=False)
    messages = [wire.to_cpu(batch, batch.ap, 0, 0, 0) for batch in Crowd(site).epoch(0)]
    (read_s,) = race(lambda: [partial(wire.TO_CPU.read, message) for message in messages])
    link_bytes, link_us = np.mean([*map(len, messages)]) / 100, 1e6 * read_s / 100
    ours = f"{link_bytes:.0f} bytes, read in {link_us:.1f} µs"
    yield Figure("a link on the wire", ours, "", "under 500 bytes", link_bytes < 500)


def stripes_load():
    """64 antennas that each hear all of 8 UEs, at 100 Hz."""
    yield _load("64 coherent antennas and 8 UEs at 100 Hz", long_corridor(64, 8), one_core=True)


def _load(what, site, one_core):
    """Messages are encoded beforehand and decoded afterwards, as other hosts would do that."""
    period_ns = Grid(site).period_ns
    first_ns = time.time_ns() // period_ns * period_ns
    crowd, timed_ns = Crowd(site, first_ns), first_ns + WARM_S * NS_PER_S
    times_ns = range(first_ns, timed_ns + LOAD_S * NS_PER_S, period_ns)
    prepared = [
        {b.ap: wire.to_cpu(b, b.ap, number, 0, time_ns) for b in crowd.epoch(time_ns)}
        for number, time_ns in enumerate(times_ns, 1)
    ]
    with (
        _cpu(site) as cluster,
        _subscribed(cluster.site) as socket,
        _feeding(cluster, first_ns) as feeder,
    ):
        if one_core:
            _pin(cluster.processes["cpu"].pid, max(os.sched_getaffinity(0)))
        for time_ns, messages in zip(times_ns, prepared, strict=True):
            feeder.sleep_until(time_ns)
            if time_ns == timed_ns:
                busy_s = cluster.busy_s("cpu")
            for ap, message in messages.items():
                feeder.send_bytes(ap, message)
        feeder.sleep_until(time_ns + period_ns)
        share = (cluster.busy_s("cpu") - busy_s) / LOAD_S
        timed_s, fixes, before = (timed_ns - period_ns // 2) / NS_PER_S, [], None
        while True:
            message = wire.FROM_CPU.read(socket.recv_multipart()[1])
            if isinstance(message, wire.FixMessage):
                fixes.append(message.fix)
            elif message.status.time_s < timed_s:
                before = message.status
            elif before and message.status.time_s > time_ns / NS_PER_S + 1:
                break
    drops = Counter(message.status.drops) - Counter(before.drops)
    wanted = LOAD_S * site.clock.epoch_rate_hz * len(site.ues)
    fixed = sum(fix.time_s > timed_s for fix in fixes) / wanted
    ours = f"{share:.0%} of a core, {fixed:.1%} fixed, {counted(drops) or 'no'} drops"
    target = "keeps up on one core" if one_core else "keeps up"
    return Figure(f"CPU node, {what}", ours, "", target, fixed > 0.99 and not drops)


def _pin(pid, core):
    """All of its threads, ZeroMQ's too."""
    for thread in Path(f"/proc/{pid}/task").iterdir():
        os.sched_setaffinity(int(thread.name), {core})


@contextmanager
def _subscribed(site):
    """To all that the CPU node publishes, with a queue that has no end."""
    with (
        zmq.Context() as context,
        connect(context, zmq.SUB, site.network, "fixes", "", 0) as socket,
    ):
        socket.subscribe(b"")
        yield socket


def latency():
    """From the last sample to the received fix, at the 99th percentile."""
    yield _latency("eight Plutos at 10 Hz", in_use("pluto"), epochs=300)
    yield _latency("four stripes at 100 Hz", site_of(0), epochs=600)


def _latency(what, site, epochs):
    """APs have a host each, so one AP's processing is inside the timing and the others' is done
    beforehand. Encoding and sending all batches, and the CPU node, are inside."""
    world, samples, period_ns = sending(site), snapshot_samples(site), Grid(site).period_ns
    timed, *others = (ap.id for ap in site.aps)
    pipelines = {ap.id: ApPipeline(site, ap.id, calibration_of(site)) for ap in site.aps}
    first_ns, prepared = time.time_ns() // period_ns * period_ns, []
    warm = WARM_LATENCY_S * NS_PER_S // period_ns
    for at_ns in range(first_ns, first_ns + (warm + epochs) * period_ns, period_ns):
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
            begun_s = time.perf_counter()
            for batch in (pipelines[timed].process(snapshot), *batches):
                feeder.send(batch.ap, batch)
            fixed = len(latencies_ms) >= warm and _await_fix(client, at_ns - period_ns // 2)
            latencies_ms.append(1e3 * (time.perf_counter() - begun_s) if fixed else np.inf)
    median_ms, p99_ms = np.percentile(latencies_ms[warm:], [50, 99], method="nearest")
    ours = f"{p99_ms:.1f} ms; the median is {median_ms:.1f} ms"
    return Figure(f"last sample to fix, {what}", ours, "", "10 ms", p99_ms <= 10)


def _await_fix(client, after_ns):
    """Whether one came."""
    while fixes := client.receive(0.05):
        if fixes[-1].time_s > after_ns / NS_PER_S:
            return True
    return False


def ap_memory(epochs=50):
    """An AP node's peak resident memory, with recorded snapshots, and its kernels cached."""
    site = in_use("usrp")
    ApPipeline(site, "ap0")
    with _cpu(site) as cluster, Client(cluster.site) as client:
        for number, snapshot in enumerate(snapshots_of(site, "ap0", range(epochs))):
            np.save(cluster.folder / f"{number:03}.npy", snapshot.iq)
        cluster.start("ap0", module="bench.recorded_radio")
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
    """A coherent site's holds a calibration that has placed each antenna, as after a walk."""
    site = replace(site, network=free_network())
    with tempfile.TemporaryDirectory() as folder, Cluster(site, folder) as cluster:
        if site.clock.coherent:
            placing = Placing.of([0.0] * 3, [PLACED_M] * 3)
            found = {
                array.ap.id: ApCalibration.ideal(array.ap.antennas, placing=placing)
                for array in arrays_of(site)
            }
            Calibration.of(site, found, time.time()).save(default_file(cluster.site_file))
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
