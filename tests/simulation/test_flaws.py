"""Each flaw has the size that its key asks for, and each fault does what it says."""

from dataclasses import fields

import numpy as np
import pytest
from scipy import stats

from rfloc.simulation.hardware import BUNDLES, Hardware, hardware_of
from rfloc.simulation.world import World
from rfloc.site.simulation import Simulation
from tests.simulation.bench import (
    AP_M,
    CARRIER_HZ,
    LIGHT,
    NOW_NS,
    RATE_HZ,
    UE_M,
    bench_site,
    comb,
    decibels,
    delays_s,
    frequency_hz,
    heard,
    sending,
    tone,
)
from tests.sites import corridor


def test_the_bundle_follows_the_clock_mode_and_keys_override_it():
    assert hardware_of(corridor(mode="shared")) == Hardware()
    assert hardware_of(corridor(mode="aps")).crystal_ppm == 2.5
    assert hardware_of(corridor(mode="free")) == BUNDLES["pluto"]
    site = corridor(mode="shared", simulation=Simulation(hardware="pluto", dc_offset=0.0))
    assert (hardware_of(site).adc_bits, hardware_of(site).dc_offset) == (12, 0.0)
    assert {field.name for field in fields(Hardware)} <= set(Simulation.__struct_fields__)


def test_noise_is_white_and_gaussian_at_its_density():
    iq = heard(World(bench_site(noise_dbm_per_hz=-150.0, full_scale_dbm=-30.0)), 50_000)
    power = np.mean(np.abs(iq) ** 2)
    assert decibels(power) == pytest.approx(-150 + decibels(RATE_HZ) + 30, abs=0.05)
    assert stats.kstest(iq.real[0] / np.sqrt(power / 2), "norm").pvalue > 0.01
    for product in (iq[0] * iq[1].conj(), iq[0, 1:] * iq[0, :-1].conj(), iq[0] ** 2):
        assert abs(product.mean()) < 0.02 * power


def test_dc_and_image():
    world = sending(bench_site(dc_offset=0.02, iq_imbalance=0.05), tone(1 / 8))
    spectrum = np.abs(np.fft.fft(heard(world), norm="forward"))
    assert spectrum[:, 0] == pytest.approx(0.02, rel=1e-3)
    assert spectrum[:, -1024] / spectrum[:, 1024] == pytest.approx(0.05, rel=1e-3)


def test_the_converter_rounds_and_clips():
    exact = heard(sending(bench_site(full_scale_dbm=-60.0), comb()[0])).view(float)
    coarse = heard(sending(bench_site(full_scale_dbm=-60.0, adc_bits=12), comb()[0])).view(float)
    assert exact.max() > 2
    assert (coarse.min(), coarse.max()) == (-1, 2047 / 2048)
    np.testing.assert_array_equal(coarse * 2048, np.rint(coarse * 2048))
    assert np.abs(coarse - exact)[np.abs(exact) < 0.99].max() <= 0.5 / 2048


def test_phase_noise_of_both_ends_is_common_to_the_antennas():
    iq = heard(sending(bench_site(phase_noise_deg=2.0), tone()), 100_000)
    assert np.angle(iq[0] / iq[0].mean(), deg=True).std() == pytest.approx(2 * 2**0.5, rel=0.1)
    assert np.angle(iq[0] / iq[1], deg=True).std() < 0.01


def test_drift_reaches_its_rate_and_no_more():
    world = sending(bench_site("aps", drift_ppm_per_s=0.01), tone())
    offsets_hz = [frequency_hz(heard(world, 1000, NOW_NS + n * 20 * 10**9)[0]) for n in range(31)]
    assert np.abs(np.diff(offsets_hz)).max() / 20 / CARRIER_HZ == pytest.approx(1e-8, rel=0.02)


@pytest.mark.parametrize(("mode", "offsets"), [("shared", 0), ("aps", 1), ("free", 2)])
def test_who_shares_a_clock(mode, offsets):
    world = sending(bench_site(mode, crystal_ppm=25.0), tone())
    found_hz = {round(frequency_hz(heard(world, ap=ap)[0])) for ap in ("ap0", "ap1")}
    assert len(found_hz - {0}) == offsets
    counter = world.capture("ap0", 1, NOW_NS + 10).counter
    assert counter == (None if mode == "free" else 1_800_000_000 * 30_720_000 + 1)


