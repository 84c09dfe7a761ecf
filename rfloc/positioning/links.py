"""The solvers' terms: the table of what an epoch's APs measured of one UE, and the unknowns."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rfloc.base.units import FloatArray

UNKNOWN = math.inf  # the sigma of something that was not measured


class Reading(NamedTuple):
    """One guess by one AP at the direct path. An AP in doubt gives several, one after another.

    Attributes:
        link: The AP's number within the epoch, counting from 0.
        weight: How likely this guess is among that AP's.
        axis_x, axis_y: The unit vector along the array.
        range_m: Slant range, plus any offset common to the epoch.
        cosine: Of the angle between the axis and the direction to the UE.
    """

    link: int
    weight: float
    x_m: float
    y_m: float
    z_m: float
    range_m: float
    range_sigma_m: float
    axis_x: float = 0.0
    axis_y: float = 0.0
    cosine: float = 0.0
    cosine_sigma: float = UNKNOWN


LINK, WEIGHT, AP_X, AP_Y, AP_Z, RANGE, RANGE_SIGMA, AXIS_X, AXIS_Y, COSINE, COSINE_SIGMA = range(11)
# The unknowns: a position, and the offset common to all ranges.
X, Y, Z, OFFSET = range(4)


def table_of(readings: Sequence[Reading]) -> FloatArray:
    """Shape (reading, 11), with the columns named above."""
    return np.array([value for reading in readings for value in reading], float).reshape(-1, 11)


def flat_covariance(covariance: FloatArray) -> tuple[tuple[float, float], tuple[float, float]]:
    """A covariance of x and y as a fix carries it."""
    (xx, xy), (_, yy) = covariance.tolist()
    return (xx, xy), (xy, yy)
