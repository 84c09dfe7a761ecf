"""The channel models, against geometry and their published statistics."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rfloc.base.errors import RflocError
from rfloc.simulation.world import World
from tests.simulation.bench import AP_M, LIGHT, UE_M, WAVELENGTH_M, bench_site, decibels

MODELS = ["free-space", "corridor", "3gpp-indoor", "mmmagic-indoor"]


def paths_from(world, position_m):
    world.place("ue0", position_m)
    return world.paths("ap0", "ue0", 0)


@pytest.mark.parametrize("channel", MODELS)
@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.tuples(st.floats(0, 30), st.floats(0, 10), st.sampled_from([1.5, 3.0])))
def test_nothing_beats_the_direct_path_and_a_place_keeps_its_channel(channel, position_m):
    site = bench_site(channel=channel, ap={"antennas": 3, "spacing_m": 1.5}, ap_element="3gpp")
    paths = paths_from(World(site), position_m)
    antennas_m = AP_M + np.outer([1.5, 0, -1.5], [1, 0, 0])
    distances_m = np.linalg.norm(antennas_m - position_m, axis=1)
    assert paths.delays_s.min(axis=1) * LIGHT == pytest.approx(distances_m, abs=1e-6)
    assert 0 < paths.powers.sum() < 1
    np.testing.assert_array_equal(paths.gains, paths_from(World(site, 7), position_m).gains)


@pytest.mark.parametrize(
    ("bounces_m", "permittivity", "wall"),
    [
        ([(4.0, 7.0, -1.5)], 5.24 - 0.566j, False),  # the concrete floor
        ([(4.0, 7.0, 6.5)], 1.48 - 0.0226j, False),  # the ceiling board, at 4 m
        ([(4.0, 14.0, 1.5)], 3.91 - 0.0977j, True),  # the brick wall at y = 10.5
        ([(4.0, 14.0, 1.5), (4.0, -15.0, 1.5)], 3.91 - 0.0977j, True),  # and then at y = -0.5
    ],
)
def test_an_echo_obeys_snell_and_fresnel(bounces_m, permittivity, wall):
    site = bench_site(channel="corridor", ceiling_m=4.0, ap={"antennas": 1})
    paths = paths_from(World(site), UE_M)
    flight_m = np.subtract(bounces_m[-1], AP_M)
    length_m = np.linalg.norm(flight_m)
    incident = np.arccos(abs(flight_m[1 if wall else 2]) / length_m)
    refracted = np.arcsin(np.sin(incident) / np.sqrt(permittivity))
    if wall:
        fresnel = -np.sin(incident - refracted) / np.sin(incident + refracted)
    else:
        fresnel = np.tan(incident - refracted) / np.tan(incident + refracted)
    friis = WAVELENGTH_M / (4 * np.pi * length_m) * np.exp(-2j * np.pi * length_m / WAVELENGTH_M)
    (gain,) = paths.gains[np.abs(paths.delays_s * LIGHT - length_m) < 1e-6]
    assert gain == pytest.approx(friis * fresnel ** len(bounces_m), rel=2e-3)


def test_a_ceiling_below_a_node_is_refused():
    with pytest.raises(RflocError, match=r"ceiling_m = 2\.9 is not above the highest node, at 3 m"):
        World(bench_site(channel="corridor", ceiling_m=2.9))


@pytest.mark.parametrize(
    ("azimuth_deg", "elevation_deg", "dbi"),
    [(0, 0, 8), (32.5, 0, 5), (0, -32.5, 5), (-65, 32.5, -7), (180, 0, -22)],
)
def test_the_3gpp_element_at_either_end(azimuth_deg, elevation_deg, dbi):
    bearing, elevation = np.radians([90 + azimuth_deg, elevation_deg])
    towards = np.cos(bearing), np.sin(bearing), np.tan(elevation)

    def power(**keys):
        world = World(bench_site(ap={"antennas": 1}, **keys))
        return paths_from(world, tuple(np.add(AP_M, towards))).powers[0]

    assert decibels(power(ap_element="3gpp") / power()) == pytest.approx(dbi)
    assert decibels(power(ue_element="3gpp", ue_facing_deg=270.0) / power()) == pytest.approx(dbi)


def test_only_arrays_are_directional_unless_the_site_says():
    for antennas, dbi in ((1, 0), (2, 8)):
        usual, omni = (
            paths_from(World(bench_site(ap={"antennas": antennas}, ap_element=element)), (0, 9, 3))
            for element in (None, "omni")
        )
        assert decibels(usual.powers / omni.powers) == pytest.approx(dbi, abs=0.01)


# The published formulas, worked out for 5.8 GHz: mean and sigma of each.
@pytest.mark.parametrize(
    ("channel", "log_spread", "k_db", "loss_db_at_10_m"),
    [
        ("3gpp-indoor", (-7.700, 0.18), (7.0, 4.0), (64.97, 3.0)),
        ("mmmagic-indoor", (-7.858, 0.0), (9.06, 3.80), (62.90, 1.18)),
    ],
)
def test_clustered_delay_spread_k_factor_and_loss(channel, log_spread, k_db, loss_db_at_10_m):
    drawn = []
    for seed in range(400):
        world = World(bench_site(channel=channel, seed=seed, ap={"antennas": 1}))
        paths = paths_from(world, (6.0, 8.0, 3.0))
        powers, delays_s = np.abs(paths.gains[0]) ** 2, paths.delays_s[0]
        spread_s = np.sqrt(np.cov(delays_s, aweights=powers, ddof=0))
        direct = powers[delays_s.argmin()]
        k_factor = direct / (powers.sum() - direct)
        drawn.append((np.log10(spread_s), decibels(k_factor), -decibels(powers.sum())))
    columns = np.transpose(drawn)
    for column, (mean, sigma) in zip(columns, (log_spread, k_db, loss_db_at_10_m), strict=True):
        assert column.mean() == pytest.approx(mean, abs=0.15 * sigma + 0.005)  # 3 standard errors
        assert column.std() == pytest.approx(sigma, rel=0.11, abs=1e-3)
    if log_spread[1]:
        assert np.corrcoef(columns)[0, 1] == pytest.approx(-0.5, abs=0.12)


def test_clusters_reach_the_ap_with_about_the_published_azimuth_spread():
    spreads_deg = []
    for seed in range(60):
        site = bench_site(channel="3gpp-indoor", seed=seed)
        paths = paths_from(World(site), (0.0, 9.0, 3.0))
        sines = np.diff(paths.delays_s, axis=0)[0] * LIGHT / (WAVELENGTH_M / 2)
        spreads_deg.append(np.degrees(np.sqrt(np.cov(sines, aweights=paths.powers, ddof=0))))
    # A line array folds the back on to the front, so it sees less than the published 40 degrees.
    assert 10 < np.median(spreads_deg) < 40


@pytest.mark.parametrize("channel", MODELS[1:])
def test_a_small_step_changes_the_channel_little(channel):
    world = World(bench_site(channel=channel))
    here, near, far = (paths_from(world, (x_m, 7.0, 1.5)).gains for x_m in (4, 4.0002, 5))
    assert np.linalg.norm(near - here) < 0.05 * np.linalg.norm(here) < np.linalg.norm(far - here)
