"""Floors of any outline and arrays of any shape, against the box and against geometry."""

import numpy as np
import pytest
from matplotlib.path import Path
from msgspec.structs import replace

from rfloc.base.errors import RflocError
from rfloc.simulation.floor import floor_points
from rfloc.simulation.scenes import simulate_epochs, survey_points
from rfloc.simulation.ways import Ways
from rfloc.simulation.world import World
from rfloc.site.schema import Area, Ue
from tests.simulation.bench import AP_M, LIGHT, NOW_NS, UE_M, WAVELENGTH_M, bench_site, decibels
from tests.sites import BEND

# Two rooms either side of a thin wall, with a door of 1 m; a zigzag 1.2 m wide; a round hall.
ROOMS = Area(outline_m=((0, 0), (6, 0), (6, 7), (6.1, 7), (6.1, 0), (12, 0), (12, 8), (0, 8)))
ZIGZAG = Area(
    outline_m=((0, 0), (9, 0), (9, 5), (18, 5), (18, 6.2), (7.8, 6.2), (7.8, 1.2), (0, 1.2))
)
ROUND = Area(outline_m=tuple((9 * np.cos(a), 9 * np.sin(a)) for a in np.arange(200) * np.pi / 100))


def paths_from(site, position_m):
    world = World(site)
    world.place("ue0", position_m)
    return world.paths("ap0", "ue0", 0)


@pytest.mark.parametrize("turn", [1, np.exp(0.7j)])
def test_a_rectangular_outline_has_the_paths_of_the_box(turn):
    def turned(x_m, y_m, *z_m):
        return (complex(x_m, y_m) * turn).real, (complex(x_m, y_m) * turn).imag, *z_m

    box = bench_site(channel="corridor", ap={"antennas": 1}, ap_element="3gpp")
    walls_m = (-0.5, -0.5), (30.5, -0.5), (30.5, 10.5), (-0.5, 10.5)
    ap = replace(box.aps[0], facing_deg=90 + np.angle(turn, deg=True))
    site = replace(box, area=Area(outline_m=tuple(turned(*at) for at in walls_m)), aps=(ap,))
    expected, found = paths_from(box, UE_M), paths_from(site, turned(*UE_M))
    one, other = expected.delays_s[0].argsort(), found.delays_s[0].argsort()
    np.testing.assert_allclose(found.delays_s[0, other], expected.delays_s[0, one], rtol=1e-9)
    np.testing.assert_allclose(found.gains[0, other], expected.gains[0, one], rtol=1e-4)
    departures = [turned(*each) for each in expected.departures[one]]
    np.testing.assert_allclose(found.departures[other], departures, atol=1e-9)


def test_round_a_corner_the_direct_path_goes_through_walls_and_the_tail_goes_round():
    site = bench_site(channel="corridor", ap={"antennas": 1}, wall_loss_db=14.0)
    site, place_m = replace(site, area=BEND), (18.5, 12.0, 3.0)
    paths, straight_m = paths_from(site, place_m), np.hypot(18.5, 12)
    assert paths.delays_s.min() * LIGHT == pytest.approx(straight_m)
    assert decibels(
        paths.powers[0] * (4 * np.pi * straight_m / WAVELENGTH_M) ** 2
    ) == pytest.approx(-28)

    tail = replace(site, simulation=replace(site.simulation, channel="free-space", dense_echoes=1))
    first_m = paths_from(tail, place_m).delays_s[0, 1:].min() * LIGHT
    assert first_m == pytest.approx(np.hypot(17, 3) + np.hypot(1.5, 9) + 0.1, abs=0.1)


@pytest.mark.parametrize(
    "area", [BEND, ROOMS, ZIGZAG, ROUND], ids=["bend", "rooms", "zigzag", "round"]
)
@pytest.mark.parametrize("seed", range(2))
def test_walks_and_surveys_stay_on_the_floor(area, seed):
    site = replace(bench_site(seed=seed, in_use=True, channel="corridor"), area=area)
    world, floor = World(site), Path([*area.corners_m, area.corners_m[0]])
    route_m = np.array([world.position_m("ue0", NOW_NS + n * 2 * 10**8)[:2] for n in range(1200)])
    assert floor.contains_points(route_m).all()
    assert not floor.intersects_path(Path(route_m), filled=False)
    assert (np.ptp(route_m, axis=0) > 0.6 * np.ptp(area.corners_m, axis=0)).all()
    assert np.linalg.norm(np.diff(route_m, axis=0), axis=1).max() < 0.2401
    assert floor.contains_points(survey_points(site, 20)).all()
    assert 0 < world.paths("ap0", "ue0", NOW_NS).powers.sum() < 1


def test_the_way_between_two_rooms_leads_through_the_door():
    way_m = Ways(ROOMS, 1e-3).between(np.array([3.0, 3.0]), np.array([9.1, 3.0]))
    np.testing.assert_allclose(way_m, [(3, 3), (6, 7), (6.1, 7), (9.1, 3)], atol=2e-3)


def test_a_floor_too_thin_to_stand_on_is_refused():
    sliver = Area(outline_m=((0, 0), (9000, 9000), (9000, 9000.001)))
    with pytest.raises(RflocError, match="too thin"):
        floor_points(sliver, np.random.default_rng(0), 24)


PANEL_M = tuple((0.025 * x, 0.025 * y, 0.0) for x in (-1, 0, 1) for y in (-1, 0, 1))


def test_each_antenna_of_a_panel_has_its_own_distance_and_the_panel_turns_as_a_whole():
    def lengths_m(**keys):
        site = bench_site(ap={"antennas": 9, "elements_m": PANEL_M}, **keys)
        return paths_from(site, UE_M).delays_s[:, 0] * LIGHT

    assert lengths_m() == pytest.approx(np.linalg.norm(np.add(AP_M, PANEL_M) - UE_M, axis=1))
    slopes = [
        np.linalg.lstsq(np.array(PANEL_M)[:, :2], each_m - each_m[4])[0] @ [1, 1j]
        for each_m in (lengths_m(), lengths_m(mounting_deg=20.0))
    ]
    assert abs(slopes[1] / slopes[0]) == pytest.approx(1, abs=1e-3)
    assert 0.1 < abs(np.angle(slopes[1] / slopes[0], deg=True)) < 20


@pytest.mark.parametrize(("element", "place_m", "dbi"), [("3gpp", (0, 0, 1), 8), (None, UE_M, 0)])
def test_a_panel_on_the_ceiling_looks_down_or_all_round(element, place_m, dbi):
    chosen, omni = (
        paths_from(bench_site(ap={"antennas": 9, "elements_m": PANEL_M}, ap_element=each), place_m)
        for each in (element, "omni")
    )
    assert decibels(chosen.powers / omni.powers) == pytest.approx(dbi, abs=0.01)


def test_a_ue_with_a_range_of_heights_uses_all_of_it():
    site = replace(bench_site(), ues=(Ue(id="ue0", height_m=(0.5, 2.0)),))
    world = World(site)
    walked_m = [world.position_m("ue0", NOW_NS + step * 10**8)[2] for step in range(200)]
    assert (min(walked_m), max(walked_m)) == pytest.approx((0.5, 2.0), abs=0.01)
    assert np.abs(np.diff(walked_m)).max() < 0.06
    drawn_m = [epoch.truth_m["ue0"][2] for epoch in simulate_epochs(site, "random", 12)]
    assert 0.5 <= min(drawn_m) < 1.25 < max(drawn_m) <= 2.0
