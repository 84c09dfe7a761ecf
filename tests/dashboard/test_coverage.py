import math
from itertools import pairwise

import numpy as np
import pytest
from msgspec.structs import replace

from rfloc.dashboard.coverage import MAX_TILES, Coverage
from rfloc.records.fix import Fix
from rfloc.records.status import SiteStatus, UeStatus
from rfloc.site.schema import Area
from rfloc.survey.coverage import coverage_of
from tests.sites import corridor

FIX = Fix(0.0, "ue0", 0.0, 0.0, 1.5, ((1.0, 0.0), (0.0, 1.0)), ())


def visit(coverage, places_m, time_s=0.0, reason=None, notes=()):
    fixes = [replace(FIX, time_s=time_s, x_m=x, y_m=y, notes=notes) for x, y in places_m]
    coverage.add(SiteStatus(time_s, (), tuple(UeStatus("ue0", f, 1.0, reason) for f in fixes)))


def share(coverage, after_s=-math.inf, at_s=math.inf):
    return coverage.between(after_s, at_s)["share"]


def test_the_share_is_that_of_the_floor_within_the_outline():
    coverage = Coverage(Area(outline_m=((0, 0), (20, 0), (20, 20), (17, 20), (17, 4), (0, 4))))
    visit(coverage, [(x + 0.5, y) for x in range(20) for y in (0.0, 3.0)], time_s=1.0)
    visit(coverage, [(x, y + 0.5) for x in (17.5, 20.0) for y in range(4, 20)], time_s=2.0)
    assert share(coverage) == 1
    # Each arm's walk reaches 2.5 m, give or take a tile, into the other.
    assert share(coverage, at_s=1.5) == pytest.approx((80 + 3 * 2) / 128)
    assert share(coverage, after_s=1.5) == pytest.approx((48 + 3 * 2 + 3) / 128, abs=0.01)
    coverage.start_afresh()
    assert share(coverage) == 0


@pytest.mark.parametrize("sides_m", [(12.0, 8.0), (30.0, 10.0), (40.0, 2.4), (70.0, 60.0)])
def test_the_share_is_the_one_that_a_walks_calibration_prints(sides_m):
    site = corridor(area=Area((0.0, sides_m[0]), (0.0, sides_m[1])))
    turns_m = np.random.default_rng(1).random((4, 2)) * sides_m
    route_m = np.concatenate([np.linspace(*leg, 200) for leg in pairwise(turns_m)])
    visit(coverage := Coverage(site.area), route_m.tolist())
    assert 0.1 < share(coverage) < 0.95
    assert share(coverage) == pytest.approx(coverage_of(site, route_m).share, abs=0.04)


def test_only_a_measured_fix_covers_anything():
    coverage = Coverage(Area((0.0, 30.0), (0.0, 10.0)))
    visit(coverage, [(1.0, 1.0)], reason="no AP hears it")
    visit(coverage, [(5.0, 5.0)], notes=("predicted",))
    assert share(coverage) == 0


@pytest.mark.parametrize("sides_m", [(10_000, 10_000), (10_000, 1), (0.1, 0.1)])
def test_any_floor_has_a_bounded_number_of_tiles(sides_m):
    origin_m = np.array([5e5, -4e6])
    coverage = Coverage(Area(*zip(origin_m.tolist(), (origin_m + sides_m).tolist(), strict=True)))
    visit(coverage, (origin_m + np.random.default_rng(0).random((20_000, 2)) * sides_m).tolist())
    assert len(coverage.between(-1, 1)["tiles"]) <= MAX_TILES
    assert share(coverage) > 0.99


def test_a_walker_who_always_goes_to_the_next_place_covers_the_floor_and_stays_on_it():
    area = Area(outline_m=((0, 0), (20, 0), (20, 20), (17, 20), (17, 4), (0, 4)))
    coverage, at_m, walked_m = Coverage(area), np.array([10.0, 2.0]), 0.0
    while next_m := coverage.between(-1, 1, tuple(at_m))["next_m"]:
        assert area.outside_m(*next_m) == 0
        way_m = math.dist(next_m, at_m)
        at_m += (next_m - at_m) * min(0.5 / max(way_m, 0.5), 1)
        visit(coverage, [at_m.tolist()])
        assert (walked_m := walked_m + 0.5) < 60  # down both arms is 45 m
    assert share(coverage) > 0.97
