"""From a burst's three divided symbols to its frame number, carrier offset and mean channel.

`channels` is V / S of shape (symbol, antenna, subcarrier), with the marker as in frame 0.
"""

import cmath
import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rfloc.base.kernels import kernel, squared, subroutine
from rfloc.base.units import ComplexArray, FloatArray, IntArray
from rfloc.receiver.combining import (
    average_symbols,
    compare_symbols,
    marker_products,
    mean_delay,
    summarise,
)
from rfloc.receiver.noise import ToneLayout, measure_tones
from rfloc.waveform.numerology import FRAMES, Numerology

# The marker's correlation over its variance is exponential with mean 1 for anything but this
# transmitter, so one wrong candidate in 140,000 reaches this with any of the 64 frame numbers.
MARKER_HEARD = 16.0
# Of the signal's power, beyond what noise explains. A burst that is cut at the wrong place or
# carrier offset still shows a sliver of its marker, which a strong signal or many antennas hear.
MOST_UNLIKE = 0.25
# From one symbol to the next. More means a wrong carrier offset, which a strong burst's leakage
# can survive, and which measuring again would not mend.
MOST_TURN_RAD = 1.0
SURE_PAIR = 5.0  # two symbols that correlate this well give their phase to 0.3 rad
UNKNOWN = -1  # in place of a frame number
REFUSED = UNKNOWN, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0


class BurstLayout(NamedTuple):
    """What all bursts of a numerology share.

    Attributes:
        times: Each symbol's middle, in symbols from the middle of all three.
        residues: Each subcarrier's number modulo FRAMES, after which a frame's phases repeat.
        unshift: What undoes each frame's shift of the marker, shape (frame, residue).
    """

    times: FloatArray
    residues: IntArray
    unshift: ComplexArray


@lru_cache(maxsize=8)
def burst_layout(numerology: Numerology) -> BurstLayout:
    starts, frames = numerology.symbol_starts, np.arange(FRAMES)
    unshift = np.exp(2j * np.pi * np.outer(frames, frames) / FRAMES).astype(np.complex64)
    times = (starts - starts.mean()) / numerology.symbol
    return BurstLayout(times, (numerology.bins % FRAMES).astype(np.uint64), unshift)


@kernel
def measure_burst(
    channels: ComplexArray,
    layout: ToneLayout,
    burst: BurstLayout,
    frame: int,
    turning: bool,
    tones: ComplexArray,
    noise: FloatArray,
) -> tuple[int, float, float, float, float, float, float]:
    """Leave the symbols' mean in `channels[0]`, with its tones and their noise in row 0 of those.

    Args:
        frame: If it is UNKNOWN, the burst must prove to be this transmitter's, or is REFUSED.
        turning: Whether the carrier may still turn, which is then undone.
        tones, noise: Room for `measure_tones` of three symbols.

    Returns:
        The frame; the carrier's turn in a symbol and its sigma, in radians; what `summarise`
        returns; and the `mean_delay`.
    """
    measure_tones(channels, layout, tones[:2], noise)
    doubted = frame == UNKNOWN
    frame = _marked_frame(channels, layout, burst, tones, noise) if doubted else frame
    if frame == UNKNOWN:
        return REFUSED
    for antenna in range(channels.shape[1]):
        for k in range(channels.shape[2]):
            channels[2, antenna, k] *= burst.unshift[frame, burst.residues[k]]
    measure_tones(channels[2:], layout, tones[2:], noise[2:])
    pairs, expected = np.empty(3, np.complex64), np.empty(noise.shape[1])
    rough_power, unlike = compare_symbols(tones, noise, pairs)
    slope, sigma = _turn(pairs, burst.times)
    if doubted and not (unlike < MOST_UNLIKE and sigma < math.inf):
        return REFUSED
    for symbol in range(3):
        pairs[symbol] = cmath.rect(1.0, -slope * turning * burst.times[symbol])
    average_symbols(channels, noise, layout.nearest, pairs, channels[0], expected)
    # Distortion repeats with the pilot and so does not average out: the noise is measured again.
    measure_tones(channels, layout, tones[:1], noise)
    power, snr, share = summarise(tones[0], noise[0], expected, rough_power)
    return frame, slope, sigma, power, snr, share, mean_delay(tones[0], noise[0], power)


@subroutine
def _marked_frame(
    channels: ComplexArray,
    layout: ToneLayout,
    burst: BurstLayout,
    tones: ComplexArray,
    noise: FloatArray,
) -> int:
    """The frame whose marker is heard, or UNKNOWN."""
    room = np.zeros(channels.shape[2] + FRAMES, np.complex64)
    folded, products = room[:FRAMES], room[FRAMES:]
    best, most = UNKNOWN, marker_products(channels, tones, noise, layout.firsts, products)
    most *= MARKER_HEARD
    for k in range(products.size):
        folded[burst.residues[k]] += products[k]
    for frame in range(FRAMES):
        match = np.complex64(0)
        for residue in range(FRAMES):
            match += burst.unshift[frame, residue] * folded[residue]
        power = squared(match)
        if power > most:
            best, most = frame, power
    return best


@subroutine
def _turn(pairs: ComplexArray, times: FloatArray) -> tuple[float, float]:
    """How far the carrier still turns in a symbol, in radians, and the error of that.

    The error is infinite if a pair of symbols is sure that it turns too far.
    """
    turned = lever = 1e-30
    for one in range(3):
        pair, gap = pairs[one], times[(one + 1) % 3] - times[one]
        phase, size = math.atan2(pair.imag, pair.real), math.hypot(pair.imag, pair.real)
        if abs(phase) > MOST_TURN_RAD * abs(gap) and size > SURE_PAIR:
            return 0.0, math.inf
        turned += size * gap * phase
        lever += size * gap * gap
    return turned / lever, math.sqrt(0.5 / lever)
