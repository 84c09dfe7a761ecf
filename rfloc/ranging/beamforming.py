"""Delay-and-sum: the response of a line array, and a scan over delay, angle and focus together.

A direction is the cosine of its angle to the array's axis, and nearness is 1 / distance, which
is 0 for a plane wave. Delays are in taps of 1 / bandwidth.
"""

import cmath
import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rfloc.base.kernels import argmax, kernel, squared, subroutine
from rfloc.base.units import LIGHT_M_PER_S, ComplexArray, FloatArray, IntArray
from rfloc.site.schema import Ap, Site
from rfloc.waveform.numerology import Numerology
from rfloc.waveform.tones import delay_window_s, delayed, tone_frequencies_hz

NEAREST_M = 1.0  # no UE comes closer to an array that hangs on a wall
FOCUS_STEP_RAD = 2.0  # at the array's ends, between scanned focuses: a loss of 0.4 dB at most
CURVED_RAD = 0.2  # at the ends, for the nearest UE. Below this a plane wave fits to -24 dB.
DELAY_STEP = 0.5  # taps: a loss of 0.9 dB at most
PROFILE_FLOOR_DB = 60
DELAYS_SCANNED = 4  # the most energetic delays, at which beams are formed


class Aperture(NamedTuple):
    """One array at one tuning, with its scan tables. Kernels take it whole.

    Attributes:
        offsets_m: Of each antenna along the axis, shape (antenna,).
        wavenumber: The carrier's, in radians per metre.
        tap_m: The length of one tap.
        tones: Each tone's frequency over the bandwidth, shape (tone,).
        curved: Whether the array is long enough to see a wavefront's curve.
        delays: The scanned delays, shape (delay,).
        delay_waves: Their cosines and then sines over the upper tones, shape (delay, tone).
        beams: The scanned cosines and nearnesses, shape (beam, 2).
        beam_sums: Their conjugate responses, shape (beam, antenna).
    """

    offsets_m: FloatArray
    wavenumber: float
    tap_m: float
    tones: FloatArray
    curved: bool
    delays: FloatArray
    delay_waves: FloatArray
    beams: FloatArray
    beam_sums: ComplexArray


def ap_aperture(site: Site, ap: Ap) -> Aperture:
    return aperture_of(ap.offsets_m(site.signal.wavelength_m), Numerology(site.signal))


