"""What the tests with real processes share."""

import math
import re
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

from msgspec.structs import replace

from bench.cluster import Cluster, free_network
from bench.synthetic import Feeder, Geometry
from rfloc.nodes.client import Client
from rfloc.nodes.keys import Keys
from rfloc.nodes.wire import Heartbeat
from rfloc.records.fix import Fix
from rfloc.site.digests import site_digests
from rfloc.site.schema import Clock, Ue
from tests.sites import corridor

DEADLINE_S = 3.0  # a busy machine must make no report late
PLACES_M = {"ue1": (12.0, 4.0, 1.5), "ue10": (21.0, 7.0, 1.5)}


def small_site(mode, deadline_s=DEADLINE_S):
    """Four two-antenna APs, and one UE."""
    site = corridor(mode=mode, network=free_network(deadline_s=deadline_s))
    return replace(site, aps=tuple(site.aps[index] for index in (1, 2, 5, 6)))


def documented(start, page="network.md"):
    """The example in the manual that starts so."""
    page = (Path(__file__).parents[2] / "docs" / page).read_text("utf-8")
    return re.search(f"```text\n({start}.*?)```", page, re.DOTALL)[1]


class Watcher:
    """Keeps what a cluster's CPU publishes."""

    def __init__(self, cluster, client):
        self.cluster, self._client = cluster, client
        self.fixes, self.status = [], None

    def poll(self):
        for message in self._client.receive(0):
            if isinstance(message, Fix):
                self.fixes.append(message)
            else:
                self.status = message

    def until(self, condition, what, meanwhile=lambda: None):
        def met():
            meanwhile()
            self.poll()
            return self.status and condition()

        return self.cluster.wait_until(met, what)

    def ap(self, id):
        return next(ap for ap in self.status.aps if ap.id == id)

    def cause(self, id):
        return self.ap(id).trouble.cause if self.ap(id).trouble else ""

    def troubles(self, node):
        return "\n".join(each.cause for each in self.status.troubles if each.node == node)

    def fix(self, condition=lambda fix: True, meanwhile=lambda: None):
        """The next fix that meets the condition."""
        self.poll()
        seen = len(self.fixes)
        return self.until(
            lambda: next(filter(condition, self.fixes[seen:]), None), "a fix", meanwhile
        )


class FedCpu(Watcher):
    """A real CPU node, and eight APs that the test plays at 20 Hz."""

    def __init__(self, cluster, client, feeder):
        super().__init__(cluster, client)
        self.feeder, self.site = feeder, cluster.site
        self.aps = {ap.id for ap in self.site.aps}
        self.heartbeat = Heartbeat(site_digests(self.site), "default")
        self._geometry = Geometry(self.site, PLACES_M)

    def send(self, batch):
        self.feeder.send(batch.ap, self.heartbeat)
        self.feeder.send(batch.ap, batch)

    def play(self, **instead):
        """Send one epoch, and return it. For an AP that is named, call that in place of `send`."""
        time_ns = self.feeder.next_epoch_ns()
        self.feeder.sleep_until(time_ns)
        batches = self._geometry.epoch(time_ns)
        for batch in batches:
            instead.get(batch.ap, self.send)(batch)
        return batches

    def solved(self, **instead):
        """Play one epoch, and return its fixes, checked against the truth."""
        time_s = self.play(**instead)[0].time_ns / 1e9

        def fixes():
            found = [fix for fix in self.fixes if abs(fix.time_s - time_s) < 1e-3]
            return len(found) == len(PLACES_M) and found

        found = self.until(fixes, "the epoch's fixes", lambda: self.play(**instead))
        for fix in found:
            assert math.dist((fix.x_m, fix.y_m), PLACES_M[fix.ue][:2]) < 0.2
        return found

    def settle(self):
        """Play until every AP is well and in the fixes."""
        self.until(lambda: all(ap.state == "ok" for ap in self.status.aps), "all APs", self.play)
        self.fix(lambda fix: set(fix.aps) == self.aps, self.play)

    def check_client(self, code):
        """Run a program that must print the id, x and y of ue1's fixes, and no others."""
        code = code.replace("tcp://127.0.0.1:5751", self.site.network.fixes)
        output = self.cluster.folder / "client.out"
        with output.open("w") as file:
            client = subprocess.Popen([sys.executable, "-uc", code], stdout=file, cwd=output.parent)
        try:
            self.until(lambda: output.read_text().count("\n") > 3 or client.poll(), "it", self.play)
        finally:
            client.kill()
            client.wait()
        rows = [line.split() for line in output.read_text().splitlines()[:3]]
        assert [ue for ue, _, _ in rows] == ["ue1"] * 3
        assert math.dist(list(map(float, rows[0][1:])), PLACES_M["ue1"][:2]) < 0.2

    @contextmanager
    def counting(self, **counts):
        """The block must cause exactly so many drops."""
        counts = {cause.replace("_", "-"): count for cause, count in counts.items()}
        before = self.status.drops

        def new():
            return {c: self.status.drops.get(c, 0) - before.get(c, 0) for c in counts}

        yield
        self.until(lambda: all(new()[c] >= counts[c] for c in counts), f"{counts}", self.play)
        assert new() == counts


@contextmanager
def fed_cpu(folder, *flags, **network):
    site = corridor(network=free_network(deadline_s=DEADLINE_S, **network), beacons=0)
    site = replace(site, clock=Clock("shared", 20.0), ues=tuple(Ue(id=id) for id in PLACES_M))
    with Cluster(site, folder) as cluster:
        if cluster.site.network.keys:
            Keys(cluster.site.network.keys).create(site)
        cluster.start("cpu", *flags)
        cluster.wait_for_line("cpu", "page at ")
        with Client(cluster.site) as client, Feeder(cluster.site) as feeder:
            cpu = FedCpu(cluster, client, feeder)
            cpu.settle()
            yield cpu
        assert "Traceback" not in cluster.errors("cpu")
