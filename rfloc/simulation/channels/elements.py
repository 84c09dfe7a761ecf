"""Antenna patterns."""

import math

import numpy as np

from rfloc.base.units import FloatArray
from rfloc.site.simulation import Element

# 3GPP TR 38.901, table 7.3-1.
PEAK_DBI = 8.0
BEAMWIDTH_DEG = 65.0
DEEPEST_DB = 30.0


def amplitude(element: Element, facing_deg: float, directions: FloatArray) -> FloatArray:
    """An upright element's amplitude gain towards directions of shape (..., xyz), of any length."""
    if element == "omni":
        return np.ones(directions.shape[:-1])
    facing = math.radians(facing_deg)
    level = (directions[..., 0] + 1j * directions[..., 1]) * np.exp(-1j * facing)
    azimuth, elevation = np.angle(level), np.arctan2(directions[..., 2], np.abs(level))
    loss_db = 12 * (azimuth**2 + elevation**2) / math.radians(BEAMWIDTH_DEG) ** 2
    gains: FloatArray = 10 ** ((PEAK_DBI - np.minimum(loss_db, DEEPEST_DB)) / 20)
    return gains
