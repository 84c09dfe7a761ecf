"""A CPU node that gets two simulated APs' reports under each other's ids."""

from msgspec.structs import replace

from rfloc.nodes import slips
from rfloc.nodes.cpu import CpuNode
from rfloc.pipeline.cpu import CpuPipeline
from rfloc.records.status import CPU_NODE
from rfloc.site.simulation import Simulation
from tests.installation import Installation
from tests.nodes.rig import small_site
from tests.sites import corridor


def test_the_status_names_two_aps_that_are_exchanged(monkeypatch):
    monkeypatch.setattr(slips, "REST", 0)
    ideal = Simulation(channel="free-space", hardware="ideal")
    site = corridor(mode="shared", antennas=1, beacons=0, simulation=ideal)
    site = replace(site, network=small_site("shared").network)
    run, other = Installation(site), {"ap1": "ap6", "ap6": "ap1"}
    with CpuNode(site, CpuPipeline(site, track=False), "default", None) as node:
        for epoch in range(7):
            monkeypatch.setattr(node, "_now_s", lambda at=epoch: at * slips.FIRST_S / 5)
            run.errors_m(1)
            node._solve([replace(b, ap=other.get(b.ap, b.ap)) for b in run.batches])
            node._slips.wait()
        (trouble,) = (each for each in node._status().troubles if each.node == CPU_NODE)
    assert 'would fit the site if "ap1" and "ap6" were exchanged' in trouble.cause
