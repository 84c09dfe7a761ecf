"""The default estimator: the time of arrival is the first credible path's, not the strongest's."""

import math
from typing import NamedTuple

from rfloc.base.kernels import kernel
from rfloc.base.units import ComplexArray, FloatArray
from rfloc.ranging.beamforming import Aperture, delay_scan, scanned
from rfloc.ranging.multipath import COSINE, DELAY, IMAG, REAL, fit_paths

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


def first_path(tones: ComplexArray, noise: float, aperture: Aperture) -> list[Arrival]:
    """The first credible path, then runners-up; their sigmas are Cramér-Rao bounds."""
    paths, variances, rest = fit_paths(tones, noise, aperture)
    arrivals = []
    for index in choose(paths, noise / tones.size):
        path, (of_delay, of_cosine) = paths[index].tolist(), variances[index].tolist()
        level = max(noise, _disturbance(rest, path[DELAY], aperture))
        sigmas = math.sqrt(level * of_delay), math.sqrt(level * of_cosine)
        arrivals.append(Arrival(path[DELAY], sigmas[0], path[COSINE], sigmas[1]))
    return arrivals


def choose(paths: FloatArray, gain_noise: float) -> list[int]:
    """The first credible path; a later one that is as strong; an earlier one that is too weak."""
    by_delay = sorted(
        (path[DELAY], path[REAL] ** 2 + path[IMAG] ** 2, index)
        for index, path in enumerate(paths.tolist())
    )
    powers = [(power, index) for _, power, index in by_delay]
    strongest = max(powers)[0]
    credible = min(max(CREDIBLE_SHARE * strongest, CREDIBLE_SNR * gain_noise), strongest)
    at = next(at for at, (power, _) in enumerate(powers) if power >= credible)
    later = [
        index for power, index in powers[at + 1 :] if power >= max(credible, powers[at][0] / 2)
    ]
    earlier = [index for power, index in sorted(powers[:at]) if power > DOUBTFUL_SHARE * strongest]
    return [powers[at][1], *later[:1], *earlier[-1:]]


@kernel
def _disturbance(rest: ComplexArray, delay: float, aperture: Aperture) -> float:
    """What the fit left near a delay, as the variance of white noise that would leave as much."""
    begin, end = scanned(aperture, delay + NEARBY_TAPS[0], delay + NEARBY_TAPS[1])
    total = 0.0
    for energy in delay_scan(rest, aperture.delay_waves[begin:end])[1]:
        total += energy
    return total / ((end - begin) * rest.size)
