"""Where points and lines lie among the walls of a floor.

A `shape` is a floor's `Faces`, as `Area.faces` gives them, or else a polygon's corners, counter-
clockwise. Points have the shape (..., xy); a z after those is ignored.
"""

from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from rfloc.base.units import BoolArray, FloatArray, IntArray
from rfloc.model.faces import INNER_WALL, OUTLINE, Faces

BEHIND_M = 0.1  # a node measured to be so far behind a wall still hangs on its inner face
TOUCH_M = 1e-6  # nearer than this, two things touch; it is well over the rounding of UTM
BLOCK = 8  # points of a grid, along x and y

Shape: TypeAlias = Faces | ArrayLike


def inside(shape: Shape, points_m: ArrayLike) -> BoolArray:
    """Whether each point is on the floor or on one of its walls."""
    along_m, inward_m, lengths_m = _from_walls(_faces(shape).solid, points_m)
    # Seen from inside, a ring of walls fills a whole turn; seen from outside, they cancel.
    angles = np.arctan2(inward_m * lengths_m, inward_m**2 + along_m * (along_m - lengths_m))
    touches = _distances_m(along_m, inward_m, lengths_m).min(axis=-1) <= TOUCH_M
    return np.asarray((angles.sum(axis=-1) > np.pi) | touches)


def wall_distance_m(shape: Shape, points_m: ArrayLike) -> FloatArray:
    """How far each point is from the nearest wall, on whichever side of it."""
    return np.asarray(_distances_m(*_from_walls(shape, points_m)).min(axis=-1, initial=np.inf))


def inside_grid(shape: Shape, points_m: FloatArray) -> BoolArray:
    """`inside`, for a fine grid (x, y, xy). Only the blocks that a wall runs through take work."""
    corners_m = points_m[::BLOCK, ::BLOCK]
    block = np.ix_(*(np.arange(count) // BLOCK for count in points_m.shape[:2]))
    across_m = np.hypot(*np.ptp(points_m[:BLOCK, :BLOCK], axis=(0, 1)))
    found = inside(shape, corners_m)[block]
    near = (wall_distance_m(shape, corners_m) <= across_m + TOUCH_M)[block]
    found[near] = inside(shape, points_m[near])
    return found


def outside_m(shape: Shape, points_m: ArrayLike) -> FloatArray:
    """How far each point is from the floor; 0 on it."""
    return np.where(inside(shape, points_m), 0.0, wall_distance_m(shape, points_m))


def nearest_wall(shape: Shape, points_m: ArrayLike) -> IntArray:
    """The number of the wall that is nearest to each point."""
    return np.asarray(_distances_m(*_from_walls(shape, points_m)).argmin(axis=-1))


def faced_walls(shape: Shape, points_m: ArrayLike) -> BoolArray:
    """Shape (..., wall): the walls that a point on the floor faces; or else the nearest ones."""
    along_m, inward_m, lengths_m = _from_walls(shape, points_m)
    distances_m = _distances_m(along_m, inward_m, lengths_m)
    nearest = distances_m <= distances_m.min(axis=-1, keepdims=True) + TOUCH_M
    outside = (nearest & (inward_m < 0)).any(axis=-1, keepdims=True)
    return np.where(outside, nearest, distances_m <= inward_m + TOUCH_M)


def nearest_point(shape: Shape, point_m: ArrayLike) -> tuple[float, float]:
    """The point on the walls that is nearest to one other."""
    faces = _faces(shape)
    along_m, inward_m, lengths_m = _from_walls(faces, point_m)
    wall = int(_distances_m(along_m, inward_m, lengths_m).argmin())
    step_m = faces.along[wall] * np.clip(along_m[wall], 0, lengths_m[wall])
    x_m, y_m = (faces.starts_m[wall] + step_m).tolist()
    return x_m, y_m


def crossings(shape: Shape, a_m: ArrayLike, b_m: ArrayLike) -> BoolArray:
    """Which faces stand between two points, whose shapes broadcast; shape (..., face).

    An end on a face, or up to `BEHIND_M` behind a solid one, counts as being before it.
    """
    faces = _faces(shape)
    (a_along_m, a_inward_m), (b_along_m, b_inward_m) = faces.local_m(a_m), faces.local_m(b_m)
    apart = (a_inward_m < -BEHIND_M) != (b_inward_m < -BEHIND_M)
    if len(faces.thin):
        off = (np.abs(a_inward_m) > TOUCH_M) & (np.abs(b_inward_m) > TOUCH_M)
        apart = np.where(faces.kinds == INNER_WALL, off & (a_inward_m * b_inward_m < 0), apart)
    share = np.clip(a_inward_m / np.where(apart, a_inward_m - b_inward_m, 1.0), 0, 1)
    met_m = a_along_m + share * (b_along_m - a_along_m)
    # A line may graze the outline's corners, where APs hang, but not slip through other joints.
    first_m = np.where(faces.kinds == OUTLINE, TOUCH_M, -TOUCH_M)
    return np.asarray(apart & (met_m > first_m) & (met_m < faces.lengths_m - TOUCH_M))


def walls_crossed(shape: Shape, a_m: ArrayLike, b_m: ArrayLike) -> IntArray:
    """How many `crossings` there are: two for a pillar, an inner wall or a corner that is cut."""
    return np.asarray(crossings(shape, a_m, b_m).sum(axis=-1))


def walls(corners_m: ArrayLike) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Each wall's unit vector along it, its unit normal into the floor, and its length.

    Wall i runs from corner i to the next.
    """
    faces = Faces.around(corners_m)
    return faces.along, faces.normals, faces.lengths_m


def signed_area_m2(shape: Shape) -> float:
    """The floor's size; negative if its corners run clockwise."""
    faces = _faces(shape).solid
    (x_m, y_m), (next_x_m, next_y_m) = (
        (ends_m - faces.starts_m[0]).T for ends_m in (faces.starts_m, faces.ends_m)
    )
    return float(x_m @ next_y_m - y_m @ next_x_m) / 2


def mean_width_m(corners_m: ArrayLike) -> float:
    """Twice the floor's size over the length of its walls: of a long corridor, its width."""
    return 2 * signed_area_m2(corners_m) / float(walls(corners_m)[2].sum())


def meeting_walls(corners_m: ArrayLike) -> tuple[int, int] | None:
    """Two walls that cross or touch, other than end to end, if there are any."""
    along_m, inward_m, lengths_m = _from_walls(corners_m, corners_m)  # (corner, wall)
    own = np.eye(len(lengths_m), dtype=bool)
    ends = own | np.roll(own, 1, axis=0)
    touches = (_distances_m(along_m, inward_m, lengths_m) <= TOUCH_M) & ~ends
    sides = np.sign(inward_m) * (np.abs(inward_m) > TOUCH_M)
    straddles = sides * np.roll(sides, -1, axis=0) < 0
    pairs = np.argwhere(touches | (straddles & straddles.T))
    return (int(pairs[0].min()), int(pairs[0].max())) if len(pairs) else None


def _faces(shape: Shape) -> Faces:
    return shape if isinstance(shape, Faces) else Faces.around(shape)


def _from_walls(shape: Shape, points_m: ArrayLike) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Points in each wall's own axes, along it and inward, (..., wall); and the walls' lengths."""
    faces = _faces(shape)
    return *faces.local_m(points_m), faces.lengths_m


def _distances_m(along_m: FloatArray, inward_m: FloatArray, lengths_m: FloatArray) -> FloatArray:
    return np.asarray(np.hypot(along_m - np.clip(along_m, 0, lengths_m), inward_m))
