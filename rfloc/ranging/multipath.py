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

from rfloc.base.kernels import cholesky, cholesky_solve, inverse_column, kernel, squared, subroutine
from rfloc.base.units import ComplexArray, FloatArray
from rfloc.ranging.beamforming import NEAREST_M, Aperture, array_response, strongest_beam

# A path is a row of these.
REAL, IMAG, DELAY, COSINE, NEARNESS, SQUINT = range(6)
# A weak Gaussian prior, for what the data cannot decide. Gains are relative to the channel's RMS:
# without theirs, two paths may merge into huge gains of opposite sign.
_PRIOR_MEAN = (0.0, 0.0, 0.0, 0.0, 0.0, 0.5)
_PRIOR_WEIGHT = (1.0, 1.0, 1e-4, 0.5, 25.0, 4.0)

DETECTION = 13.0  # a peak over the noise; noise alone reaches it in one scan of a thousand
DYNAMIC_RANGE = 1e-3  # weaker paths, next to the whole channel, hardly move the others
RIDGE = 1e-6  # of the normal matrix's diagonal: above the rounding of single precision
MAX_PATHS = 6
REACH_TAPS = 20.0  # either side of the strongest path, within which others are looked for
WORTH_A_STEP = 5e-3  # of what is left beyond noise: echoes too weak to fit
STEPS_PER_PATH = 3
FINAL_STEPS = 6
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
    free = COSINE if len(tones) == 1 else SQUINT + 1 if aperture.curved else NEARNESS
    paths, rest, count = np.zeros((MAX_PATHS, 6)), tones, 0
    reach = math.inf
    while count < min(MAX_PATHS, tones.size // 4):
        delay, beam, gain = strongest_beam(rest, aperture, paths[0, DELAY], reach)
        if count and squared(gain) < max(DETECTION * noise / tones.size, DYNAMIC_RANGE):
            break
        path = paths[count]
        path[REAL], path[IMAG], path[DELAY] = gain.real, gain.imag, delay
        path[COSINE], path[NEARNESS] = aperture.beams[beam, 0], aperture.beams[beam, 1]
        path[SQUINT] = _PRIOR_MEAN[SQUINT] * aperture.curved
        count, reach = count + 1, REACH_TAPS
        # Focus and squint come from the scan until the end, but for the strongest path's.
        rough = free if count == 1 else min(free, NEARNESS)
        rest, _ = _refine(tones, noise, aperture, paths[:count], rough, STEPS_PER_PATH)
    rest, lower = _refine(tones, noise, aperture, paths[:count], free, FINAL_STEPS)

    variances = np.zeros((count, 2))
    for number in range(count):
        for column in range(DELAY, min(COSINE + 1, free)):
            index = number * free + column
            variances[number, column - DELAY] = inverse_column(lower, index)[index] / 2
    return paths[:count], variances, rest


@subroutine
def _refine(
    tones: ComplexArray, noise: float, aperture: Aperture, paths: FloatArray, free: int, steps: int
) -> tuple[ComplexArray, FloatArray]:
    """Improve each path's first `free` columns in place.

    Returns:
        What is left unexplained, and the Cholesky factor of the normal matrix.
    """
    spatial, spectral, rest, energy = _evaluate(tones, aperture, paths, free)
    trial = np.zeros(paths.shape)
    lower: FloatArray = np.zeros((0, 0))
    for _ in range(steps):
        level = max(noise, energy / tones.size)
        normal, gradient = _normal_equations(paths, spatial, spectral, rest, level)
        lower = cholesky(normal)
        step = cholesky_solve(lower, gradient)
        promise = 0.0
        for i in range(step.size):
            promise += step[i] * gradient[i]
        if promise < max(level / 2, WORTH_A_STEP * (energy - noise * tones.size)):
            break
        cost, length = energy + level * _prior_cost(paths, free), 1.0
        while True:
            _advance(paths, step, length, trial)
            tried = _evaluate(tones, aperture, trial, free)
            if tried[3] + level * _prior_cost(trial, free) < cost:
                break
            length *= 0.3
            if length < 0.05:
                return rest, lower
        spatial, spectral, rest, energy = tried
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
    tones: ComplexArray, aperture: Aperture, paths: FloatArray, free: int
) -> tuple[ComplexArray, ComplexArray, ComplexArray, float]:
    """The derivatives' factors over antennas (`free` a path) and over tones (2 a path); the
    residual; and its energy."""
    antennas, count = len(tones), len(paths)
    spatial = np.empty((free * count, antennas), np.complex64)
    spectral = np.empty((2 * count, tones.shape[1]), np.complex64)
    weights = np.empty((antennas, 2 * count), np.complex64)
    for index, path in enumerate(paths):
        _tone_responses(aperture.tones, path[DELAY], spectral[2 * index], spectral[2 * index + 1])
        rows = array_response(aperture.offsets_m, aperture.wavenumber, path[COSINE], path[NEARNESS])
        gain = complex(path[REAL], path[IMAG])
        for m in range(antennas):
            response, late = rows[0, m], gain * rows[3, m] / aperture.tap_m
            slopes = (
                response,
                1j * response,
                gain * response,
                gain * rows[1, m],
                gain * rows[2, m],
                late,
            )
            for column in range(free):
                spatial[free * index + column, m] = slopes[column]
            weights[m, 2 * index], weights[m, 2 * index + 1] = gain * response, late * path[SQUINT]
    rest, energy = np.dot(weights, spectral), 0.0  # the model, to begin with
    for antenna in range(antennas):
        for tone in range(tones.shape[1]):
            rest[antenna, tone] = left = tones[antenna, tone] - rest[antenna, tone]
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
        mirror, turn = tones.size - 1 - tone, math.tau * tones[tone]
        response[tone], response[mirror] = value, value.conjugate()
        slope[tone] = complex(turn * value.imag, -turn * value.real)
        slope[mirror] = complex(turn * value.imag, turn * value.real)
        value *= step


