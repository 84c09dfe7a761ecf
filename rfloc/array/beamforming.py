"""Delay-and-sum: scans over delay, and over direction, on an aperture's tables."""

import cmath
import math

import numpy as np

from rfloc.array.aperture import Aperture
from rfloc.base.kernels import kernel, squared, subroutine
from rfloc.base.units import ComplexArray, FloatArray, IntArray

ONSET = 0.1  # of the highest energy: a delay that has so much holds a path, and not a side lobe
PROFILE_DEPTH_DB = 60
NEWTON_STEPS = 2
WAVES = 2  # that `strongest_waves` finds, on an array of more antennas than that


def delay_scan(tones: ComplexArray, delay_sums: ComplexArray) -> tuple[ComplexArray, FloatArray]:
    """The impulse responses (delay, antenna) of (antenna, tone), and their energy by delay."""
    taps = delay_sums @ tones.T
    return taps, np.vecdot(taps, taps).real


def delays_between(aperture: Aperture, earliest: float, latest: float) -> slice:
    """Of the scanned delays. It always holds one."""
    begin, end = aperture.delays.searchsorted((earliest, latest)).tolist()
    begin = min(begin, aperture.delays.size - 1)
    return slice(begin, max(end, begin + 1))


def delay_profile_db(tones: ComplexArray, aperture: Aperture, lead: int, steps: int) -> IntArray:
    """How far the energy lies below its peak, at scanned delays from `lead` before that peak."""
    energies = delay_scan(tones, aperture.delay_sums)[1]
    peak, shares = int(energies.argmax()), np.zeros(lead + energies.size + steps)
    shares[lead:-steps] = energies / (energies[peak] + 1e-30)
    shown = np.maximum(shares[peak : peak + steps], 10 ** (-PROFILE_DEPTH_DB / 10))
    return np.asarray(np.rint(-10 * np.log10(shown)), int)


def strongest_beam(tones: ComplexArray, aperture: Aperture) -> tuple[float, int, complex]:
    """The scanned delay with the most energy; and the number and amplitude of its highest beam."""
    taps, energies = delay_scan(tones, aperture.delay_sums)
    at = energies.argmax()
    beams = aperture.beam_sums @ taps[at]
    beam = int(np.abs(beams).argmax())
    return float(aperture.delays[at]), beam, complex(beams[beam]) / tones.size


def strongest_waves(values: ComplexArray, aperture: Aperture) -> tuple[FloatArray, ComplexArray]:
    """The strongest wave in each row of (row, antenna), and then in what that leaves.

    Returns:
        Their cosines, shape (wave, row, axis), and their responses, (wave, row, antenna).
    """
    if not aperture.spreads.size:  # one antenna has no directions to tell apart
        return np.zeros((1, len(values), 0)), np.ones((1, *values.shape), np.complex64)
    phases = aperture.wavenumber * (aperture.offsets_m - aperture.middle_m)  # by each cosine
    limits, all_cosines, all_waves = 0.7 / np.sqrt(aperture.spreads), [], list[ComplexArray]()
    for _ in range(WAVES if len(phases) > WAVES else 1):
        if all_waves:
            last = all_waves[-1]
            values = values - last * (np.vecdot(last, values) / np.vecdot(last, last))[:, None]
        beams = np.abs(values @ aperture.beam_sums.T).argmax(axis=1)
        cosines, waves = aperture.beams[beams, :-1], aperture.beam_sums[beams].conj()
        for _ in range(NEWTON_STEPS):  # from the scanned beam to the top of its lobe
            terms = values * waves.conj()
            slopes = (terms @ phases / (terms.sum(axis=1, keepdims=True) + 1e-30)).imag
            moves = np.minimum(np.maximum(slopes / aperture.spreads, -limits), limits)
            cosines, waves = cosines + moves, waves * np.exp(1j * (moves @ phases.T))
        all_cosines.append(cosines)
        all_waves.append(waves)
    return np.array(all_cosines), np.array(all_waves, np.complex64)


def best_fits(
    rows: ComplexArray, shapes: ComplexArray, aperture: Aperture
) -> tuple[FloatArray, ComplexArray, FloatArray, float, float]:
    """Fit each of (row, tone) as a gain times its row of `shapes`, delayed.

    Returns:
        By row, the delay, the gain and the shape's share of all shapes' energy; and the energy
        of all rows, and how much of it the fits explain.
    """
    delays, gains, shares = np.empty(len(rows)), np.empty(len(rows), complex), np.empty(len(rows))
    scan = aperture.tones, aperture.delays, aperture.delay_sums
    return delays, gains, shares, *_fit(rows, shapes, *scan, delays, gains, shares)


@kernel
def _fit(
    rows: ComplexArray,
    shapes: ComplexArray,
    tones: FloatArray,
    scanned: FloatArray,
    delay_sums: ComplexArray,
    delays: FloatArray,
    gains: ComplexArray,
    shares: FloatArray,
) -> tuple[float, float]:
    products = np.empty(len(tones), np.complex64)
    heard = explained = all_energy = 0.0
    for row in range(len(rows)):
        energy, highest, delay = 1e-20, -1.0, 0.0
        for tone in range(len(tones)):
            products[tone] = rows[row, tone] * shapes[row, tone].conjugate()
            energy, heard = energy + squared(shapes[row, tone]), heard + squared(rows[row, tone])
        for at in range(len(scanned)):
            total = np.complex64(0)
            for tone in range(len(tones)):
                total += products[tone] * delay_sums[at, tone]
            if squared(total) > highest:
                highest, delay = squared(total), scanned[at]
        delays[row], peak = _climb(products, tones, delay)
        gains[row], shares[row] = peak * (1 / energy), energy
        explained, all_energy = explained + squared(peak) / energy, all_energy + energy
    for row in range(len(rows)):
        shares[row] /= all_energy
    return heard, explained


@subroutine
def _climb(values: ComplexArray, tones: FloatArray, delay: float) -> tuple[float, complex]:
    """Newton steps up |sum over the tones|^2, to the delay at which it peaks, and that sum."""
    wave, total = np.empty(len(tones), np.complex64), 0j
    for _ in range(5):
        delay_response(tones, -delay, wave)
        total = slope = curve = 0j
        for tone in range(len(tones)):
            term, turn = values[tone] * wave[tone], math.tau * tones[tone]
            total, slope, curve = total + term, slope + term * turn, curve - term * turn * turn
        bend = (curve * total.conjugate()).real + squared(slope)
        step = (slope * total.conjugate()).imag / bend if bend < 0 else 0.0
        if abs(step) < 1e-4:
            break
        delay += min(max(step, -0.25), 0.25)
    return delay, total


@subroutine
def delay_response(tones: FloatArray, delay: float, out: ComplexArray) -> None:
    """Fill in exp(-2j pi tone delay), by recurrence wherever the tones are evenly spaced."""
    value, step, gap = cmath.rect(1.0, -math.tau * tones[0] * delay), 1 + 0j, 0.0
    out[0] = value
    for tone in range(1, tones.size):
        if abs(tones[tone] - tones[tone - 1] - gap) > 1e-10:
            gap = tones[tone] - tones[tone - 1]
            step = cmath.rect(1.0, -math.tau * gap * delay)
        value *= step
        out[tone] = value
