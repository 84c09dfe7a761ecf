"""Look over the whole floor for a UE: at a track's start, and for rivals that no track holds."""

import math

import numpy as np

from rfloc.base.kernels import argmax, subroutine
from rfloc.base.units import FloatArray
from rfloc.positioning.evidence import AP, FIRST, RANGE, RANGED, Evidence
from rfloc.positioning.gaussians import FREE_M2, MEAN, OFFSET, X, Y, Z, assign, empty
from rfloc.positioning.likelihood import likelihoods
from rfloc.positioning.sampling import RUNGS, Problem, blur_m, rung_of, update

CELLS = 400
REACH_M = 30.0  # beyond the APs that heard it, a UE is looked for this far, or as far as its ranges
STARTS = 5
COARSEST_M = 4.0  # the largest error of ranges that is allowed for, unless the grid is coarser


@subroutine
def search(problem: Problem, prior: FloatArray, sigma_m: float, by_rung: FloatArray) -> FloatArray:
    """The posterior of a UE that may be anywhere on the floor, as STARTS + 1 Gaussians.

    Args:
        prior: Its place is left open.
        sigma_m: A typical link's.
    """
    starts, whole, step_m = _starts(problem, prior, sigma_m)
    priors, rung = empty(1), min(rung_of(step_m / 2), RUNGS - 2)
    assign(priors[0], prior)
    # From a Gaussian too wide to matter, to an even spread over what was searched.
    priors[0, MEAN, X], priors[0, MEAN, Y] = whole[0, MEAN, X], whole[0, MEAN, Y]
    priors[0, MEAN, MEAN] += math.log(math.tau * FREE_M2 / (CELLS * step_m**2))
    found = empty(STARTS + 1)
    fine = update(problem, priors, starts, (rung, 0), by_rung)
    coarse = update(problem, priors, whole, (max(rung_of(COARSEST_M), rung + 1), rung + 1), by_rung)
    for index in range(STARTS):
        assign(found[index], fine[index])
    assign(found[STARTS], coarse[0])
    return found


@subroutine
def _starts(
    problem: Problem, prior: FloatArray, sigma_m: float
) -> tuple[FloatArray, FloatArray, float]:
    """Clouds at the best cells of a grid, one cloud over all of it, and the grid's step."""
    evidence, has_offset = problem.evidence, prior[OFFSET, OFFSET] == FREE_M2
    left_m, width_m = _span(evidence, problem.corners, X, has_offset)
    bottom_m, depth_m = _span(evidence, problem.corners, Y, has_offset)
    columns = min(max(int(math.sqrt(CELLS * width_m / depth_m)), 3), CELLS // 3)
    rows = CELLS // columns
    step_x, step_y = width_m / columns, depth_m / rows
    step_m = math.sqrt(width_m * depth_m / CELLS)

    whole, steps = empty(1), np.zeros((4, columns * rows), np.float32)
    assign(whole[0], prior)
    centre = whole[0, MEAN]
    centre[X], centre[Y], centre[MEAN] = left_m + width_m / 2, bottom_m + depth_m / 2, 0.0
    whole[0, X, X], whole[0, Y, Y] = width_m**2 / 12, depth_m**2 / 12
    if has_offset:
        centre[OFFSET] = common_offset_m(evidence, centre[X], centre[Y], centre[Z])
        whole[0, OFFSET, OFFSET] = (width_m**2 + depth_m**2) / 24 + sigma_m**2
    for cell in range(columns * rows):
        x_m, y_m = left_m + (cell // rows + 0.5) * step_x, bottom_m + (cell % rows + 0.5) * step_y
        steps[X, cell], steps[Y, cell] = x_m - centre[X], y_m - centre[Y]
        if has_offset:
            steps[OFFSET, cell] = common_offset_m(evidence, x_m, y_m, centre[Z]) - centre[OFFSET]
    scores, odds = likelihoods(
        evidence, problem.corners, centre, steps, blur_m(rung_of(max(step_x, step_y) / 3))
    )
    for cell in range(len(scores)):
        scores[cell] *= max(odds[cell], 1e-3)

    starts = empty(STARTS)
    for number in range(STARTS):
        start, best = starts[number], argmax(scores)
        assign(start, whole[0])
        for i in range(4):
            start[MEAN, i] += steps[i, best]
        start[X, X], start[Y, Y] = step_x**2, step_y**2
        if has_offset:
            start[OFFSET, OFFSET] = step_m**2 + sigma_m**2
        for cell in range(len(scores)):
            apart = abs(steps[X, cell] - steps[X, best]) / step_x
            if apart + abs(steps[Y, cell] - steps[Y, best]) / step_y < 2.5:
                scores[cell] = -1.0
    return starts, whole, step_m


@subroutine
def _span(
    evidence: Evidence, corners: FloatArray, axis: int, has_offset: bool
) -> tuple[float, float]:
    """The start and length of the floor's part near these APs, so a larger site costs no more."""
    first_m, last_m, low_m, high_m, shortest_m = math.inf, -math.inf, math.inf, -math.inf, math.inf
    for corner in corners:
        first_m, last_m = min(first_m, corner[axis]), max(last_m, corner[axis])
    for link in evidence.links:
        low_m, high_m = min(low_m, link[AP + axis]), max(high_m, link[AP + axis])
        if link[RANGED]:
            shortest_m = min(shortest_m, evidence.guesses[int(link[FIRST]), RANGE])
    reach_m = REACH_M if has_offset else max(1.5 * shortest_m, REACH_M / 6)
    low_m, high_m = max(low_m - reach_m, first_m), min(high_m + reach_m, last_m)
    if high_m <= low_m:
        low_m, high_m = first_m, last_m
    return low_m, high_m - low_m


@subroutine
def common_offset_m(evidence: Evidence, x_m: float, y_m: float, z_m: float) -> float:
    """A little below the median of the links' range errors there, as blocked ones are all long."""
    ranked, count = np.empty(len(evidence.links)), 0
    for link in evidence.links:
        if link[RANGED]:
            square_m2 = (
                (x_m - link[AP]) ** 2 + (y_m - link[AP + 1]) ** 2 + (z_m - link[AP + 2]) ** 2
            )
            error_m = evidence.guesses[int(link[FIRST]), RANGE] - math.sqrt(square_m2)
            place = count
            while place and ranked[place - 1] > error_m:
                ranked[place] = ranked[place - 1]
                place -= 1
            ranked[place] = error_m
            count += 1
    return float(ranked[2 * count // 5]) if count else 0.0
