"""How loud a snapshot is, block by block, and what the receiver added to it."""

from typing import NamedTuple

import numpy as np

from rfloc.base.kernels import kernel
from rfloc.base.units import ComplexArray, FloatArray

CLIPPING = 0.999  # of full scale: the last two codes of a 12-bit converter


class Levels(NamedTuple):
    """Attributes:
    dc: Each antenna's mean, shape (antenna,).
    power: Mean power of each whole block, without the DC, shape (block,).
    clipped: How many I or Q values are at the rails.
    """

    dc: ComplexArray
    power: FloatArray
    clipped: int


def measure_levels(iq: ComplexArray, block: int) -> Levels:
    """For C-contiguous complex64 samples of shape (antenna, sample)."""
    return Levels(*_levels(iq.view(np.float32), block))


@kernel
def _levels(parts: FloatArray, block: int) -> tuple[ComplexArray, FloatArray, int]:
    antennas, blocks = parts.shape[0], parts.shape[1] // (2 * block)
    dc = np.zeros(antennas, np.complex64)
    power = np.zeros(blocks)
    clipped = 0
    for antenna in range(antennas):
        for index in range(blocks):
            values = parts[antenna, 2 * index * block : 2 * (index + 1) * block]
            real = imag = energy = np.float32(0)
            for n in range(block):
                i, q = values[2 * n], values[2 * n + 1]
                real += i
                imag += q
                energy += i * i + q * q
            mean = complex(real, imag) / block
            dc[antenna] += mean / blocks
            power[index] += max(energy / block - abs(mean) ** 2, 0.0) / antennas
            if energy >= CLIPPING**2:  # or no value can be at the rails
                for value in values:
                    clipped += CLIPPING <= abs(value) <= 1
    return dc, power, clipped
