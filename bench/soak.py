"""A long run of a simulated `pluto` site with faults: `python -m bench.soak --minutes 20`."""

import argparse
import itertools
import math
import signal
import tempfile
import time

import numpy as np
import zmq
from msgspec.structs import replace

from bench.cluster import Cluster, free_network
from bench.synthetic import Feeder
from rfloc.nodes.client import Client
from rfloc.records.fix import Fix
from rfloc.records.report import Path, Report, ReportBatch
from rfloc.simulation.live import LiveAir
from tests.sites import corridor

FAULT_S = 4.0  # how long each lasts
CALM_S = 8.0  # after each, for the nodes to start again
WARM_FIXES = 50
DEADLINE_S = 0.5  # eleven processes share this machine
# These two are never killed, so their memory shows the whole run. The CPU is killed once, first.
SURVIVORS = ("ap0", "ap7")


class Soak:
    def __init__(self, cluster, client, air):
        self.cluster, self.client, self.air = cluster, client, air
        self.errors_m, self.status = [], None
        self.rng = np.random.default_rng(0)
        self.mortal = [ap.id for ap in cluster.site.aps if ap.id not in SURVIVORS]

    def watch(self, seconds):
        end_s = time.monotonic() + seconds
        while (left_s := end_s - time.monotonic()) > 0:
            for message in self.client.receive(left_s):
                if isinstance(message, Fix):
                    truth_m = self.air.position_m(message.ue, round(message.time_s * 1e9))
                    self.errors_m.append(math.dist((message.x_m, message.y_m), truth_m[:2]))
                else:
                    self.status = message
        self.cluster.check()

    def some_aps(self, count):
        return self.rng.choice(self.mortal, count, replace=False).tolist()

    def kill(self, *names, meanwhile=None):
        self.cluster.stop(*names, how=signal.SIGKILL)
        meanwhile(*names) if meanwhile else self.watch(FAULT_S)
        for name in names:
            self.cluster.start(name)

    def freeze(self, name):
        self.cluster.processes[name].send_signal(signal.SIGSTOP)
        self.watch(FAULT_S)
        self.cluster.processes[name].send_signal(signal.SIGCONT)

    def babble(self, ap):
        """Speak for an AP: nonsense ranges, twice, out of order, late, far off, and malformed."""
        site = self.cluster.site
        with Feeder(site) as feeder:
            for _ in range(round(FAULT_S * site.clock.epoch_rate_hz)):
                time_ns = feeder.next_epoch_ns()
                self.watch((time_ns - feeder.now_ns()) / 1e9)
                reports = tuple(
                    Report(tx.id, 0, (Path(self.rng.uniform(0, 5e-4), 1e-9),), 30.0)
                    for tx in site.transmitters
                )
                for shift in (0, 0, -1, -30, 10**5, -(10**5)):
                    feeder.send(ap, ReportBatch(ap, time_ns + shift * feeder.period_ns, reports))
                feeder.send_bytes(ap, self.rng.bytes(200))

    def faults(self):
        recurring = {
            "an AP is killed": lambda: self.kill(*self.some_aps(1)),
            "the UE is killed": lambda: self.kill("ue0"),
            "an AP babbles": lambda: self.kill(*self.some_aps(1), meanwhile=self.babble),
            "the beacon is killed": lambda: self.kill("beacon0"),
            "three APs are killed": lambda: self.kill(*self.some_aps(3)),
            "an AP freezes": lambda: self.freeze(*self.some_aps(1)),
            "the CPU freezes": lambda: self.freeze("cpu"),
        }
        yield "the CPU is killed", lambda: self.kill("cpu")
        yield from itertools.cycle(recurring.items())

    def memory_mb(self):
        return {name: self.cluster.memory_mb(name) for name in sorted(self.cluster.processes)}

    def run(self, seconds):
        for name in ("cpu", *(node.id for node in self.cluster.site.nodes)):
            self.cluster.start(name)
        self.cluster.wait_until(lambda: self.watch(0.5) or self.is_warm(), "the first fixes")
        self.errors_m.clear()
        first_mb, begun_s = self.memory_mb(), time.monotonic()
        for name, fault in self.faults():
            if time.monotonic() - begun_s > seconds - FAULT_S - CALM_S:
                break
            fixes, fault_s = len(self.errors_m), time.monotonic()
            fault()
            self.watch(CALM_S)
            rate_hz = (len(self.errors_m) - fixes) / (time.monotonic() - fault_s)
            print(f"{fault_s - begun_s:6.0f} s  {name:22} {rate_hz:4.1f} fixes/s", flush=True)
        self.watch(begun_s + seconds - time.monotonic())
        self.report(first_mb, time.monotonic() - begun_s)

    def is_warm(self):
        return len(self.errors_m) >= WARM_FIXES and all(ap.rate_hz for ap in self.status.aps)

    def report(self, first_mb, seconds):
        print(f"{len(self.errors_m) / seconds:.2f} fixes/s over {seconds:.0f} s, outages included")
        median_m, high_m = np.percentile(self.errors_m or [np.nan], [50, 90])
        print(f"error, uncalibrated: median {median_m:.2f} m, 90th percentile {high_m:.2f} m")
        print(f"drops: {self.status.drops}")
        print("node      start MB  end MB")
        for name, last_mb in self.memory_mb().items():
            print(f"{name:9} {first_mb[name]:8.1f} {last_mb:7.1f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=20.0)
    seconds = 60 * parser.parse_args().minutes
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the nodes are ended
    site = replace(corridor("pluto"), network=free_network(deadline_s=DEADLINE_S))
    with (
        tempfile.TemporaryDirectory() as folder,
        Cluster(site, folder) as cluster,
        Client(cluster.site) as client,
        LiveAir(cluster.site) as air,
        zmq.Context() as context,
        context.socket(zmq.SUB) as stalled,  # it subscribes to everything and never reads
    ):
        stalled.linger = 0
        stalled.subscribe(b"")
        stalled.connect(site.network.fixes)
        Soak(cluster, client, air).run(seconds)


if __name__ == "__main__":
    main()
