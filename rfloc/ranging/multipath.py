"""Fit a handful of paths to a channel, by maximum likelihood.

Paths are added one at a time at the highest delay-and-sum peak of what is left, and after each
all are refined together by damped Gauss-Newton steps, which resolves paths closer than a tap.
The model of antenna m at tone f is

    H[m, f] = sum of  gain * a[m] * s[f] * (1 - 2j pi f * squint * extra[m] / c)

with a from `array_response` and s = exp(-2j pi f delay). The last factor is each antenna's own
delay, which only a long array sees. Physics makes `squint` 1; it is fitted because channel
emulators often leave that delay out. Every derivative is a product of one vector over antennas
and one over tones, so the normal equations need no full Jacobian.
"""

import cmath
import math

import numpy as np

from rfloc.kernels import (
    cholesky,
    cholesky_solve,
    inverse_column,
    kernel,
    squared,
    subroutine,
)
from rfloc.ranging.beamforming import NEAREST_M, Aperture, array_response, strongest_beam
from rfloc.units import ComplexArray, FloatArray

# A path is a row of these.
REAL, IMAG, DELAY, COSINE, NEARNESS, SQUINT = range(6)
# For each of them, the row of `array_response` and of `_tone_responses` in its derivative.
_ARRAY_ROW = (0, 0, 0, 1, 2, 3)
_TONE_ROW = (0, 0, 1, 0, 0, 1)
# A weak Gaussian prior, for what the data cannot decide. Gains are relative to the channel's RMS:
# without theirs, two paths may merge into huge gains of opposite sign.
_PRIOR_MEAN = (0.0, 0.0, 0.0, 0.0, 0.0, 0.5)
_PRIOR_WEIGHT = (1.0, 1.0, 1e-4, 0.5, 25.0, 4.0)

DETECTION = 13.0  # a peak over the noise; noise alone reaches it in one scan of a thousand
DYNAMIC_RANGE = 1e-3  # weaker paths, next to the whole channel, hardly move the others
RIDGE = 1e-6  # of the normal matrix's diagonal: above the rounding of single precision
MAX_PATHS = 6
STEPS_PER_PATH = 3
FINAL_STEPS = 10
MAX_COSINE = 1.2  # errors of phase can push a path past the array's ends


