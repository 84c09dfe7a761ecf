"""The default solver: a heavy-tailed fit to all ranges and angles, with the noise level unknown.

From each start, the fit is repeated down a ladder of noise scales, each rung starting from the
last. That anneals it past outliers. It also gives each rung's evidence, so the answer is an
average over starts and scales by how well each explains the data: 7 cm ranges and Wi-Fi's metres
need no setting, and doubt between two places shows in the covariance.
"""

import math
from typing import NamedTuple

import numpy as np

from rfloc.kernels import cholesky, cholesky_solve, inverse_column, kernel
from rfloc.positioning.likelihood import Evaluation, evaluate, workspace
from rfloc.positioning.links import RANGE_SIGMA, X, Y
from rfloc.units import FloatArray

RUNG = 2.0  # the ratio of one noise scale to the next
LOWEST_SCALE = 0.25
COARSEST_M = 4.0  # the noise at the top of the ladder, unless the search's grid is coarser
STEPS = 4  # of reweighted least squares, on each rung
ANGLE_PRIOR = 2.0  # the stated angle sigmas count as so many angles
WALL_M = 0.3  # how softly the area's edge pushes back
HOPELESS = 25.0  # log-evidence below the best, at which a ladder that keeps falling is dropped


class Prior(NamedTuple):
    """What is known before the epoch.

    Attributes:
        mean, information: A Gaussian over (x, y, z, offset); shapes (4,) and (4, 4).
        area: The lowest and highest x and y, shape (2, 2).
        scale_width: By how many factors of e the stated range sigmas may well be wrong.
    """

    mean: FloatArray
    information: FloatArray
    area: FloatArray
    scale_width: float


class Solution(NamedTuple):
    """Attributes:
    state, covariance: Of (x, y, z, offset).
    log_evidence: Of the readings, less the constant of the prior's Gaussian.
    rival_share: The probability that the UE is at a different optimum altogether.
    rival_m: How far off the likeliest of those is.
    clear: How likely each reading is to be a clear, direct path.
    """

    state: FloatArray
    covariance: FloatArray
    log_evidence: float
    rival_share: float
    rival_m: float
    clear: FloatArray


def solve(table: FloatArray, prior: Prior, starts: FloatArray, blur_m: float) -> Solution:
    """Fit from `starts` (start, 4), which are good to about `blur_m`."""
    return Solution(*_solve(table, prior, starts, blur_m))


@kernel
def _solve(
    table: FloatArray, prior: Prior, starts: FloatArray, blur_m: float
) -> tuple[FloatArray, FloatArray, float, float, float, FloatArray]:
    typical_m = _typical_sigma_m(table)
    top = max(COARSEST_M, blur_m) / typical_m
    rungs = max(math.ceil(math.log(top / LOWEST_SCALE) / math.log(RUNG)) + 1, 4)
    scales = LOWEST_SCALE * RUNG ** np.arange(rungs - 1.0, -1.0, -1.0)
    # One optimum per start and rung.
    states = np.zeros((len(starts) * rungs, 4))
    lowers = np.zeros((len(states), 4, 4))
    angle_scales = np.ones(len(states))
    evidence = np.full(len(states), -np.inf)
    work = workspace(len(table))
    for start in range(len(starts)):
        state, angle_scale, previous = starts[start].copy(), 8.0, -np.inf
        for rung, scale in enumerate(scales):
            # The best start alone climbs above the blur, where all would meet anyway.
            if start and scale * typical_m > blur_m / 2 and rung < rungs - 3:
                continue
            slot = start * rungs + rung
            fit, angle_scale, lower = _fit(table, prior, state, scale, angle_scale, work)
            if _found_before(states, evidence, lower, state, slot, rungs):
                break
            fit -= 1.5 * math.log(1 + (math.log(scale) / prior.scale_width) ** 2 / 2)
            evidence[slot], angle_scales[slot] = fit, angle_scale
            states[slot], lowers[slot] = state, lower
            if fit < previous and fit < evidence.max() - HOPELESS:
                break
            previous = fit
    best = int(np.argmax(evidence))
    evaluate(table, states[best], scales[best % rungs], angle_scales[best], work)
    mean, covariance, total, rival_share, rival_m = _average(states, lowers, evidence)
    return mean, covariance, total, rival_share, rival_m, work.clear


@kernel
def _typical_sigma_m(table: FloatArray) -> float:
    """The geometric mean of the range sigmas."""
    total, count = 0.0, 0
    for sigma in table[:, RANGE_SIGMA]:
        if sigma < math.inf:
            total, count = total + math.log(sigma), count + 1
    return math.exp(total / count) if count else 1.0


