"""Samples arrive as geometry and the clocks say they must."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rfloc.base.errors import RflocError
from rfloc.simulation.cycle import Cycle
from rfloc.simulation.world import World
from rfloc.waveform.burst import RMS
from tests.simulation.bench import (
    AP_M,
    CARRIER_HZ,
    LIGHT,
    LOOP,
    NOW_NS,
    RATE_HZ,
    UE_M,
    WAVELENGTH_M,
    bench_site,
    comb,
    decibels,
    frequency_hz,
    heard,
    response,
    sending,
    tone,
)


@pytest.mark.parametrize(
    ("ap", "offsets_m"),
    [
        ({"antennas": 1}, [0.0]),
        ({"antennas": 64, "spacing_m": 0.06}, (np.arange(64) - 31.5) * 0.06),
        ({"antennas": 3, "elements_m": (-1.9, 0.1, 0.7)}, [-1.9, 0.1, 0.7]),
    ],
)
def test_each_antenna_has_the_delay_phase_and_loss_of_its_own_distance(ap, offsets_m):
    site = bench_site(ap=ap, tx_power_dbm=3.0, full_scale_dbm=-40.0)
    frequencies_hz, gains = response(sending(site, comb()[0]))
    antennas_m = AP_M + np.outer(offsets_m, [-1, 0, 0])  # facing +y, the index grows along -x
    distances_m = np.linalg.norm(antennas_m - UE_M, axis=1)[:, None]
    friis = 10 ** (43 / 20) / RMS * WAVELENGTH_M / (4 * np.pi * distances_m)
    expected = friis * np.exp(-2j * np.pi * (CARRIER_HZ + frequencies_hz) * distances_m / LIGHT)
    assert decibels(np.mean(np.abs(gains / expected - 1) ** 2)) < -65


@pytest.mark.parametrize("channel", ["corridor", "3gpp-indoor", "mmmagic-indoor"])
def test_samples_pass_through_every_path(channel):
    world = sending(bench_site(channel=channel, tx_power_dbm=0.0, full_scale_dbm=0.0), comb()[0])
    frequencies_hz, gains = (values[..., ::16] for values in response(world))
    paths = world.paths("ap0", "ue0", NOW_NS)
    turns = paths.delays_s[..., None] * frequencies_hz
    expected = (paths.gains[..., None] * np.exp(-2j * np.pi * turns)).sum(axis=1) / RMS
    assert decibels(np.sum(np.abs(gains - expected) ** 2) / np.sum(np.abs(expected) ** 2)) < -65


@pytest.mark.parametrize("power_up", range(3))
def test_one_crystal_moves_carrier_and_sample_clock(power_up):
    site = bench_site("free", crystal_ppm=100.0)
    offset_hz = frequency_hz(heard(sending(site, tone(), power_up))[0])
    row = heard(sending(site, tone(0.375), power_up), 2 * LOOP)[0]
    assert 1e3 < abs(offset_hz) < 200e-6 * CARRIER_HZ
    expected_hz = offset_hz + 0.375 * RATE_HZ * (1 + offset_hz / CARRIER_HZ)
    assert frequency_hz(row) == pytest.approx(expected_hz, abs=0.1)
    # The tone stays pure across the joins between pieces, and within each.
    still = row * np.exp(-2j * np.pi * expected_hz / RATE_HZ * np.arange(row.size))
    assert decibels(np.var(still) / np.abs(still.mean()) ** 2) < -55


def test_a_free_cycle_slides_by_what_its_carrier_offset_says():
    site = bench_site("aps", crystal_ppm=25.0)
    error = frequency_hz(heard(sending(site, tone()))[0]) / CARRIER_HZ
    pulse = np.exp(-(((np.arange(LOOP) - 100) / 8) ** 2))
    world = sending(site, pulse)

    def centre(at_ns):
        power = np.abs(heard(world, at_ns=at_ns)[0]) ** 2
        return np.angle(power @ np.exp(2j * np.pi * np.arange(LOOP) / LOOP)) * LOOP / (2 * np.pi)

    slide = (centre(NOW_NS + 10**9) - centre(NOW_NS) + LOOP / 2) % LOOP - LOOP / 2
    assert abs(slide) > 10
    assert slide == pytest.approx(-error * RATE_HZ, abs=0.05)


def test_adjoining_snapshots_join_up():
    world = sending(bench_site("aps", crystal_ppm=25.0, channel="corridor"), comb()[0])
    whole = heard(world, 6144)
    halves = [heard(world, 3072, NOW_NS + late_ns) for late_ns in (0, 100_000)]
    assert np.abs(np.hstack(halves) - whole).max() < 3e-3 * np.abs(whole).max()


@pytest.mark.parametrize("doppler", [True, False])
def test_doppler_is_the_rate_at_which_the_range_shrinks(doppler):
    world = sending(bench_site(ap={"antennas": 1}, doppler=doppler, walk_m_per_s=5.0), tone())
    world.place("ue0", None)
    before_m, after_m = (
        np.linalg.norm(np.subtract(world.position_m("ue0", NOW_NS + late_ns), AP_M))
        for late_ns in (0, 10**6)
    )
    shift_hz = (before_m - after_m) / 1e-3 / WAVELENGTH_M
    assert abs(shift_hz) > 10
    assert frequency_hz(heard(world)[0]) == pytest.approx(shift_hz * doppler, abs=0.5)


def test_each_echo_has_its_own_doppler():
    site = bench_site(channel="corridor", doppler=True, walk_m_per_s=5.0)
    world = sending(site, tone())
    world.place("ue0", None)
    long = heard(world, 61_440)  # 2 ms, in which the UE moves a fifth of a wavelength
    traced_anew = heard(world, 1, NOW_NS + 1_900_000)[:, 0]
    change = np.linalg.norm(traced_anew - long[:, 0])
    assert np.linalg.norm(traced_anew - long[:, 58_368]) < 0.1 * change


def test_transmitters_add_up_and_fall_silent():
    world = sending(bench_site(), comb()[0])
    first = heard(world)
    world.transmit("beacon0", tone(0.125))
    both = heard(world)
    world.silence("ue0")
    assert np.abs(first).mean() > 1e-3
    np.testing.assert_allclose(both - heard(world), first, atol=1e-6)
    world.transmit("beacon0", np.zeros(100))
    assert np.abs(heard(world)).max() < 1e-8


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    length=st.integers(1, 12_000),
    runs=st.lists(st.tuples(st.integers(0, 12_000), st.integers(1, 9000)), max_size=4),
    first=st.integers(-20_000, 20_000),
)
def test_pieces_hold_the_whole_loop(length, runs, first):
    samples = np.zeros(length, np.complex64)
    for start, size in runs:
        samples[start : start + size] = np.arange(1, 1 + len(samples[start : start + size]))
    margin, window = 5000, 6000
    joined = np.zeros(window + 2 * margin, np.complex64)
    for start, piece in Cycle.of(samples).pieces(first, first + window - 1):
        joined[start - first + margin :][: piece.size] += piece
    expected = samples.take(np.arange(first, first + window), mode="wrap")
    np.testing.assert_array_equal(joined[margin:-margin], expected)


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda world: world.transmit("ue0", np.array([])), "one row of finite"),
        (lambda world: world.transmit("ue0", np.ones((2, 8))), "one row of finite"),
        (lambda world: world.transmit("ue0", np.array([np.nan])), "one row of finite"),
        (lambda world: world.transmit("ap0", tone()), 'no UE or beacon "ap0"'),
        (lambda world: world.capture("ue0", 8, 0), 'no AP "ue0"'),
        (lambda world: world.capture("ap0", 0, 0), "1 or more"),
        (lambda world: world.place("beacon0", UE_M), 'no UE "beacon0"'),
        (lambda world: world.place("ue0", (1.0, np.inf, 1.0)), "finite x, y and z"),
        (lambda world: world.move_ap("ap0", (1.0, 1.0)), "finite x, y and z"),
        (lambda world: world.block("ap0", "ue9"), "did you mean"),
    ],
)
def test_misuse_is_named(misuse, message):
    with pytest.raises(RflocError, match=message):
        misuse(World(bench_site()))
