"""Fit an array's gains, coupling and turn to the direct paths from known points.

A point's direct path has, over the antennas, the gains

    y = amplitude * gains * (coupling @ a(turn)) + errors

where a is the ideal response towards the point, and the amplitude is the point's own. The errors
follow Student's t, so that a blocked point does no harm. Priors of the size that such flaws really
have keep the fit from finding more than the points support.
"""

import math
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace
from scipy.spatial.distance import pdist

from rfloc.array.geometry import steering
from rfloc.base.units import ComplexArray, FloatArray, IntArray
from rfloc.calibration.array import coupling_of, gains_of, with_gains
from rfloc.calibration.parameters import MAX_COUPLING, ApCalibration
from rfloc.site.schema import Ap, Site

COUPLED = 3.5  # times the nearest two antennas' distance: others pick up nothing from each other
STEP_SIGMA = 1.0  # of one fit's change to a log-gain: next to no prior
MOST_EVALUATIONS = 30


class SpatialFit(NamedTuple):
    """A better calibration; and by point, the gains that it expects and the weight they deserve."""

    calibration: ApCalibration
    gains: ComplexArray
    weights: FloatArray


def fit_spatial(
    site: Site,
    ap: Ap,
    calibration: ApCalibration,
    towards_m: FloatArray,
    measured: ComplexArray,
    weights: FloatArray,
) -> SpatialFit:
    """`measured` has the shape (point, antenna), in sigmas, with the calibration's gains undone."""
    from scipy.optimize import least_squares  # slow to import, and only a calibration needs it

    if ap.antennas == 1:
        return SpatialFit(calibration, measured, weights)
    model, count = site.model, ap.antennas
    (one, other), kinds, distances = _pairs(site, ap)
    # The unknowns: the turn; then the real parts, and the imaginary ones, of each antenna's
    # log-gain and of each kind of pair's coupling.
    half = np.concatenate([np.full(count, STEP_SIGMA), model.coupling_sigma / distances])
    sigmas = np.concatenate([[model.turn_sigma_deg], half, half])
    before = np.zeros(count + distances.size, complex)
    before[count + kinds] = coupling_of(calibration)[one, other]

    def flaws(unknowns: FloatArray) -> tuple[float, ComplexArray, ComplexArray]:
        log_gains, leaks = np.split([1, 1j] @ unknowns[1:].reshape(2, -1), [count])
        return float(unknowns[0]), np.exp(log_gains), leaks[kinds]

    def expected(unknowns: FloatArray) -> ComplexArray:
        turn_deg, gains, leaks = flaws(unknowns)
        coupling = np.eye(count, dtype=complex)
        coupling[one, other] = coupling[other, one] = leaks
        shapes = gains * (steering(site, ap, turn_deg, towards_m) @ coupling)
        return np.asarray(
            shapes * (np.vecdot(shapes, measured) / np.vecdot(shapes, shapes))[:, None]
        )

    def residuals(unknowns: FloatArray) -> FloatArray:
        """Scaled so that half the sum of their squares is minus the log-posterior."""
        errors = measured - expected(unknowns)
        misfits = np.vecdot(errors, errors).real + 1e-12
        costs = (model.freedom + count - 1) * np.log1p(misfits / model.freedom)
        errors *= np.sqrt(2 * weights * costs / misfits)[:, None]
        return np.concatenate([errors.real.ravel(), errors.imag.ravel(), unknowns / sigmas])

    start = np.concatenate([[calibration.turn_deg], before.real, before.imag])
    best = least_squares(residuals, start, x_scale=sigmas, ftol=1e-4, max_nfev=MOST_EVALUATIONS).x
    turn_deg, gains, leaks = flaws(best)
    real, imag = np.clip([leaks.real, leaks.imag], -MAX_COUPLING, MAX_COUPLING).round(6).tolist()
    better = replace(
        with_gains(calibration, gains_of(calibration) * gains),
        coupling=list(zip(one.tolist(), other.tolist(), real, imag, strict=True)),
        turn_deg=math.remainder(turn_deg, 360),
    )
    fitted = expected(best)
    misfits = np.linalg.norm(measured - fitted, axis=1) ** 2
    believed = np.minimum((model.freedom + count - 1) / (model.freedom + misfits), 1.0)
    return SpatialFit(better, fitted, weights * believed)


def _pairs(site: Site, ap: Ap) -> tuple[IntArray, IntArray, FloatArray]:
    """The antennas that are near enough to couple; the kind of each such pair; and each kind's
    distance, against the nearest. Pairs that are equally far apart couple alike."""
    apart = pdist(np.array(ap.antennas_m(site.signal.wavelength_m)))
    apart = np.round(apart / apart.min(), 1)
    near = apart <= COUPLED
    distances, kinds = np.unique(apart[near], return_inverse=True)
    return np.array(np.triu_indices(ap.antennas, 1))[:, near], kinds, distances
