"""Fit a handful of paths to a channel, by maximum likelihood.

Paths are added one at a time at the highest delay-and-sum peak of what is left, and after each
all are refined together by Gauss-Newton steps, which resolves paths closer than a tap. The model
of antenna m at tone f is

    H[m, f] = sum of  gain * a[m] * s[f] * (1 - 2j pi f * squint * extra[m] / c)

with a from `array_response`, s = exp(-2j pi f delay), and extra the antenna's extra path. The last
factor is each antenna's own delay, which only a long array sees. Physics makes `squint` 1; it is
fitted because channel emulators often leave that delay out.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from rfloc.array.aperture import Aperture
from rfloc.array.beamforming import strongest_beam
from rfloc.base.units import ComplexArray, FloatArray
from rfloc.ranging.normal_equations import (
    COSINE,
    DELAY,
    IMAG,
    NEARNESS,
    REAL,
    USUAL_SQUINT,
    Equations,
    normal_equations,
)

DETECTION = 13.0  # a peak over the noise; noise alone reaches it in one scan of a thousand
DYNAMIC_RANGE = 1e-3  # weaker paths, next to the whole channel, hardly move the others
MOST_FITTED = 6
MOST_STEPS = 4  # after each new path


class Fitted(NamedTuple):
    """Paths, and what they leave unexplained, shape (antenna, tone).

    Attributes:
        delays, gains: Shape (path,).
        directions: Shape (path, axis + 1).
        bounds: The variances of the delay and the cosines for unit noise, (path, 1 + axis).
    """

    delays: FloatArray
    gains: ComplexArray
    directions: FloatArray
    bounds: FloatArray
    rest: ComplexArray


def fit_paths(tones: ComplexArray, noise: float, aperture: Aperture) -> Fitted:
    """To (antenna, tone) of unit mean power, whose noise has this variance."""
    plain = COSINE + aperture.spreads.size
    every = plain + 2 * aperture.curved
    table: FloatArray = np.zeros((0, plain + 2))
    rest = tones
    while len(table) < max(min(MOST_FITTED, tones.size // 4), 1):
        delay, beam, gain = strongest_beam(rest, aperture)
        if len(table) and abs(gain) ** 2 < max(DETECTION * noise / tones.size, DYNAMIC_RANGE):
            break
        row = [gain.real, gain.imag, delay, *aperture.beams[beam], USUAL_SQUINT * aperture.curved]
        # Focus and squint come from the scan until the end, but for the strongest path's.
        free = plain if len(table) else every
        table, equations = _refined(tones, noise, aperture, np.vstack([table, row]), free)
        rest = equations.rest
    table, equations = _refined(tones, noise, aperture, table, every)
    bounds = np.linalg.inv(equations.matrix).diagonal().reshape(len(table), -1)[:, DELAY:plain] / 2
    gains = table[:, REAL] + 1j * table[:, IMAG]
    return Fitted(table[:, DELAY], gains, table[:, COSINE : NEARNESS + 1], bounds, equations.rest)


def _refined(
    tones: ComplexArray, noise: float, aperture: Aperture, table: FloatArray, free: int
) -> tuple[FloatArray, Equations]:
    """Improve each path's first `free` columns."""
    now = normal_equations(tones, noise, aperture, table, free)
    for _ in range(MOST_STEPS):
        step = lapack.dposv(now.matrix, now.pull)[1]  # by Cholesky's factor
        if step @ now.pull < now.level / 2:
            break
        for length in (1.0, 0.3, 0.1):
            moved = table.copy()
            moved[:, :free] += length * step.reshape(len(table), free)
            tried = normal_equations(tones, noise, aperture, moved, free)
            if tried.energy + now.level * tried.prior < now.energy + now.level * now.prior:
                table, now = moved, tried
                break
        else:
            break
    return table, now
