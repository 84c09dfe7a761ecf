"""Measure the noise on each tone from the channel estimate itself.

From one subcarrier to the next, a channel hardly bends. What does is noise, interference or
distortion, which the division by the pilot has made white.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rfloc.base.kernels import squared, subroutine
from rfloc.base.units import SINGLE_PRECISION, ComplexArray, FloatArray, IntArray
from rfloc.waveform.numerology import Numerology
from rfloc.waveform.tones import GROUP

# One tone's own figure is rough, so it is averaged with those within REACH tones that are within
# a factor of ALIKE. That keeps a spur narrow, and the edge of a Wi-Fi channel sharp.
REACH = 3
ALIKE = 5.0
BEND_GAIN = 6  # the variance of a - 2b + c, over that of each


class ToneLayout(NamedTuple):
    """Indices between the tones of `condense` and the subcarriers.

    Attributes:
        firsts: Each tone's first subcarrier.
        nearest: Each subcarrier's nearest tone.
        inner: Each subcarrier, or the one beside it if it lacks a neighbour on one side.
    """

    firsts: IntArray
    nearest: IntArray
    inner: IntArray


@lru_cache(maxsize=8)
def tone_layout(numerology: Numerology) -> ToneLayout:
    count = numerology.signal.subcarriers
    lower = np.arange(count // 2 // GROUP) * GROUP
    firsts = np.concatenate([lower, count - GROUP - lower[::-1]])
    nearest = np.abs(np.arange(count)[:, None] - firsts - GROUP // 2).argmin(axis=1)
    inner = np.arange(count // 2).clip(1, count // 2 - 2)
    return ToneLayout(firsts, nearest, np.concatenate([inner, count // 2 + inner]))


@subroutine
def measure_tones(
    channels: ComplexArray, layout: ToneLayout, tones: ComplexArray, noise: FloatArray
) -> None:
    """Fill in each tone's mean, and the variance of that mean.

    Args:
        channels: Shape (symbol, antenna, subcarrier).
        tones: Receives the means, shape (symbol, antenna, tone).
        noise: Receives the variances, shape (symbol, tone), as the mean over the antennas.
    """
    symbols, antennas, count = tones.shape
    firsts, inner, rough = layout.firsts, layout.inner, np.empty(count)
    for symbol in range(symbols):
        for tone in range(count):
            rest = 1e-40
            for antenna in range(antennas):
                total, row = np.complex64(0), channels[symbol, antenna]
                for k in range(GROUP):
                    index = np.uint64(firsts[tone] + k)
                    at, one = np.uint64(inner[index]), np.uint64(1)
                    total += row[index]
                    rest += squared(row[at - one] + row[at + one] - row[at] - row[at])
                tones[symbol, antenna, tone] = total * np.float32(1 / GROUP)
                rest += SINGLE_PRECISION * squared(total)
            rough[tone] = rest / (BEND_GAIN * antennas * GROUP * GROUP)

        for tone in range(count):
            before = rough[tone - 1 if tone else 1]
            after = rough[tone + 1 if tone < count - 1 else tone - 1]
            guide = before if before < after else after
            guide = rough[tone] if rough[tone] > guide else guide
            alike = weight = 0.0
            for step in range(2 * REACH + 1):
                other = tone + step - REACH
                if (other >= 0) & (other < count):
                    near = rough[np.uint64(other)]
                    counts = (near < guide * ALIKE) & (near > guide / ALIKE)
                    alike, weight = alike + counts * near, weight + counts
            noise[symbol, tone] = alike / weight
