"""Where on the floor one can stand."""

import math

import numpy as np

from rfloc.base.errors import RflocError
from rfloc.base.units import FloatArray
from rfloc.model import outline
from rfloc.site.schema import Area

MARGIN_M = 0.5  # people keep off the walls
DRAWN_AT_ONCE = 256
MOST_DRAWS = 2000  # for one point: enough for a floor that fills 0.01% of its rectangle
CANDIDATES = 30  # for each of a set of spread points
NEIGHBOURS = 12  # of a candidate: enough to hold the nearest one in its own room


def wall_margin_m(area: Area) -> float:
    """How far people keep from walls and pillars: on a narrow floor, a tenth of its width."""
    return min(MARGIN_M, outline.mean_width_m(area.corners_m) / 10)


def floor_points(area: Area, rng: np.random.Generator, *shape: int) -> FloatArray:
    """Places where a person can stand, drawn evenly; shape (*shape, xy)."""
    low, high = np.array([area.x_m, area.y_m]).T
    if not (area.outline_m or area.has_interior):
        margin_m = np.minimum(MARGIN_M, (high - low) / 10)
        return np.asarray(low + margin_m + rng.random((*shape, 2)) * (high - low - 2 * margin_m))
    count, clear_m = math.prod(shape), wall_margin_m(area)
    found_m: list[FloatArray] = []
    for draw in range(MOST_DRAWS * count):
        tried_m = rng.uniform(low, high, (DRAWN_AT_ONCE, 2))
        tried_m = tried_m[outline.inside(area.faces, tried_m)]
        found_m.extend(tried_m[outline.wall_distance_m(area.faces, tried_m) >= clear_m])
        if len(found_m) >= count:
            return np.reshape(found_m[:count], (*shape, 2))
        if draw >= MOST_DRAWS * (len(found_m) + 1):
            break
    raise RflocError("the floor is too thin to stand on; check the corners in [area]")


def spread_points(area: Area, rng: np.random.Generator, count: int) -> FloatArray:
    """Places that cover the floor evenly, and so each room; shape (point, xy).

    Each is the one, of a few random candidates, that is farthest from those already chosen. One
    that an inner wall hides does not count.
    """
    candidates_m = floor_points(area, rng, count, CANDIDATES)
    chosen_m = candidates_m[:1, 0]
    for tried_m in candidates_m[1:]:
        apart_m = np.linalg.norm(tried_m[:, None] - chosen_m, axis=-1)
        near = apart_m.argsort(axis=1)[:, :NEIGHBOURS]
        hidden = outline.walls_crossed(area.faces.thin, tried_m[:, None], chosen_m[near]) > 0
        clearances_m = np.take_along_axis(apart_m, near, axis=1) + hidden * area.diagonal_m
        chosen_m = np.vstack([chosen_m, tried_m[clearances_m.min(axis=1).argmax()]])
    return chosen_m
