"""How well places explain an epoch's evidence.

Each link is either clear or blocked. On a clear one, one of its AP's guesses is the direct path,
and errs by Student's t with three degrees of freedom. On a blocked one the range can only be
longer, by metres, and the angle says little.

Places come as `centre` (x, y, z, offset) plus `steps` of shape (4, place). The steps are in single
precision and the loops over them are plain, so that the processor takes many at once.
"""

import math
from typing import TypeVar

import numpy as np

from rfloc.base.kernels import subroutine
from rfloc.base.units import FloatArray
from rfloc.positioning.evidence import (
    AP,
    AXES,
    AXIS,
    COSINE,
    END,
    FIRST,
    GROWTH,
    LATE,
    RANGE,
    RANGED,
    SIGMA,
    VARIANCE,
    WEIGHT,
    Evidence,
)
from rfloc.positioning.floor import through_wall, weigh_floor
from rfloc.positioning.gaussians import OFFSET

BLOCKED_SHARE = 0.2
WALLED_SHARE = 0.7  # the same, for a link through a wall of the outline
DETOUR_M = 2.0  # the typical extra length of a blocked path
DETOUR_SIGMAS = 4.0  # or so many times the link's sigma, if that is more
BLOCKED_COSINE = 0.25  # the typical error of a blocked path's cosine
NONSENSE = 1e-9  # the density of a report that means nothing
SHARP_M = 1.0  # a blur well under this is the ranges' own, and leaves the angles sharp
REMOTE_M = 10.0
OBLIQUE = 2.0  # how many times further a UE counts when it is beside a line array, not before it
STRAY_M = 8.0
T3_PEAK = 2 / (math.pi * math.sqrt(3))

Number = TypeVar("Number", float, FloatArray)

# Rows of the working space. Three of cosines follow.
EXPECTED, MISFIT, CLEAR, BLOCKED, COSINES, WORK_ROWS = 0, 1, 2, 3, 4, 7


@subroutine
def remoteness(distance_m: Number, cosine: Number) -> Number:
    """How much a link's errors have grown. Far from an AP, or far off its antennas' beam, the
    direct path sinks under the first echoes, which then pass for it."""
    remote: Number = distance_m / REMOTE_M * (1 + (OBLIQUE - 1) * lateness(cosine)) / OBLIQUE
    return remote


@subroutine
def lateness(cosine: Number) -> Number:
    """How much of `SiteErrors.late_m` a link has, by its cosine to a line array."""
    return cosine**4


@subroutine
def stray(grown_m: Number) -> Number:
    """The error of a cosine that goes with such an error of range."""
    return grown_m / STRAY_M


@subroutine
def likelihoods(
    evidence: Evidence, corners: FloatArray, centre: FloatArray, steps: FloatArray, blur_m: float
) -> tuple[FloatArray, FloatArray]:
    """Each place's likelihood, and its odds by the floor alone.

    Args:
        blur_m: An error of every link, beyond those that the APs state.
    """
    count = steps.shape[1]
    work, product, floor = np.empty((WORK_ROWS, count), np.float32), np.ones(count), np.ones(count)
    for number in range(len(evidence.links)):
        weigh_link(evidence.links[number], evidence.guesses, corners, centre, steps, blur_m, work)
        for n in range(count):
            product[n] *= work[CLEAR, n] + work[BLOCKED, n] + np.float32(NONSENSE)
    weigh_floor(corners, centre, steps, floor)
    return product, floor


