"""A coarse search of the area for places worth refining: two rows of APs have mirror minima."""

import math

import numpy as np

from rfloc.base.kernels import argmax, kernel, subroutine
from rfloc.base.units import FloatArray
from rfloc.positioning.likelihood import sight_line
from rfloc.positioning.links import (
    AP_X,
    AXIS_X,
    AXIS_Y,
    COSINE,
    COSINE_SIGMA,
    LINK,
    OFFSET,
    RANGE,
    RANGE_SIGMA,
    X,
    Y,
    Z,
)

CELLS = 300
REACH_M = 30.0  # beyond the APs that heard it, a UE is looked for this far, or as far as its ranges
STARTS = 4


@kernel
def coarse_search(
    table: FloatArray, area: FloatArray, z_m: float, has_offset: bool
) -> tuple[FloatArray, float]:
    """The best local optima of a blurred likelihood on a grid.

    Args:
        area: The lowest and highest x and y, shape (2, 2).

    Returns:
        STARTS states, best first, shape (start, 4); and the grid's step in metres.
    """
    left_m, width_m = _span(table, area, 0, has_offset)
    bottom_m, depth_m = _span(table, area, 1, has_offset)
    columns = min(max(int(math.sqrt(CELLS * width_m / depth_m)), 3), CELLS // 3)
    rows = CELLS // columns
    step_x, step_y = width_m / columns, depth_m / rows
    step_m = max(step_x, step_y)

    cells, scores = np.zeros((columns * rows, 4)), np.zeros(columns * rows)
    errors, ranked = np.zeros((len(table), 3)), np.zeros(len(table))
    for cell in range(len(cells)):
        x, y = left_m + (cell // rows + 0.5) * step_x, bottom_m + (cell % rows + 0.5) * step_y
        for index in range(len(table)):
            distance, ux, uy, _ = sight_line(table[index], x, y, z_m)
            errors[index, 0] = table[index, RANGE] - distance
            errors[index, 1] = (
                table[index, COSINE] - ux * table[index, AXIS_X] - uy * table[index, AXIS_Y]
            )
            errors[index, 2] = distance
        offset_m = _common_offset(table, errors, ranked) if has_offset else 0.0
        cells[cell, X], cells[cell, Y], cells[cell, Z], cells[cell, OFFSET] = x, y, z_m, offset_m
        scores[cell] = _blurred_score(table, errors, offset_m, step_m / 2)

    starts = np.zeros((STARTS, 4))
    for start in range(STARTS):
        best = argmax(scores)
        for i in range(4):
            starts[start, i] = cells[best, i]
        for cell in range(len(cells)):
            if abs(cells[cell, X] - cells[best, X]) + abs(cells[cell, Y] - cells[best, Y]) < 1.1 * (
                step_x + step_y
            ):
                scores[cell] = -1.0
    return starts, step_m


@subroutine
def _span(table: FloatArray, area: FloatArray, axis: int, has_offset: bool) -> tuple[float, float]:
    """The start and length of the area's part near these APs, so a larger site costs no more."""
    low_m, high_m, shortest_m = math.inf, -math.inf, math.inf
    for row in table:
        low_m, high_m = min(low_m, row[AP_X + axis]), max(high_m, row[AP_X + axis])
        if row[RANGE_SIGMA] < math.inf:
            shortest_m = min(shortest_m, row[RANGE])
    reach_m = REACH_M if has_offset else max(1.5 * shortest_m, REACH_M / 6)
    low_m, high_m = max(low_m - reach_m, area[axis, 0]), min(high_m + reach_m, area[axis, 1])
    if high_m <= low_m:
        low_m, high_m = area[axis, 0], area[axis, 1]
    return low_m, high_m - low_m


@subroutine
def _common_offset(table: FloatArray, errors: FloatArray, ranked: FloatArray) -> float:
    """A little below the median of the links' range errors, as blocked ones are all long."""
    count = 0
    for index, row in enumerate(table):
        if row[RANGE_SIGMA] < math.inf and (index == 0 or table[index - 1, LINK] != row[LINK]):
            place = count
            while place and ranked[place - 1] > errors[index, 0]:
                ranked[place] = ranked[place - 1]
                place -= 1
            ranked[place] = errors[index, 0]
            count += 1
    return float(ranked[2 * count // 5]) if count else 0.0


@subroutine
def _blurred_score(table: FloatArray, errors: FloatArray, offset_m: float, blur_m: float) -> float:
    """A product of Cauchy kernels over the links, each at its best guess."""
    score, best = 1.0, 0.0
    for index, row in enumerate(table):
        range_error, cosine_error, distance = errors[index, 0], errors[index, 1], errors[index, 2]
        range_misfit = (range_error - offset_m) ** 2 / (row[RANGE_SIGMA] ** 2 + blur_m**2)
        angle_misfit = cosine_error**2 / (row[COSINE_SIGMA] ** 2 + (blur_m / distance) ** 2)
        if range_error > offset_m:
            range_misfit /= 2
        best = max(best, 1 / ((1 + range_misfit) * (1 + angle_misfit)))
        if index + 1 == len(table) or table[index + 1, LINK] != row[LINK]:
            score *= best + 0.003
            best = 0.0
    return score
