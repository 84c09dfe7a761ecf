"""Directions that an array cannot tell apart. The fit tries each, and the other APs settle it."""

import math
from functools import lru_cache

import numpy as np

LOOKALIKE = 0.8  # of the main lobe's power: multipath or a phase error can lift such a lobe over it
MOST_PAIRS = 12  # an array with more is so sparse that its angles say nothing


@lru_cache(maxsize=1024)
def cosine_aliases(offsets_m: tuple[float, ...], wavelength_m: float) -> tuple[float, ...] | None:
    """What may be added to a cosine without changing the array's response, 0 included.

    Even half-wavelength spacing has such a lobe, at +-2: the two ends of the axis look alike.
    """
    offsets = np.array(offsets_m) / wavelength_m
    step = 0.02 / max(float(np.ptp(offsets)), 0.5)
    shifts = np.arange(0, 2.3, step)
    power = np.abs(np.exp(1j * math.tau * np.outer(shifts, offsets)).mean(axis=1)) ** 2
    before, at, after = power[:-2], power[1:-1], power[2:]
    peaks = np.flatnonzero((at > before) & (at >= after) & (at > LOOKALIKE))
    if peaks.size > MOST_PAIRS:
        return None
    before, at, after = before[peaks], at[peaks], after[peaks]
    lobes = (shifts[peaks + 1] + step * (before - after) / (2 * (before - 2 * at + after))).tolist()
    return 0.0, *lobes, *(-lobe for lobe in lobes)
