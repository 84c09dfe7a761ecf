"""How loud a snapshot is, block by block, and what the receiver added to it."""

import numpy as np

from rfloc.base.kernels import kernel
from rfloc.base.units import ComplexArray, FloatArray

CLIPPING = 0.999  # of full scale: the last two codes of a 12-bit converter


class Levels:
    """Of C-contiguous complex64 samples (antenna, sample), in blocks of so many.

    Args:
        recent: An earlier snapshot's. They stand in until `power` is asked for: while every burst
            is where it should be, nothing else reads the samples between them.

    Attributes:
        dc: Each antenna's mean, mostly from its quiet blocks, shape (antenna,).
        quietest, loudest: Of `power`. NaN or infinite if some samples are.
        clipped: How many I or Q values are at the rails.
    """

    dc: ComplexArray
    quietest: float
    loudest: float
    clipped: int

    def __init__(self, iq: ComplexArray, block: int, recent: "Levels | None" = None) -> None:
        self._iq, self._block = iq, block
        self._power: FloatArray | None = None
        if recent:
            self.dc, self.clipped = recent.dc, recent.clipped
            self.quietest, self.loudest = recent.quietest, recent.loudest
        else:
            self._measure()

    @property
    def is_measured(self) -> bool:
        return self._power is not None

    @property
    def power(self) -> FloatArray:
        """This snapshot's mean power in each whole block, without the DC, shape (block,)."""
        return self._measure() if self._power is None else self._power

    def _measure(self) -> FloatArray:
        iq, block = self._iq, self._block
        self.dc, self._power = np.empty(len(iq), np.complex64), np.zeros(iq.shape[1] // block)
        self.clipped = _levels(iq.view(np.float32), block, self.dc, self._power)
        # Both find a NaN, if there is one.
        self.quietest = self._power.item(self._power.argmin())
        self.loudest = self._power.item(self._power.argmax())
        return self._power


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
