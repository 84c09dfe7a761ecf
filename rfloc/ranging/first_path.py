"""Among resolved paths, the direct one is the first that is credible, not the strongest."""

import numpy as np

from rfloc.base.kernels import kernel
from rfloc.base.units import ComplexArray, FloatArray
from rfloc.ranging.aperture import Aperture
from rfloc.ranging.beamforming import delay_scan, scanned
from rfloc.ranging.multipath import DELAY, IMAG, NEARNESS, REAL
from rfloc.records.report import RUNNER_UP

CREDIBLE_SHARE = 0.01  # of the strongest path's power. Below it lie the ghosts of model errors.
CREDIBLE_SNR = 25.0
DOUBTFUL_SHARE = 0.003  # an earlier path this strong is still a runner-up
NEARBY_TAPS = (-1.5, 3.0)  # what the fit leaves unexplained here disturbs a path like noise
# Echoes off floor and ceiling are too close to resolve, so no bound is ever reached.
DELAY_FLOOR_TAPS = 0.005
COSINE_FLOOR = 0.004
OPTIMISM = 1.5  # bounds and floors match the median error; heavy tails ask for more


def first_paths(
    paths: FloatArray, variances: FloatArray, rest: ComplexArray, noise: float, aperture: Aperture
) -> tuple[int, FloatArray]:
    """From what `fit_paths` returns, the first credible path's row; and it and its runners-up as
    a mixture, whose variances come from their Cramér-Rao bounds."""
    chosen = choose(paths, noise / rest.size)
    levels = [[max(noise, _disturbance(rest, paths[at, DELAY], aperture))] for at in chosen]
    return chosen[0], as_mixture(paths[chosen, DELAY:NEARNESS], variances[chosen] * levels)


def as_mixture(means: FloatArray, bounds: FloatArray) -> FloatArray:
    """From the delay and cosines of a path and its runners-up, and their variances' bounds."""
    floors = np.array([DELAY_FLOOR_TAPS, *[COSINE_FLOOR] * (means.shape[1] - 1)])
    odds = np.array([[1.0], *[[RUNNER_UP]] * (len(means) - 1)])
    return np.hstack([odds / odds.sum(), means, OPTIMISM**2 * (bounds + floors**2)])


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
    for energy in delay_scan(rest, aperture.delay_sums[begin:end])[1]:
        total += energy
    return total / ((end - begin) * rest.size)
