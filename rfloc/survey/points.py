"""Where the UE is to stand: proposed points, a person's own list, or a position that they type."""

import math
import re
from collections.abc import Iterable, Sequence
from itertools import cycle
from pathlib import Path

from rfloc.base.errors import RflocError
from rfloc.files.tables.cells import NumberColumn
from rfloc.files.tables.headings import NO_FLAG, Form
from rfloc.files.tables.rows import Table
from rfloc.model import outline
from rfloc.simulation.scenes import MAX_SURVEY_POINTS, USUAL_EPOCHS, survey_points
from rfloc.site.schema import Site, Ue
from rfloc.site.section import Point

SLACK_M = 1.0  # a point farther outside the area is a slip of the finger, or in centimetres
HEIGHT_SLACK_M = 10.0  # likewise, from the UE's usual height


def proposed_points(site: Site, ue: Ue) -> list[Point]:
    """Well spread, and in whole decimetres for the tape measure.

    A UE with a range of heights is held at its middle, its lowest and its highest in turn.
    """
    points_m = survey_points(site, USUAL_EPOCHS["survey"]).round(1).tolist()
    heights_m = cycle((ue.middle_height_m, *ue.heights_m))
    return [(x_m, y_m, next(heights_m)) for x_m, y_m in points_m]


def read_points(path: Path, site: Site, ue: Ue) -> list[Point]:
    """A table of `x_m`, `y_m` and, if it is not the UE's usual height, `z_m`."""
    points: list[Point] = []
    for row in Table(path, Form(("x_m", "y_m"), ("z_m",)), NO_FLAG):
        z_m = row.number("z_m", optional=True)
        point = row.number("x_m"), row.number("y_m"), ue.middle_height_m if math.isnan(z_m) else z_m
        if fault := _fault(point, site, ue):
            raise row.error(fault)
        if len(points) == MAX_SURVEY_POINTS:
            raise row.error(f"a survey has {MAX_SURVEY_POINTS} points at most; shorten the list")
        points.append(point)
    if not points:
        raise RflocError(f"{path} has a header but no rows; add one for each point")
    return points


def typed_point(text: str, z_m: float, site: Site, ue: Ue) -> Point:
    """`x y` or `x y z`, with decimal points or decimal commas."""
    words = re.split(r"[\s;,]+" if "." in text else r",?[\s;]+", text.strip())
    try:
        numbers = [NumberColumn().number(word) for word in words]
    except ValueError:
        numbers = []
    if len(numbers) not in (2, 3) or any(map(math.isnan, numbers)):
        raise RflocError("that is no position; type x and y in metres, as in 12.4 3.05")
    x_m, y_m, z_m, *_ = *numbers, z_m
    if fault := _fault((x_m, y_m, z_m), site, ue):
        raise RflocError(fault)
    return x_m, y_m, z_m


def unvisited(points: Sequence[Point], visited: Iterable[Point]) -> list[int]:
    """Indices of the points still to do. Each visit accounts for the nearest that is left."""
    left = list(range(len(points)))
    for place in visited:
        distances_m = [math.dist(points[index], place) for index in left]
        if distances_m:
            del left[distances_m.index(min(distances_m))]
    return left


def _fault(point: Point, site: Site, ue: Ue) -> str | None:
    for name, value_m, (low_m, high_m) in zip(
        "xy", point, (site.area.x_m, site.area.y_m), strict=False
    ):
        if not low_m - SLACK_M <= value_m <= high_m + SLACK_M:
            return (
                f"{name} = {value_m:g} is outside the area's {low_m:g} to {high_m:g} m; "
                "give it in metres, from the site's origin"
            )
    for number, corners_m in enumerate(site.area.pillar_corners_m, 1):
        if outline.inside(corners_m, point) and site.area.outside_m(*point[:2]) > outline.BEHIND_M:
            return (
                f"x = {point[0]:g}, y = {point[1]:g} is inside pillar {number} of area.pillars_m; "
                "choose a point beside it"
            )
    if (outside_m := site.area.outside_m(*point[:2])) > SLACK_M and site.area.outline_m:
        return (
            f"x = {point[0]:g}, y = {point[1]:g} is {outside_m:.1f} m outside the area's outline; "
            "check that x comes first"
        )
    low_m, high_m = ue.heights_m
    if not low_m - HEIGHT_SLACK_M <= point[2] <= high_m + HEIGHT_SLACK_M:
        return f"z = {point[2]:g} is far from the UE's {ue.middle_height_m:g} m; give it in metres"
    return None
