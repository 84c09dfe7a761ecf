"""A real CPU node at 100 Hz."""

import json
from urllib.request import urlopen

from msgspec.structs import replace

from bench.cluster import Cluster, free_network
from bench.synthetic import Feeder
from rfloc.nodes.client import Client
from rfloc.site.schema import Clock, Ue
from tests.nodes.rig import DEADLINE_S, PLACES_M, FedCpu
from tests.sites import corridor


def test_the_page_gets_every_fix_though_not_every_epoch_has_a_status(tmp_path):
    site = corridor(network=free_network(deadline_s=DEADLINE_S), beacons=0)
    site = replace(site, clock=Clock("shared", 100.0), ues=tuple(Ue(id=id) for id in PLACES_M))
    with Cluster(site, tmp_path) as cluster:
        cluster.start("cpu")
        url = cluster.wait_for_line("cpu", "page at ")
        with Client(cluster.site) as client, Feeder(cluster.site) as feeder:
            cpu = FedCpu(cluster, client, feeder)
            cpu.until(lambda: len(cpu.fixes) > 80, "fixes", cpu.play)
            with urlopen(f"{url}v1/fixes?after=0") as answer:
                shown = {(fix["ue"], fix["time_s"]) for fix in json.load(answer)["fixes"]}
    assert shown >= {(fix.ue, fix.time_s) for fix in cpu.fixes[-60:-2]}
