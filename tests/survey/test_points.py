"""Survey points on a floor that is no rectangle, for a UE with a range of heights."""

from matplotlib.path import Path

from rfloc.site.schema import Ue
from rfloc.survey.points import proposed_points, typed_point
from tests.files.common import refusal
from tests.sites import BEND, corridor

SITE, UE = corridor(area=BEND), Ue(id="ue0", height_m=(0.5, 2.0))


def test_proposed_points_lie_in_both_arms_and_at_several_heights():
    points = proposed_points(SITE, UE)
    assert Path(BEND.corners_m).contains_points([point[:2] for point in points]).all()
    assert sum(x_m < 15 for x_m, _, _ in points) > 4 < sum(y_m > 5 for _, y_m, _ in points)
    assert {z_m for _, _, z_m in points} == {0.5, 1.25, 2.0}


def test_a_typed_point_must_be_near_the_floor_and_not_only_its_rectangle():
    assert typed_point("12 3.5", 1.0, SITE, UE) == (12, 3.5, 1.0)
    assert "9.0 m outside the area's outline" in refusal(typed_point, "2 12", 1.0, SITE, UE)
