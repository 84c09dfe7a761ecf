"""All that bounds a floor, as one set of straight faces, each with the floor on its left.

The outline's faces run counter-clockwise, and a pillar's clockwise. An inner wall has no
thickness: it is two faces, back to back.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from rfloc.base.units import BoolArray, FloatArray, IntArray

OUTLINE, PILLAR, INNER_WALL = range(3)


@dataclass(frozen=True, eq=False)
class Faces:
    """Their ends, shape (face, xy), and what each belongs to: OUTLINE, PILLAR or INNER_WALL."""

    starts_m: FloatArray
    ends_m: FloatArray
    kinds: IntArray

    @classmethod
    def around(cls, corners_m: ArrayLike, kind: int = OUTLINE) -> "Faces":
        """Face i runs from corner i to the next, and the last back to the first."""
        corners = np.asarray(corners_m, float)
        return cls(corners, np.concatenate([corners[1:], corners[:1]]), np.full(len(corners), kind))

    def __len__(self) -> int:
        return len(self.kinds)

    def take(self, chosen: BoolArray | IntArray) -> "Faces":
        return Faces(self.starts_m[chosen], self.ends_m[chosen], self.kinds[chosen])

    @cached_property
    def lengths_m(self) -> FloatArray:
        return np.asarray(np.hypot(*(self.ends_m - self.starts_m).T))

    @cached_property
    def along(self) -> FloatArray:
        """Unit vectors, shape (face, xy)."""
        return (self.ends_m - self.starts_m) / self.lengths_m[:, None]

    @cached_property
    def normals(self) -> FloatArray:
        """Unit vectors into the floor."""
        return np.asarray(self.along[:, ::-1] * (-1, 1))

    @cached_property
    def solid(self) -> "Faces":
        """Those with no floor behind them. They form closed rings."""
        return self.take(self.kinds != INNER_WALL)

    @cached_property
    def thin(self) -> "Faces":
        """Those of the inner walls."""
        return self.take(self.kinds == INNER_WALL)

    def local_m(self, points_m: ArrayLike) -> tuple[FloatArray, FloatArray]:
        """Points (..., xy) in each face's own axes: along it, and into the floor; (..., face)."""
        points, (along_x, along_y) = np.asarray(points_m, float), self.along.T
        x_m = points[..., 0, None] - self.starts_m[:, 0]
        y_m = points[..., 1, None] - self.starts_m[:, 1]
        return x_m * along_x + y_m * along_y, y_m * along_x - x_m * along_y
