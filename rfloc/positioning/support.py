"""Which links support a fix, and how their geometry turns errors of range into errors of place."""

import math

import numpy as np

from rfloc.base.kernels import kernel, subroutine
from rfloc.base.units import FloatArray
from rfloc.positioning.evidence import AP, AXES, RANGED, Evidence
from rfloc.positioning.floor import weigh_floor
from rfloc.positioning.gaussians import MEAN, X, Y, Z
from rfloc.positioning.likelihood import BLOCKED, CLEAR, NONSENSE, WORK_ROWS, weigh_link

USED = 0.1  # the chance of a clear path, from which an AP counts as supporting a fix
MOST_DILUTION = 4.5  # where ranges say still less, the angles and the walls bound the error
# People keep about so far from walls, which matters where ranges say little across a corridor.
CLEARANCE_M = 0.7
BY_A_WALL = 0.1  # the odds of a UE that is right at one all the same
_NODES = np.linspace(-3, 3, 13)  # in sigmas


@kernel
def support(
    evidence: Evidence, corners: FloatArray, track: FloatArray, blur_m: float
) -> FloatArray:
    """For each link, its numbers of ranges and of angles, and 1 if it is clear; shape (3, link)."""
    counts = np.zeros((3, len(evidence.links)))
    steps, work = np.zeros((4, 1), np.float32), np.empty((WORK_ROWS, 1), np.float32)
    for number in range(len(evidence.links)):
        link = evidence.links[number]
        weigh_link(link, evidence.guesses, corners, track[MEAN], steps, blur_m, work)
        counts[0, number], counts[1, number] = link[RANGED], link[AXES]
        counts[2, number] = work[CLEAR, 0] > USED * (work[CLEAR, 0] + work[BLOCKED, 0] + NONSENSE)
    return counts


@subroutine
def dilution(links: FloatArray, place: FloatArray, has_offset: bool) -> tuple[float, float, float]:
    """The covariance (xx, xy, yy) that a unit error in each link's range gives."""
    sum_x = sum_y = xx = xy = yy = 0.0
    for link in links:
        dx, dy, dz = place[X] - link[AP], place[Y] - link[AP + 1], place[Z] - link[AP + 2]
        distance_m = math.sqrt(dx * dx + dy * dy + dz * dz + 1e-12)
        ux, uy = dx / distance_m, dy / distance_m
        sum_x, sum_y, xx, xy, yy = sum_x + ux, sum_y + uy, xx + ux * ux, xy + ux * uy, yy + uy * uy
    if has_offset:  # it takes up whatever moves all ranges alike
        count = len(links)
        xx, xy, yy = xx - sum_x**2 / count, xy - sum_x * sum_y / count, yy - sum_y**2 / count
    xx, yy = xx + math.pow(MOST_DILUTION, -2), yy + math.pow(MOST_DILUTION, -2)
    determinant = xx * yy - xy * xy
    return yy / determinant, -xy / determinant, xx / determinant


@kernel
def on_floor(
    links: FloatArray, corners: FloatArray, place: FloatArray, has_offset: bool, lasting_m: float
) -> tuple[float, float, float, float, float]:
    """What an error of range that lasts adds to a place: to x and y, and to their xx, xy and yy.

    The track has followed that error, perhaps up to a wall. The UE is still on the floor.
    """
    xx, xy, yy = dilution(links, place, has_offset)
    root = math.sqrt(xx)
    across, along = xy / root * lasting_m, math.sqrt(max(yy - xy * xy / xx, 0.0)) * lasting_m
    steps, weights = np.empty((2, len(_NODES) ** 2), np.float32), np.empty(len(_NODES) ** 2)
    for n in range(len(weights)):
        one, other = _NODES[n // len(_NODES)], _NODES[n % len(_NODES)]
        steps[X, n], steps[Y, n] = root * lasting_m * one, across * one + along * other
        weights[n] = math.exp(-(one * one + other * other) / 2)
    nearest_m2 = weigh_floor(corners, place, steps, weights)
    total = x = y = xx = xy = yy = 0.0
    for n in range(len(weights)):
        clear = BY_A_WALL + nearest_m2[n] / (nearest_m2[n] + CLEARANCE_M * CLEARANCE_M)
        dx, dy, weight = steps[X, n], steps[Y, n], weights[n] * clear + 1e-30
        total, x, y = total + weight, x + weight * dx, y + weight * dy
        xx, xy, yy = xx + weight * dx * dx, xy + weight * dx * dy, yy + weight * dy * dy
    x, y = x / total, y / total
    return x, y, xx / total - x * x, xy / total - x * y, yy / total - y * y
