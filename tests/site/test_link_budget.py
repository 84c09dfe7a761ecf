"""A real transmitter's gain, as the simulator and the planner take it. hil/ has the drivers."""

import re

import numpy as np
import pytest
from msgspec.structs import replace

from rfloc.deployment.plan.budget import Budget
from rfloc.simulation.hardware import full_scale_dbm, low_gain_notes
from rfloc.simulation.world import World
from rfloc.site.link_budget import burst_dbm, free_space_snr_db, output_of
from rfloc.site.radio import RadioSettings
from rfloc.site.simulation import Simulation
from rfloc.waveform.burst import transmit_cycle
from tests.radio.common import all_on, with_radio
from tests.sites import corridor

SITE = corridor(simulation=Simulation(channel="free-space", ap_element="omni", antenna_gain_db=0.0))
PLUTOS = all_on(SITE, "pluto")


@pytest.mark.parametrize(
    ("profile", "address", "gain_db", "power_dbm"),
    [
        ("b210", "serial=1", 89.75, 4.0),
        ("b210", "serial=1", None, -26.0),
        ("b210", "addr=192.0.2.2", 55.0, -6.0),
        ("usrp", "serial=1", 55.0, -6.0),
        ("b210", "serial=1,product=X310", 21.5, -6.0),
        ("usrp", "serial=1,type=n3xx,master_clock_rate=245.76e6", 50.0, -6.0),
        ("usrp", "serial=1,type=x4xx", 60.0, 13.0),
    ],
)
def test_a_usrps_gain_is_on_its_models_scale(profile, address, gain_db, power_dbm):
    radio = RadioSettings(driver="usrp", address=address, tx_gain_db=gain_db)
    assert burst_dbm(corridor(profile).signal, radio) == power_dbm


@pytest.mark.parametrize(
    ("product", "gain_db", "tone_dbm"),
    [
        ("b210", 89.75, 20.0),  # UHD's manual, for the connector
        ("x410", 60.0, 22.8),  # UHD's power table, at 3.3 GHz
        ("x410", 55.0, 20.8),  # at 1 GHz, where the amplifier compresses from here on
        ("x410", 30.0, -2.6),
    ],
)
def test_the_most_that_it_may_send_covers_the_makers_figures(product, gain_db, tone_dbm):
    radio = RadioSettings(driver="usrp", address=f"serial=1,product={product}")
    most_dbm = float(re.search(r"up to (-?\d+)", output_of(SITE.signal, radio).words(gain_db))[1])
    assert tone_dbm - 6 <= most_dbm < tone_dbm


def test_the_simulator_delivers_what_the_budget_says():
    """7.07 m of free space at 5.8 GHz cost 64.7 dB, and 24 MHz hold -92.2 dBm of noise."""
    site = with_radio(PLUTOS, "beacon0", tx_gain_db=-10.0)
    world = World(site)
    world.transmit("beacon0", transmit_cycle(site, "beacon0"))
    power = (abs(world.capture("ap1", 32768, 0).iq) ** 2).mean(axis=0).reshape(-1, 256).mean(axis=1)
    assert 10 * np.log10(power.max()) + full_scale_dbm(site) == pytest.approx(-74.7, abs=1.5)
    assert free_space_snr_db(site.signal, -10, 7.07, "pluto") == pytest.approx(17.5, abs=0.1)


def test_the_planner_follows_the_gain_and_says_when_it_is_the_default():
    def margin_db(site):
        return Budget(site, site.ues, np.array([[15.0, 5.0, 1.5]])).margins_db

    raised = with_radio(with_radio(PLUTOS, "ue0", tx_gain_db=0.0), "beacon0", tx_gain_db=0.0)
    told = replace(PLUTOS, simulation=replace(SITE.simulation, tx_power_dbm=0.0))
    assert margin_db(PLUTOS) == pytest.approx(margin_db(SITE) - 30)
    assert "ue0, beacon0 are at their default gain" in low_gain_notes(PLUTOS)[0]
    for site in (raised, told):
        assert margin_db(site) == pytest.approx(margin_db(SITE))
        assert not low_gain_notes(site)
