"""How the APs' geometry turns errors of range into errors of position."""

import math

import numpy as np

from rfloc.base.kernels import kernel
from rfloc.base.units import FloatArray
from rfloc.positioning.likelihood import sight_line
from rfloc.positioning.links import LINK, X, Y, Z

MOST_DILUTION = 4.5  # where ranges say still less, the angles and the walls bound the error


@kernel
def dilution(table: FloatArray, state: FloatArray, has_offset: bool) -> FloatArray:
    """The covariance of (x, y) that a unit error in each link's range gives, shape (2, 2)."""
    links = sum_x = sum_y = xx = xy = yy = 0.0
    for index, row in enumerate(table):
        if index == 0 or table[index - 1, LINK] != row[LINK]:
            _, ux, uy, _ = sight_line(row, state[X], state[Y], state[Z])
            links, sum_x, sum_y = links + 1, sum_x + ux, sum_y + uy
            xx, xy, yy = xx + ux * ux, xy + ux * uy, yy + uy * uy
    if has_offset:  # it takes up whatever moves all ranges alike
        xx, xy, yy = xx - sum_x**2 / links, xy - sum_x * sum_y / links, yy - sum_y**2 / links
    xx, yy = xx + math.pow(MOST_DILUTION, -2), yy + math.pow(MOST_DILUTION, -2)
    covariance, determinant = np.empty((2, 2)), xx * yy - xy * xy
    covariance[0, 0], covariance[1, 1] = yy / determinant, xx / determinant
    covariance[0, 1] = covariance[1, 0] = -xy / determinant
    return covariance
