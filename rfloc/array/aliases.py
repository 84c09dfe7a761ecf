"""Directions that an array cannot tell apart. The locator tries each, and other APs settle it."""

import itertools
import math
from functools import lru_cache

import numpy as np

from rfloc.array.aperture import MOST_SCANNED
from rfloc.array.geometry import REAL_COSINE, array_axes
from rfloc.base.units import FloatArray
from rfloc.site.schema import Ap, Site

LOOKALIKE = 0.8  # of the main lobe's power: multipath or a phase error can lift such a lobe over it
MOST_ALIASES = 24  # an array with more is focused instead


def cosine_aliases(offsets: FloatArray) -> tuple[tuple[float, ...], ...] | None:
    """What may be added to a direction's cosines without changing the array's response.

    Even half-wavelength spacing has such a lobe, at +-2: the two ends of the axis look alike.

    Args:
        offsets: Of the antennas in wavelengths, shape (antenna, axis).
    """
    axes = offsets.shape[1]
    if not axes:
        return None
    offsets, reach = offsets - offsets.mean(axis=0), 2 * REAL_COSINE
    steps = np.maximum(
        0.15 / np.maximum(np.ptp(offsets, axis=0), 0.5), reach / MOST_SCANNED ** (1 / axes)
    )
    sides = [np.arange(-int(reach / step), int(reach / step) + 1) * step for step in steps]
    shifts = np.array(list(itertools.product(*sides)))
    shifts = shifts[_power(offsets, shifts) > LOOKALIKE / 2]
    curvature = np.linalg.pinv(offsets.T @ offsets / len(offsets)) / math.tau
    for _ in range(6):  # each climbs its own lobe
        waves = np.exp(1j * math.tau * shifts @ offsets.T)
        phases = (waves * np.exp(-1j * np.angle(waves.sum(axis=1, keepdims=True)))).imag
        shifts = shifts - phases @ offsets / len(offsets) @ curvature
    lobes = [np.zeros(axes)]
    for shift in shifts[_power(offsets, shifts) > LOOKALIKE]:
        if np.linalg.norm(shift) < reach and np.abs((shift - lobes) / steps).max(axis=1).min() > 2:
            lobes.append(shift)
            if len(lobes) > MOST_ALIASES + 1:
                return None
    return tuple(tuple(lobe.tolist()) for lobe in lobes[1:])


@lru_cache(maxsize=1024)
def is_sparse(ap: Ap, wavelength_m: float) -> bool:
    """Whether an array has too many lobes to report its angles as peaks."""
    antennas_m = np.array(ap.antennas_m(wavelength_m))
    offsets = antennas_m @ array_axes(antennas_m, ap.axis()).T / wavelength_m
    return ap.antennas > 1 and cosine_aliases(offsets) is None


def reports_gains(site: Site, ap: Ap) -> bool:
    """Whether the CPU node may want an array's gains: to track by them, or to focus it."""
    return site.clock.coherent or not ap.is_line or is_sparse(ap, site.signal.wavelength_m)


def _power(offsets: FloatArray, shifts: FloatArray) -> FloatArray:
    return np.asarray(np.abs(np.exp(1j * math.tau * shifts @ offsets.T).mean(axis=1)) ** 2)
