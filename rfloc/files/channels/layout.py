"""The arrays of a channel file."""

import math
from typing import NamedTuple

import numpy as np

from rfloc.base.units import ComplexArray, FloatArray

CHANNELS_VERSION = 1


class Extra(NamedTuple):
    """An optional array with one number for each look, and the range of those."""

    low: float
    high: float
    dtype: str = "f8"


# Attributes of a `Channel`, under their own names.
CHANNEL_EXTRAS = {
    "origin_s": Extra(-10, 10),
    "level_db": Extra(-400, 400),
    "snr_db": Extra(-400, 400),
    "delay_sigma_s": Extra(0, 1e-3),
    "cosine_sigma": Extra(0, 1e3),
    "growth_m": Extra(0, 1e3),
    "late_m": Extra(0, 1e3),
    "frame": Extra(0, 65535, "i4"),
    "rate_error": Extra(-0.01, 0.01),
    "rate_sigma": Extra(0, 1),
}
# A `Placing`, or NaN.
MOVES = "moved_x_m", "moved_y_m", "moved_z_m"
MOVE_SIGMAS = "moved_x_sigma_m", "moved_y_sigma_m", "moved_z_sigma_m"
EXTRAS = CHANNEL_EXTRAS | {
    "clock_variance_s2": Extra(0, math.inf),
    "turn_deg": Extra(-180, 180),
    "phases_known": Extra(0, 1, "?"),
    **dict.fromkeys(MOVES, Extra(-1e3, 1e3)),
    **dict.fromkeys(MOVE_SIGMAS, Extra(0, 1e3)),
}


def origin_factors(frequency_hz: FloatArray, origin_s: float) -> ComplexArray:
    """What takes a response whose delays count from `origin_s` to one whose delays count from 0."""
    factors: ComplexArray = np.exp(-2j * np.pi * origin_s * (frequency_hz - frequency_hz.mean()))
    return factors
