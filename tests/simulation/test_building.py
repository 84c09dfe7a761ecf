"""A building in use: each effect by itself, against its textbook law."""

import numpy as np
import pytest
from msgspec.structs import replace
from scipy import signal

from rfloc.simulation.building import Building, building_of
from rfloc.simulation.channels.paths import Paths
from rfloc.simulation.hardware import BUNDLES, full_scale_dbm, hardware_of
from rfloc.simulation.people import TALL_M, WIDTH_M, shadows
from rfloc.simulation.world import World
from rfloc.waveform.burst import RMS
from tests.simulation.bench import (
    AP_M,
    LIGHT,
    LOOP,
    NOW_NS,
    RATE_HZ,
    UE_M,
    WAVELENGTH_M,
    bench_site,
    comb,
    decibels,
    heard,
    response,
    sending,
    tone,
)


def paths_from(world, position_m):
    world.place("ue0", tuple(position_m))
    return world.paths("ap0", "ue0", 0)


def test_in_use_turns_every_effect_on_and_a_key_turns_one_off():
    empty = bench_site("free", hardware="pluto", channel="corridor", noise_dbm_per_hz=None)
    assert (building_of(empty), hardware_of(empty)) == (Building(), BUNDLES["pluto"])
    busy = replace(empty, simulation=replace(empty.simulation, in_use=True))
    iq = heard(sending(busy, tone(0.125)), 2**17)
    np.testing.assert_array_equal(iq, heard(sending(busy, tone(0.125)), 2**17))
    keys = "dense_echoes people carried wifi_share antenna_ripple filters tx_leak tx_iq_imbalance"
    for key in (*keys.split(), "tx_compression_db"):
        without = replace(busy, simulation=replace(busy.simulation, **{key: 0}))
        assert (heard(sending(without, tone(0.125)), 2**17) != iq).any(), key


def test_dense_echoes_have_their_power_and_decay_and_never_come_first():
    place_m = (3.0, 9.0, 3.0)
    array = {"antennas": 3, "spacing_m": 1.5}
    paths = paths_from(
        World(bench_site(dense_echoes=2.0, reverberation_s=30e-9, ap=array)), place_m
    )
    assert (paths.delays_s.argmin(axis=1) == 0).all()
    direct, *tail = np.abs(paths.gains[1]) ** 2
    assert sum(tail) / direct == pytest.approx(2 * 90 / (90 + 4**2))
    excess_s = paths.delays_s[1, 1:] - paths.delays_s[1, 0]
    assert np.average(excess_s, weights=tail) == pytest.approx(30e-9, rel=0.08)
    assert np.mean(excess_s > 30e-9) == pytest.approx(np.exp(-1), abs=0.03)


def test_dense_echoes_fade_over_a_wavelength_as_their_doppler_shifts_say():
    world = World(bench_site(dense_echoes=1.0))
    step_m = np.array([6e-5, 8e-5, 0])
    here, near = (paths_from(world, UE_M + each * step_m) for each in (0, 1))
    turns = np.angle(near.gains[0] / here.gains[0]) / (2 * np.pi)
    np.testing.assert_allclose(turns, here.departures @ step_m / WAVELENGTH_M, atol=3e-5)
    places_m = UE_M + np.outer(np.arange(400), (WAVELENGTH_M, 0, 0))
    tails = np.array([paths_from(world, place_m).gains[0, 1:] for place_m in places_m])
    fading = np.abs(tails.sum(axis=1)) ** 2 / np.sum(np.abs(tails) ** 2, axis=1)
    assert (fading.mean(), np.median(fading)) == pytest.approx((1, np.log(2)), rel=0.2)  # Rayleigh


@pytest.mark.parametrize("people", [0, 4])
def test_what_stands_still_changes_only_through_people(people):
    site = bench_site(in_use=True, channel="corridor", people=people, antenna_ripple=0.1)
    world = sending(site, tone())
    for tx in ("ue0", "beacon0"):
        first, *later = (world.paths("ap0", tx, s * 10**9).gains.sum(axis=1) for s in range(20))
        assert (np.array(later) != first).all() == bool(people)
        assert (np.array(later) == first).all() != bool(people)


@pytest.mark.parametrize(
    ("ahead_m", "aside_m"), [(0.3, 0), (4, 0), (4, 0.3), (4, 2), (-1, 0), (11, 0)]
)
def test_a_shadow_is_huygens_integral_over_the_body(ahead_m, aside_m):
    direct = Paths(np.ones((1, 1)), np.array([[10 / LIGHT]]), np.array([[1.0, 0, 0]]))
    (kept,) = shadows(direct, np.array([0, 0, 1.5]), np.array([[ahead_m, aside_m]]), WAVELENGTH_M)
    y_m, z_m = np.meshgrid(*[(np.arange(count) + 0.5) / count - 0.5 for count in (100, 800)])
    off_m2 = (aside_m + WIDTH_M * y_m) ** 2 + (2 * TALL_M * z_m - 1.5) ** 2
    out_m, on_m = np.sqrt(ahead_m**2 + off_m2), np.sqrt((10 - ahead_m) ** 2 + off_m2)
    slant = (ahead_m / out_m + (10 - ahead_m) / on_m) / 2
    waves = np.exp(-2j * np.pi * (out_m + on_m - 10) / WAVELENGTH_M) * 10 / (out_m * on_m) * slant
    hidden = 1j / WAVELENGTH_M * waves.mean() * WIDTH_M * 2 * TALL_M * (0 < ahead_m < 10)
    # So near the source, Fresnel's approximation keeps the depth but not the phase.
    assert abs(kept) == pytest.approx(abs(1 - hidden), abs=0.1 if ahead_m == 0.3 else 0.03)


