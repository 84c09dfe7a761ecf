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

import math

import numpy as np

from rfloc.base.kernels import cholesky, cholesky_solve, inverse_column, kernel, squared, subroutine
from rfloc.base.units import ComplexArray, FloatArray
from rfloc.ranging.aperture import NEAREST_M, Aperture, array_response
from rfloc.ranging.beamforming import delay_response, strongest_beam

# A path is a row of these. Its direction starts at COSINE; nearness and squint come last.
REAL, IMAG, DELAY, COSINE = range(4)
NEARNESS, SQUINT = -2, -1
# A weak Gaussian prior, for what the data cannot decide. Gains are relative to the channel's RMS:
# without theirs, two paths may merge into huge gains of opposite sign.
USUAL_SQUINT = 0.5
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
        The paths, a row each; the variances of their delays and cosines for unit noise, shape
        (path, 1 + axis); and what they leave unexplained, shape (antenna, tone).
    """
    axes = aperture.offsets_m.shape[1]
    plain = COSINE + axes
    free = plain + 2 * aperture.curved
    paths, rest, count = np.zeros((MAX_PATHS, plain + 2)), tones, 0
    reach = math.inf
    while count < max(min(MAX_PATHS, tones.size // 4), 1):
        delay, beam, gain = strongest_beam(rest, aperture, paths[0, DELAY], reach)
        if count and squared(gain) < max(DETECTION * noise / tones.size, DYNAMIC_RANGE):
            break
        path = paths[count]
        path[REAL], path[IMAG], path[DELAY] = gain.real, gain.imag, delay
        for part in range(axes + 1):
            path[COSINE + part] = aperture.beams[beam, part]
        path[SQUINT] = USUAL_SQUINT * aperture.curved
        count, reach = count + 1, REACH_TAPS
        # Focus and squint come from the scan until the end, but for the strongest path's.
        rough = free if count == 1 else plain
        rest, _ = _refine(tones, noise, aperture, paths[:count], rough, STEPS_PER_PATH)
    rest, lower = _refine(tones, noise, aperture, paths[:count], free, FINAL_STEPS)

    variances = np.zeros((count, 1 + axes))
    for number in range(count):
        for column in range(DELAY, plain):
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
        for column in range(paths.shape[1]):
            move = step[path * free + column] if column < free else 0.0
            out[path, column] = paths[path, column] + length * move
        for column in range(COSINE, paths.shape[1] + NEARNESS):
            out[path, column] = min(max(out[path, column], -MAX_COSINE), MAX_COSINE)
        out[path, NEARNESS] = min(max(out[path, NEARNESS], -0.1), 1.5 / NEAREST_M)


@subroutine
def _prior(path: FloatArray, column: int) -> tuple[float, float]:
    """The prior's weight on one column, and how far the path is from its mean."""
    last = column - len(path)
    weight = _PRIOR_WEIGHT[min(column, COSINE) if last < NEARNESS else len(_PRIOR_WEIGHT) + last]
    return weight, path[column] - USUAL_SQUINT * (last == SQUINT)


@subroutine
def _prior_cost(paths: FloatArray, free: int) -> float:
    cost = 0.0
    for path in paths:
        for column in range(free):
            weight, apart = _prior(path, column)
            cost += weight * apart**2 / 2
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
    for index in range(count):
        path = paths[index]
        delay_response(aperture.tones, path[DELAY], spectral[2 * index])
        for tone in range(tones.shape[1]):
            value, turn = spectral[2 * index, tone], np.float32(math.tau * aperture.tones[tone])
            spectral[2 * index + 1, tone] = complex(turn * value.imag, -turn * value.real)
        rows = array_response(aperture.offsets_m, aperture.wavenumber, path[COSINE:])
        gain, first = complex(path[REAL], path[IMAG]), free * index
        for m in range(antennas):
            rows[-1, m] /= aperture.tap_m
            spatial[first + REAL, m], spatial[first + IMAG, m] = rows[0, m], 1j * rows[0, m]
            for column in range(DELAY, free):
                spatial[first + column, m] = gain * rows[column - DELAY, m]
            weights[m, 2 * index] = gain * rows[0, m]
            weights[m, 2 * index + 1] = gain * rows[-1, m] * path[SQUINT]
    rest, energy = np.dot(weights, spectral), 0.0  # the model, to begin with
    for antenna in range(antennas):
        for tone in range(tones.shape[1]):
            rest[antenna, tone] = left = tones[antenna, tone] - rest[antenna, tone]
            energy += squared(left)
    return spatial, spectral, rest, energy


@subroutine
def _normal_equations(
    paths: FloatArray,
    spatial: ComplexArray,
    spectral: ComplexArray,
    rest: ComplexArray,
    level: float,
) -> tuple[FloatArray, FloatArray]:
    """The lower triangle of J'J, and J'r, with the prior weighed against the noise `level`."""
    across_antennas = np.dot(spatial, _conjugate(spatial).T)
    across_tones = np.dot(spectral, _conjugate(spectral).T)
    pulls = np.dot(spectral, _conjugate(rest).T)

    size, free = len(spatial), len(spatial) // len(paths)
    normal, gradient = np.zeros((size, size)), np.zeros(size)
    tone_row = np.empty(size, np.int64)
    for i in range(size):
        path, column = divmod(i, free)
        tone_row[i] = 2 * path + (column == DELAY or column == paths.shape[1] + SQUINT)
        for j in range(i + 1):
            normal[i, j] = (across_antennas[i, j] * across_tones[tone_row[i], tone_row[j]]).real
        for m in range(len(rest)):
            gradient[i] += (spatial[i, m] * pulls[tone_row[i], m]).real
        weight, apart = _prior(paths[path], column)
        normal[i, i] += level * weight / 2 + RIDGE * normal[i, i]
        gradient[i] -= level * weight / 2 * apart
    return normal, gradient


@subroutine
def _conjugate(rows: ComplexArray) -> ComplexArray:
    out = np.empty(rows.shape, np.complex64)
    for row in range(len(rows)):
        for column in range(rows.shape[1]):
            out[row, column] = rows[row, column].conjugate()
    return out
