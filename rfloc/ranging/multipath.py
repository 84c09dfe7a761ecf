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

from rfloc.array.aperture import Aperture
from rfloc.array.beamforming import strongest_beam
from rfloc.base.kernels import kernel
from rfloc.base.units import ComplexArray, FloatArray
from rfloc.model.evidence import NEGLIGIBLE
from rfloc.ranging.normal_equations import COSINE, DELAY, IMAG, REAL, normal_equations, solve

DYNAMIC_RANGE = 1e-3  # weaker paths, next to the whole channel, hardly move the others
MOST_FITTED = 6
MOST_STEPS = 4  # after each new path
LENGTHS = 1.0, 0.3, 0.1  # of a step, tried in turn until one betters the fit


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
    room = np.empty((max(min(MOST_FITTED, tones.size // 4), 1), plain + 1))
    table, rest = room[:0], tones
    # Noise alone passes x times its mean in one of exp(x) cells of the scan.
    by_chance = math.log(aperture.delays.size * len(tones) / NEGLIGIBLE) * noise / tones.size
    least = max(by_chance, DYNAMIC_RANGE)
    while len(table) < len(room):
        delay, beam, gain = strongest_beam(rest, aperture)
        if len(table) and abs(gain) ** 2 < least:
            break
        # The focus comes from the scan until the end, but for the strongest path's.
        free, table = plain if len(table) else every, room[: len(table) + 1]
        table[-1] = gain.real, gain.imag, delay, *aperture.beams[beam]
        rest = refine(tones, noise, aperture, table, free)[1]
    matrix, rest = refine(tones, noise, aperture, table, every)
    bounds = np.linalg.inv(matrix).diagonal().reshape(len(table), -1)[:, DELAY:plain] / 2
    gains = table[:, REAL] + 1j * table[:, IMAG]
    return Fitted(table[:, DELAY], gains, table[:, COSINE:], bounds, rest)


def refine(
    values: ComplexArray, noise: float, aperture: Aperture, table: FloatArray, free: int
) -> tuple[FloatArray, ComplexArray]:
    """Improve each path's first `free` columns, in place. Returns their J' J, and the rest."""
    array = aperture.offsets_m, aperture.wavenumber, aperture.tap_m, aperture.tones
    values = np.ascontiguousarray(values, np.complex64)
    return _refine(*array, values, float(noise), table, free)


@kernel
def _refine(
    offsets_m: FloatArray,
    wavenumber: float,
    tap_m: float,
    tones: FloatArray,
    values: ComplexArray,
    noise: float,
    table: FloatArray,
    free: int,
) -> tuple[FloatArray, ComplexArray]:
    array, size = (offsets_m, wavenumber, tap_m, tones, noise), len(table) * free
    matrix, pull, step, rest = np.empty((size, size)), np.empty(size), np.empty(size), values.copy()
    energy, level, prior = normal_equations(*array, table, matrix, pull, rest)
    for _ in range(MOST_STEPS):
        if not solve(matrix, pull, step) >= level / 2:
            break
        for length in LENGTHS:
            moved, own_matrix, own_rest = table.copy(), np.empty((size, size)), values.copy()
            for i in range(size):
                moved[i // free, i % free] += length * step[i]
            tried = normal_equations(*array, moved, own_matrix, pull, own_rest)
            if tried[0] + level * tried[2] < energy + level * prior:
                break
        else:
            break
        (energy, level, prior), matrix, rest = tried, own_matrix, own_rest
        for i in range(size):
            table[i // free, i % free] = moved[i // free, i % free]
    return matrix, rest
