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
    bends = np.empty(2 * channels.shape[2], np.float32)  # squared, of I and of Q, which vectorises
    for symbol in range(symbols):
        for n in range(bends.size):
            bends[n] = 0
        for antenna in range(antennas):
            parts = channels[symbol, antenna].view(np.float32)
            for n in range(bends.size - 4):
                bend = parts[n] + parts[n + 4] - parts[n + 2] - parts[n + 2]
                bends[n + 2] += bend * bend
        for tone in range(count):
            first, rest = np.uint64(firsts[tone]), 1e-40
            for k in range(GROUP):
                at = np.uint64(2 * inner[first + np.uint64(k)])
                rest += bends[at] + bends[at + np.uint64(1)]
            for antenna in range(antennas):
                total = np.complex64(0)
                for k in range(GROUP):
                    total += channels[symbol, antenna, first + np.uint64(k)]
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