def test_a_carrier_hides_the_ap_behind_and_echoes_to_the_one_ahead():
    carried, alone = World(bench_site(carried=True)), World(bench_site())
    ahead, behind = [], []
    for time_ns in range(0, 200 * 10**9, 10**9):
        at_m = carried.position_m("ue0", time_ns)
        towards_m, moving = np.subtract(AP_M, at_m), carried.velocity_m_per_s("ue0", time_ns)
        cosine = towards_m @ moving / np.linalg.norm(towards_m) / np.linalg.norm(moving)
        levels = paths_from(alone, at_m).powers
        levels_db = decibels(carried.paths("ap0", "ue0", time_ns).powers / levels)
        (ahead if cosine > 0.9 else behind if cosine < -0.95 else []).append(levels_db)
    assert np.median(ahead, axis=0) == pytest.approx([0, -11], abs=1)
    assert -25 < np.median(behind, axis=0)[0] < -8


def test_ripple_has_its_size_differs_between_antennas_and_outlasts_a_power_up():
    site = bench_site(antenna_ripple=0.1, ap={"antennas": 16})
    bearings = np.radians(np.arange(0, 180, 2))
    places_m = AP_M + 9 * np.column_stack([np.cos(bearings), np.sin(bearings), 0 * bearings])
    ideal, real, again = (
        np.array([paths_from(world, place_m).gains[:, 0] for place_m in places_m])
        for world in (World(bench_site(ap={"antennas": 16})), World(site), World(site, 3))
    )
    stray = real / ideal - 1
    assert np.sqrt(np.mean(np.abs(stray) ** 2)) == pytest.approx(0.1, rel=0.15)
    assert np.abs(stray.mean(axis=1)).mean() < 0.04
    assert np.abs(np.diff(stray, axis=0)).max() < 0.05
    np.testing.assert_array_equal(real, again)


def test_the_filters_are_those_that_scipy_designs():
    frequencies_hz, plain = response(sending(bench_site(), comb()[0]))
    filtered = response(sending(bench_site(filters=True), comb()[0]))[1] / plain
    nominal = np.prod(
        [
            signal.freqs(*signal.butter(order, times / 2, analog=True), frequencies_hz / RATE_HZ)[1]
            for order, times in ((3, 1.4), (1, 2.5), (3, 1.6), (1, 5.0))
        ],
        axis=0,
    )
    assert np.abs(filtered / nominal - 1).max() < 0.09  # 3% of their 2.8 rad at the band's edge
    assert np.abs(filtered[0] / filtered[1] - 1).max() > 1e-3


def lines(world):
    return np.abs(np.fft.fft(heard(world)[0])) / LOOP


def test_a_transmitter_leaks_its_carrier_and_an_image():
    found = lines(sending(bench_site(tx_leak=0.02, tx_iq_imbalance=0.05), tone(0.125)))
    assert found[[0, -LOOP // 8]] / found[LOOP // 8] == pytest.approx([0.02, 0.05], rel=1e-2)


def test_the_leak_has_the_carriers_offset_and_goes_on_between_bursts():
    site = bench_site("free", crystal_ppm=25.0, tx_leak=0.02)
    steady, silent = (heard(sending(site, samples), 5000) for samples in (tone(), 0 * tone()))
    share = silent / (steady - silent)
    assert np.abs(share).mean() == pytest.approx(0.02, rel=1e-2)
    assert share.std() < 2e-4


def test_the_amplifier_compresses_by_its_key_at_full_scale():
    for amplitude, loss_db in ((1.0, 2.0), (0.01, 0.0)):
        linear, squeezed = (
            lines(sending(bench_site(tx_compression_db=db), tone() / RMS * amplitude))[0]
            for db in (0.0, 2.0)
        )
        assert decibels((linear / squeezed) ** 2) == pytest.approx(loss_db, abs=0.01)


def test_wifi_has_its_band_power_and_airtime_and_all_aps_hear_the_same_packets():
    site = bench_site(wifi_share=0.2, wifi_hz=(5.81e9, 2.412e9), wifi_dbm=10.0)
    world = World(site)
    one, other = (heard(world, 2**21, ap=ap)[0] for ap in ("ap0", "ap1"))
    busy = np.abs(one) > 1e-9
    np.testing.assert_array_equal(busy, np.abs(other) > 1e-9)
    assert busy.mean() == pytest.approx(0.2, abs=0.07)
    later = heard(world, 2**18, NOW_NS + 25 * 10**6)[0]
    assert np.mean((np.abs(later) > 1e-9) == busy[768_000:][: 2**18]) > 0.999

    frequencies_hz, density = signal.welch(one[busy], RATE_HZ, return_onesided=False, detrend=False)
    assert density[frequencies_hz > 1.5e6].sum() > 0.98 * density.sum()
    # The AP's band ends 5 MHz above the channel's middle, and takes 13 of its 16.25 MHz.
    gain = world.still_paths("ap0", world._stations[0].node).powers[0]
    expected_dbm = 10 + decibels(gain * 13 / 16.25)
    found_dbm = full_scale_dbm(site) + decibels(np.mean(np.abs(one[busy]) ** 2))
    assert found_dbm == pytest.approx(expected_dbm, abs=0.4)
