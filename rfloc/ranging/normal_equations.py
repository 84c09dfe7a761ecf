"""One Gauss-Newton step of `multipath`: its model, and J' J and J' r of what that leaves.

Every derivative is one vector over the antennas times one over the tones, so no full Jacobian J is
needed. J leaves out each antenna's own delay, which hardly changes a step. The paths are the rows
of a table, whose columns are named here.
"""

import cmath
import math

import numpy as np

from rfloc.array.aperture import LEAST_RATIO, NEAREST_M
from rfloc.array.beamforming import delay_response
from rfloc.array.geometry import REAL_COSINE
from rfloc.base.kernels import subroutine
from rfloc.base.units import SINGLE_PRECISION, ComplexArray, FloatArray

REAL, IMAG, DELAY, COSINE = range(4)  # further cosines follow the first
NEARNESS = -1
# The precisions of a weak prior, for what the data cannot decide. Without that of the gains, two
# paths may merge into huge gains of opposite sign.
PRECISIONS = 1.0, 1.0, 1e-4, 0.5, 25.0


@subroutine
def normal_equations(
    offsets_m: FloatArray,
    wavenumber: float,
    tap_m: float,
    tones: FloatArray,
    noise: float,
    table: FloatArray,
    matrix: FloatArray,
    pull: FloatArray,
    rest: ComplexArray,
) -> tuple[float, float, float]:
    """Fill in `matrix @ step = pull`, over as many of each path's first columns as `pull` holds.

    The paths are taken out of `rest` (antenna, tone). Directions that cannot be are first mended
    in `table`.

    Returns:
        The energy of the rest; the noise's variance, or that of the rest if larger, which weighs
        the prior; and minus the logarithm of that prior.
    """
    (paths, columns), antennas, free = table.shape, len(rest), len(pull) // len(table)
    # By path: each column's factor over the antennas; and over the tones s, and its slope by delay.
    spatial = np.empty((paths * columns, antennas), np.complex64)
    spectral = np.empty((2 * paths, len(tones)), np.complex64)
    lags = np.empty(antennas, np.float32)
    for path in range(paths):
        first, wave, sloped = path * columns, spectral[2 * path], spectral[2 * path + 1]
        _spatial(offsets_m, wavenumber, tap_m, table[path], spatial, first, lags)
        delay_response(tones, table[path, DELAY], wave)
        for tone in range(len(tones)):
            sloped[tone] = wave[tone] * complex(0.0, -math.tau * tones[tone])
        for m in range(antennas):
            gain = spatial[first + DELAY, m]
            for tone in range(len(tones)):
                rest[m, tone] -= gain * (wave[tone] + lags[m] * sloped[tone])
    across_tones = np.empty((2 * paths, 2 * paths + antennas), np.complex64)
    for i in range(2 * paths):
        for j in range(i + 1):
            across_tones[i, j] = _inner(spectral, i, spectral, j)
            across_tones[j, i] = across_tones[i, j].conjugate()
        for m in range(antennas):
            across_tones[i, 2 * paths + m] = _inner(spectral, i, rest, m)
    energy = prior = 0.0
    for m in range(antennas):
        energy += _inner(rest, m, rest, m).real
    level = max(noise, energy / rest.size)

    for i in range(len(pull)):
        path, column = i // free, i % free
        row, own = path * columns + column, 2 * path + (column == DELAY)
        for j in range(i + 1):
            other = 2 * (j // free) + (j % free == DELAY)
            across_antennas = _inner(spatial, row, spatial, j // free * columns + j % free)
            matrix[i, j] = matrix[j, i] = (across_antennas * across_tones[own, other]).real
        pull[i] = 0.0
        for m in range(antennas):
            pull[i] += (spatial[row, m] * across_tones[own, 2 * paths + m]).real
        precision = PRECISIONS[min(column, COSINE) + (column == columns + NEARNESS)]
        value = table[path, column]
        matrix[i, i] += level * precision / 2 + SINGLE_PRECISION * matrix[i, i]
        pull[i] -= level * precision / 2 * value
        prior += precision * value * value / 2
    return energy, level, prior


@subroutine
def solve(matrix: FloatArray, pull: FloatArray, step: FloatArray) -> float:
    """Fill in the step, by Cholesky's factor L L' of the matrix. Returns step @ pull."""
    size = len(pull)
    factor, gain = np.empty((size, size)), 0.0
    for i in range(size):
        for j in range(i + 1):
            left = matrix[i, j]
            for k in range(j):
                left -= factor[i, k] * factor[j, k]
            factor[i, j] = left / factor[j, j] if j < i else math.sqrt(left)
        left = pull[i]
        for k in range(i):
            left -= factor[i, k] * step[k]
        step[i] = left / factor[i, i]
        gain += step[i] * step[i]
    for back in range(size):
        i = size - 1 - back
        for k in range(i + 1, size):
            step[i] -= factor[k, i] * step[k]
        step[i] /= factor[i, i]
    return gain


@subroutine
def _spatial(
    offsets_m: FloatArray,
    wavenumber: float,
    tap_m: float,
    path: FloatArray,
    spatial: ComplexArray,
    first: int,
    lags: FloatArray,
) -> None:
    """Fill in a row for each of one path's columns, from row `first` on: see `array_response`.
    `lags` receives each antenna's own delay."""
    (antennas, axes), end = offsets_m.shape, first + len(path)
    path[NEARNESS] = nearness = min(max(path[NEARNESS], -0.1), 1.5 / NEAREST_M)
    for m in range(antennas):
        ahead_m = square_m2 = 0.0
        for axis in range(axes):
            path[COSINE + axis] = min(max(path[COSINE + axis], -REAL_COSINE), REAL_COSINE)
            ahead_m += offsets_m[m, axis] * path[COSINE + axis]
            square_m2 += offsets_m[m, axis] * offsets_m[m, axis]
        rise_m = square_m2 * nearness - 2 * ahead_m
        ratio = math.sqrt(max(1 + rise_m * nearness, LEAST_RATIO * LEAST_RATIO))
        extra_m, ratio_slope = rise_m / (1 + ratio), (square_m2 * nearness - ahead_m) / ratio
        extra_slope = (square_m2 - extra_m * ratio_slope) / (1 + ratio)
        response = cmath.rect(1 / ratio, -wavenumber * extra_m)
        spatial[first + REAL, m], spatial[first + IMAG, m] = response, 1j * response
        spatial[first + DELAY, m] = response = response * complex(path[REAL], path[IMAG])
        for axis in range(axes):
            turn = complex(nearness / ratio, wavenumber) * (offsets_m[m, axis] / ratio)
            spatial[first + COSINE + axis, m] = response * turn
        spatial[end + NEARNESS, m] = response * complex(
            -ratio_slope / ratio, -wavenumber * extra_slope
        )
        lags[m] = extra_m / tap_m


@subroutine
def _inner(one: ComplexArray, i: int, other: ComplexArray, j: int) -> complex:
    """Row i of one times the conjugate of row j of the other."""
    total = np.complex64(0)
    for k in range(one.shape[1]):
        total += one[i, k] * other[j, k].conjugate()
    return complex(total)
