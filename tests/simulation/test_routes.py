"""Tours of the floor, chosen routes, and what pillars and inner walls do to paths."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.path import Path
from msgspec.structs import replace
from scipy.spatial.distance import cdist
from typer.testing import CliRunner

import rfloc
from rfloc.cli.main import build
from rfloc.files.tables.positions import read_truth
from rfloc.simulation import itinerary
from rfloc.simulation.itinerary import itinerary_of
from rfloc.simulation.scenes import START_NS
from rfloc.simulation.tours import wandering
from rfloc.simulation.world import World
from rfloc.site.schema import Area
from tests.simulation.bench import LIGHT, bench_site, decibels
from tests.sites import BEND, OFFICES

SITE = replace(bench_site(), area=OFFICES, beacons=())
CUT = replace(SITE, area=replace(OFFICES, walls_m=(((18, 0), (18, 5)), ((18, 5.2), (18, 10)))))


def walked_m(site, ue="ue0", **choices):
    _, epochs, motions, _ = itinerary_of(site, **choices)
    return np.array([motions[ue].position_m(START_NS + n * 10**8) for n in range(epochs)])


def table(tmp_path, text):
    (path := tmp_path / "route.csv").write_text(text.replace(" ", "\n"))
    return path


def meets_a_wall(area, route_m):
    rings = [[*ring, ring[0]] for ring in (area.corners_m, *area.pillar_corners_m)]
    lines = (*rings, *(area.walls_m or ()))
    return any(Path(each).intersects_path(Path(route_m[:, :2]), filled=False) for each in lines)


@pytest.mark.parametrize("area", [bench_site().area, BEND, OFFICES], ids=["box", "bend", "offices"])
@pytest.mark.parametrize("seed", range(2))
def test_a_walk_covers_the_floor_by_default_and_meets_no_wall(area, seed):
    route_m = walked_m(replace(bench_site(seed=seed), area=area, beacons=()))
    floor_m = np.mgrid[0.25:30:0.5, 0.25:15:0.5].reshape(2, -1).T
    floor_m = floor_m[Path([*area.corners_m, area.corners_m[0]]).contains_points(floor_m)]
    assert np.mean(cdist(floor_m, route_m[:, :2]).min(axis=1) < 2.5) > 0.93
    assert len(route_m) < 1000
    assert not meets_a_wall(area, route_m)


def test_a_tour_that_would_fill_the_disk_is_cut_short_with_a_warning(monkeypatch, caplog):
    whole = itinerary_of(SITE).epochs
    monkeypatch.setattr(itinerary, "UNASKED_BYTES", 100 * itinerary.epoch_bytes(SITE))
    assert itinerary_of(SITE).epochs == 100
    assert f"--epochs {whole}" in caplog.text


@settings(derandomize=True, deadline=None, max_examples=12)
@given(st.integers(0, 2**32))
def test_people_go_through_no_wall_even_where_some_cut_the_floor_up(seed):
    rng = np.random.default_rng(seed)
    walls_m = rng.uniform((0, -0.3), (30, 10.3), (4, 2, 2))
    walls_m[0, :, 1] = 0, 10
    area = replace(OFFICES, walls_m=tuple(tuple(map(tuple, each)) for each in walls_m.tolist()))
    route_m = wandering(area, rng)
    assert np.ptp(route_m, axis=0).any()
    assert not meets_a_wall(area, route_m)


def test_a_floor_in_two_parts_has_no_tour_but_may_have_a_route(tmp_path):
    with pytest.raises(rfloc.RflocError, match=r"no way from .* gap of 0\.6 m"):
        rfloc.simulate(CUT, tmp_path / "run")
    assert not any(tmp_path.iterdir())
    site = replace(CUT, ues=CUT.ues[:1])
    assert len(walked_m(site, route=table(tmp_path, "x_m,y_m 21,5 22.2,5"))) == 11


def test_waypoints_are_walked_at_the_sites_speed_and_to_the_end(tmp_path):
    route = table(tmp_path, "ue,x_cm,y_cm,z_cm UE1,200,200,100 UE1,800,200,100 UE1,800,800,200")
    route_m = walked_m(SITE, "ue1", route=route, epochs=120)
    assert itinerary_of(SITE, route=route).epochs == 101
    expected_m = (2, 2, 1), (5, 2, 1), (8, 5, 1.5), (8, 8, 2), (8, 8, 2)
    np.testing.assert_allclose(route_m[[0, 25, 75, 100, 119]], expected_m, atol=1e-6)
    assert 0.01 < np.linalg.norm(route_m[50] - (8, 2, 1)) < 0.11


def test_the_command_follows_a_table_of_truth_and_keeps_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert not CliRunner().invoke(build(), ["init", "site.toml", "--length=8"]).exit_code
    table(tmp_path, "when,x_m,y_m 1700000000250,2,3 1700000000000,1,3 1700000000300,2,3.5")
    words = ["simulate", "site.toml", "-o", "run", "--force", "--route"]
    done = CliRunner().invoke(build(), [*words, "route.csv", "--column", "time_ms=when"])
    assert "4 epochs" in done.output
    rows = [row[2:] for row in read_truth("run/truth.csv") if row.ue == "ue0"]
    np.testing.assert_allclose(
        rows, [(1, 3, 1.5), (1.4, 3, 1.5), (1.8, 3, 1.5), (2, 3.5, 1.5)], atol=1e-3
    )
    again = CliRunner().invoke(build(), [*words, "run/truth.csv"])
    assert "also an input" in str(again.exception)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x_m,y_m 2,2 3,3 2,12", "line 4: x = 2, y = 12 is 2 m outside the floor"),
        ("x_m,y_m 2,2 10,5", "line 3: .* inside a pillar"),
        ("x_m,y_m 2,5 12,5", "line 3: .* through a pillar"),
        ("x_m,y_m 17,2 19,2", "line 3: .* through an inner wall"),
        ("x_m,y_m 17,2 18,2 19,2", "line 3: .* in an inner wall"),
        ("x_m,y_m,z_m 2,2,150", "line 2: z = 150"),
        ("x_m,y_m 2,2 3,", "line 3: y_m has no number"),
        ("ue,x_m,y_m ue7,2,2", 'line 2: the site has no UE "ue7"'),
        ("x_m,y_m", "no rows"),
        ("time_s,x_m,y_m 0,17,2 1,17.9,2 2,19,2", "at 2.000 s: .* through an inner wall"),
        ("time_s,x_m,y_m 0,2,2 0,3,2", "1 m in 0 s"),
        ("time_s,ue,x_m,y_m,z_m 0,tag,2,2,1", 'no UE "tag"'),
    ],
)
def test_a_bad_route_names_its_row(tmp_path, text, message):
    with pytest.raises(rfloc.RflocError, match=message):
        rfloc.simulate(SITE, tmp_path / "run", route=table(tmp_path, text))
    assert not (tmp_path / "run").exists()


def test_a_column_that_may_hold_times_is_not_dropped_silently(tmp_path, caplog):
    itinerary_of(SITE, route=table(tmp_path, "Zeit,x_m,y_m 0,2,2 9,3,2"))
    assert 'waypoints, without "Zeit"' in caplog.text


def paths_at(area, place_m):
    site = bench_site(channel="corridor", ap={"antennas": 1, "position_m": (2.0, 5.0, 1.5)})
    world = World(replace(site, area=area, aps=site.aps[:1], beacons=()))
    world.place("ue0", (*place_m, 1.5))
    paths = world.paths("ap0", "ue0", 0)
    return paths.delays_s[0] * LIGHT, paths.powers


@pytest.mark.parametrize(
    ("place_m", "loss_db"), [((8, 5), 0), ((12, 5), 20), ((25, 0.5), 10), ((29, 4.9), 20)]
)
def test_a_pillar_costs_two_walls_and_an_inner_wall_one(place_m, loss_db):
    (lengths_m, powers), (bare_m, bare) = (
        paths_at(a, place_m) for a in (OFFICES, bench_site().area)
    )
    assert decibels(bare[bare_m.argmin()] / powers[lengths_m.argmin()]) == pytest.approx(
        loss_db, abs=1e-3
    )


def test_an_inner_wall_echoes_like_a_mirror_and_leaves_no_gap_at_the_rooms_side():
    area = Area((0.0, 30.0), (0.0, 10.0), walls_m=(((6, 0), (6, 10)),))
    lengths_m, powers = paths_at(area, (3, 5))
    brick = ((3.91**0.5 - 1) / (3.91**0.5 + 1)) ** 2
    echo = powers[np.isclose(lengths_m, 7)] / powers[np.isclose(lengths_m, 1)]
    assert echo == pytest.approx([brick / 7**2], rel=0.01)
    off_side_m = np.hypot(4.3, 5.5 + 0.6)
    walled, bare = (
        powers[np.isclose(lengths_m, off_side_m)]
        for lengths_m, powers in (paths_at(a, (6.3, 0.1)) for a in (area, bench_site().area))
    )
    assert decibels(bare / walled) == pytest.approx([10], abs=1e-3)
