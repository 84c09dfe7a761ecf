"""The default solver: a heavy-tailed fit to all ranges and angles, with the noise level unknown.

From each start, the fit is repeated down a ladder of noise scales, each rung starting from the
last. That anneals it past outliers. It also gives each rung's evidence, so the answer is an
average over starts and scales by how well each explains the data: 7 cm ranges and Wi-Fi's metres
need no setting, and doubt between two places shows in the covariance.
"""

import math
from typing import NamedTuple

import numpy as np

from rfloc.base.kernels import cholesky, cholesky_solve, kernel, subroutine
from rfloc.base.units import FloatArray
from rfloc.positioning.likelihood import Evaluation, evaluate, workspace
from rfloc.positioning.links import RANGE_SIGMA
from rfloc.positioning.optima import average, found_before
from rfloc.positioning.prior import Prior, add_prior

LOWEST_SCALE = 0.25
COARSEST_M = 4.0  # the noise at the top of the ladder, unless the search's grid is coarser
STEPS = 4  # of reweighted least squares, on each rung
ANGLE_PRIOR = 2.0  # the stated angle sigmas count as so many angles
BLUR_SIGMAS = 8.0  # optima this near, in the likely noise, are chance fits within one blur
HOPELESS = 25.0  # log-evidence below the best, at which a ladder that keeps falling is dropped


class Solution(NamedTuple):
    """What is known after the epoch.

    Attributes:
        state, covariance: Of (x, y, z, offset).
        log_evidence: Of the readings, less the constant of the prior's Gaussian.
        rival_share: The probability that the UE is at a different optimum altogether.
        rival_m: How far off the likeliest of those is.
        noise_m: A typical range's error: as stated, or as found if that is more.
        clear: How likely each reading is to be a clear, direct path.
    """

    state: FloatArray
    covariance: FloatArray
    log_evidence: float
    rival_share: float
    rival_m: float
    noise_m: float
    clear: FloatArray


def solve(table: FloatArray, prior: Prior, starts: FloatArray, blur_m: float) -> Solution:
    """Fit from `starts` (start, 4), which are good to about `blur_m`."""
    return Solution(*_solve(table, prior, starts, blur_m))


@kernel
def _solve(
    table: FloatArray, prior: Prior, starts: FloatArray, blur_m: float
) -> tuple[FloatArray, FloatArray, float, float, float, float, FloatArray]:
    typical_m = _typical_sigma_m(table)
    rungs = max(int(math.log2(max(COARSEST_M, blur_m) / typical_m / LOWEST_SCALE)) + 2, 4)
    # One optimum per ladder and rung. A first ladder takes the best start down from the very top,
    # in case the noise is that large; the others begin below the blur, to keep to their own basins.
    slots = (len(starts) + 1) * rungs
    states, lowers = np.zeros((slots, 4)), np.zeros((slots, 4, 4))
    evidence, angle_scales = np.zeros(slots), np.zeros(slots)
    evidence.fill(-math.inf)
    work, state = workspace(len(table)), np.zeros(4)
    best = 0
    for ladder in range(len(starts) + 1):
        for i in range(4):
            state[i] = starts[max(ladder - 1, 0), i]
        angle_scale, previous = 4.0, -math.inf
        for rung in range(rungs):
            scale, slot = _scale(rung, rungs), ladder * rungs + rung
            if ladder and scale * typical_m > blur_m / 2 and rung < rungs - 3:
                continue
            fit, angle_scale, lower = _fit(table, prior, state, scale, angle_scale, work)
            if found_before(states, evidence, lower, state, slot, rungs):
                break
            fit -= 1.5 * math.log(1 + (math.log(scale) / prior.scale_width) ** 2 / 2)
            evidence[slot], angle_scales[slot] = fit, angle_scale
            for i in range(4):
                states[slot, i] = state[i]
                for j in range(4):
                    lowers[slot, i, j] = lower[i, j]
            best = slot if fit > evidence[best] else best
            if fit < previous and fit < evidence[best] - HOPELESS:
                break
            previous = fit
    weights = weighted = 0.0
    for slot in range(slots):
        weight = math.exp(evidence[slot] - evidence[best])
        weights, weighted = weights + weight, weighted + weight * _scale(slot % rungs, rungs)
    noise_m = typical_m * weighted / weights
    evaluate(table, states[best], _scale(best % rungs, rungs), angle_scales[best], work)
    mean, covariance, total, rival_share, rival_m = average(
        states, lowers, evidence, BLUR_SIGMAS * noise_m
    )
    noise_m = max(noise_m, typical_m)
    return mean, covariance, total, rival_share, rival_m, noise_m, work.clear


@subroutine
def _scale(rung: int, rungs: int) -> float:
    """Each rung halves the one above."""
    return LOWEST_SCALE * (1 << (rungs - 1 - rung))


@subroutine
def _typical_sigma_m(table: FloatArray) -> float:
    """The geometric mean of the range sigmas."""
    total, count = 0.0, 0
    for row in table:
        if row[RANGE_SIGMA] < math.inf:
            total, count = total + math.log(row[RANGE_SIGMA]), count + 1
    return math.exp(total / count) if count else 1.0


@subroutine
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
        fit += add_prior(prior, state, work)
        fit -= ANGLE_PRIOR * (math.log(angle_scale) + 0.5 / angle_scale**2) if angles else 0.0
        lower = cholesky(work.normal)
        step = cholesky_solve(lower, work.gradient)
        gain = 0.0
        for i in range(4):
            state[i] += step[i]
            gain += step[i] * work.gradient[i] / 2
        before = angle_scale
        angle_scale = math.sqrt((ANGLE_PRIOR + squares) / (ANGLE_PRIOR + max(angles - 1, 0.0)))
        if gain < 0.005 and abs(angle_scale / before - 1) < 0.15:
            break
    for i in range(4):
        fit -= math.log(lower[i, i])
    return fit + gain, angle_scale, lower
