"""Delay-and-sum: scans over delay, and over direction, on an aperture's tables."""

import cmath
import math

import numpy as np

from rfloc.base.kernels import argmax, kernel, squared, subroutine
from rfloc.base.units import ComplexArray, FloatArray, IntArray
from rfloc.ranging.aperture import DELAY_STEP, Aperture

PROFILE_FLOOR_DB = 60
DELAYS_SCANNED = 4  # the most energetic delays, at which beams are formed


@subroutine
def scanned(aperture: Aperture, earliest: float, latest: float) -> tuple[int, int]:
    """Where the scanned delays between these two begin and end. There is always one."""
    first, count = aperture.delays[0], aperture.delays.size
    begin = int(min(max((earliest - first) / DELAY_STEP, 0.0), count - 1.0))
    return begin, int(min(max((latest - first) / DELAY_STEP, begin + 1.0), float(count)))


@subroutine
def delay_scan(tones: ComplexArray, delay_sums: ComplexArray) -> tuple[ComplexArray, FloatArray]:
    """The impulse responses (delay, antenna) of (antenna, tone), and their energy by delay."""
    taps = np.dot(delay_sums, tones.T)
    energy = np.zeros(len(taps))
    for delay in range(len(taps)):
        for antenna in range(len(tones)):
            energy[delay] += squared(taps[delay, antenna])
    return taps, energy


@subroutine
def delay_response(tones: FloatArray, delay: float, out: ComplexArray) -> None:
    """Fill in exp(-2j pi tone delay), by recurrence wherever the tones are evenly spaced."""
    value, step, gap = cmath.exp(-1j * math.tau * tones[0] * delay), 1 + 0j, 0.0
    out[0] = value
    for tone in range(1, tones.size):
        if abs(tones[tone] - tones[tone - 1] - gap) > 1e-10:
            gap = tones[tone] - tones[tone - 1]
            step = cmath.exp(-1j * math.tau * gap * delay)
        value *= step
        out[tone] = value


@subroutine
def peak_delay(products: ComplexArray, aperture: Aperture) -> tuple[float, complex]:
    """The delay at which the sum of (1, tone) peaks, between the scanned ones; and that sum."""
    delay = aperture.delays[argmax(delay_scan(products, aperture.delay_sums)[1])]
    wave, total = np.empty(products.shape[1], np.complex64), 0j
    for _ in range(5):  # Newton steps up |sum|^2
        delay_response(aperture.tones, -delay, wave)
        total = slope = curve = 0j
        for tone in range(len(wave)):
            term, turn = products[0, tone] * wave[tone], math.tau * aperture.tones[tone]
            total, slope, curve = total + term, slope + term * turn, curve - term * turn * turn
        bend = (curve * total.conjugate()).real + squared(slope)
        step = (slope * total.conjugate()).imag / bend if bend < 0 else 0.0
        if abs(step) < 1e-4:
            break
        delay += min(max(step, -0.25), 0.25)
    return delay, total


@kernel
def delay_profile_db(tones: ComplexArray, aperture: Aperture, lead: int, steps: int) -> IntArray:
    """How far the energy lies below its peak, at scanned delays from `lead` before that peak."""
    _, energy = delay_scan(tones, aperture.delay_sums)
    peak = argmax(energy)
    below_db = np.empty(steps, np.int64)
    below_db.fill(PROFILE_FLOOR_DB)
    for delay in range(max(peak - lead, 0), min(peak - lead + steps, energy.size)):
        share = max(energy[delay] / (energy[peak] + 1e-300), 10 ** (-PROFILE_FLOOR_DB / 10))
        below_db[delay - peak + lead] = round(-10 * math.log10(share))
    return below_db


@subroutine
def best_beam(values: ComplexArray, aperture: Aperture) -> tuple[int, complex]:
    """The number and the sum of the strongest beam on one value for each antenna."""
    best, best_sum = 0, 0j
    for beam in range(len(aperture.beams)):
        total = 0j
        for antenna in range(len(values)):
            total += aperture.beam_sums[beam, antenna] * values[antenna]
        if squared(total) > squared(best_sum):
            best, best_sum = beam, total
    return best, best_sum


@subroutine
def strongest_beam(
    tones: ComplexArray, aperture: Aperture, near: float, reach: float
) -> tuple[float, int, complex]:
    """The delay, beam number and amplitude of the highest peak within `reach` of a delay."""
    begin, end = scanned(aperture, near - reach, near + reach)
    taps, energy = delay_scan(tones, aperture.delay_sums[begin:end])
    best_delay, best, best_sum = 0, 0, 0j
    for _ in range(DELAYS_SCANNED):
        delay = argmax(energy)
        if energy[delay] * len(tones) < squared(best_sum):  # no beam there can do better
            break
        energy[delay] = -1.0
        beam, total = best_beam(taps[delay], aperture)
        if squared(total) > squared(best_sum):
            best_delay, best, best_sum = delay, beam, total
    return aperture.delays[begin + best_delay], best, best_sum / tones.size
