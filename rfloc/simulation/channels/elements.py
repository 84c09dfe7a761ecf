"""Antenna patterns."""

import math

import numpy as np

from rfloc.base.units import ComplexArray, FloatArray
from rfloc.simulation.phasor import phasor
from rfloc.site.simulation import Element

# 3GPP TR 38.901, table 7.3-1.
PEAK_DBI = 8.0
BEAMWIDTH_DEG = 65.0
DEEPEST_DB = 30.0

RIPPLE_SOURCES = 4
RIPPLE_REACH = 1.0  # wavelengths, RMS: about the size of a radio's case


def amplitude(element: Element, facing_deg: float | None, directions: FloatArray) -> FloatArray:
    """An element's amplitude gain towards directions of shape (..., xyz), of any length.

    It stands upright and faces `facing_deg`, or with None it looks straight down.
    """
    if element == "omni":
        return np.ones(directions.shape[:-1])
    if facing_deg is None:
        off_axis = np.arctan2(np.hypot(directions[..., 0], directions[..., 1]), -directions[..., 2])
        off_rad2 = off_axis**2
    else:
        level = (directions[..., 0] + 1j * directions[..., 1]) * np.exp(
            -1j * math.radians(facing_deg)
        )
        off_rad2 = np.angle(level) ** 2 + np.arctan2(directions[..., 2], np.abs(level)) ** 2
    loss_db = 12 * off_rad2 / math.radians(BEAMWIDTH_DEG) ** 2
    gains: FloatArray = 10 ** ((PEAK_DBI - np.minimum(loss_db, DEEPEST_DB)) / 20)
    return gains


class Ripple:
    """How each real antenna departs from its pattern: parts of its case and cable radiate too."""

    def __init__(self, antennas: int, rms: float, rng: np.random.Generator) -> None:
        shape = antennas, 3, RIPPLE_SOURCES
        self._sources = RIPPLE_REACH / math.sqrt(3) * rng.standard_normal(shape)
        self._turns = rng.random((antennas, 1, RIPPLE_SOURCES))
        self._amplitude = rms / math.sqrt(RIPPLE_SOURCES)

    def gains(self, directions: FloatArray) -> ComplexArray:
        """From unit vectors of shape (antenna, path, xyz), a factor for each antenna and path."""
        stray = phasor(directions @ self._sources + self._turns).sum(axis=-1)
        return np.asarray(1 + self._amplitude * stray)
