"""The simulated building that every figure comes from, and what its APs hear in it."""

from functools import cache

from rfloc.pipeline.epochs import Grid
from rfloc.simulation.scenes import START_NS
from rfloc.simulation.world import World
from rfloc.site.simulation import Simulation
from rfloc.waveform.burst import transmit_cycle
from rfloc.waveform.schedule import snapshot_samples
from tests.installation import Installation, calibration_of
from tests.sites import corridor

WALK_EPOCHS = 160


def in_use(profile, **settings):
    """Eight APs around 30 x 10 m, with furniture, people, Wi-Fi and real antennas."""
    return corridor(profile, simulation=Simulation(seed=0, in_use=True), **settings)


def sending(site, power_up=0):
    world = World(site, power_up)
    for tx in site.transmitters:
        world.transmit(tx.id, transmit_cycle(site, tx.id))
    return world


def snapshots_of(site, ap, epochs):
    """What one AP captures in the epochs of these numbers, while the UEs walk."""
    world, samples = sending(site), snapshot_samples(site)
    period_ns = Grid(site).period_ns
    return [world.capture(ap, samples, START_NS + n * period_ns) for n in epochs]


@cache
def walk():
    """A surveyed `pluto` site, and for each epoch of a walk the UE's links and its true place."""
    site = in_use("pluto")
    run, epochs = Installation(site, calibration_of(site), track=True), []
    for _ in range(WALK_EPOCHS):
        run.step()
        epochs += [(heard, run.truth()) for heard in run.cpu.heard]
    return site, epochs
