"""What a survey's range and angle errors say about each AP.

Errors come as arrays of shape (point, AP), with NaN where an AP did not hear a point.
"""

import numpy as np
from numpy.typing import NDArray

from rfloc.base.units import FloatArray

REWEIGHTINGS = 40
LONG_SIDE = 0.6  # blocked paths only lengthen a range, so long errors lose trust sooner
POOLED_POINTS = 10.0  # what the whole site's errors count for, beside one AP's own
LEAST_SHIFT_M = 0.3  # an AP's misplacement that is worth a tape measure
SHIFT_EVIDENCE = 9.0  # the log-likelihood that moving it must gain; by chance, under 1 in 1000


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
        floor_m = 0.01 + np.median(np.abs(rest_m[heard])) if heard.any() else 1.0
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


def error_floors(errors: FloatArray, sigmas: FloatArray) -> FloatArray:
    """By AP, the sigma to add in quadrature to the predicted ones, by Cauchy maximum likelihood."""
    floors = np.geomspace(1e-3, 30, 120)
    heard = np.isfinite(errors)
    variances = np.where(heard, sigmas, 1.0)[..., None] ** 2 + floors**2
    misfits = (
        np.log(variances + np.where(heard, errors, 0.0)[..., None] ** 2) - np.log(variances) / 2
    )
    by_ap = np.sum(misfits * heard[..., None], axis=0)
    pooled = by_ap.sum(axis=0) * POOLED_POINTS / max(heard.sum(), 1)
    chosen: FloatArray = floors[np.argmin(by_ap + pooled, axis=1)]
    return chosen


def misplacement_m(
    rest_m: FloatArray, sigmas_m: FloatArray, ap: int, towards_m: FloatArray, free_offsets: bool
) -> FloatArray | None:
    """The move in (x, y) that would explain one AP's range errors, if they clearly ask for one.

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
    clear = staying - moving > SHIFT_EVIDENCE and np.hypot(*moved[1:]) > LEAST_SHIFT_M
    return moved[1:] if clear else None


def _medians(values: FloatArray, heard: NDArray[np.bool_]) -> FloatArray:
    """Of what was heard in each row."""
    rows = (row[kept] for row, kept in zip(values, heard, strict=True))
    return np.array([np.median(row) if row.size else 0.0 for row in rows])