@kernel
def _fit(
    table: FloatArray,
    prior: Prior,
    state: FloatArray,
    scale: float,
    angle_scale: float,
    work: Evaluation,
) -> tuple[float, float, FloatArray]:
    """Move `state` to the optimum at one noise scale.

    Returns:
        Laplace's log-evidence, the angles' re-estimated scale, and the Cholesky factor of the
        information matrix.
    """
    for _ in range(STEPS):
        fit, angles, squares = evaluate(table, state, scale, angle_scale, work)
        fit += _add_prior(prior, state, work)
        fit -= ANGLE_PRIOR * (math.log(angle_scale) + 0.5 / angle_scale**2) if angles else 0.0
        lower = cholesky(work.normal)
        step = cholesky_solve(lower, work.gradient)
        gain = 0.0
        for i in range(4):
            state[i] += step[i]
            gain += step[i] * work.gradient[i] / 2
        before, angle_scale = (
            angle_scale,
            math.sqrt((ANGLE_PRIOR + squares) / (ANGLE_PRIOR + max(angles - 1, 0.0))),
        )
        if gain < 0.005 and abs(angle_scale / before - 1) < 0.15:
            break
    for i in range(4):
        fit -= math.log(lower[i, i])
    return fit + gain, angle_scale, lower


@kernel
def _add_prior(prior: Prior, state: FloatArray, work: Evaluation) -> float:
    """Add the Gaussian and the area's walls to the normal equations; return their log-density."""
    log_density = 0.0
    for i in range(4):
        for j in range(4):
            pull = prior.information[i, j] * (prior.mean[j] - state[j])
            work.normal[i, j] += prior.information[i, j]
            work.gradient[i] += pull
            log_density -= pull * (prior.mean[i] - state[i]) / 2
    for axis in (X, Y):
        outside = state[axis] - min(max(state[axis], prior.area[axis, 0]), prior.area[axis, 1])
        if outside:
            weight = 4 / (WALL_M**2 + outside**2)
            work.normal[axis, axis] += weight
            work.gradient[axis] -= weight * outside
            log_density -= 2 * math.log(1 + (outside / WALL_M) ** 2)
    return log_density


@kernel
def _sigmas_apart(lower: FloatArray, a: FloatArray, b: FloatArray) -> float:
    total = 0.0
    for column in range(4):
        along = 0.0
        for row in range(column, 4):
            along += lower[row, column] * (a[row] - b[row])
        total += along * along
    return math.sqrt(total)


@kernel
def _found_before(
    states: FloatArray,
    evidence: FloatArray,
    lower: FloatArray,
    state: FloatArray,
    slot: int,
    rungs: int,
) -> bool:
    """Whether an earlier start reached this optimum on this rung, and so all below it."""
    for other in range(slot % rungs, slot, rungs):
        if evidence[other] > -np.inf and _sigmas_apart(lower, state, states[other]) < 1:
            return True
    return False


@kernel
def _average(
    states: FloatArray, lowers: FloatArray, evidence: FloatArray
) -> tuple[FloatArray, FloatArray, float, float, float]:
    """The mean of the optima near the best, the spread of all about it, and the rest's share."""
    best = int(np.argmax(evidence))
    weights = np.exp(evidence - evidence[best])
    total = weights.sum()
    weights /= total
    mean, near = np.zeros(4), 0.0
    rival_weight = rival_m = 0.0
    for slot, weight in enumerate(weights):
        if weight < 1e-4:
            continue
        state = states[slot]
        apart = _sigmas_apart(lowers[slot], state, states[best])
        if min(apart, _sigmas_apart(lowers[best], state, states[best])) < 4:
            near += weight
            for i in range(4):
                mean[i] += weight * state[i]
        elif weight > rival_weight:
            rival_weight = weight
            rival_m = math.hypot(state[X] - states[best, X], state[Y] - states[best, Y])
    mean /= near

    covariance = np.zeros((4, 4))
    for slot, weight in enumerate(weights):
        if weight < 1e-4:
            continue
        for i in range(4):
            column = inverse_column(lowers[slot], i)
            for j in range(4):
                spread = (states[slot, i] - mean[i]) * (states[slot, j] - mean[j])
                covariance[i, j] += weight * (column[j] + spread)
    return mean, covariance, evidence[best] + math.log(total), 1 - near, rival_m
