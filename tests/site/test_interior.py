"""`pillars_m` and `walls_m`, from the site file to all who use them."""

import numpy as np
import pytest
from matplotlib.figure import Figure

from rfloc.analysis.site_plot import draw_site
from rfloc.base.errors import RflocError
from rfloc.dashboard.coverage import Coverage
from rfloc.dashboard.floor import describe
from rfloc.records.fix import Fix
from rfloc.records.status import SiteStatus, UeStatus
from rfloc.site.digests import site_digests
from rfloc.site.load import load_site
from rfloc.site.schema import Area
from rfloc.survey.coverage import coverage_of
from rfloc.survey.points import typed_point
from tests.inference.rooms import FromRanges, noisy_ranges
from tests.sites import OFFICES, corridor

SITE = corridor(mode="shared", area=OFFICES)


def loaded(tmp_path, keys, floor="x_m = [0, 12]\ny_m = [0, 8]"):
    path = tmp_path / "site.toml"
    path.write_text(f'[area]\n{floor}\n{keys}\n[[ap]]\nid = "a"\nposition_m = [3, 3, 2]\n')
    return load_site(path)


@pytest.mark.parametrize(
    "floor", ["x_m = [0, 12]\ny_m = [0, 8]", "outline_m = [[0,0], [20,0], [0,20]]"]
)
def test_a_square_is_its_corners_either_way_round_and_changes_no_digest(tmp_path, floor):
    short, long = (
        loaded(tmp_path, f"pillars_m = [{pillar}]\nwalls_m = [[[8, 0], [8, 4]]]", floor)
        for pillar in ("{position_m = [6, 4], side_m = 2}", "[[5,3], [5,5], [7,5], [7,3], [5,3]]")
    )
    assert short == long
    assert [short.area.outside_m(*at) for at in ((6, 4), (5.25, 4), (4.9, 4), (8, 2))] == [
        1,
        0.25,
        0,
        0,
    ]
    assert site_digests(short) == site_digests(loaded(tmp_path, "", floor))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            "pillars_m = [[[5,5], [6,6], [6,5], [5,6]]]",
            "in pillar 1 of pillars_m, the wall .* runs into",
        ),
        (
            "pillars_m = [{position_m = [60, 4], side_m = 1}]",
            "pillar 1 .* 48.5 m outside the floor",
        ),
        ("pillars_m = [{position_m = [6, 4], side = 1}]", 'did you mean "side_m"'),
        ("pillars_m = [[6, 4, 0.5]]", "position_m, side_m"),
        ("pillars_m = [{position_m = [3, 3], side_m = 1}]", 'ap "a": .* inside pillar 1'),
        ("pillars_m = [[[0,0], [12,0], [12,8], [0,8]]]", "leaves no floor"),
        ("walls_m = [[[1,1], [1,2]], [[5,5], [5,5]]]", "wall 2 of walls_m has no length"),
        ("walls_m = [[[5,5], [6,6], [6,5], [5,6]]]", "crosses"),
        ("walls_m = [[[5,0], [5,80]]]", r"72 m outside the floor at \[5, 80\]"),
        ("walls_m = [[5,0], [5,8]]", "Brackets round it may be missing"),
        ("walls_m = [[[3,0], [3,5]]]", 'ap "a": .* side on which it hangs'),
        (f"walls_m = {[[[1, 1], [1, 2]]] * 257}", "514 corners, over the limit"),
    ],
    ids=lambda text: text[:30],
)
def test_a_bad_shape_is_named(tmp_path, keys, message):
    with pytest.raises(RflocError, match=message):
        loaded(tmp_path, keys)


def test_a_track_that_brushes_a_pillar_and_goes_through_a_door_keeps_to_its_route():
    route_m = np.column_stack([np.arange(6, 23, 0.12), np.full(142, 4.45)])
    errors_m = []
    for site in (SITE, corridor(mode="shared")):
        rng, locator = np.random.default_rng(0), FromRanges(site)
        fixes = [
            locator.locate(n / 10, noisy_ranges(site, m, 0.3, rng)) for n, m in enumerate(route_m)
        ]
        errors_m.append(np.array([(fix.x_m, fix.y_m) for fix in fixes]) - route_m)
        within = [9 + 1e-6 < fix.x_m < 11 - 1e-6 and fix.y_m > 4.5 + 1e-6 for fix in fixes]
        assert any(within) == (site is not SITE)
    told_m, untold_m = errors_m
    beside = (abs(route_m[:, 0] - 10) < 1.5) | (abs(route_m[:, 0] - 18) < 1)
    assert abs((told_m - untold_m)[beside, 1].mean()) < 0.05
    assert np.std(told_m) < 1.15 * np.std(untold_m)


def test_coverage_does_not_reach_through_an_inner_wall():
    area = Area((0.0, 4.0), (0.0, 2.0), walls_m=(((1, 0), (1, 2)),))
    site = corridor(mode="shared", area=area)
    assert coverage_of(site, np.array([(2.5, 1.0)])).share == pytest.approx(0.75, abs=0.02)
    tiles, fix = Coverage(area), Fix(1.0, "ue0", 2.5, 0.5, 1.5, ((1, 0), (0, 1)), ())
    tiles.add(SiteStatus(1.0, (), (UeStatus("ue0", fix=fix),)))
    assert tiles.between(0, 2)["share"] == 0.75


def test_a_survey_point_inside_a_pillar_is_refused():
    assert typed_point("8.9 5", 1.5, SITE, SITE.ues[0]) == (8.9, 5, 1.5)
    with pytest.raises(RflocError, match="inside pillar 1"):
        typed_point("9.5 5", 1.5, SITE, SITE.ues[0])


def test_the_plots_and_the_page_show_them():
    axes, area = Figure().add_subplot(), describe(SITE)["area"]
    draw_site(axes, SITE)
    drawn = [{*map(tuple, patch.get_xy().tolist())} for patch in axes.patches[1:]]
    assert drawn == [{*shape_m} for shape_m in (*area["pillars_m"], *area["walls_m"])]
    assert len(drawn) == 3
