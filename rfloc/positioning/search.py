"""A coarse search of the area for places worth refining: two rows of APs have mirror minima."""

import math

import numpy as np

from rfloc.kernels import kernel
from rfloc.positioning.likelihood import sight_line
from rfloc.positioning.links import (
    AP_X,
    AP_Y,
    AXIS_X,
    AXIS_Y,
    COSINE,
    COSINE_SIGMA,
    LINK,
    RANGE,
    RANGE_SIGMA,
)
from rfloc.units import FloatArray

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
        Up to STARTS states, best first, shape (start, 4); and the grid's step in metres.
    """
    xs, ys = _grid(table, area, has_offset)
    step_m = max(xs[1] - xs[0], ys[1] - ys[0])
    scores, offsets = np.empty((xs.size, ys.size)), np.zeros((xs.size, ys.size))
    errors = np.empty((len(table), 3))
    ranked = np.empty(len(table))
    for i, x in enumerate(xs):
        for j, y in enumerate(ys):
            for index, row in enumerate(table):
                distance, ux, uy, _ = sight_line(row, x, y, z_m)
                errors[index, 0] = row[RANGE] - distance
                errors[index, 1] = row[COSINE] - ux * row[AXIS_X] - uy * row[AXIS_Y]
                errors[index, 2] = distance
            if has_offset:
                offsets[i, j] = _common_offset(table, errors, ranked)
            scores[i, j] = _blurred_score(table, errors, offsets[i, j], step_m / 2)

    starts = np.empty((STARTS, 4))
    for start in range(STARTS):
        i, j = divmod(int(np.argmax(scores)), ys.size)
        starts[start, 0], starts[start, 1] = xs[i], ys[j]
        starts[start, 2], starts[start, 3] = z_m, offsets[i, j]
        scores[max(i - 1, 0) : i + 2, max(j - 1, 0) : j + 2] = -1.0
    return starts, step_m


@kernel
def _grid(table: FloatArray, area: FloatArray, has_offset: bool) -> tuple[FloatArray, FloatArray]:
    """Cell centres over the part of the area near these APs, so a larger site costs no more."""
    reach_m = REACH_M
    if not has_offset:
        reach_m = max(1.5 * table[:, RANGE].min(), REACH_M / 6)
    low, span = np.empty(2), np.empty(2)
    for axis, column in enumerate((AP_X, AP_Y)):
        low[axis] = max(area[axis, 0], table[:, column].min() - reach_m)
        span[axis] = min(area[axis, 1], table[:, column].max() + reach_m) - low[axis]
        if span[axis] <= 0:
            low[axis], span[axis] = area[axis, 0], area[axis, 1] - area[axis, 0]
    across = min(max(round(math.sqrt(CELLS * span[0] / span[1])), 3), CELLS // 3)
    along = CELLS // across
    return (
        low[0] + span[0] / across * (np.arange(across) + 0.5),
        low[1] + span[1] / along * (np.arange(along) + 0.5),
    )


@kernel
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


@kernel
def _blurred_score(table: FloatArray, errors: FloatArray, offset_m: float, blur_m: float) -> float:
    """A product of Cauchy kernels over the links, each at its best guess."""
    score, best = 1.0, 0.0
    for index, row in enumerate(table):
        range_error, cosine_error, distance = errors[index]
        range_misfit = (range_error - offset_m) ** 2 / (row[RANGE_SIGMA] ** 2 + blur_m**2)
        angle_misfit = cosine_error**2 / (row[COSINE_SIGMA] ** 2 + (blur_m / distance) ** 2)
        if range_error > offset_m:
            range_misfit /= 2
        best = max(best, 1 / ((1 + range_misfit) * (1 + angle_misfit)))
        if index + 1 == len(table) or table[index + 1, LINK] != row[LINK]:
            score *= best + 0.003
            best = 0.0
    return score
