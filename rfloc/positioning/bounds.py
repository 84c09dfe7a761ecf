"""Cramér-Rao bounds: of one path's range and direction, and of a position from several APs.

`snr` is the energy of the pilot over the noise density, summed over antennas and symbols.
"""

import math

import numpy as np

from rfloc.base.units import LIGHT_M_PER_S, FloatArray

SINGULAR = 1e-12  # of its largest entry squared: a smaller determinant is rounding


def range_variance_m2(snr: FloatArray, frequencies_hz: FloatArray) -> FloatArray:
    """c^2 / (2 snr (2 pi B)^2), where B is the subcarriers' RMS spread."""
    return LIGHT_M_PER_S**2 / (2 * snr * (math.tau * float(np.std(frequencies_hz))) ** 2)


def cosine_variance(snr: FloatArray, spread_wavelengths: FloatArray) -> FloatArray:
    """1 / (2 snr (2 pi D)^2), where D is the antennas' RMS spread; infinite for one antenna."""
    with np.errstate(divide="ignore"):
        return 1 / (2 * snr * (math.tau * spread_wavelengths) ** 2)


def position_covariance_m2(
    towards_m: FloatArray,
    axes: FloatArray,
    range_variances_m2: FloatArray,
    cosine_variances: FloatArray,
    has_offset: bool,
) -> FloatArray:
    """The least covariance of (x, y) at a known height; infinite where the links cannot give one.

    Args:
        towards_m: From each AP to the UE, shape (point, AP, xyz).
        axes: Each array's unit vector, shape (AP, xyz).
        range_variances_m2, cosine_variances: Shape (point, AP); infinite if not measured.
        has_offset: Whether all ranges hold one unknown offset.

    Returns:
        Shape (point, xy, xy).
    """
    distances_m = np.maximum(np.linalg.norm(towards_m, axis=-1, keepdims=True), 1e-6)
    directions = towards_m / distances_m
    cosines = np.sum(directions * axes, axis=-1, keepdims=True)
    cosine_slopes = ((axes - cosines * directions) / distances_m)[..., :2]
    range_slopes, weights = directions[..., :2], 1 / range_variances_m2[..., None]
    if has_offset:  # it takes up whatever moves all ranges alike
        total = np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
        range_slopes = range_slopes - np.sum(weights * range_slopes, axis=1, keepdims=True) / total
    information = (weights * range_slopes).mT @ range_slopes
    information += (cosine_slopes / cosine_variances[..., None]).mT @ cosine_slopes

    decided = np.linalg.det(information) > SINGULAR * information.max(axis=(1, 2)) ** 2
    covariances_m2: FloatArray = np.full_like(information, np.inf)
    covariances_m2[decided] = np.linalg.inv(information[decided])
    return covariances_m2
