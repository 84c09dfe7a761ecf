"""What a survey's range and angle errors say about each AP.

Errors come as arrays of shape (point, AP), with NaN where an AP did not hear a point.
"""

import math

import numpy as np
from numpy.typing import NDArray

from rfloc.base.units import FloatArray
from rfloc.positioning.likelihood import lateness, remoteness
from rfloc.records.report import SiteErrors

REWEIGHTINGS = 25
FLOOR_SHARE = 0.5  # of the median error, which any link may have whatever it states
LONG_SIDE = 0.6  # blocked paths only lengthen a range, so long errors lose trust sooner
POOLED = 2.0  # what the whole site's errors count for, beside one AP's own
SIZES_M = np.array([0, *np.geomspace(0.02, 4, 12)]).round(2)
LEAST_SHIFT_M = 0.3  # an AP's misplacement that is worth a tape measure
SHIFT_EVIDENCE = 9.0  # the log-likelihood that moving it must gain; by chance, under 1 in 1000
MOST_PLACES = (
    20  # that count as evidence: more on one floor share their echoes, and so their errors
)
LATE_SIZES_M = np.array([0, 0.03, 0.07, 0.15, 0.3, 0.5, 0.75, 1.0, 1.4])


def fit_biases(
    errors_m: FloatArray, sigmas_m: FloatArray, free_offsets: bool
) -> tuple[FloatArray, FloatArray]:
    """Split errors into each AP's bias, each point's own offset if `free_offsets`, and the rest.

    Returns:
        The biases, shape (AP,), 0 for an AP that heard nothing; and the rest.
    """
    heard = np.isfinite(errors_m)
    errors_m, sigmas_m = np.where(heard, errors_m, 0.0), np.where(heard, sigmas_m, 1.0)
    biases_m: FloatArray = np.zeros(heard.shape[1])
    offsets_m: FloatArray = np.zeros((len(heard), 1))
    for _ in range(4):  # a median polish gives a start that no outlier has pulled
        if free_offsets:
            offsets_m = _medians(errors_m - biases_m, heard)[:, None]
        biases_m = _medians((errors_m - offsets_m).T, heard.T)
    for _ in range(REWEIGHTINGS):
        rest_m = errors_m - offsets_m - biases_m
        floor_m = 0.01 + FLOOR_SHARE * np.median(np.abs(rest_m[heard])) if heard.any() else 1.0
        variances_m2 = sigmas_m**2 + floor_m**2
        weights = heard / (variances_m2 + np.where(rest_m > 0, rest_m / LONG_SIDE, rest_m) ** 2 / 3)
        biases_m = biases_m + np.sum(weights * rest_m, axis=0) / (weights.sum(axis=0) + 1e-30)
        if free_offsets:
            rest_m = errors_m - offsets_m - biases_m
            offsets_m = (
                offsets_m
                + (np.sum(weights * rest_m, axis=1) / (weights.sum(axis=1) + 1e-30))[:, None]
            )
    if free_offsets and heard.any():  # only differences are known: keep the biases small
        common_m = np.median(biases_m[heard.any(axis=0)])
        biases_m, offsets_m = (biases_m - common_m) * heard.any(axis=0), offsets_m + common_m
    return biases_m, np.where(heard, errors_m - offsets_m - biases_m, np.nan)


def fit_site_errors(
    errors_m: FloatArray,
    sigmas_m: FloatArray,
    distances_m: FloatArray,
    cosines: FloatArray,
    free_offsets: bool,
) -> SiteErrors:
    """By maximum likelihood, for all APs together. `cosines` are to line arrays, and else 0."""
    heard, remote, late = np.isfinite(errors_m), remoteness(distances_m, cosines), lateness(cosines)
    growth_m = floor_m = 0.0
    for _ in range(2):
        stated_m, best = (
            np.hypot(np.hypot(sigmas_m, floor_m), growth_m * remote),
            (math.inf, 0.0, 0.0, 0.0),
        )
        for late_m in LATE_SIZES_M.tolist():
            rest_m = fit_biases(errors_m - late_m * late, stated_m, free_offsets)[1]
            for growth_m in SIZES_M.tolist():
                variances = np.where(heard, sigmas_m, 1.0) ** 2 + (growth_m * remote) ** 2
                variances = variances + SIZES_M[:, None, None] ** 2
                costs = np.sum(_misfits(rest_m, variances), axis=(1, 2))
                if free_offsets:  # each was fitted, and so flatters its point's errors
                    costs += np.log(np.sum(heard / variances, axis=2) + 1e-9).sum(axis=1) / 2
                best = min(
                    best, (float(costs.min()), float(SIZES_M[costs.argmin()]), growth_m, late_m)
                )
        _, floor_m, growth_m, late_m = best
    return SiteErrors(floor_m, growth_m, late_m)


