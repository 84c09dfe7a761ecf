"""How busy `rfloc doctor` finds a band, against the simulator's Wi-Fi and known signals."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rfloc.base.errors import RflocError
from rfloc.deployment.doctor.band import Band, wifi_channels
from rfloc.deployment.doctor.carriers import carriers_within
from rfloc.simulation.hardware import full_scale_dbm
from rfloc.simulation.world import World
from rfloc.site.simulation import Simulation
from rfloc.waveform.burst import transmit_cycle
from rfloc.waveform.schedule import snapshot_samples
from tests.radio.common import refusal
from tests.sites import corridor

SIGNAL = corridor().signal


def heard(snapshots, profile="pluto", mode=None, ues=1, **simulation):
    site = corridor(profile, mode=mode, ues=ues, simulation=Simulation(**simulation))
    world, band = World(site), Band(site.signal)
    for tx in site.transmitters:
        world.transmit(tx.id, transmit_cycle(site, tx.id))
    for number in range(snapshots):
        band.add(world.capture("ap1", snapshot_samples(site), number * 31_415_927).iq)
    return site, band


@pytest.mark.parametrize(
    ("mode", "ues", "most"), [("free", 1, 0.01), ("free", 6, 0.1), ("shared", 1, 0.01)]
)
def test_the_sites_own_bursts_do_not_count(mode, ues, most):
    site, band = heard(8, mode=mode, ues=ues, hardware="pluto")
    assert band.busy_share <= most
    assert band.floor_dbfs == pytest.approx(
        -166 + 10 * np.log10(24e6) - full_scale_dbm(site), abs=1.5
    )


def test_nor_does_the_carrier_that_a_loud_transmitter_leaks():
    band = heard(8, tx_power_dbm=20.0, tx_leak=0.01, filters=True)[1]
    assert band.busy_share <= 0.01


@pytest.mark.parametrize("share", [0.2, 0.7])
def test_wifi_on_half_of_the_band_counts_for_the_time_that_it_is_on(share):
    assert heard(60, wifi_share=share, wifi_hz=(5810e6,))[1].busy_share == pytest.approx(
        share, abs=0.1
    )


def test_a_steady_tone_is_busy_all_the_time_and_a_dead_radio_never():
    rng, band, dead = np.random.default_rng(0), Band(SIGNAL), Band(SIGNAL)
    noise = rng.normal(0, 1e-3, (2, 2 * 16384)).astype(np.float32).view(np.complex64)
    band.add(noise + 0.02 * np.exp(0.7j * np.arange(16384)))
    assert band.busy_share == 1
    assert band.floor_dbfs == pytest.approx(10 * np.log10(2e-6 * 200 / 256), abs=0.5)
    dead.add(noise * np.nan)
    assert not dead.is_known
    dead.add(0 * noise)
    assert dead.busy_share == 0


@pytest.mark.parametrize(
    ("carrier_hz", "bandwidth_hz", "numbers"),
    [
        (5.8e9, 24e6, [157, 161]),
        (5.8e9, 72e6, [153, 157, 161, 165, 169]),
        (5.18e9, 12e6, [36]),
        (2.412e9, 1e6, [1, 2, 3]),
        (3.5e9, 72e6, []),
    ],
)
def test_wifi_channels(carrier_hz, bandwidth_hz, numbers):
    assert wifi_channels(carrier_hz, bandwidth_hz) == numbers


@pytest.mark.parametrize(
    "text",
    [
        "5725e6:5875e6",
        "5.725GHz:5.875GHz",
        "5725-5875 MHz",
        "5725M..5875M",
        " 5.725E+9 : 5875000000",
    ],
)
def test_a_range_may_be_spelt_in_several_ways(text):
    assert carriers_within(text, SIGNAL) == [mhz * 1e6 for mhz in range(5740, 5861, 10)]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("5725:5875", "cannot be 5725 to 5875 Hz"),
        ("5875e6:5725e6", "cannot be"),
        ("5.8e9", "is not a range"),
        ("5,725e9:5,875e9", "is not a range"),
        ("5790e6:5810e6", "the signal is 24 MHz wide"),
    ],
)
def test_what_is_no_range_is_refused(text, words):
    assert words in refusal(carriers_within, text, SIGNAL)


@given(st.floats(1e6, 7e9), st.floats(0, 6e9))
@settings(derandomize=True, deadline=None, max_examples=100)
def test_every_band_stays_within_the_range(low_hz, span_hz):
    try:
        carriers_hz = carriers_within(f"{low_hz:f}:{low_hz + span_hz:f}", SIGNAL)
    except RflocError:
        assert span_hz < 24.001e6
        return
    assert 1 <= len(carriers_hz) <= 24
    assert low_hz - 10 <= carriers_hz[0] - 12e6
    assert carriers_hz[-1] + 12e6 <= low_hz + span_hz + 10
