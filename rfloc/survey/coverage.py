"""How much of the floor a walk has covered, and where it should go next."""

import math
from typing import NamedTuple

import numpy as np

from rfloc.base.units import FloatArray
from rfloc.model.outline import inside, signed_area_m2, wall_distance_m, walls_crossed
from rfloc.site.schema import Area, Site

REACH_M = 2.5  # a calibration holds about as well this far from the route as on it
CELLS = 2000
CLEAR_OF_WALLS_M = 0.5


class Coverage(NamedTuple):
    """The share of the floor within reach of a route, and the place that lies furthest from it."""

    share: float
    furthest_m: tuple[float, float]
    gap_m: float

    def summary(self) -> str:
        text = f"the walk passed within {REACH_M:g} m of {self.share:.0%} of the floor"
        if self.gap_m <= REACH_M:
            return text
        return text + "; next time, also walk to x = {:.1f}, y = {:.1f}".format(*self.furthest_m)


def coverage_of(site: Site, route_m: FloatArray) -> Coverage:
    """For places of shape (place, xy)."""
    area = site.area
    sides_m = np.ptp([area.x_m, area.y_m], axis=1)
    step_m = math.sqrt(max(signed_area_m2(area.faces), sides_m.prod() / 20) / CELLS)
    sides = (
        low + (np.arange(count) + 0.5) * (high - low) / count
        for (low, high), count in zip((area.x_m, area.y_m), np.ceil(sides_m / step_m), strict=True)
    )
    cells_m = np.stack(np.meshgrid(*sides), axis=-1).reshape(-1, 2)
    cells_m = np.vstack([cells_m[inside(area.faces, cells_m)], route_m[:1]])
    gaps_m = np.array([_gap_m(area, cell_m, route_m) for cell_m in cells_m])
    walkable = wall_distance_m(area.faces, cells_m) > min(CLEAR_OF_WALLS_M, sides_m.min() / 4)
    furthest = int(np.argmax(gaps_m * walkable))
    x_m, y_m = cells_m[furthest].tolist()
    return Coverage(float(np.mean(gaps_m <= REACH_M)), (x_m, y_m), float(gaps_m[furthest]))


def _gap_m(area: Area, cell_m: FloatArray, route_m: FloatArray) -> float:
    """To the nearest place of the route. One behind an inner wall is out of reach."""
    apart_m = np.hypot(*(route_m - cell_m).T)
    if area.walls_m:
        near = np.flatnonzero(apart_m <= REACH_M)
        apart_m[near[walls_crossed(area.faces.thin, cell_m, route_m[near]) > 0]] += REACH_M
    return float(apart_m.min())
