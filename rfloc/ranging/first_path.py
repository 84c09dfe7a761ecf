"""Among resolved paths, the direct one is the first that is credible, not the strongest."""

import numpy as np

from rfloc.array.aperture import Aperture
from rfloc.array.beamforming import delay_scan, delays_between
from rfloc.base.units import ComplexArray, FloatArray
from rfloc.model.evidence import AGREEMENT

CREDIBLE_SHARE = 0.01  # of the strongest path's power. Below it lie the ghosts of model errors.
NEARBY_TAPS = -1.5, 3.0  # what a fit leaves unexplained here disturbs a path like noise


def first_path(delays: FloatArray, powers: FloatArray, gain_noise: float) -> int:
    """The number of the earliest that is credible, or else of the strongest."""
    least = min(max(CREDIBLE_SHARE * powers.max(), AGREEMENT**2 * gain_noise), powers.max())
    return int(np.where(powers >= least, delays, np.inf).argmin())


def disturbance(rest: ComplexArray, delay: float, aperture: Aperture) -> float:
    """What a fit left near a delay, as the variance of white noise that would leave as much."""
    nearby = delays_between(aperture, delay + NEARBY_TAPS[0], delay + NEARBY_TAPS[1])
    energies = delay_scan(rest, aperture.delay_sums[nearby])[1]
    return float(energies.sum()) / (energies.size * rest.size)
