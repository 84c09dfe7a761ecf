"""An array's geometry: its ideal response, and the axes along which it measures direction."""

import math

import numpy as np
from numpy.typing import ArrayLike

from rfloc.base.units import ComplexArray, FloatArray
from rfloc.site.schema import Ap, Site

FLAT_M = 5e-4  # antennas that spread less than this along an axis measure nothing along it
REAL_COSINE = 1.2  # errors of phase can push a direction a little past the array's ends
TIE = 0.05  # of the largest spread: a square panel has no longest side, so the facing picks one


def array_axes(antennas_m: ArrayLike, axis: ArrayLike) -> FloatArray:
    """Unit vectors, shape (axis, xyz): none for one antenna, one for a line, two for a panel.

    A direction is given as its cosine to each. The first is the one nearest to `axis`.

    Args:
        antennas_m: Shape (antenna, xyz).
        axis: The level unit vector towards `facing_deg + 90`.
    """
    points_m = np.asarray(antennas_m, float)
    points_m = points_m - points_m.mean(axis=0)
    spreads_m2, principal = np.linalg.eigh(points_m.T @ points_m / len(points_m))
    kept = spreads_m2 > FLAT_M**2
    if not kept.any():
        return np.zeros((0, 3))
    span = principal[:, kept]
    level, up = np.asarray(axis, float), np.eye(3)[2]
    frame = np.array([level, np.cross(level, up), up])
    leanings = frame @ span
    ties = TIE * spreads_m2.max() * (leanings.T * (3, 1, 0)) @ leanings
    axes = (span @ np.linalg.eigh(np.diag(spreads_m2[kept]) + ties)[1]).T
    cosines = axes @ frame.T * (1, 1 - TIE, 1 - 2 * TIE)
    nearest = np.abs(cosines).argmax(axis=1)
    signs = np.sign(cosines[np.arange(len(axes)), nearest])
    return np.asarray((axes * signs[:, None])[np.argsort(nearest, kind="stable")])


def steering(site: Site, ap: Ap, turn_deg: float, towards_m: FloatArray) -> ComplexArray:
    """An ideal array's response (point, antenna) to spherical waves from (point, xyz)."""
    wavelength_m = site.signal.wavelength_m
    lengths_m = np.linalg.norm(towards_m[:, None] - ap.antennas_m(wavelength_m, turn_deg), axis=-1)
    extra_m = lengths_m - np.linalg.norm(towards_m, axis=1, keepdims=True)
    return np.asarray(np.exp(-1j * math.tau * extra_m / wavelength_m))
