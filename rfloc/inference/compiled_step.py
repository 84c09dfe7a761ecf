"""`step` again, in loops: NumPy's overhead on such small arrays is most of a fix's time.

This is a copy, and not the model. To change the model, edit `rfloc.model` alone: `fastest` sees
that the two no longer agree, and takes the plain one.
"""

import math
from typing import NamedTuple

import numpy as np

from rfloc.array.aperture import NEAREST_M
from rfloc.base.kernels import kernel, subroutine
from rfloc.base.units import FloatArray
from rfloc.inference.gaussians import Gaussians
from rfloc.inference.problem import Problem
from rfloc.inference.step import Guesses, Posterior
from rfloc.model.geometry import OFFSET, POSE, RANGE
from rfloc.model.link import GROWTH_RANGE_M, Measurements, student_peak
from rfloc.model.motion import STATE


class _Model(NamedTuple):
    """The parameters that a step uses, in a form that Numba takes."""

    freedom: float
    student_peak: float
    blocked_share: float
    walled_share: float
    detour_m: float
    blocked_cosine: float
    nonsense: float
    clearance: float
    wall_m: float


class _Walls(NamedTuple):
    """Likewise, of the floor."""

    normals: FloatArray
    levels_m: FloatArray
    reaches_m: FloatArray


class _Link(NamedTuple):
    """Room for one link's sums. Each is by quantity, and `slopes` then by part of the pose."""

    expected: FloatArray
    added: FloatArray
    errors: FloatArray
    precisions: FloatArray
    scores: FloatArray
    weights: FloatArray
    slopes: FloatArray


def compiled_step(
    problem: Problem, links: Measurements, priors: Gaussians, guesses: Guesses
) -> Posterior:
    given, count = problem.model, len(priors.means)
    model = _Model(
        float(given.freedom),
        student_peak(given.freedom),
        float(given.blocked_share),
        float(given.walled_share),
        float(given.detour_m),
        float(given.blocked_cosine),
        float(given.nonsense),
        float(given.clearance),
        float(given.wall_m),
    )
    found = Posterior(
        Gaussians(priors.log_weights.copy(), guesses.states.copy(), priors.covariances.copy()),
        np.zeros((count, POSE, POSE)),
        np.zeros((count, len(links.late_m))),
        np.zeros(count),
        np.zeros(count),
    )
    walls = _Walls(problem.floor.normals, problem.floor.levels_m, problem.floor.reaches_m)
    _step(model, walls, problem.mover.free_offset, links, priors.means, guesses, found)
    return found


@kernel
def _step(
    model: _Model,
    walls: _Walls,
    free_offset: bool,
    links: Measurements,
    means: FloatArray,
    guesses: Guesses,
    found: Posterior,
) -> None:
    """`found` starts as the priors, but at the guesses' states."""
    rows, pulls = np.zeros((6, POSE)), np.zeros((2, STATE))[0]
    sums = _Link(rows[0], rows[1], rows[2], rows[3], rows[4], rows[5], np.zeros((POSE, POSE)))
    for index in range(len(means)):
        state, matrix = found.gaussians.means[index], found.gaussians.covariances[index]
        information, share = found.information[index], guesses.share
        log_size, surprise, fit = _invert(matrix), 0.0, 0.0
        for i in range(STATE):
            pulls[i] = 0.0
            for j in range(STATE):
                pulls[i] += matrix[i, j] * (means[index, j] - state[j])
            surprise += pulls[i] * (means[index, i] - state[i]) / 2

        for link in range(len(links.late_m)):
            distance_m = _sight(links, link, guesses, index, sums)
            blocked = model.walled_share if guesses.walled[link, index] else model.blocked_share
            likelihood, height, found.clear[index, link] = _weigh(model, links, link, blocked, sums)
            fit += math.log(likelihood)
            found.misfits[index] += math.log(height / likelihood)
            _add(sums, len(links.typical), share, pulls, information)
            for i in range(OFFSET):
                information[i, i] += abs(sums.scores[RANGE]) / (distance_m + NEAREST_M)
        for i in range(POSE):
            for j in range(POSE):
                matrix[i, j] += share * information[i, j]

        fit += _push(model, walls, guesses, index, pulls, matrix)

        log_size += _invert(matrix)
        for i in range(STATE):
            for j in range(STATE):
                state[i] += matrix[i, j] * pulls[j]
                found.lengths[index] += pulls[i] * matrix[i, j] * pulls[j]
        surprise -= found.lengths[index] / 2
        if free_offset:
            log_size -= (1 - share) * math.log(information[OFFSET, OFFSET] + 1e-9)
        found.gaussians.log_weights[index] += share * fit - surprise - log_size / 2
        found.misfits[index] += surprise


