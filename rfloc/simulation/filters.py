"""The analogue baseband filters of an AD936x, after its reference manual, UG-570.

Each direction has a third-order Butterworth filter and a single pole. Their corners are multiples
of half the RF bandwidth, which rfloc's drivers set to the sample rate.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from rfloc.base.units import ComplexArray, FloatArray

RECEIVE = 1.4, 2.5  # the multiples: the Butterworth filter's, then the pole's
TRANSMIT = 1.6, 5.0
TOLERANCE = 0.03  # an estimate of how far the chip's own tuning leaves a corner off


@dataclass(frozen=True)
class Baseband:
    """One signal path's two corners, in turns per sample."""

    butterworth: float
    pole: float

    @classmethod
    def tuned(cls, multiples: tuple[float, float], rng: np.random.Generator) -> Self:
        return cls(*(each / 2 * (1 + TOLERANCE * rng.uniform(-1, 1)) for each in multiples))

    def response(self, frequencies: FloatArray) -> ComplexArray:
        """At frequencies in turns per sample."""
        s = 1j * frequencies / self.butterworth
        return np.asarray(
            1 / ((1 + s) * (1 + s + s * s) * (1 + 1j * frequencies / self.pole)), np.complex64
        )