def excess_s(power_up, **keys):
    flawed, plain = (bench_site(ap={"antennas": 16}, **chosen) for chosen in (keys, {}))
    return delays_s(sending(flawed, comb()[0], power_up)) - delays_s(sending(plain, comb()[0]))


def test_cables_differ_and_outlast_a_power_up():
    cables = np.array([excess_s(power_up, cable_delay_s=20e-9) for power_up in range(2)])
    assert 0 < cables.min() < cables.max() < 20e-9
    assert np.ptp(cables[0] - cables[1]) < 1e-12 < 10e-9 < np.ptp(cables[0])


def test_delays_are_drawn_at_each_power_up():
    whole = np.array([excess_s(power_up, ap_delay_s=100e-9) for power_up in range(4)])
    assert 0 < whole.min() < whole.max() < 100e-9
    assert np.ptp(whole, axis=1).max() < 1e-12 < 10e-9 < np.ptp(whole)
    cables = np.array([excess_s(power_up, antenna_delay_s=20e-9) for power_up in range(2)])
    assert 0 < cables.min() < cables.max() < 20e-9
    assert min(np.ptp(cables[0]), np.ptp(cables[0] - cables[1])) > 10e-9


def array_error(power_up=0, antennas=64, **keys):
    """Each antenna's output, over what a flawless array gives."""
    flawed, plain = (bench_site(ap={"antennas": antennas}, **chosen) for chosen in (keys, {}))
    return (heard(sending(flawed, tone(), power_up), 1) / heard(sending(plain, tone()), 1))[:, 0]


def test_antenna_phases_and_gains_fill_their_ranges_afresh():
    keys = {"antenna_phase_deg": 40.0, "antenna_gain_db": 2.0}
    error = array_error(**keys)
    assert 35 < np.abs(np.angle(error, deg=True)).max() <= 40
    assert 1.7 < np.abs(decibels(np.abs(error) ** 2)).max() <= 2
    assert np.angle(error / array_error(1, **keys), deg=True).std() > 20


def test_coupling_and_mounting_outlast_a_power_up():
    assert np.abs(array_error(antennas=2, coupling=0.2) - 1) == pytest.approx(0.2, rel=0.01)
    keys = {"coupling": 0.2, "mounting_deg": 5.0}
    np.testing.assert_allclose(array_error(0, **keys), array_error(1, **keys), rtol=1e-4)


def test_mounting_turns_the_array_within_its_limit():
    turns_deg = []
    for seed in range(20):
        world = World(bench_site(mounting_deg=5.0, seed=seed))
        world.place("ue0", (0.0, 9.0, 3.0))  # straight ahead
        gains = world.paths("ap0", "ue0", 0).gains[:, 0]
        turns_deg.append(np.degrees(np.arcsin(np.angle(gains[1] / gains[0]) / np.pi)))
    assert -5 <= min(turns_deg) < -3 < 3 < max(turns_deg) <= 5


def test_jitter_delays_free_captures():
    world = World(bench_site("free", capture_jitter_s=0.008))
    late_ns = [world.capture("ap0", 1, NOW_NS + n).time_ns - NOW_NS - n for n in range(50)]
    assert 0 <= min(late_ns) < 1e6 < 7e6 < max(late_ns) <= 8e6


def test_a_wrong_host_clock_moves_a_timed_stamp_but_not_the_counter():
    site = bench_site("aps", hardware="pluto", host_clock_s=0.002)
    snapshots = [World(site, power_up).capture("ap0", 1, NOW_NS) for power_up in range(20)]
    assert len({snapshot.counter for snapshot in snapshots}) == 1
    assert 1.5e6 < max(abs(snapshot.time_ns - NOW_NS) for snapshot in snapshots) <= 2e6
    world = World(site)
    world.offset_host_clock("ap0", 40_000_000)
    moved = world.capture("ap0", 1, NOW_NS)
    assert (moved.time_ns - snapshots[0].time_ns, moved.counter) == (4e7, snapshots[0].counter)