@subroutine
def _sight(links: Measurements, link: int, guesses: Guesses, index: int, sums: _Link) -> float:
    """Fill in what is expected, its slopes and its added variances; return the distance."""
    state, axes, slopes = guesses.states[index], links.geometry.axes, sums.slopes
    square_m2, off_m2 = 1e-12, guesses.off_m * guesses.off_m
    for i in range(OFFSET):
        slopes[RANGE, i] = state[i] - links.geometry.places_m[i, link]
        square_m2 += slopes[RANGE, i] * slopes[RANGE, i]
    distance_m, sideways = math.sqrt(square_m2), 0.0
    for i in range(OFFSET):
        slopes[RANGE, i] /= distance_m
    slopes[RANGE, OFFSET] = 1.0
    for axis in range(len(axes)):
        cosine = 0.0
        for i in range(OFFSET):
            cosine += axes[axis, i, link] * slopes[RANGE, i]
        for i in range(OFFSET):
            slopes[1 + axis, i] = (axes[axis, i, link] - cosine * slopes[RANGE, i]) / distance_m
        sums.expected[1 + axis] = cosine
        sums.added[1 + axis] = guesses.added[index, 1 + axis] + off_m2 / (square_m2 + off_m2)
        if axis == 0 and links.is_line[link]:
            sideways = cosine * cosine * cosine * cosine
    grown_m = links.growth_m[link] * distance_m * (1 + sideways) / (2 * GROWTH_RANGE_M)
    sums.expected[RANGE] = distance_m + state[OFFSET] + links.late_m[link] * sideways
    sums.added[RANGE] = guesses.added[index, RANGE] + off_m2 + grown_m * grown_m
    return distance_m


@subroutine
def _weigh(
    model: _Model, links: Measurements, link: int, blocked: float, sums: _Link
) -> tuple[float, float, float]:
    """Fill in the scores and weights. Return the likelihood, that of a link without errors, and
    the chance that it is clear."""
    quantities, peaks = len(links.typical), len(links.shares)
    likelihood, heights, density = model.nonsense, 0.0, 0.0
    for quantity in range(quantities):
        sums.scores[quantity] = sums.weights[quantity] = 0.0
    for peak in range(peaks + 1):
        own, fall = peak % peaks, 1.0
        height = blocked if peak == peaks else (1 - blocked) * links.shares[own, link]
        if not height:
            continue
        for quantity in range(quantities):
            sums.errors[quantity] = sums.precisions[quantity] = 0.0
            if links.measured[quantity, link]:
                error = links.values[quantity, own, link] - sums.expected[quantity]
                short = long = links.variances[quantity, own, link] + sums.added[quantity]
                if peak == peaks and quantity == RANGE:
                    long += model.detour_m * model.detour_m
                elif peak == peaks:
                    short = long = long + model.blocked_cosine * model.blocked_cosine
                height *= 2 * model.student_peak / (math.sqrt(short) + math.sqrt(long))
                scale = model.freedom * (long if error > 0 else short)
                sums.errors[quantity], sums.precisions[quantity] = (
                    error,
                    1 / (scale + error * error),
                )
                fall *= scale * sums.precisions[quantity]
        density = height * (
            fall * fall if model.freedom == 3 else fall ** (model.freedom / 2 + 0.5)
        )
        likelihood, heights = likelihood + density, heights + height
        for quantity in range(quantities):
            weight = (model.freedom + 1) * sums.precisions[quantity] * density
            sums.scores[quantity] += weight * sums.errors[quantity]
            sums.weights[quantity] += weight
    for quantity in range(quantities):
        sums.scores[quantity] /= likelihood
        sums.weights[quantity] /= likelihood
    return likelihood, heights, 1 - (density + model.nonsense) / likelihood


@subroutine
def _add(
    sums: _Link, quantities: int, share: float, pulls: FloatArray, information: FloatArray
) -> None:
    """Add one link's J' s to the pulls, and its J' W J to the information."""
    for quantity in range(quantities):
        for i in range(POSE):
            slope = sums.slopes[quantity, i]
            pulls[i] += share * slope * sums.scores[quantity]
            for j in range(POSE):
                information[i, j] += slope * sums.weights[quantity] * sums.slopes[quantity, j]


@subroutine
def _push(
    model: _Model,
    walls: _Walls,
    guesses: Guesses,
    index: int,
    pulls: FloatArray,
    matrix: FloatArray,
) -> float:
    """Add the walls' push to the pulls and the precision; return its log-prior."""
    stiffness = 1 / (guesses.sigma_m * guesses.sigma_m + model.wall_m * model.wall_m)
    reach_m, log_prior = model.clearance * guesses.sigma_m, 0.0
    for wall in range(len(walls.normals)):
        shortfall_m = min(reach_m, walls.reaches_m[wall]) + walls.levels_m[wall]
        for i in range(2):
            shortfall_m -= walls.normals[wall, i] * guesses.states[index, i]
        if shortfall_m > 0 and guesses.bounding[index, wall]:
            log_prior -= stiffness * shortfall_m * shortfall_m / 2
            for i in range(2):
                force = guesses.share * stiffness * walls.normals[wall, i]
                pulls[i] += force * shortfall_m
                for j in range(2):
                    matrix[i, j] += force * walls.normals[wall, j]
    return log_prior


@subroutine
def _invert(matrix: FloatArray) -> float:
    """A positive matrix, in place, by Gauss-Jordan elimination. Returns its log-determinant."""
    determinant = 1.0
    for pivot in range(STATE):
        value, matrix[pivot, pivot] = matrix[pivot, pivot], 1.0
        determinant *= value
        for column in range(STATE):
            matrix[pivot, column] /= value
        for row in range(STATE):
            if row != pivot:
                factor, matrix[row, pivot] = matrix[row, pivot], 0.0
                for column in range(STATE):
                    matrix[row, column] -= factor * matrix[pivot, column]
    return math.log(determinant)
