"""Small sites, so that a trial takes a fraction of a second."""

from msgspec.structs import replace

from rfloc.site.schema import Signal
from rfloc.site.simulation import Simulation
from tests.sites import corridor

NARROW = Signal(sample_rate_hz=30.72e6, subcarriers=200, capacity=1)


def small(mode="shared", antennas=2, beacons=None, **simulation):
    return corridor(
        mode=mode,
        antennas=antennas,
        beacons=beacons,
        signal=NARROW,
        simulation=Simulation(**simulation),
    )


def with_power(site, tx_power_dbm):
    return replace(site, simulation=replace(site.simulation, tx_power_dbm=tx_power_dbm))
