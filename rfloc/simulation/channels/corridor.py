"""An empty box of a room, by the image method, for vertically polarised antennas."""

from itertools import product

import numpy as np

from rfloc.base.errors import RflocError
from rfloc.base.units import ComplexArray, FloatArray
from rfloc.simulation.channels.paths import (
    Link,
    Paths,
    Rays,
    antenna_positions_m,
    friis,
    length,
    trace,
    unit,
)
from rfloc.site.schema import Site

BOUNCES = 3
CLEARANCE_M = 0.5  # from the outermost antenna, or the area's edge, to a wall or the ceiling
LOWEST_CEILING_M = 2.5

# ITU-R P.2040: relative permittivity, and c and d of the conductivity c * GHz^d in S/m.
BRICK = 3.91, 0.0238, 0.16
CONCRETE = 5.24, 0.0462, 0.7822
CEILING_BOARD = 1.48, 0.0011, 1.075
# What each ray may meet: the walls across x, the walls across y, the floor, the ceiling.
SURFACES = BRICK, BRICK, CONCRETE, CEILING_BOARD
_NORMAL_AXIS = [0, 1, 2, 2]
_IS_LEVEL = np.array([False, False, True, True])


class Corridor:
    """Walls around the area and every antenna, a floor at z = 0, and a ceiling."""

    def __init__(self, site: Site) -> None:
        self._wavelength_m = site.signal.wavelength_m
        gigahertz = site.signal.carrier_hz / 1e9
        self._permittivities = np.array(
            [real - 17.98j * c * gigahertz**d / gigahertz for real, c, d in SURFACES]
        )
        # Mirror copies of the room tile space. Cell (i, j, k) is |i| + |j| + |k| bounces away.
        span = range(-BOUNCES, BOUNCES + 1)
        every = sorted(product(span, repeat=3), key=lambda cell: sum(map(abs, cell)))
        cells = np.array([cell for cell in every if sum(map(abs, cell)) <= BOUNCES])
        low_m, high_m = _box_m(site)
        odd = cells % 2
        self._flips = 1 - 2 * odd
        self._origins_m = cells * (high_m - low_m) + odd * (high_m + low_m)
        ceiling = np.abs((cells[:, 2] + 1) // 2)
        self._bounces = np.column_stack(
            [np.abs(cells[:, :2]), np.abs(cells[:, 2]) - ceiling, ceiling]
        )

    def paths(self, link: Link) -> Paths:
        images_m = self._origins_m + self._flips * link.tx_m
        flights_m = link.ap_m - images_m
        headings = unit(flights_m)
        reflections = self._fresnel(np.abs(headings[:, _NORMAL_AXIS])) ** self._bounces
        amplitudes = reflections.prod(axis=1) * friis(length(flights_m), self._wavelength_m)
        rays = Rays(images_m, np.zeros(len(images_m)), amplitudes, headings * self._flips)
        return trace(rays, link, self._wavelength_m)

    def _fresnel(self, cosines: FloatArray) -> ComplexArray:
        """Reflection coefficients, shape (ray, surface): TE at walls, TM at floor and ceiling."""
        inside = np.sqrt(self._permittivities - 1 + cosines**2)
        outside = cosines * np.where(_IS_LEVEL, self._permittivities, 1)
        coefficients: ComplexArray = (outside - inside) / (outside + inside)
        return coefficients


def _box_m(site: Site) -> tuple[FloatArray, FloatArray]:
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
