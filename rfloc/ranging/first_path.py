"""The default estimator: the time of arrival is the first credible path's, not the strongest's."""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from rfloc.kernels import kernel
from rfloc.ranging.beamforming import Aperture
from rfloc.ranging.multipath import COSINE, DELAY, IMAG, REAL, fit_paths
from rfloc.units import ComplexArray, FloatArray, IntArray

CREDIBLE_SHARE = 0.01  # of the strongest path's power. Below it lie the ghosts of model errors.
CREDIBLE_SNR = 25.0
DOUBTFUL_SHARE = 0.003  # an earlier path this strong is still a runner-up
NEARBY_TAPS = (-1.5, 3.0)  # what the fit leaves unexplained here disturbs a path like noise


class Arrival(NamedTuple):
    """A path that may be the direct one. Delays are in taps; one antenna gives a cosine of 0."""

    delay: float
    delay_sigma: float
    cosine: float
    cosine_sigma: float


# From (antenna, tone) of unit mean power, and its noise variance, to arrivals, likeliest first.
Estimator: TypeAlias = Callable[[ComplexArray, float, Aperture], list[Arrival]]


def first_path(tones: ComplexArray, noise: float, aperture: Aperture) -> list[Arrival]:
    """The first credible path, then runners-up; their sigmas are Cramér-Rao bounds."""
    paths, variances, rest = fit_paths(tones, noise, aperture)
    chosen = choose(paths, noise / tones.size)
    return [
        Arrival(*row) for row in _describe(paths, variances, chosen, rest, noise, aperture).tolist()
    ]


@kernel
def choose(paths: FloatArray, gain_noise: float) -> IntArray:
    """The first credible path; a later one that is as strong; an earlier one that is too weak."""
    power = paths[:, REAL] ** 2 + paths[:, IMAG] ** 2
    credible = min(max(CREDIBLE_SHARE * power.max(), CREDIBLE_SNR * gain_noise), power.max())
    first = later = earlier = -1
    for path in range(len(paths)):
        if power[path] >= credible and (first < 0 or paths[path, DELAY] < paths[first, DELAY]):
            first = path
    for path in range(len(paths)):
        delay = paths[path, DELAY]
        if delay > paths[first, DELAY] and power[path] >= max(credible, power[first] / 2):
            later = path if later < 0 or delay < paths[later, DELAY] else later
        elif delay < paths[first, DELAY] and power[path] > DOUBTFUL_SHARE * power.max():
            earlier = path if earlier < 0 or power[path] > power[earlier] else earlier
    chosen = np.array([first, later, earlier])
    return chosen[chosen >= 0]


@kernel
def _describe(
    paths: FloatArray,
    variances: FloatArray,
    chosen: IntArray,
    rest: ComplexArray,
    noise: float,
    aperture: Aperture,
) -> FloatArray:
    """An `Arrival`'s fields for each chosen path."""
    arrivals = np.empty((chosen.size, 4))
    for row, path in enumerate(chosen):
        delay = paths[path, DELAY]
        begin = np.searchsorted(aperture.delays, delay + NEARBY_TAPS[0])
        end = np.searchsorted(aperture.delays, delay + NEARBY_TAPS[1])
        level = noise
        if end > begin:
            energy = 0.0
            for tap in np.dot(aperture.delay_sums[begin:end], rest.T).flat:
                energy += tap.real**2 + tap.imag**2
            level = max(noise, energy / ((end - begin) * rest.size))
        arrivals[row, 0], arrivals[row, 1] = delay, math.sqrt(level * variances[path, 0])
        arrivals[row, 2], arrivals[row, 3] = (
            paths[path, COSINE],
            math.sqrt(level * variances[path, 1]),
        )
    return arrivals
