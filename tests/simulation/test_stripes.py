"""What the simulator adds for stripes, against geometry."""

import numpy as np
import pytest
from msgspec.structs import replace

from rfloc.simulation.scenes import START_NS
from rfloc.simulation.tours import wandering
from rfloc.simulation.walk import Walk
from rfloc.simulation.world import World
from rfloc.site.simulation import Simulation
from rfloc.survey.listening import Listener
from rfloc.waveform.burst import transmit_cycle
from rfloc.waveform.schedule import snapshot_samples
from tests.corridor import LIGHT_M_PER_S, WAVENUMBER, stripes

CABLES_M = 1.0, 4.0, 9.0, 20.0
BARE = stripes()
SITE = replace(
    BARE,
    aps=tuple(replace(ap, cables_m=CABLES_M) for ap in BARE.aps),
    simulation=Simulation(channel="free-space", hardware="ideal", crystal_ppm=2.5, gait=True),
)


def channels(world, time_ns):
    snapshots = {ap: world.capture(ap.id, snapshot_samples(SITE), time_ns) for ap in SITE.aps}
    return [Listener(SITE, ap).hear(each).channels["ue0"] for ap, each in snapshots.items()]


def distances_m(world, time_ns):
    antennas_m = np.vstack([world.antennas_m(ap.id) for ap in SITE.aps])
    return np.linalg.norm(antennas_m - world.position_m("ue0", time_ns), axis=1)


@pytest.fixture
def world():
    made = World(SITE)
    made.transmit("ue0", transmit_cycle(SITE, "ue0"))
    return made


def test_each_cable_delays_and_weakens_its_antenna(world):
    channel, away_m = channels(world, START_NS)[0], distances_m(world, START_NS)[:4]
    slopes = np.polyfit(channel.frequency_hz - 5.8e9, np.unwrap(np.angle(channel.response)).T, 1)[0]
    assert np.ptp(-slopes / 2 / np.pi * LIGHT_M_PER_S - away_m - np.divide(CABLES_M, 0.84)) < 0.03
    levels_db = 20 * np.log10(np.abs(channel.response).mean(axis=1) * away_m)
    assert np.ptp(levels_db + np.multiply(CABLES_M, 0.67)) < 0.3


def test_the_phases_of_two_radios_follow_the_distances_but_for_one_common_turn(world):
    def left(time_ns):
        # The two tones beside the carrier: their mean does not depend on the delay.
        middles = np.vstack([each.response[:, 59:61] for each in channels(world, time_ns)]).sum(
            axis=1
        )
        return middles * np.exp(1j * WAVENUMBER * distances_m(world, time_ns))

    turns = left(START_NS + 730_000_000) / left(START_NS)
    assert np.abs(np.angle(turns / turns[0])).max() < 0.15


def test_a_gait_moves_the_hand_by_centimetres_at_the_pace_of_steps():
    smooth = World(replace(SITE, simulation=replace(SITE.simulation, gait=False)))
    gaited, times_ns = World(SITE), START_NS + np.arange(1000) * 10_000_000
    up_m = [gaited.position_m("ue0", t)[2] - smooth.position_m("ue0", t)[2] for t in times_ns]
    assert 0.03 < np.ptp(up_m) < 0.05
    assert np.abs(np.fft.rfft(up_m)).argmax() / 10 == pytest.approx(1.2 / 0.7, abs=0.1)


def test_a_walker_with_a_gait_never_spins_or_jumps_where_the_route_doubles_back():
    walk = Walk(SITE, wandering(SITE.area, np.random.default_rng(0)), (1.3, 1.3), gait=True)
    times_ns = START_NS + np.arange(6000) * 10_000_000
    places_m = np.array([walk.position_m(int(each)) for each in times_ns])
    assert np.count_nonzero(np.diff(np.sign(np.diff(places_m[::100, 0])))) > 3
    assert np.abs(np.diff(places_m, 2, axis=0)).max() * 100**2 < 5  # m/s^2
    turns = np.exp(1j * np.diff([walk.heading(int(each)) for each in times_ns]))
    assert np.degrees(np.abs(np.angle(turns)).max()) * 100 < 360  # a second
