"""Where a UE can be: on the floor, within the walls of its outline and outside its pillars.

Errors that last can carry a track up to a wall, or through it, while the UE stays clear. So each
wall of the outline pushes back, within a reach of `clearance` times the links' sigma, or half the
floor's width if that is less. At a distance d inside a wall,

    log p(place) = -max(reach - d, 0)^2 / (2 (sigma^2 + wall^2))

People brush past pillars, so their reach is 0. Inner walls do not push: a track that has strayed
through one must be free to come back.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rfloc.base.units import BoolArray, FloatArray
from rfloc.model import outline
from rfloc.model.faces import OUTLINE, PILLAR, Faces
from rfloc.model.interior import floor_faces
from rfloc.model.parameters import Parameters


class Floor(NamedTuple):
    """A floor, and the walls that push: the outline's, and then the pillars'.

    Attributes:
        corners_m, outer: The outline's corners, shape (corner, xy), and its faces.
        faces: All that can stand in a link's way.
        normals, levels_m: Of the walls that push: d = normals @ place - levels_m.
        reaches_m: The farthest that each does.
        convex: Whether the outline is. Then each of its walls bounds every place.
        clear: Whether nothing hides any place from any other.
    """

    corners_m: FloatArray
    outer: Faces
    faces: Faces
    normals: FloatArray
    levels_m: FloatArray
    reaches_m: FloatArray
    width_m: float
    convex: bool
    clear: bool


class Push(NamedTuple):
    """The log-prior of places, shape (place,); its gradient (place, xy); and minus its Hessian."""

    log_priors: FloatArray
    gradients: FloatArray
    information: FloatArray


def floor_of(
    corners_m: ArrayLike, pillars_m: Sequence[ArrayLike] = (), walls_m: Sequence[ArrayLike] = ()
) -> Floor:
    """See `floor_faces` for the arguments."""
    outer, faces = Faces.around(corners_m), floor_faces(corners_m, pillars_m, walls_m)
    pillars, width_m = faces.take(faces.kinds == PILLAR), outline.mean_width_m(corners_m)
    normals = np.vstack([outer.normals, pillars.normals])
    levels_m = np.sum(normals * np.vstack([outer.starts_m, pillars.starts_m]), axis=1)
    reaches_m = np.repeat([width_m / 2, 0.0], [len(outer), len(pillars)])
    convex = bool(np.all(outer.local_m(corners_m)[1] > -outline.BEHIND_M))
    clear = convex and bool(np.all(faces.kinds == OUTLINE))
    return Floor(outer.starts_m, outer, faces, normals, levels_m, reaches_m, width_m, convex, clear)


def push(
    floor: Floor, places_m: FloatArray, bounding: BoolArray, sigma_m: float, model: Parameters
) -> Push:
    """For places (place, xy), their `bounding_walls`, and links with about this sigma."""
    inside_m = places_m @ floor.normals.T - floor.levels_m
    reach_m = np.minimum(model.clearance * sigma_m, floor.reaches_m)
    shortfalls_m = np.maximum(reach_m - inside_m, 0.0) * bounding
    stiffness = math.hypot(sigma_m, model.wall_m) ** -2
    forces = stiffness * shortfalls_m
    pressed = (stiffness * (shortfalls_m > 0))[:, None] * floor.normals.T
    return Push(
        (forces * shortfalls_m).sum(axis=1) / -2, forces @ floor.normals, pressed @ floor.normals
    )


def bounding_walls(floor: Floor, places_m: FloatArray) -> BoolArray:
    """Which walls push each place, shape (place, wall)."""
    if floor.convex:
        outer = np.ones((len(places_m), len(floor.outer)), bool)
    else:
        outer = outline.faced_walls(floor.outer, places_m)
    if len(floor.normals) == len(floor.outer):
        return outer
    solid = floor.faces.solid
    ways_out = outline.nearest_wall(solid, places_m)[:, None] == np.flatnonzero(
        solid.kinds == PILLAR
    )
    return np.hstack([outer, ways_out & ~outline.inside(solid, places_m)[:, None]])


def walled(floor: Floor, aps_m: FloatArray, places_m: FloatArray) -> BoolArray:
    """Whether each link leaves the floor and enters it again, shape (AP, place)."""
    if floor.clear:
        return np.zeros((len(aps_m), len(places_m)), bool)
    return np.asarray(outline.walls_crossed(floor.faces, aps_m[:, None], places_m) > 1)
