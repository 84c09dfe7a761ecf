"""The monograph's two solvers, unimproved: flat, on the four shortest ranges, outliers and all."""

import math
from collections.abc import Callable, Sequence
from itertools import combinations

import numpy as np

from rfloc.base.units import FloatArray
from rfloc.model.geometry import RANGE
from rfloc.model.link import Measurements
from rfloc.records.fix import Fix, NoFix
from rfloc.site.schema import Site, Ue

DIVERGED_M = 1e12  # much further, and a table of fixes could not be read back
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


class ThesisLocator:
    """Stands in for a `Locator`; `solver` is one of the two above."""

    origin_m = np.zeros(3)

    def __init__(
        self, site: Site, ue: Ue, solver: Callable[[FloatArray, FloatArray], FloatArray]
    ) -> None:
        self._ue, self._solver, self._diagonal_m = ue, solver, site.area.diagonal_m

    def locate(
        self, time_s: float, aps: Sequence[str], links: Measurements, notes: tuple[str, ...] = ()
    ) -> Fix | NoFix:
        firsts_m, ranged = links.values[RANGE, 0], np.flatnonzero(links.measured[RANGE]).tolist()
        # Equal taps must tie, and so go by the APs' order, whatever the rounding.
        nearest = sorted(ranged, key=lambda link: round(firsts_m[link], 4))[:RANGES]
        if len(nearest) < 3:
            reason = f"too few reports: 3 ranges are needed, and there were {len(nearest)}"
            return NoFix(time_s, self._ue.id, reason)
        aps_m, ranges_m = links.geometry.places_m[:2, nearest].T, firsts_m[nearest]
        position = self._solver(aps_m, ranges_m)
        x_m, y_m = position.tolist()
        if not math.hypot(x_m, y_m) < DIVERGED_M:
            return NoFix(time_s, self._ue.id, "the monograph's solver diverged")
        sigma_m = math.sqrt(links.variances[RANGE, 0, nearest[0]])
        covariance = _residual_covariance(position, aps_m, ranges_m, sigma_m, self._diagonal_m)
        (xx, xy), (_, yy) = covariance.tolist()
        used = tuple(aps[link] for link in nearest)
        return Fix(
            time_s,
            self._ue.id,
            x_m,
            y_m,
            self._ue.middle_height_m,
            ((xx, xy), (xy, yy)),
            used,
            None,
            notes,
        )


def _residual_covariance(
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
