"""The shapes that `[area]` is drawn with, and their checks. A fault is a ValueError."""

import math
from itertools import pairwise
from typing import Annotated, TypeAlias

import numpy as np
from msgspec import Meta
from numpy.typing import ArrayLike

from rfloc.model import outline
from rfloc.model.faces import Faces
from rfloc.site.section import Metres, Section

SUNK_M = 0.5  # a pillar or an inner wall may reach so far into the outline's walls

Corner: TypeAlias = tuple[Metres, Metres]
Corners: TypeAlias = tuple[Corner, ...]


class Square(Section, frozen=True):
    """The short form of a pillar: its middle, and its side along x and y."""

    position_m: Corner
    side_m: Annotated[float, Meta(ge=0.01, le=100)]

    @property
    def corners_m(self) -> Corners:
        (left, right), (bottom, top) = (
            (middle_m - self.side_m / 2, middle_m + self.side_m / 2) for middle_m in self.position_m
        )
        return (left, bottom), (right, bottom), (right, top), (left, top)


def polygon(name: str, given_m: Corners) -> Corners:
    """Counter-clockwise, and with each corner once."""
    corners_m = _without_repeats((*given_m, given_m[0]))[:-1]
    if len(corners_m) < 3:
        raise ValueError(f"{name} has under three different corners; list all of them")
    if met := outline.meeting_walls(corners_m):
        one, other = (_stretch(corners_m[at], corners_m[(at + 1) % len(corners_m)]) for at in met)
        raise ValueError(
            f"in {name}, the wall {one} runs into the wall {other}; list the corners in the order "
            "in which a walk along the walls passes them"
        )
    if outline.signed_area_m2(corners_m) < 0:
        corners_m[1:] = corners_m[:0:-1]
    return tuple(corners_m)


def polyline(name: str, given_m: Corners) -> Corners:
    """With no point twice in a row. It may touch itself, as round a room, but not cross."""
    points_m = _without_repeats(given_m)
    if len(points_m) < 2:
        raise ValueError(f"{name} has no length; give both of its ends")
    _, inward_m = Faces.around(points_m).take(np.arange(len(points_m) - 1)).local_m(points_m)
    sides = np.sign(inward_m) * (np.abs(inward_m) > outline.TOUCH_M)
    straddles = sides[:-1] * sides[1:] < 0
    if len(met := np.argwhere(straddles & straddles.T)):
        one, other = (_stretch(*points_m[at : at + 2]) for at in met[0])
        raise ValueError(
            f"in {name}, the stretch {one} crosses that {other}; list the points from one end to "
            "the other, and walls that cross as two"
        )
    return tuple(points_m)


def check_within(name: str, points_m: Corners, corners_m: Corners) -> None:
    """Refuse a pillar or an inner wall that does not stand inside this outline."""
    middles_m = np.add(points_m[:-1], points_m[1:]) / 2
    off_m = outline.outside_m(corners_m, tried_m := np.vstack([points_m, middles_m]))
    if off_m.max() > SUNK_M or off_m.min() > 0:
        raise ValueError(
            f"{name} is {off_m.max():.3g} m outside the floor at "
            f"{shown_m(tried_m[off_m.argmax()])}; give it in metres, with x first"
        )


def shown_m(point_m: ArrayLike) -> str:
    return "[{:z.10g}, {:z.10g}]".format(*np.asarray(point_m))


def _without_repeats(points_m: Corners) -> list[Corner]:
    apart = (at for at, then in pairwise(points_m) if math.dist(at, then) > outline.TOUCH_M)
    return [(x_m, y_m) for x_m, y_m in (*apart, points_m[-1])]


def _stretch(from_m: Corner, to_m: Corner) -> str:
    return f"from {shown_m(from_m)} to {shown_m(to_m)}"
