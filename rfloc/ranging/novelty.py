"""How much of a channel's echoes is new. A UE that stands still gives the same errors again."""

import numpy as np

from rfloc.base.kernels import kernel, squared
from rfloc.base.units import ComplexArray
from rfloc.ranging.aperture import Aperture
from rfloc.ranging.beamforming import peak_delay

LEAST_ECHOES = 0.01  # of the power: with less, noise and the radios' flaws outweigh them


@kernel
def novelty(now: ComplexArray, before: ComplexArray, aperture: Aperture) -> float:
    """From 0 for the same echoes to 1 for new ones, for two (antenna, tone) of unit mean power.

    The share of the power that has changed is set against the share that could: all but one path.
    """
    products = np.zeros((1, now.shape[1]), np.complex64)
    for m in range(len(now)):
        for tone in range(now.shape[1]):
            products[0, tone] += now[m, tone] * before[m, tone].conjugate()
    changed = 1 - squared(peak_delay(products, aperture)[1] / now.size)
    echoes, antennas = 0.0, min(len(now), 2)
    for m in range(antennas):
        power = 1e-30
        for tone in range(now.shape[1]):
            power += squared(now[m, tone]) * now.shape[1]
        echoes += (1 - squared(peak_delay(now[m : m + 1], aperture)[1]) / power) / antennas
    return min(max(changed, 0.0) / echoes, 1.0) if echoes > LEAST_ECHOES else 1.0
