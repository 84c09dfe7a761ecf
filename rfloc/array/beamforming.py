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
LONGEST_MOVE_RAD = 0.7  # of one, as the RMS over the antennas: a longer one may leave the lobe
WAVES = 2  # that `strongest_waves` finds, on an array of more antennas than that


def delay_scan(tones: ComplexArray, delay_sums: ComplexArray) -> tuple[ComplexArray, FloatArray]:
    """The impulse responses (delay, antenna) of (antenna, tone), and their energy by delay."""
    taps = delay_sums @ tones.T
    return taps, np.vecdot(taps, taps).real


def moved_back(values: ComplexArray, tones: FloatArray, delays: FloatArray) -> ComplexArray:
    """(antenna, tone), with what came at each delay moved to 0; shape (delay, antenna, tone)."""
    moved = np.empty((len(delays), *values.shape), np.complex64)
    _move_back(np.ascontiguousarray(values, np.complex64), tones, np.array(delays, float), moved)
    return moved


@kernel
def _move_back(
    values: ComplexArray, tones: FloatArray, delays: FloatArray, moved: ComplexArray
) -> None:
    back = np.empty(len(tones), np.complex64)
    for row in range(len(delays)):
        delay_response(tones, -delays[row], back)
        for antenna in range(len(values)):
            for tone in range(len(tones)):
                moved[row, antenna, tone] = values[antenna, tone] * back[tone]


def sums_from(
    filters: ComplexArray, values: ComplexArray, tones: FloatArray, delay: float
) -> ComplexArray:
    """filters (row, tone) @ values (antenna, tone).T, once those are `moved_back` by a delay."""
    sums = np.empty((len(filters), len(values)), np.complex64)
    _sums_from(filters, np.ascontiguousarray(values, np.complex64), tones, float(delay), sums)
    return sums


@kernel
def _sums_from(
    filters: ComplexArray, values: ComplexArray, tones: FloatArray, delay: float, sums: ComplexArray
) -> None:
    back = np.empty(len(tones), np.complex64)
    delay_response(tones, -delay, back)
    for row in range(len(filters)):
        for antenna in range(len(values)):
            total = np.complex64(0)
            for tone in range(len(tones)):
                total += filters[row, tone] * (values[antenna, tone] * back[tone])
            sums[row, antenna] = total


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
    left, (antennas, axes) = np.array(values, np.complex64, order="C"), aperture.offsets_m.shape
    count = WAVES if antennas > WAVES else 1
    cosines, waves = np.empty((count, len(left), axes)), np.empty((count, *left.shape), left.dtype)
    phases = aperture.wavenumber * (aperture.offsets_m - aperture.middle_m)  # by each cosine
    for own_cosines, own_waves in zip(cosines, waves, strict=True):
        scanned = left @ aperture.beam_sums.T, aperture.beams, aperture.beam_sums
        _take_waves(left, *scanned, phases, aperture.spreads, own_cosines, own_waves)
    return cosines, waves


@kernel
def _take_waves(
    values: ComplexArray,
    scanned: ComplexArray,
    beams: FloatArray,
    beam_sums: ComplexArray,
    phases: FloatArray,
    spreads: FloatArray,
    cosines: FloatArray,
    waves: ComplexArray,
) -> None:
    """From each row's highest `scanned` beam, climb to the top of its lobe, and take that out."""
    antennas, axes = phases.shape
    for row in range(len(values)):
        best, highest = 0, 0.0
        for beam in range(len(beams)):
            if squared(scanned[row, beam]) > highest:
                best, highest = beam, squared(scanned[row, beam])
        for axis in range(axes):
            cosines[row, axis] = beams[best, axis]
        for m in range(antennas):
            waves[row, m] = beam_sums[best, m].conjugate()
        for _ in range(NEWTON_STEPS):
            _step_up(values[row], phases, spreads, cosines[row], waves[row])
        total, energy = 0j, 0.0
        for m in range(antennas):
            total += values[row, m] * waves[row, m].conjugate()
            energy += squared(waves[row, m])
        for m in range(antennas):
            values[row, m] -= waves[row, m] * total * (1 / energy)


@subroutine
def _step_up(
    values: ComplexArray,
    phases: FloatArray,
    spreads: FloatArray,
    cosines: FloatArray,
    wave: ComplexArray,
) -> None:
    """One Newton step of a wave's cosines, by the slope of the phases that it leaves."""
    moves = np.empty(len(cosines))
    for axis in range(len(cosines)):
        total, slope = 1e-30 + 0j, 0j
        for m in range(len(wave)):
            term = values[m] * wave[m].conjugate()
            total, slope = total + term, slope + term * phases[m, axis]
        move = (slope * total.conjugate()).imag / (squared(total) * spreads[axis])
        limit = LONGEST_MOVE_RAD / math.sqrt(spreads[axis])
        moves[axis] = min(max(move, -limit), limit)
        cosines[axis] += moves[axis]
    for m in range(len(wave)):
        turn = 0.0
        for axis in range(len(cosines)):
            turn += moves[axis] * phases[m, axis]
        wave[m] *= complex(math.cos(turn), math.sin(turn))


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
