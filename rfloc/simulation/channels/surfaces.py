"""A simulated room's walls, floor and ceiling: what they reflect, and what they let through."""

import math
from functools import lru_cache

import numpy as np

from rfloc.base.errors import RflocError
from rfloc.base.units import ComplexArray, FloatArray, IntArray
from rfloc.model.faces import INNER_WALL, OUTLINE, Faces
from rfloc.model.interior import floor_faces
from rfloc.model.outline import TOUCH_M, crossings
from rfloc.simulation.channels.paths import antenna_positions_m
from rfloc.site.schema import Area, Site

BOUNCES = 3
CLEARANCE_M = 0.5  # from the outermost antenna, or the area's edge, to a wall or the ceiling
LOWEST_CEILING_M = 2.5

# ITU-R P.2040: relative permittivity, and c and d of the conductivity c * GHz^d in S/m.
BRICK = 3.91, 0.0238, 0.16
CONCRETE = 5.24, 0.0462, 0.7822
CEILING_BOARD = 1.48, 0.0011, 1.075


class Surfaces:
    """So many brick walls, then a concrete floor and a board ceiling."""

    def __init__(self, carrier_hz: float, walls: int) -> None:
        gigahertz, materials = carrier_hz / 1e9, (*[BRICK] * walls, CONCRETE, CEILING_BOARD)
        self._permittivities = np.array(
            [real - 17.98j * c * gigahertz**d / gigahertz for real, c, d in materials]
        )
        self._is_level = np.arange(walls + 2) >= walls

    def reflections(self, cosines: FloatArray) -> ComplexArray:
        """Fresnel's coefficients, shape (ray, surface): TE at walls, TM at floor and ceiling."""
        inside = np.sqrt(self._permittivities - 1 + cosines**2)
        outside = cosines * np.where(self._is_level, self._permittivities, 1)
        coefficients: ComplexArray = (outside - inside) / (outside + inside)
        return coefficients


def level_bounces(storeys: IntArray) -> IntArray:
    """How often a ray meets floor and ceiling, from a mirror image so many storeys up."""
    ceiling = np.abs((storeys + 1) // 2)
    return np.column_stack([np.abs(storeys) - ceiling, ceiling])


def through_walls(site: Site, a_m: FloatArray, b_m: FloatArray) -> FloatArray:
    """The amplitude that walls and pillars leave between points, whose shapes broadcast."""
    if not len(faces := hiding_faces(site.area)):
        return np.ones(np.broadcast_shapes(a_m.shape[:-1], b_m.shape[:-1]))
    walls = crossings(faces, a_m, b_m) @ np.where(faces.kinds == INNER_WALL, 0.5, 1.0)
    return np.asarray(10 ** (walls * -site.simulation.wall_loss_db / 20))


@lru_cache(maxsize=16)
def hiding_faces(area: Area) -> Faces:
    """Those that can stand between two antennas. A rectangle's own walls stand behind them all."""
    if area.outline_m:
        return area.faces
    low_m, high_m = np.transpose([area.x_m, area.y_m])
    faces = _boxed(area, low_m - CLEARANCE_M, high_m + CLEARANCE_M)
    return faces.take(faces.kinds != OUTLINE)


def room_faces(site: Site) -> Faces:
    """All upright surfaces."""
    return site.area.faces if site.area.outline_m else _boxed(site.area, *box_m(site))


def _boxed(area: Area, low_m: FloatArray, high_m: FloatArray) -> Faces:
    """In a box around a rectangle. An inner wall that reaches the rectangle goes on to the box."""
    (left, bottom), (right, top) = low_m[:2], high_m[:2]
    (least_m, most_m), walls_m = np.transpose([area.x_m, area.y_m]), list(area.walls_m or ())
    for at_m in np.reshape([at for wall_m in walls_m for at in wall_m], (-1, 2)):
        on_m = np.select([at_m <= least_m, at_m >= most_m], [low_m[:2], high_m[:2]], at_m)
        if math.dist(at_m, on_m) > TOUCH_M:
            walls_m.append((tuple(at_m), tuple(on_m)))
    corners_m = (left, bottom), (right, bottom), (right, top), (left, top)
    return floor_faces(corners_m, area.pillar_corners_m, walls_m)


def box_m(site: Site) -> tuple[FloatArray, FloatArray]:
    """The room's lowest and highest corner."""
    points_m = [beacon.position_m for beacon in site.beacons]
    for ap in site.aps:
        points_m += map(tuple, antenna_positions_m(site, ap))
    for height_m in {z_m for ue in site.ues for z_m in ue.heights_m} or {0.0}:
        points_m += zip(site.area.x_m, site.area.y_m, (height_m, height_m), strict=True)
    low_m, high_m = np.min(points_m, axis=0) - CLEARANCE_M, np.max(points_m, axis=0) + CLEARANCE_M
    highest_m, ceiling_m = high_m[2] - CLEARANCE_M, site.simulation.ceiling_m
    if ceiling_m is not None and ceiling_m <= highest_m:
        raise RflocError(
            f"simulation: ceiling_m = {ceiling_m:g} is not above the highest node, at "
            f"{highest_m:g} m; raise it, or leave it out"
        )
    low_m[2] = min(0.0, low_m[2] + CLEARANCE_M)
    high_m[2] = max(high_m[2], LOWEST_CEILING_M) if ceiling_m is None else ceiling_m
    return low_m, high_m
