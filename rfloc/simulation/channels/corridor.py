"""An empty box of a room, by the image method, for vertically polarised antennas."""

from itertools import product

import numpy as np

from rfloc.simulation.channels.paths import Ends, Paths, Rays, friis, length, trace, unit
from rfloc.simulation.channels.surfaces import BOUNCES, Surfaces, box_m, level_bounces
from rfloc.site.schema import Site

_NORMAL_AXIS = [0, 1, 2, 2]  # of the walls across x, the walls across y, the floor, the ceiling


class Corridor:
    """Walls around the area and every antenna, a floor at z = 0, and a ceiling."""

    def __init__(self, site: Site) -> None:
        self._wavelength_m = site.signal.wavelength_m
        self._surfaces = Surfaces(site.signal.carrier_hz, walls=2)
        # Mirror copies of the room tile space. Cell (i, j, k) is |i| + |j| + |k| bounces away.
        span = range(-BOUNCES, BOUNCES + 1)
        every = sorted(product(span, repeat=3), key=lambda cell: sum(map(abs, cell)))
        cells = np.array([cell for cell in every if sum(map(abs, cell)) <= BOUNCES])
        low_m, high_m = box_m(site)
        odd = cells % 2
        self._flips = 1 - 2 * odd
        self._origins_m = cells * (high_m - low_m) + odd * (high_m + low_m)
        self._bounces = np.column_stack([np.abs(cells[:, :2]), level_bounces(cells[:, 2])])

    def paths(self, link: Ends) -> Paths:
        images_m = self._origins_m + self._flips * link.tx_m
        flights_m = link.ap_m - images_m
        headings = unit(flights_m)
        reflections = self._surfaces.reflections(np.abs(headings[:, _NORMAL_AXIS])) ** self._bounces
        amplitudes = reflections.prod(axis=1) * friis(length(flights_m), self._wavelength_m)
        rays = Rays(images_m, np.zeros(len(images_m)), amplitudes, headings * self._flips)
        return trace(rays, link, self._wavelength_m)
