"""Fit a handful of paths to a channel, by maximum likelihood.

Paths are added one at a time at the highest delay-and-sum peak of what is left, and after each
all are refined together by Gauss-Newton steps, which resolves paths closer than a tap. The model
of antenna m at tone f is

    H[m, f] = sum of  gain * a[m] * s[f] * (1 - 2j pi f * extra[m] / c)

with a from `array_response`, s = exp(-2j pi f delay), and extra the antenna's extra path. The last
factor is each antenna's own delay, which only a long array sees.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from rfloc.array.aperture import Aperture
from rfloc.array.beamforming import strongest_beam
from rfloc.base.units import ComplexArray, FloatArray
from rfloc.model.evidence import NEGLIGIBLE
from rfloc.ranging.normal_equations import COSINE, DELAY, IMAG, REAL, Equations, normal_equations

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
    every = plain + aperture.curved
    table: FloatArray = np.zeros((0, plain + 1))
    rest = tones
    # Noise alone passes x times its mean in one of exp(x) cells of the scan.
    by_chance = math.log(aperture.delays.size * len(tones) / NEGLIGIBLE) * noise / tones.size
    least = max(by_chance, DYNAMIC_RANGE)
    while len(table) < max(min(MOST_FITTED, tones.size // 4), 1):
        delay, beam, gain = strongest_beam(rest, aperture)
        if len(table) and abs(gain) ** 2 < least:
            break
        row = [gain.real, gain.imag, delay, *aperture.beams[beam]]
        # The focus comes from the scan until the end, but for the strongest path's.
        free = plain if len(table) else every
        table, equations = _refined(tones, noise, aperture, np.vstack([table, row]), free)
        rest = equations.rest
    table, equations = _refined(tones, noise, aperture, table, every)
    bounds = np.linalg.inv(equations.matrix).diagonal().reshape(len(table), -1)[:, DELAY:plain] / 2
    gains = table[:, REAL] + 1j * table[:, IMAG]
    return Fitted(table[:, DELAY], gains, table[:, COSINE:], bounds, equations.rest)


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
