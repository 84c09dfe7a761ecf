"""The monograph's two solvers, unimproved: flat, on the four shortest ranges, outliers and all."""

from itertools import combinations

import numpy as np

from rfloc.units import FloatArray

RANGES = 4
GAUSS_NEWTON_STEPS = 15


def linear_least_squares(aps_m: FloatArray, ranges_m: FloatArray) -> FloatArray:
    """LLS: subtract the circles' equations pair by pair, and apply the pseudo-inverse.

        2 (a_j - a_i) . p = r_i^2 - r_j^2 + |a_j|^2 - |a_i|^2

    Args:
        aps_m: Shape (AP, 2).
        ranges_m: Shape (AP,).
    """
    i, j = np.array(list(combinations(range(len(aps_m)), 2))).T
    squares = np.sum(aps_m**2, axis=1) - ranges_m**2
    position: FloatArray = np.linalg.pinv(2 * (aps_m[j] - aps_m[i])) @ (squares[j] - squares[i])
    return position


def nonlinear_least_squares(aps_m: FloatArray, ranges_m: FloatArray) -> FloatArray:
    """NLS: Gauss-Newton steps from the LLS position."""
    position = linear_least_squares(aps_m, ranges_m)
    for _ in range(GAUSS_NEWTON_STEPS):
        directions, errors_m = _linearise(position, aps_m, ranges_m)
        position = position + np.linalg.pinv(directions) @ errors_m
    return position


def residual_covariance(
    position: FloatArray,
    aps_m: FloatArray,
    ranges_m: FloatArray,
    least_sigma_m: float,
    most_sigma_m: float,
) -> FloatArray:
    """The monograph gives none: this is the least-squares one, from the ranges' misfit."""
    directions, errors_m = _linearise(position, aps_m, ranges_m)
    variance_m2 = max(float(errors_m @ errors_m) / (len(aps_m) - 2), least_sigma_m**2)
    return np.linalg.inv(directions.T @ directions / variance_m2 + np.eye(2) / most_sigma_m**2)


def _linearise(
    position: FloatArray, aps_m: FloatArray, ranges_m: FloatArray
) -> tuple[FloatArray, FloatArray]:
    distances_m = np.maximum(np.linalg.norm(position - aps_m, axis=1), 1e-9)
    return (position - aps_m) / distances_m[:, None], ranges_m - distances_m
