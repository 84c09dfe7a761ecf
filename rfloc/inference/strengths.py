"""Learn how strong each link's direct path is against its scatter, from its gains so far.

Gains come turned back by their expected phase, so the direct path is what stays in their mean.
"""

import math
from typing import NamedTuple

import numpy as np

from rfloc.base.units import BoolArray, ComplexArray, FloatArray
from rfloc.model.parameters import Parameters

FAINTEST = 0.25  # of the scatter's amplitude: a direct path counts as no weaker, so it can return
FIRST_DIRECT, FIRST_SCATTER, LEAST_SCATTER = 0.5, 0.6, 0.03  # guessed from a link's first gain
SLIP_RAD, STEADY = 1.0, 0.7  # a mean that is so far turned, with so much of the power, has slipped


class Strengths(NamedTuple):
    """By link: running means of the gain, its power, and twice its imaginary part's power."""

    mean: ComplexArray
    power: FloatArray
    scatter: FloatArray

    @property
    def direct(self) -> FloatArray:
        return np.asarray(np.maximum(self.mean.real, FAINTEST * np.sqrt(self.scatter)))

    def variances(self, model: Parameters) -> FloatArray:
        """Of the links' phases."""
        return self.scatter / (2 * self.direct**2) + model.least_phase_rad**2

    def slipped(self) -> BoolArray:
        """Which links keep to another phase than the expected one, as after a radio's restart."""
        size = np.abs(self.mean)
        return (size * size > STEADY * self.power) & (self.mean.real < math.cos(SLIP_RAD) * size)


def first_strengths(gains: ComplexArray) -> Strengths:
    power = np.abs(gains) ** 2
    mean = FIRST_DIRECT * np.sqrt(power).astype(complex)
    return Strengths(mean, power, FIRST_SCATTER * power + LEAST_SCATTER)


def learnt(
    strengths: Strengths, gains: ComplexArray, step_s: float, model: Parameters
) -> Strengths:
    """A gain of 0 is one that is missing."""
    shares = (gains != 0) * step_s / (model.strength_memory_s + step_s)
    now = gains, np.abs(gains) ** 2, 2 * gains.imag**2 + 1e-6
    pairs = zip(strengths, now, strict=True)
    return Strengths._make(old + shares * (new - old) for old, new in pairs)
