"""How well a position explains an epoch's readings.

Each link is either clear or blocked. On a clear one, range and cosine err by Student's t with
three degrees of freedom. On a blocked one the range can only be longer, by metres, and the angle
says little. A link's density sums both cases over all of its AP's guesses.
"""

import math
from typing import NamedTuple

import numpy as np

from rfloc.base.kernels import subroutine
from rfloc.base.units import FloatArray
from rfloc.positioning.links import (
    AP_X,
    AP_Y,
    AP_Z,
    AXIS_X,
    AXIS_Y,
    COSINE,
    COSINE_SIGMA,
    LINK,
    OFFSET,
    RANGE,
    RANGE_SIGMA,
    WEIGHT,
    X,
    Y,
    Z,
)

BLOCKED_SHARE = 0.2
DETOUR_M = 2.0  # the typical extra length of a blocked path
DETOUR_SIGMAS = 4.0  # or so many times the noise, if that is more
BLOCKED_COSINE = 0.25  # the typical error of a blocked path's cosine
T3_PEAK = 2 / (math.pi * math.sqrt(3))

# What the first pass over a link's readings leaves for the second.
CLEAR, RANGE_WEIGHT, RANGE_ERROR, ANGLE_WEIGHT, COSINE_ERROR, CLEAR_ANGLE_WEIGHT = range(6)
DISTANCE, UX, UY, UZ, TERMS = range(6, 11)


class Evaluation(NamedTuple):
    """Working space for `evaluate`, which fills it in.

    Attributes:
        normal: The reweighted least-squares matrix J'WJ, shape (4, 4).
        gradient: J'Wr, shape (4,).
        clear: How likely each reading is to be a clear, direct path; shape (reading,).
        terms: Shape (reading, TERMS).
    """

    normal: FloatArray
    gradient: FloatArray
    clear: FloatArray
    terms: FloatArray


@subroutine
def workspace(readings: int) -> Evaluation:
    return Evaluation(
        np.zeros((4, 4)), np.zeros(4), np.zeros(readings), np.zeros((readings, TERMS))
    )


@subroutine
def sight_line(row: FloatArray, x: float, y: float, z: float) -> tuple[float, float, float, float]:
    """The distance from a reading's AP to a point, and the unit vector towards it."""
    dx, dy, dz = x - row[AP_X], y - row[AP_Y], z - row[AP_Z]
    distance = math.sqrt(dx * dx + dy * dy + dz * dz + 1e-12)
    return distance, dx / distance, dy / distance, dz / distance


@subroutine
def _student(error: float, sigma: float) -> tuple[float, float]:
    """The density of a clear link's error, and its least-squares weight."""
    if sigma == math.inf:
        return 1.0, 0.0
    closeness = 1 / (3 * sigma * sigma + error * error)
    return 9 * T3_PEAK * sigma**3 * closeness * closeness, 4 * closeness


@subroutine
def _cauchy(error: float, below: float, above: float) -> tuple[float, float]:
    """The same for a blocked link, with a width of its own on each side."""
    if below == math.inf:
        return 1.0, 0.0
    width = above if error > 0 else below
    closeness = 1 / (width * width + error * error)
    return 2 / (math.pi * (below + above)) * width * width * closeness, 2 * closeness


@subroutine
def evaluate(
    table: FloatArray, state: FloatArray, range_scale: float, angle_scale: float, out: Evaluation
) -> tuple[float, float, float]:
    """Weigh all readings at `state`, with their sigmas multiplied by the two scales.

    Returns:
        The log-likelihood; then, for re-estimating `angle_scale`, the expected number of clear
        angles and their weighted sum of squared errors in sigmas.
    """
    out.normal.fill(0.0)
    out.gradient.fill(0.0)
    log_likelihood = angles = squares = density = 0.0
    first = 0
    for index, row in enumerate(table):
        density += _weigh(row, state, range_scale, angle_scale, out.terms[index])
        if index + 1 < len(table) and table[index + 1, LINK] == row[LINK]:
            continue
        density = max(density, 1e-300)
        log_likelihood += math.log(density)
        for guess in range(first, index + 1):
            terms = out.terms[guess]
            out.clear[guess] = terms[CLEAR] / density
            _add_to_normal_equations(table[guess], terms, density, out)
            if table[guess, COSINE_SIGMA] < math.inf:
                angles += terms[CLEAR] / density
                squares += (
                    terms[CLEAR_ANGLE_WEIGHT] / density * (terms[COSINE_ERROR] * angle_scale) ** 2
                )
        first, density = index + 1, 0.0
    return log_likelihood, angles, squares


@subroutine
def _weigh(
    row: FloatArray, state: FloatArray, range_scale: float, angle_scale: float, terms: FloatArray
) -> float:
    """One reading's density. `terms` gets its errors, and weights that lack the link's sum."""
    distance, ux, uy, uz = sight_line(row, state[X], state[Y], state[Z])
    range_error = row[RANGE] - state[OFFSET] - distance
    cosine_error = row[COSINE] - ux * row[AXIS_X] - uy * row[AXIS_Y]
    range_sigma, cosine_sigma = range_scale * row[RANGE_SIGMA], angle_scale * row[COSINE_SIGMA]
    detour, stray = max(DETOUR_M, DETOUR_SIGMAS * range_sigma), BLOCKED_COSINE + cosine_sigma

    range_clear, range_weight = _student(range_error, range_sigma)
    angle_clear, angle_weight = _student(cosine_error, cosine_sigma)
    range_blocked, detour_weight = _cauchy(range_error, range_sigma, detour)
    angle_blocked, stray_weight = _cauchy(cosine_error, stray, stray)
    clear = row[WEIGHT] * (1 - BLOCKED_SHARE) * range_clear * angle_clear
    blocked = row[WEIGHT] * BLOCKED_SHARE * range_blocked * angle_blocked

    terms[CLEAR] = clear
    terms[RANGE_WEIGHT], terms[RANGE_ERROR] = (
        clear * range_weight + blocked * detour_weight,
        range_error,
    )
    terms[ANGLE_WEIGHT], terms[COSINE_ERROR] = (
        clear * angle_weight + blocked * stray_weight,
        cosine_error,
    )
    terms[DISTANCE], terms[UX], terms[UY], terms[UZ] = distance, ux, uy, uz
    terms[CLEAR_ANGLE_WEIGHT] = clear * angle_weight
    return float(clear + blocked)


@subroutine
def _add_to_normal_equations(
    row: FloatArray, terms: FloatArray, density: float, out: Evaluation
) -> None:
    range_weight, range_error = terms[RANGE_WEIGHT] / density, terms[RANGE_ERROR]
    angle_weight, cosine_error = terms[ANGLE_WEIGHT] / density, terms[COSINE_ERROR]
    distance, ux, uy, uz = terms[DISTANCE], terms[UX], terms[UY], terms[UZ]
    cosine = row[COSINE] - cosine_error
    range_slope = (ux, uy, uz, 1.0)
    cosine_slope = (
        (row[AXIS_X] - cosine * ux) / distance,
        (row[AXIS_Y] - cosine * uy) / distance,
        -cosine * uz / distance,
        0.0,
    )
    for i in range(4):
        by_range, by_angle = range_weight * range_slope[i], angle_weight * cosine_slope[i]
        out.gradient[i] += by_range * range_error + by_angle * cosine_error
        for j in range(i + 1):
            out.normal[i, j] += by_range * range_slope[j] + by_angle * cosine_slope[j]
