"""Compare and average the optima that the robust fit finds.

Each has a slot in three arrays: its state (slot, 4), the Cholesky factor of its information matrix
(slot, 4, 4), and its log-evidence (slot,), which is -inf where the slot is empty.
"""

import math

import numpy as np

from rfloc.base.kernels import argmax, inverse_column, subroutine
from rfloc.base.units import FloatArray
from rfloc.positioning.links import X, Y

SAME_BASIN = 4.0  # sigmas apart, by either optimum's covariance
NEGLIGIBLE = 1e-4  # of the probability


@subroutine
def _sigmas_apart(lower: FloatArray, a: FloatArray, b: FloatArray) -> float:
    total = 0.0
    for column in range(4):
        along = 0.0
        for row in range(column, 4):
            along += lower[row, column] * (a[row] - b[row])
        total += along * along
    return math.sqrt(total)


@subroutine
def found_before(
    states: FloatArray,
    evidence: FloatArray,
    lower: FloatArray,
    state: FloatArray,
    slot: int,
    rungs: int,
) -> bool:
    """Whether an earlier start reached this optimum on this rung, and so all below it."""
    for other in range(slot % rungs, slot, rungs):
        if evidence[other] > -math.inf and _sigmas_apart(lower, state, states[other]) < 1:
            return True
    return False


@subroutine
def average(
    states: FloatArray, lowers: FloatArray, evidence: FloatArray, near_m: float
) -> tuple[FloatArray, FloatArray, float, float, float]:
    """The mean of the optima near the best, the spread of all about it, and the rest's share."""
    best = argmax(evidence)
    total = 0.0
    for value in evidence:
        total += math.exp(value - evidence[best])
    mean, near = np.zeros(4), 0.0
    rival_weight = rival_m = 0.0
    for slot in range(evidence.size):
        weight = math.exp(evidence[slot] - evidence[best]) / total
        if weight < NEGLIGIBLE:
            continue
        state = states[slot]
        apart = _sigmas_apart(lowers[slot], state, states[best])
        apart_m = math.hypot(state[X] - states[best, X], state[Y] - states[best, Y])
        if (
            apart_m < near_m
            or min(apart, _sigmas_apart(lowers[best], state, states[best])) < SAME_BASIN
        ):
            near += weight
            for i in range(4):
                mean[i] += weight * state[i]
        elif weight > rival_weight:
            rival_weight, rival_m = weight, apart_m
    for i in range(4):
        mean[i] /= near

    covariance = np.zeros((4, 4))
    for slot in range(evidence.size):
        weight = math.exp(evidence[slot] - evidence[best]) / total
        if weight < NEGLIGIBLE:
            continue
        for i in range(4):
            column = inverse_column(lowers[slot], i)
            for j in range(4):
                spread = (states[slot, i] - mean[i]) * (states[slot, j] - mean[j])
                covariance[i, j] += weight * (column[j] + spread)
    return mean, covariance, evidence[best] + math.log(total), 1 - near, rival_m
