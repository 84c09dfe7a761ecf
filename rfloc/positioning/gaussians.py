"""Weighted Gaussians over a UE's state, each in one square array that kernels can pass about.

Rows and columns up to STATE hold the covariance, the row MEAN holds the mean, and the corner holds
the logarithm of the weight, which is -inf in an empty one. An epoch measures the first SEEN parts.
"""

import math

import numpy as np

from rfloc.base.kernels import subroutine
from rfloc.base.units import FloatArray

X, Y, Z, OFFSET, VX, VY = range(6)  # the offset is common to all of an epoch's ranges
SEEN, STATE = 4, 6
MEAN = STATE
FREE_M2 = 1e8  # the variance of what is not known at all

# The cost of a merge is the information that it loses. Two halves of one Gaussian cost 0.51.
ONE_PLACE = 0.55
NEGLIGIBLE = -12.0  # the log weight under which a rival is forgotten


@subroutine
def empty(count: int) -> FloatArray:
    gaussians = np.zeros((count, STATE + 1, STATE + 1))
    for gaussian in gaussians:
        gaussian[MEAN, MEAN] = -math.inf
    return gaussians


@subroutine
def assign(target: FloatArray, source: FloatArray) -> None:
    for i in range(STATE + 1):
        for j in range(STATE + 1):
            target[i, j] = source[i, j]


@subroutine
def log_sum(one: float, other: float) -> float:
    high = max(one, other)
    return high + math.log1p(math.exp(min(one, other) - high)) if high > -math.inf else high


@subroutine
def absorb(target: FloatArray, source: FloatArray, log_factor: float) -> None:
    """Give `target` the weight, mean and covariance of both, with `source` reweighted."""
    log_weight = source[MEAN, MEAN] + log_factor
    if not log_weight > -math.inf:
        return
    target[MEAN, MEAN] = total = log_sum(target[MEAN, MEAN], log_weight)
    share = math.exp(log_weight - total)
    for i in range(STATE):
        for j in range(STATE):
            apart = (source[MEAN, i] - target[MEAN, i]) * (source[MEAN, j] - target[MEAN, j])
            target[i, j] = (1 - share) * (target[i, j] + share * apart) + share * source[i, j]
    for i in range(STATE):
        target[MEAN, i] = (1 - share) * target[MEAN, i] + share * source[MEAN, i]


@subroutine
def whitener(gaussian: FloatArray) -> tuple[FloatArray, FloatArray, float]:
    """For the seen parts' covariance L L': L, its inverse, and the log-determinant of L."""
    lower, inverse, log_size = np.zeros((SEEN, SEEN)), np.zeros((SEEN, SEEN)), 0.0
    for row in range(SEEN):
        for column in range(row + 1):
            rest = gaussian[row, column]
            for k in range(column):
                rest -= lower[row, k] * lower[column, k]
            if column < row:
                lower[row, column] = rest / lower[column, column]
            else:
                lower[row, row] = math.sqrt(max(rest, 1e-9 * gaussian[row, row], 1e-12))
        log_size += math.log(lower[row, row])
        inverse[row, row] = 1 / lower[row, row]
        for column in range(row):
            for k in range(column, row):
                inverse[row, column] -= lower[row, k] * inverse[k, column] / lower[row, row]
    return lower, inverse, log_size


@subroutine
def infer_velocity(posterior: FloatArray, prior: FloatArray) -> None:
    """Fill in the velocity that goes with the seen parts of `posterior`, as `prior` ties them."""
    inverse, gain = whitener(prior)[1], np.zeros((STATE, SEEN))
    for v in range(SEEN, STATE):
        for k in range(SEEN):
            along = 0.0
            for j in range(k + 1):
                along += prior[v, j] * inverse[k, j]
            for j in range(k + 1):
                gain[v, j] += along * inverse[k, j]
        posterior[MEAN, v] = prior[MEAN, v]
        for i in range(SEEN):
            posterior[MEAN, v] += gain[v, i] * (posterior[MEAN, i] - prior[MEAN, i])
            shared = 0.0
            for j in range(SEEN):
                shared += gain[v, j] * posterior[j, i]
            posterior[v, i] = posterior[i, v] = shared
    for v in range(SEEN, STATE):
        for w in range(SEEN, STATE):
            posterior[v, w] = prior[v, w]
            for i in range(SEEN):
                posterior[v, w] += gain[v, i] * (posterior[i, w] - prior[i, w])


@subroutine
def _merge_cost(one: FloatArray, other: FloatArray) -> float:
    """How far apart two places are against their own sizes, as if they were equally likely."""
    xx, yy = (one[X, X] + other[X, X]) / 2, (one[Y, Y] + other[Y, Y]) / 2
    xy = (one[X, Y] + other[X, Y]) / 2
    dx, dy = (one[MEAN, X] - other[MEAN, X]) / 2, (one[MEAN, Y] - other[MEAN, Y]) / 2
    apart = (yy * dx * dx - 2 * xy * dx * dy + xx * dy * dy) / max(xx * yy - xy * xy, 1e-30)
    return math.log1p(max(apart, 0.0)) / 2


@subroutine
def reduced(gaussians: FloatArray, most: int) -> FloatArray:
    """At most so many distinct places, the likeliest first, with weights that add up to 1."""
    total = -math.inf
    for gaussian in gaussians:
        total = log_sum(total, gaussian[MEAN, MEAN])
    kept, count = empty(most), 0
    for _ in range(len(gaussians)):
        best = gaussians[0]
        for index in range(len(gaussians)):
            best = gaussians[index] if gaussians[index, MEAN, MEAN] > best[MEAN, MEAN] else best
        if not best[MEAN, MEAN] - total > NEGLIGIBLE:
            break
        nearest, least = 0, math.inf
        for index in range(count):
            cost = _merge_cost(kept[index], best)
            if cost < least:
                nearest, least = index, cost
        if least > ONE_PLACE and count < most:
            absorb(kept[count], best, -total)
            count += 1
        elif least <= ONE_PLACE or best[MEAN, MEAN] - total > NEGLIGIBLE / 3:
            absorb(kept[nearest], best, -total)
        best[MEAN, MEAN] = -math.inf
    return kept[:count]