@subroutine
def weigh_link(
    link: FloatArray,
    guesses: FloatArray,
    corners: FloatArray,
    centre: FloatArray,
    steps: FloatArray,
    blur_m: float,
    work: FloatArray,
) -> None:
    """Fill in the rows CLEAR and BLOCKED of `work` with one link's density in either case."""
    distance_m = sight_lines(link, centre, steps, work)
    blocked = WALLED_SHARE if through_wall(corners, link, centre) else BLOCKED_SHARE
    along_m = 0.0
    for i in range(3):
        along_m += (centre[i] - link[AP + i]) * link[AXIS + i] * (link[AXES] == 1)
    cosine = along_m / (distance_m + 1e-9)
    grown_m = link[GROWTH] * remoteness(distance_m, cosine)
    common_m = distance_m + centre[OFFSET] + link[LATE] * lateness(cosine)
    turn2 = (blur_m**2 / (blur_m + SHARP_M) / max(distance_m, 1.0)) ** 2 + stray(grown_m) ** 2
    blur_m = math.hypot(blur_m, grown_m)
    misfit, clear, count = work[MISFIT], work[CLEAR], work.shape[1]
    for n in range(count):
        clear[n] = 0.0
    for guess in guesses[int(link[FIRST]) : int(link[END])]:
        peak = (1 - blocked) * guess[WEIGHT]
        for n in range(count):
            misfit[n] = 1.0
        if link[RANGED]:
            variance = guess[VARIANCE] + blur_m**2
            peak *= _student(work[EXPECTED], guess[RANGE] - common_m, variance, misfit)
        for axis in range(int(link[AXES])):
            column = COSINE + 2 * axis
            peak *= _student(work[COSINES + axis], guess[column], guess[column + 1] + turn2, misfit)
        for n in range(count):
            clear[n] += np.float32(peak) / (misfit[n] * misfit[n])

    likeliest, peak = guesses[int(link[FIRST])], blocked
    for n in range(count):
        misfit[n] = 1.0
    if link[RANGED]:
        sigma_m = math.hypot(link[SIGMA], blur_m)
        detour_m = max(DETOUR_M, DETOUR_SIGMAS * sigma_m)
        peak *= _cauchy(work[EXPECTED], likeliest[RANGE] - common_m, sigma_m, detour_m, misfit)
    for axis in range(int(link[AXES])):
        column = COSINE + 2 * axis
        width = BLOCKED_COSINE + math.sqrt(likeliest[column + 1] + turn2)
        peak *= _cauchy(work[COSINES + axis], likeliest[column], width, width, misfit)
    for n in range(count):
        work[BLOCKED, n] = np.float32(peak) / misfit[n]


@subroutine
def sight_lines(link: FloatArray, centre: FloatArray, steps: FloatArray, work: FloatArray) -> float:
    """The centre's distance. `work` gets each place's range beyond that, and its cosines."""
    dx, dy, dz = centre[0] - link[AP], centre[1] - link[AP + 1], centre[2] - link[AP + 2]
    distance_m = math.sqrt(dx * dx + dy * dy + dz * dz)
    cx, cy, cz, cd = np.float32(dx), np.float32(dy), np.float32(dz), np.float32(distance_m)
    expected, nearness = work[EXPECTED], work[MISFIT]
    for n in range(len(expected)):
        x, y, z = cx + steps[0, n], cy + steps[1, n], cz + steps[2, n]
        distance = np.sqrt(x * x + y * y + z * z + np.float32(1e-9))
        expected[n], nearness[n] = distance - cd + steps[OFFSET, n], np.float32(1) / distance
    for axis in range(int(link[AXES])):
        at, cosines = AXIS + 3 * axis, work[COSINES + axis]
        ax, ay, az = np.float32(link[at]), np.float32(link[at + 1]), np.float32(link[at + 2])
        for n in range(len(expected)):
            along = (cx + steps[0, n]) * ax + (cy + steps[1, n]) * ay + (cz + steps[2, n]) * az
            cosines[n] = along * nearness[n]
    return distance_m


@subroutine
def _student(expected: FloatArray, found: float, variance: float, misfit: FloatArray) -> float:
    """Student's t is its peak, which is returned, over the square of what multiplies `misfit`."""
    value, weight = np.float32(found), np.float32(1 / (3 * variance))
    for n in range(len(misfit)):
        error = value - expected[n]
        misfit[n] *= np.float32(1) + weight * error * error
    return T3_PEAK / math.sqrt(variance)


@subroutine
def _cauchy(
    expected: FloatArray, found: float, below: float, above: float, misfit: FloatArray
) -> float:
    """The same without the square, for Cauchy's density with a width of its own on each side."""
    value, under, over = np.float32(found), np.float32(below**-2.0), np.float32(above**-2.0)
    for n in range(len(misfit)):
        error = value - expected[n]
        misfit[n] *= np.float32(1) + (over if error > 0 else under) * error * error
    return 2 / (math.pi * (below + above))
