"""Dense echoes: too many and too weak to resolve, they act as noise that starts at the direct path.

Their power over the extra path length x rises over the first metres, and then decays:

    exp(-x / decay) * (1 - exp(-x / RISE_M))

That profile's covariance over the tones has few strong eigenvectors, and the same ones serve every
delay of the direct path.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rfloc.base.units import ComplexArray, FloatArray
from rfloc.ranging.aperture import Aperture

RISE_M = 4.0
AT_ONCE = 0.07  # of the power: antennas differ, so part of the direct path passes for an echo
# So much of the power decays more slowly, over twice the decay and this: a corridor's far end.
LATE, LATE_M = 0.05, 7.0
WEAKEST = 0.03  # of the noise: an eigenvector with less power than this tells nothing


class Profile(NamedTuple):
    """The echoes' covariance and the direct path, in coordinates where the noise is white.

    Attributes:
        projector: From tones to those coordinates, shape (tone, coordinate).
        powers: Of echoes of unit power along each, over the noise.
        direct: A direct path of unit power.
    """

    projector: ComplexArray
    powers: FloatArray
    direct: ComplexArray


def profile_of(aperture: Aperture, decay_m: float, noise: FloatArray) -> Profile:
    """For a channel of unit mean power, whose tones have these variances of noise."""
    vectors, powers = eigenvectors(aperture.tones.tobytes(), aperture.tap_m, decay_m)
    least, most = float(noise.min()), float(noise.max())
    count = max(int(np.searchsorted(-powers, -WEAKEST * least)), 1)
    if most == least:
        projector = vectors[:, :count] * np.float32(least**-0.5)
        return Profile(projector, powers[:count] / least, projector.sum(axis=0))
    scales = noise[:, None] ** -0.5
    factor = vectors[:, :count] * (np.sqrt(powers[:count]) * scales)
    powers, turn = np.linalg.eigh(factor.conj().T @ factor)
    powers = np.maximum(powers, 1e-9)
    projector = (factor @ (turn / np.sqrt(powers)) * scales).astype(np.complex64)
    return Profile(projector, powers, projector.sum(axis=0))


@lru_cache(maxsize=64)
def eigenvectors(tones: bytes, tap_m: float, decay_m: float) -> tuple[ComplexArray, FloatArray]:
    """The profile's, conjugated, shape (tone, tone); and their powers, the strongest first."""
    wavenumbers = math.tau * np.frombuffer(tones) / tap_m
    apart = 1j * np.subtract.outer(wavenumbers, wavenumbers)

    def decaying(decay_m: float) -> ComplexArray:
        return np.asarray(1 / ((1 + apart * decay_m) * (1 + apart / (1 / decay_m + 1 / RISE_M))))

    covariance = (1 - AT_ONCE - LATE) * decaying(decay_m) + LATE * decaying(2 * decay_m + LATE_M)
    powers, vectors = np.linalg.eigh(covariance + AT_ONCE)
    return np.ascontiguousarray(vectors[:, ::-1].conj(), np.complex64), np.maximum(powers[::-1], 0)