def error_floors(errors: FloatArray, sigmas: FloatArray) -> FloatArray:
    """By AP, the sigma to add in quadrature to the predicted ones, by maximum likelihood."""
    floors, heard = np.geomspace(1e-3, 30, 120), np.isfinite(errors)
    variances = np.where(heard, sigmas, 1.0) ** 2 + floors[:, None, None] ** 2
    by_ap = _misfits(errors, variances).mean(axis=1)
    pooled = by_ap.mean(axis=1, keepdims=True) * POOLED
    chosen: FloatArray = floors[np.argmin(by_ap + pooled, axis=0)]
    return chosen


def _misfits(errors: FloatArray, variances: FloatArray) -> FloatArray:
    """Less the log-density of Student's t, as the locator has it; 0 where nothing was heard."""
    misfits = np.log(variances) / 2 + 2 * np.log1p(errors**2 / (3 * variances))
    return np.where(np.isfinite(errors), misfits, 0.0)


def misplacement(
    rest_m: FloatArray, sigmas_m: FloatArray, ap: int, towards_m: FloatArray, free_offsets: bool
) -> tuple[float, FloatArray] | None:
    """The evidence that one AP hangs elsewhere, and the move in (x, y); None unless it is clear.

    Args:
        rest_m: The errors that `fit_biases` left.
        ap: That AP's column.
        towards_m: From where the site file puts it to each point, shape (point, 3).
    """
    from scipy.optimize import least_squares  # slow to import, and only a survey needs it

    heard = np.isfinite(rest_m[:, ap])
    if heard.sum() < 8:
        return None
    # The other APs alone say when each burst was sent.
    distrusted_m = np.where(np.arange(rest_m.shape[1]) == ap, 100.0, sigmas_m)
    _, rest_m = fit_biases(rest_m, distrusted_m, free_offsets)
    scales_m = np.hypot(sigmas_m[heard, ap], 1.5 * np.nanmedian(np.abs(rest_m)))
    towards_m = towards_m[heard]
    ranges_m = np.linalg.norm(towards_m, axis=1) + rest_m[heard, ap]

    def misfits(guess: FloatArray) -> FloatArray:
        """For a bias, and then perhaps a move."""
        move_m = np.pad(guess[1:], (0, 4 - guess.size))
        errors_m = ranges_m - guess[0] - np.linalg.norm(towards_m - move_m, axis=1)
        return np.asarray(errors_m / scales_m)

    def best(unknowns: int) -> tuple[FloatArray, float]:
        start = least_squares(misfits, np.zeros(unknowns), loss="soft_l1").x
        found = least_squares(misfits, start, loss="cauchy", f_scale=3**0.5).x
        return found, float(np.sum(2 * np.log1p(misfits(found) ** 2 / 3)))  # Student's t

    (_, staying), (moved, moving) = best(1), best(3)
    places = min(MOST_PLACES, len(np.unique(towards_m, axis=0)))
    evidence = (staying - moving) * places / len(towards_m)
    clear = evidence > SHIFT_EVIDENCE and np.hypot(*moved[1:]) > LEAST_SHIFT_M
    return (evidence, moved[1:]) if clear else None


def _medians(values: FloatArray, heard: NDArray[np.bool_]) -> FloatArray:
    """Of what was heard in each row."""
    counts, ranked = heard.sum(axis=1), np.sort(np.where(heard, values, np.inf), axis=1)
    middles = np.take_along_axis(ranked, np.column_stack([(counts - 1) // 2, counts // 2]), axis=1)
    return np.where(counts > 0, middles.mean(axis=1), 0.0)
