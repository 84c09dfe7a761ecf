"""An empty room of any outline, with its pillars and inner walls, by the image method.

An AP's mirror images in the walls are found once. A ray from a transmitter towards one of them is
real if it meets each of that image's walls in turn. Floor and ceiling then mirror each real ray.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rfloc.base.units import FloatArray, IntArray
from rfloc.model import outline
from rfloc.simulation.channels.paths import Ends, Paths, Rays, friis, length, trace, unit
from rfloc.simulation.channels.surfaces import (
    BOUNCES,
    Surfaces,
    box_m,
    level_bounces,
    room_faces,
    through_walls,
)
from rfloc.site.schema import MAX_APS, Site

MOST_IMAGES = 300  # for each number of bounces; those whose last wall looks widest are kept
NO_WALL = -1


class _Images(NamedTuple):
    """One row for each image of an AP, the AP itself first.

    Attributes:
        walls: Its walls in the order in which a ray meets them; shape (image, BOUNCES). NO_WALL
            pads the end.
        aims_m: Where the ray is heading before each of them; shape (image, BOUNCES, xy).
    """

    walls: IntArray
    aims_m: FloatArray


class Outlined:
    """Upright faces, a floor at z = 0, and a ceiling."""

    def __init__(self, site: Site) -> None:
        self._site, self._faces = site, room_faces(site)
        self._surfaces = Surfaces(site.signal.carrier_hz, BOUNCES)
        self._floor_m, self._ceiling_m = (corner_m[2] for corner_m in box_m(site))
        self._images = lru_cache(MAX_APS)(self._mirrored)

    def paths(self, link: Ends) -> Paths:
        walls, route_m = self._routes(link)
        legs_m = np.diff(route_m, axis=1)
        bounces = (walls != NO_WALL).sum(axis=1)
        level_m = length(legs_m).sum(axis=1)
        cosines = np.abs(np.sum(unit(legs_m[:, :-1]) * self._faces.normals[walls], axis=-1))
        passed = through_walls(self._site, route_m[:, :-1], route_m[:, 1:]).prod(axis=1)

        storeys = np.array(sorted(range(-BOUNCES, BOUNCES + 1), key=abs))
        ray, index = np.nonzero(bounces[:, None] + np.abs(storeys) <= BOUNCES)
        storey = storeys[index]
        odd, low_m, high_m = storey % 2, self._floor_m, self._ceiling_m
        z_m = storey * (high_m - low_m) + odd * (high_m + low_m) + (1 - 2 * odd) * link.tx_m[2]
        lengths_m = np.maximum(np.hypot(level_m[ray], link.ap_m[2] - z_m), 1e-9)
        flat, rise = (level_m[ray] / lengths_m)[:, None], (link.ap_m[2] - z_m) / lengths_m

        met = np.column_stack([cosines[ray] * flat, np.abs(rise), np.abs(rise)])
        times = np.column_stack([walls[ray] != NO_WALL, level_bounces(storey)])
        reflected = (self._surfaces.reflections(met) ** times).prod(axis=1)
        wavelength_m = self._site.signal.wavelength_m
        last_legs_m = unit(legs_m[ray, bounces[ray]]) * level_m[ray, None]
        rays = Rays(
            sources_m=np.column_stack([link.ap_m[:2] - last_legs_m, z_m]),
            lead_m=np.zeros(ray.size),
            amplitudes=reflected * passed[ray] * friis(lengths_m, wavelength_m),
            departures=np.column_stack([unit(legs_m[ray, 0]) * flat, rise * (1 - 2 * odd)]),
        )
        return trace(rays, link, wavelength_m)

    def _routes(self, link: Ends) -> tuple[IntArray, FloatArray]:
        """Each real ray's walls, and its points from above, shape (ray, BOUNCES + 2, xy).

        These run from the transmitter to the AP, which is repeated to pad the end.
        """
        faces, ap_m = self._faces, link.ap_m[:2]
        walls, aims_m = self._images(*ap_m)
        route_m = np.tile(ap_m, (len(walls), BOUNCES + 2, 1))
        route_m[:, 0] = link.tx_m[:2]
        real = np.ones(len(walls), bool)
        for step, (wall, aim_m) in enumerate(zip(walls.T, aims_m.swapaxes(0, 1), strict=True)):
            here_m, bounces = route_m[:, step], wall != NO_WALL
            before_m, behind_m = self._inward_m(here_m, wall), -self._inward_m(aim_m, wall)
            share = before_m / np.maximum(before_m + behind_m, outline.TOUCH_M)
            hit_m = here_m + share[:, None] * (aim_m - here_m)
            along_m = np.sum((hit_m - faces.starts_m[wall]) * faces.along[wall], axis=1)
            clear_m = outline.BEHIND_M if step == 0 else 0.0
            on_face = (along_m >= 0) & (along_m < faces.lengths_m[wall])
            real &= ~bounces | (before_m > clear_m) & on_face
            route_m[bounces, step + 1] = hit_m[bounces]
        return walls[real], route_m[real]

    def _mirrored(self, x_m: float, y_m: float) -> _Images:
        """A wall that the AP hangs on makes no image of it: the antenna's pattern has that."""
        faces, every = self._faces, np.arange(len(self._faces))
        found = [_Images(np.full((1, BOUNCES), NO_WALL), np.tile([x_m, y_m], (1, BOUNCES, 1)))]
        for bounce in range(BOUNCES):
            walls, aims_m = found[-1]
            before_m = self._inward_m(aims_m[:, :1], every)
            parent, wall = np.nonzero(before_m > (0.0 if bounce else outline.BEHIND_M))
            images_m = aims_m[parent, 0] - 2 * before_m[parent, wall, None] * faces.normals[wall]
            ends_m = np.array([faces.starts_m[wall], faces.ends_m[wall]]) - images_m
            widths = length(np.subtract(*unit(ends_m)))
            kept = np.argsort(-widths, kind="stable")[:MOST_IMAGES]
            found.append(
                _Images(
                    np.column_stack([wall[kept], walls[parent[kept], :-1]]),
                    np.hstack([images_m[kept, None], aims_m[parent[kept], :-1]]),
                )
            )
        return _Images(*map(np.concatenate, zip(*found, strict=True)))

    def _inward_m(self, points_m: FloatArray, wall: IntArray) -> FloatArray:
        faces = self._faces
        return np.asarray(np.sum((points_m - faces.starts_m[wall]) * faces.normals[wall], axis=-1))