@kernel
def fit_paths(
    tones: ComplexArray, noise: float, aperture: Aperture
) -> tuple[FloatArray, FloatArray, ComplexArray]:
    """Fit paths to (antenna, tone), which must have unit mean power.

    Returns:
        The paths, shape (path, 6); the variances of their delays and cosines for unit noise,
        shape (path, 2); and what they leave unexplained, shape (antenna, tone).
    """
    paths = np.zeros((MAX_PATHS, 6))
    rest = tones
    count = 0
    while count < min(MAX_PATHS, tones.size // 4):
        delay, beam, gain = strongest_beam(rest, aperture)
        if count and squared(gain) < max(DETECTION * noise / tones.size, DYNAMIC_RANGE):
            break
        paths[count, REAL], paths[count, IMAG], paths[count, DELAY] = gain.real, gain.imag, delay
        paths[count, COSINE], paths[count, NEARNESS] = (
            aperture.beams[beam, 0],
            aperture.beams[beam, 1],
        )
        paths[count, SQUINT] = _PRIOR_MEAN[SQUINT] * aperture.curved
        count += 1
        rest, _ = _refine(tones, noise, aperture, paths[:count], STEPS_PER_PATH)
    rest, lower = _refine(tones, noise, aperture, paths[:count], FINAL_STEPS)

    free = len(lower) // count
    variances = np.zeros((count, 2))
    for path in range(count):
        for column in range(DELAY, min(COSINE + 1, free)):
            index = path * free + column
            variances[path, column - DELAY] = inverse_column(lower, index)[index] / 2
    return paths[:count], variances, rest


@subroutine
def _refine(
    tones: ComplexArray, noise: float, aperture: Aperture, paths: FloatArray, steps: int
) -> tuple[ComplexArray, FloatArray]:
    """Improve paths in place; return what is left, and the normal matrix's Cholesky factor."""
    free = 3 if len(tones) == 1 else 6 if aperture.curved else 4
    spatial, spectral, rest, energy = _evaluate(tones, aperture, paths)
    trial = np.zeros(paths.shape)
    lower: FloatArray = np.zeros((0, 0))
    for _ in range(steps):
        level = max(noise, energy / tones.size)
        normal, gradient = _normal_equations(paths, spatial, spectral, rest, free, level)
        lower = cholesky(normal)
        step = cholesky_solve(lower, gradient)
        promise = 0.0
        for i in range(step.size):
            promise += step[i] * gradient[i]
        if promise < level / 2:  # less than noise could tell
            break
        cost = energy + level * _prior_cost(paths, free)
        for length in (1.0, 0.3, 0.08, 0.0):
            _advance(paths, step, length, trial)
            spatial, spectral, rest, energy = _evaluate(tones, aperture, trial)
            if energy + level * _prior_cost(trial, free) < cost:
                break
        if length == 0:
            break
        _advance(paths, step, length, paths)
    return rest, lower


@subroutine
def _advance(paths: FloatArray, step: FloatArray, length: float, out: FloatArray) -> None:
    free = step.size // len(paths)
    for path in range(len(paths)):
        for column in range(6):
            move = step[path * free + column] if column < free else 0.0
            out[path, column] = paths[path, column] + length * move
        out[path, COSINE] = min(max(out[path, COSINE], -MAX_COSINE), MAX_COSINE)
        out[path, NEARNESS] = min(max(out[path, NEARNESS], -0.1), 1.5 / NEAREST_M)


@subroutine
def _prior_cost(paths: FloatArray, free: int) -> float:
    cost = 0.0
    for path in paths:
        for column in range(free):
            cost += _PRIOR_WEIGHT[column] * (path[column] - _PRIOR_MEAN[column]) ** 2 / 2
    return cost


@subroutine
def _evaluate(
    tones: ComplexArray, aperture: Aperture, paths: FloatArray
) -> tuple[ComplexArray, ComplexArray, ComplexArray, float]:
    """The vectors over antennas (4 a path) and tones (2 a path), the residual and its energy."""
    antennas, count = len(tones), len(paths)
    spatial = np.empty((4 * count, antennas), np.complex64)
    spectral = np.empty((2 * count, tones.shape[1]), np.complex64)
    weights = np.empty((antennas, 2 * count), np.complex64)
    for index, path in enumerate(paths):
        _tone_responses(aperture.tones, path[DELAY], spectral[2 * index], spectral[2 * index + 1])
        rows = array_response(aperture.offsets_m, aperture.wavenumber, path[COSINE], path[NEARNESS])
        gain = complex(path[REAL], path[IMAG])
        for antenna in range(antennas):
            rows[3, antenna] /= aperture.tap_m
            for row in range(4):
                spatial[4 * index + row, antenna] = rows[row, antenna]
            weights[antenna, 2 * index] = gain * rows[0, antenna]
            weights[antenna, 2 * index + 1] = gain * rows[3, antenna] * path[SQUINT]
    model = np.dot(weights, spectral)
    rest = np.empty(tones.shape, np.complex64)
    energy = 0.0
    for antenna in range(antennas):
        for tone in range(tones.shape[1]):
            left = tones[antenna, tone] - model[antenna, tone]
            rest[antenna, tone] = left
            energy += squared(left)
    return spatial, spectral, rest, energy


@subroutine
def _tone_responses(
    tones: FloatArray, delay: float, response: ComplexArray, slope: ComplexArray
) -> None:
    """Fill in s and ds / d(delay), by recurrence over the even and mirrored tones."""
    half = tones.size // 2
    value = cmath.exp(-1j * math.tau * tones[half] * delay)
    step = cmath.exp(-1j * math.tau * (tones[half + 1] - tones[half]) * delay)
    for tone in range(half, tones.size):
        response[tone], response[-1 - tone] = value, value.conjugate()
        slope[tone] = value * complex(0, -math.tau * tones[tone])
        slope[-1 - tone] = slope[tone].conjugate()
        value *= step


@subroutine
def _normal_equations(
    paths: FloatArray,
    spatial: ComplexArray,
    spectral: ComplexArray,
    rest: ComplexArray,
    free: int,
    level: float,
) -> tuple[FloatArray, FloatArray]:
    """The lower triangle of J'J, and J'r, with the prior weighed against the noise `level`."""
    across_antennas, across_tones = _products(spatial, spatial), _products(spectral, spectral)
    pulls = _products(spatial, _products(spectral, rest))

    size = len(paths) * free
    normal, gradient = np.zeros((size, size)), np.zeros(size)
    factor = np.empty(size, np.complex128)
    array_row, tone_row = np.empty(size, np.int64), np.empty(size, np.int64)
    for i in range(size):
        path, column = divmod(i, free)
        gain = complex(paths[path, REAL], paths[path, IMAG])
        factor[i] = 1 if column == REAL else 1j if column == IMAG else gain
        array_row[i], tone_row[i] = 4 * path + _ARRAY_ROW[column], 2 * path + _TONE_ROW[column]
        own = factor[i].conjugate()
        for j in range(i + 1):
            both = (
                across_antennas[array_row[i], array_row[j]] * across_tones[tone_row[i], tone_row[j]]
            )
            normal[i, j] = (own * factor[j] * both).real
        prior = level * _PRIOR_WEIGHT[column] / 2
        normal[i, i] += prior + RIDGE * normal[i, i]
        gradient[i] = (own * pulls[array_row[i], tone_row[i]]).real
        gradient[i] -= prior * (paths[path, column] - _PRIOR_MEAN[column])
    return normal, gradient


@subroutine
def _products(left: ComplexArray, right: ComplexArray) -> ComplexArray:
    """The inner products of each row of one, conjugated, with each row of the other."""
    conjugate = np.empty(left.shape, np.complex64)
    for row in range(left.shape[0]):
        for column in range(left.shape[1]):
            conjugate[row, column] = left[row, column].conjugate()
    products: ComplexArray = np.dot(conjugate, right.T)
    return products