@lru_cache(maxsize=64)
def aperture_of(offsets_m: tuple[float, ...], numerology: Numerology) -> Aperture:
    signal = numerology.signal
    offsets, wavenumber = np.array(offsets_m), math.tau / signal.wavelength_m
    tones = tone_frequencies_hz(numerology) / signal.bandwidth_hz
    earliest, latest = (delay_s * signal.bandwidth_hz for delay_s in delay_window_s(numerology))
    delays = np.arange(earliest, latest, DELAY_STEP)
    upper = delayed(tones[tones.size // 2 :], -delays)

    length_m = float(np.ptp(offsets))
    curve_rad = wavenumber * (length_m / 2) ** 2 / (2 * NEAREST_M)
    beams = [
        (cosine, nearness)
        for cosine in np.linspace(-1, 1, math.ceil(5 * length_m / signal.wavelength_m) * 2 + 1)
        for nearness in np.linspace(
            0, 1 / NEAREST_M, int(curve_rad * (1 - cosine**2) / FOCUS_STEP_RAD) + 1
        )
    ]
    steering = [array_response(offsets, wavenumber, *beam)[0] for beam in beams]
    return Aperture(
        offsets,
        wavenumber,
        LIGHT_M_PER_S / signal.bandwidth_hz,
        tones,
        curve_rad > CURVED_RAD,
        delays,
        np.hstack([upper.real, upper.imag]),
        np.array(beams),
        np.array(steering, np.complex64).conj(),
    )


@kernel
def array_response(
    offsets_m: FloatArray, wavenumber: float, cosine: float, nearness: float
) -> ComplexArray:
    """A spherical wave on each antenna, relative to the array's centre; shape (4, antenna).

    The rows are the response a, its derivatives by cosine and by nearness, and a times each
    antenna's extra path in metres.
    """
    rows = np.empty((4, offsets_m.size), np.complex128)
    for antenna, x in enumerate(offsets_m):
        ratio = math.sqrt(max(1 - 2 * x * cosine * nearness + (x * nearness) ** 2, 0.01))
        rise = x * x * nearness - 2 * x * cosine
        extra_m = rise / (1 + ratio)  # (ratio - 1) / nearness, but exact for a plane wave too
        response = cmath.exp(-1j * wavenumber * extra_m) / ratio
        ratio_slope = (x * x * nearness - x * cosine) / ratio
        extra_slope = (x * x - extra_m * ratio_slope) / (1 + ratio)
        rows[0, antenna] = response
        rows[1, antenna] = response * complex(nearness / ratio, wavenumber) * x / ratio
        rows[2, antenna] = response * complex(-ratio_slope / ratio, -wavenumber * extra_slope)
        rows[3, antenna] = response * extra_m
    return rows


@subroutine
def scanned(aperture: Aperture, earliest: float, latest: float) -> tuple[int, int]:
    """Where the scanned delays between these two begin and end. There is always one."""
    first, count = aperture.delays[0], aperture.delays.size
    begin = int(min(max((earliest - first) / DELAY_STEP, 0.0), count - 1.0))
    return begin, int(min(max((latest - first) / DELAY_STEP, begin + 1.0), float(count)))


@subroutine
def delay_scan(tones: ComplexArray, delay_waves: FloatArray) -> tuple[ComplexArray, FloatArray]:
    """The impulse responses (delay, antenna) of (antenna, tone), and their energy by delay.

    Mirrored tones share a cosine and a sine, so folding them makes the sums real: half the work.
    """
    half = tones.shape[1] // 2
    folded = np.empty((2 * half, len(tones)), np.complex64)
    for antenna in range(len(tones)):
        for tone in range(half):
            upper, lower = tones[antenna, half + tone], tones[antenna, half - 1 - tone]
            folded[tone, antenna] = upper + lower
            folded[half + tone, antenna] = complex(lower.imag - upper.imag, upper.real - lower.real)
    taps = np.dot(delay_waves, folded.view(np.float32)).view(np.complex64)
    energy = np.zeros(len(taps))
    for delay in range(len(taps)):
        for antenna in range(len(tones)):
            energy[delay] += squared(taps[delay, antenna])
    return taps, energy


@kernel
def delay_profile_db(tones: ComplexArray, aperture: Aperture, lead: int, steps: int) -> IntArray:
    """How far the energy lies below its peak, at scanned delays from `lead` before that peak."""
    _, energy = delay_scan(tones, aperture.delay_waves)
    peak = argmax(energy)
    below_db = np.empty(steps, np.int64)
    below_db.fill(PROFILE_FLOOR_DB)
    for delay in range(max(peak - lead, 0), min(peak - lead + steps, energy.size)):
        share = max(energy[delay] / (energy[peak] + 1e-300), 10 ** (-PROFILE_FLOOR_DB / 10))
        below_db[delay - peak + lead] = round(-10 * math.log10(share))
    return below_db


@subroutine
def strongest_beam(
    tones: ComplexArray, aperture: Aperture, near: float, reach: float
) -> tuple[float, int, complex]:
    """The delay, beam number and amplitude of the highest peak within `reach` of a delay."""
    begin, end = scanned(aperture, near - reach, near + reach)
    taps, energy = delay_scan(tones, aperture.delay_waves[begin:end])
    best_delay, best_beam, best_sum = 0, 0, 0j
    for _ in range(DELAYS_SCANNED):
        delay = argmax(energy)
        if energy[delay] * len(tones) < squared(best_sum):  # no beam there can do better
            break
        energy[delay] = -1.0
        for beam in range(len(aperture.beams)):
            total = 0j
            for antenna in range(len(tones)):
                total += aperture.beam_sums[beam, antenna] * taps[delay, antenna]
            if squared(total) > squared(best_sum):
                best_delay, best_beam, best_sum = delay, beam, total
    return aperture.delays[begin + best_delay], best_beam, best_sum / tones.size