@subroutine
def _normal_equations(
    paths: FloatArray,
    spatial: ComplexArray,
    spectral: ComplexArray,
    rest: ComplexArray,
    level: float,
) -> tuple[FloatArray, FloatArray]:
    """The lower triangle of J'J, and J'r, with the prior weighed against the noise `level`."""
    # Mirrored tones make their inner products real, so only real parts are needed of either kind.
    across_antennas, across_tones = _real_products(spatial), _real_products(spectral)
    conjugate = np.empty(rest.shape, np.complex64)
    for m in range(len(rest)):
        for tone in range(rest.shape[1]):
            conjugate[m, tone] = rest[m, tone].conjugate()
    pulls = np.dot(spectral, conjugate.T)

    size, free = len(spatial), len(spatial) // len(paths)
    normal, gradient = np.zeros((size, size)), np.zeros(size)
    tone_row = np.empty(size, np.int64)
    for i in range(size):
        path, column = divmod(i, free)
        tone_row[i] = 2 * path + (column in (DELAY, SQUINT))
        for j in range(i + 1):
            normal[i, j] = across_antennas[i, j] * across_tones[tone_row[i], tone_row[j]]
        for m in range(len(rest)):
            gradient[i] += (spatial[i, m] * pulls[tone_row[i], m]).real
        prior = level * _PRIOR_WEIGHT[column] / 2
        normal[i, i] += prior + RIDGE * normal[i, i]
        gradient[i] -= prior * (paths[path, column] - _PRIOR_MEAN[column])
    return normal, gradient


@subroutine
def _real_products(rows: ComplexArray) -> FloatArray:
    """The real part of each row's inner product with each other."""
    parts = rows.view(np.float32)
    products: FloatArray = np.dot(parts, parts.T)
    return products
