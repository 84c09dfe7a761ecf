"""What the floor's outline says: a UE is within its walls, and they block the links through them.

`corners` has the shape (corner, xy) and runs counter-clockwise.
"""

import math

import numpy as np

from rfloc.base.kernels import subroutine
from rfloc.base.units import FloatArray
from rfloc.site.outline import BEHIND_M

WALL_M = 0.1  # how softly a wall pushes back: outlines are measured roughly, and doors open


@subroutine
def weigh_floor(
    corners: FloatArray, centre: FloatArray, steps: FloatArray, out: FloatArray
) -> FloatArray:
    """Multiply `out` by the odds of a UE at each of `centre + steps`: 1 on the floor.

    Returns the square of each place's distance to the nearest wall.
    """
    one, count = np.float32(1), len(out)
    nearest, side = np.empty(count, np.float32), np.empty(count, np.float32)
    for n in range(count):
        nearest[n], side[n] = 1e12, 1.0
    for wall in range(len(corners)):
        start, end = corners[wall - 1], corners[wall]
        ax, ay = np.float32(start[0] - centre[0]), np.float32(start[1] - centre[1])
        by = np.float32(end[1] - centre[1])
        dx, dy = np.float32(end[0] - start[0]), np.float32(end[1] - start[1])
        per_length = one / (dx * dx + dy * dy)
        for n in range(count):
            x, y = steps[0, n] - ax, steps[1, n] - ay
            share = min(max((x * dx + y * dy) * per_length, np.float32(0)), one)
            x_off, y_off = x - share * dx, y - share * dy
            nearest[n] = min(nearest[n], x_off * x_off + y_off * y_off)
            crosses = ((steps[1, n] < ay) != (steps[1, n] < by)) & ((x * dy < y * dx) == (dy > 0))
            side[n] = -side[n] if crosses else side[n]
    for n in range(count):
        closeness = one / (one + nearest[n] * np.float32(WALL_M**-2))
        out[n] *= one if side[n] < 0 else closeness * closeness
    return nearest


@subroutine
def through_wall(corners: FloatArray, a: FloatArray, b: FloatArray) -> bool:
    """Whether the line between two points leaves the floor and enters it again."""
    crossed = 0
    for wall in range(len(corners)):
        start, end = corners[wall - 1], corners[wall]
        dx, dy = end[0] - start[0], end[1] - start[1]
        length = math.hypot(dx, dy)
        a_in = ((a[1] - start[1]) * dx - (a[0] - start[0]) * dy) / length
        b_in = ((b[1] - start[1]) * dx - (b[0] - start[0]) * dy) / length
        if (a_in < -BEHIND_M) != (b_in < -BEHIND_M):
            share = min(max(a_in / (a_in - b_in), 0.0), 1.0)
            x, y = a[0] + share * (b[0] - a[0]), a[1] + share * (b[1] - a[1])
            along = ((x - start[0]) * dx + (y - start[1]) * dy) / length
            crossed += (0 < along < length) * (1 if 0 < share < 1 else 2 * (min(a_in, b_in) < -1))
    return crossed > 1