def test_a_wrong_host_clock_moves_a_free_capture_but_not_its_stamp():
    world = sending(bench_site("free", crystal_ppm=25.0), comb()[0])
    earlier = heard(world, at_ns=NOW_NS - 40_000_000)
    world.offset_host_clock("ap0", 40_000_000)
    np.testing.assert_allclose(heard(world), earlier, atol=1e-7)
    assert world.capture("ap0", 1, NOW_NS).time_ns == NOW_NS


def test_a_time_jump_delays_one_ap_until_its_power_cycle():
    world = sending(bench_site(), comb()[0])
    before_s, other_s = delays_s(world), delays_s(world, "ap1")
    world.jump_time("ap0", 100)
    assert delays_s(world) - before_s == pytest.approx(100e-9, abs=1e-12)
    assert delays_s(world, "ap1") == pytest.approx(other_s, abs=1e-13)
    world.power_cycle("ap0")
    assert delays_s(world) == pytest.approx(before_s, abs=1e-13)


def test_a_power_cycle_changes_one_ap_only_and_all_else_repeats():
    site = bench_site("free", hardware="pluto", noise_dbm_per_hz=None)
    world, twin = sending(site, comb()[0]), sending(site, comb()[0])
    world.power_cycle("ap0")
    np.testing.assert_array_equal(heard(world, ap="ap1"), heard(twin, ap="ap1"))
    assert np.abs(heard(world) - heard(twin)).mean() > np.abs(heard(twin)).mean() / 2
    assert world.capture("ap0", 1, 0).opened_ns > twin.capture("ap0", 1, 0).opened_ns


def test_a_moved_ap_hears_from_its_true_place():
    world = sending(bench_site(ap={"antennas": 1}), comb()[0])
    for ap_m in (AP_M, (2.0, 1.0, 2.5)):
        world.move_ap("ap0", ap_m)
        distance_m = np.linalg.norm(np.subtract(ap_m, UE_M))
        assert delays_s(world) * LIGHT == pytest.approx(distance_m, abs=1e-3)


def test_a_person_blocks_one_link_and_leaves_its_wall_echoes():
    world = World(bench_site(channel="corridor"))
    clear, other = (world.paths(ap, "beacon0", 0) for ap in ("ap0", "ap1"))
    world.block("ap0", "beacon0", 15.0)
    loss_db = decibels(clear.powers / world.paths("ap0", "beacon0", 0).powers)
    assert loss_db[clear.delays_s[0].argmin()] == pytest.approx(15)
    assert np.median(loss_db) == 0
    np.testing.assert_array_equal(world.paths("ap1", "beacon0", 0).gains, other.gains)
    world.block("ap0", "beacon0", 0.0)
    np.testing.assert_array_equal(world.paths("ap0", "beacon0", 0).gains, clear.gains)


def test_a_door_adds_a_later_echo():
    world = World(bench_site())
    world.disturb("ap0", "beacon0", 0.5)
    paths = world.paths("ap0", "beacon0", 0)
    assert paths.powers[1] / paths.powers[0] == pytest.approx(0.25)
    assert 0 < np.diff(paths.delays_s[0]) * LIGHT <= 6
    world.disturb("ap0", "beacon0", 0.0)
    assert world.paths("ap0", "beacon0", 0).powers.size == 1


def test_the_blocked_share_of_the_floor():
    shaded, clear = World(bench_site(blocked_share=0.3)), World(bench_site())
    losses_db = []
    for x_m, y_m in np.random.default_rng(0).uniform(0, 100, (500, 2)):
        for world in (shaded, clear):
            world.place("ue0", (x_m, y_m, 1.5))
        strong, weak = (world.paths("ap0", "ue0", 0).powers[0] for world in (clear, shaded))
        losses_db.append(round(decibels(strong / weak)))
    assert set(losses_db) == {0, 20}
    assert np.mean(losses_db) / 20 == pytest.approx(0.3, abs=0.05)
