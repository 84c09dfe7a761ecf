"""What is known before an epoch: a Gaussian belief, and the area's walls."""

import math
from typing import NamedTuple

from rfloc.base.kernels import subroutine
from rfloc.base.units import FloatArray
from rfloc.positioning.likelihood import Evaluation
from rfloc.positioning.links import X, Y

WALL_M = 0.3  # how softly the area's edge pushes back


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


@subroutine
def add_prior(prior: Prior, state: FloatArray, work: Evaluation) -> float:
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
