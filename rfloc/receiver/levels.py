"""How loud a snapshot is, block by block, and what the receiver added to it."""

from typing import NamedTuple

import numpy as np

from rfloc.base.kernels import kernel
from rfloc.base.units import ComplexArray, FloatArray

CLIPPING = 0.999  # of full scale: the last two codes of a 12-bit converter


class Levels(NamedTuple):
    """Attributes:
    dc: Each antenna's mean, mostly from its quiet blocks, shape (antenna,).
    power: Mean power of each whole block, without the DC, shape (block,).
    clipped: How many I or Q values are at the rails.
    """

    dc: ComplexArray
    power: FloatArray
    clipped: int


def measure_levels(iq: ComplexArray, block: int) -> Levels:
    """For C-contiguous complex64 samples of shape (antenna, sample)."""
    dc, power = np.empty(len(iq), np.complex64), np.zeros(iq.shape[1] // block)
    return Levels(dc, power, _levels(iq.view(np.float32), block, dc, power))


@kernel
def _levels(parts: FloatArray, block: int, dc: ComplexArray, power: FloatArray) -> int:
    clipped = 0
    for antenna in range(dc.size):
        total, weights = 0j, 1e-300
        for index in range(power.size):
            values = parts[antenna, 2 * index * block :]
            real = imag = energy = np.float32(0)
            for n in range(block):
                i, q = values[2 * n], values[2 * n + 1]
                real += i
                imag += q
                energy += i * i + q * q
            mean = complex(real / block, imag / block)
            variance: float = float(energy / block) - mean.real * mean.real - mean.imag * mean.imag
            variance = 1e-30 if variance < 1e-30 else variance
            total += mean * (1 / variance)
            weights += 1 / variance
            power[index] += variance / dc.size
            if energy >= CLIPPING**2:  # or no value can be at the rails
                for n in range(2 * block):
                    clipped += (abs(values[n]) >= CLIPPING) & (abs(values[n]) <= 1)
        dc[antenna] = total * (1 / weights)
    return clipped
