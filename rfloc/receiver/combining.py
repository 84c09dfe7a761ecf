"""Weigh a burst's symbols against each other, tone by tone, by their noise.

Throughout, `channels` is V / S of shape (symbol, antenna, subcarrier), and `tones` and `noise` are
what `measure_tones` makes of it.
"""

import math

import numpy as np

from rfloc.base.kernels import squared, subroutine
from rfloc.base.units import ComplexArray, FloatArray, IntArray
from rfloc.model.evidence import AGREEMENT
from rfloc.waveform.tones import GROUP


@subroutine
def marker_products(
    channels: ComplexArray,
    tones: ComplexArray,
    noise: FloatArray,
    firsts: IntArray,
    products: ComplexArray,
) -> float:
    """Add up the marker times what the pilots predict, per subcarrier; return the total energy.

    The marker's noise cannot be told before its frame is known, so its power stands in for that.
    """
    antennas, count = tones.shape[1:]
    power, inverses = np.empty(count), 0.0
    for tone in range(count):
        total = 1e-36
        for antenna in range(antennas):
            for k in range(GROUP):
                total += squared(channels[2, antenna, np.uint64(firsts[tone] + k)])
        power[tone] = total / (antennas * GROUP)
        inverses += 1 / power[tone]
    typical, energy, shares = count / inverses, 0.0, np.empty((2, 3))
    for tone in range(count):
        before, after = tone - (tone > 0), tone + (tone < count - 1)
        near, weights = (np.uint64(before), np.uint64(tone), np.uint64(after)), 0.0
        for symbol in range(2):
            for step in range(3):  # the tone itself counts twice
                shares[symbol, step] = share = (1 + step % 2) / noise[symbol, near[step]]
                weights += share
        own = power[tone] if power[tone] > typical else typical
        scale = typical / (own * (typical * weights + 4))
        for antenna in range(antennas):
            expected = 0j
            for symbol in range(2):
                for step in range(3):
                    expected += tones[symbol, antenna, near[step]] * shares[symbol, step]
            factor = np.complex64(expected.conjugate() * scale)
            for k in range(GROUP):
                index = np.uint64(firsts[tone] + k)
                products[index] += channels[2, antenna, index] * factor
        for k in range(GROUP):
            energy += squared(products[np.uint64(firsts[tone] + k)])
    return energy


@subroutine
def compare_symbols(
    tones: ComplexArray, noise: FloatArray, pairs: ComplexArray
) -> tuple[float, float]:
    """Correlate each symbol with the next: 0 with 1, 1 with 2, and 2 with 0.

    The phase of each of `pairs` is how far the carrier turned between the two, and twice its
    magnitude is the Fisher information on that phase.

    Returns:
        A rough power of the signal, and the most power by which two symbols are sure to differ,
        as a share of the signal's.
    """
    antennas, count = tones.shape[1:]
    power = weights = 0.0
    for symbol in range(3):
        for tone in range(count):
            weight = 1 / noise[symbol, tone] ** 2
            for antenna in range(antennas):
                power += weight * (squared(tones[symbol, antenna, tone]) - noise[symbol, tone])
                weights += weight
    power = power / weights if power > 0 else 1e-40
    unlike = 0.0
    for one in range(3):
        two, pair, cross = (one + 1) % 3, 0j, 0j
        energy = noisy = variance = 0.0
        for tone in range(count):
            first, second = noise[one, tone], noise[two, tone]
            third = noise[(one + 2) % 3, tone]
            product, both = 0j, 0.0
            for antenna in range(antennas):
                a, b = tones[one, antenna, tone], tones[two, antenna, tone]
                product += a.conjugate() * b
                both += squared(a) + squared(b)
            spread = first + second + first * second / power
            pair += product * (1 / (spread + first * second / third))
            weight = 1 / (spread + power)  # so that no few tones decide
            cross += product * weight
            energy += both * weight
            noisy += antennas * (first + second) * weight
            variance += antennas * ((first + second) * weight) ** 2
        pairs[one] = pair
        apart = energy - 2 * math.sqrt(squared(cross)) - noisy
        share = (apart - AGREEMENT * math.sqrt(variance)) / (abs(energy - noisy) / 2 + 1e-30)
        unlike = share if share > unlike else unlike
    return power, unlike


@subroutine
def average_symbols(
    channels: ComplexArray,
    noise: FloatArray,
    nearest: IntArray,
    turned: ComplexArray,
    response: ComplexArray,
    expected: FloatArray,
) -> None:
    """Fill in the weighted mean (antenna, subcarrier), and the variance expected of its tones.

    Args:
        turned: What undoes each symbol's phase.
    """
    for tone in range(expected.size):
        expected[tone] = 1 / (1 / noise[0, tone] + 1 / noise[1, tone] + 1 / noise[2, tone])
    weights = np.empty((3, nearest.size), np.complex64)
    for symbol in range(3):
        for k in range(nearest.size):
            at = np.uint64(nearest[k])
            weights[symbol, k] = turned[symbol] * np.float32(expected[at] / noise[symbol, at])
    for antenna in range(len(response)):
        for k in range(nearest.size):
            response[antenna, k] = (
                channels[0, antenna, k] * weights[0, k]
                + channels[1, antenna, k] * weights[1, k]
                + channels[2, antenna, k] * weights[2, k]
            )


@subroutine
def summarise(
    tones: ComplexArray, noise: FloatArray, expected: FloatArray, rough_power: float
) -> tuple[float, float, float]:
    """Raise the mean's `noise` (tone,) to at least what was expected.

    Returns:
        The signal's power; and, for one symbol, the signal-to-noise ratio that on all subcarriers
        would carry as much information, and the signal's mean share of a subcarrier's power.
    """
    antennas, count = tones.shape
    power = weights = 0.0
    least = math.inf
    for tone in range(count):
        noise[tone] = expected[tone] if expected[tone] > noise[tone] else noise[tone]
        least = noise[tone] if noise[tone] < least else least
        weight = 1 / (rough_power + noise[tone]) ** 2
        for antenna in range(antennas):
            power += weight * (squared(tones[antenna, tone]) - noise[tone])
            weights += weight
    power = power / weights if power / weights > 1e-3 * least else 1e-3 * least
    information = share = 0.0
    for tone in range(count):
        snr = power / (3 * GROUP * noise[tone])
        information += math.log(1 + snr) / count
        share += snr / (1 + snr) / count
    return power, math.exp(information) - 1, share


@subroutine
def mean_delay(tones: ComplexArray, noise: FloatArray, power: float) -> float:
    """Of (antenna, tone), in symbols: the phase turns by it from one subcarrier to the next."""
    turn = 0j
    for tone in range(1, noise.size):
        weight = 1 / ((power + noise[tone - 1]) * (power + noise[tone]))
        for antenna in range(len(tones)):
            turn += tones[antenna, tone - 1] * tones[antenna, tone].conjugate() * weight
    return math.atan2(turn.imag, turn.real) / (math.tau * GROUP)
