"""One array on one set of tones, with the tables that a scan over delay and direction needs.

Delays are in taps of 1 / bandwidth. A direction is its cosine to each of the array's axes, and then
its nearness, 1 / distance, which is 0 for a plane wave.
"""

import cmath
import itertools
import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rfloc.base.kernels import kernel
from rfloc.base.units import LIGHT_M_PER_S, ComplexArray, FloatArray
from rfloc.records.channel import Channel
from rfloc.site.arrays import array_axes
from rfloc.site.schema import Ap, Site
from rfloc.waveform.numerology import Numerology
from rfloc.waveform.tones import delayed, tone_frequencies_hz

NEAREST_M = 1.0  # no UE comes closer to an array that hangs on a wall
FOCUS_STEP_RAD = 2.0  # at the array's ends, between scanned focuses: a loss of 0.4 dB at most
CURVED_RAD = 0.2  # at the ends, for the nearest UE. Below this a plane wave fits to -24 dB.
DELAY_STEP = 0.5  # taps: a loss of 0.9 dB at most
EARLY_SHARE = 0.25  # of the delays that the tones tell apart, those that count as negative
MOST_DELAYS = 4096
MOST_BEAMS = 8000
ONE_TONE_HZ = 1e3  # stands for the bandwidth of a single tone, which says nothing of delay


class Aperture(NamedTuple):
    """Kernels take it whole.

    Attributes:
        offsets_m: Of each antenna along each axis, shape (antenna, axis).
        wavenumber: At the middle of the band, in radians per metre.
        tap_m: The length of one tap.
        tones: Each tone's distance from that middle, over the bandwidth; rising.
        curved: Whether the array is long enough to see a wavefront's curve.
        alike: How many antennas hear much the same echoes; 1 if they are half a wavelength apart.
        delays: The scanned delays, shape (delay,).
        delay_sums: Their conjugate responses, shape (delay, tone).
        beams: The scanned directions, shape (beam, axis + 1).
        beam_sums: Their conjugate responses, shape (beam, antenna).
    """

    offsets_m: FloatArray
    wavenumber: float
    tap_m: float
    tones: FloatArray
    curved: bool
    alike: float
    delays: FloatArray
    delay_sums: ComplexArray
    beams: FloatArray
    beam_sums: ComplexArray


def ap_aperture(site: Site, ap: Ap) -> Aperture:
    frequency_hz = site.signal.carrier_hz + tone_frequencies_hz(Numerology(site.signal))
    return aperture_of(np.array(ap.antennas_m(site.signal.wavelength_m)), ap.axis(), frequency_hz)


def channel_aperture(channel: Channel) -> Aperture:
    assert channel.antennas_m is not None
    return aperture_of(channel.antennas_m, channel.axis, channel.frequency_hz)


def aperture_of(
    antennas_m: FloatArray, axis: tuple[float, float, float], frequency_hz: FloatArray
) -> Aperture:
    places, tones = (np.asarray(each, float).tobytes() for each in (antennas_m, frequency_hz))
    return _aperture(places, tuple(axis), tones)


@lru_cache(maxsize=128)
def _aperture(places: bytes, axis: tuple[float, ...], frequencies: bytes) -> Aperture:
    antennas_m, frequency_hz = np.frombuffer(places).reshape(-1, 3), np.frombuffer(frequencies)
    offsets_m = np.ascontiguousarray(antennas_m @ array_axes(antennas_m, axis).T)
    middle_hz = float(frequency_hz[0] + frequency_hz[-1]) / 2
    wavenumber = math.tau * middle_hz / LIGHT_M_PER_S
    curve_rad = (
        wavenumber * float(np.ptp(offsets_m, axis=0).max(initial=0) / 2) ** 2 / 2 / NEAREST_M
    )
    beams = _beams(offsets_m * wavenumber / math.tau, curve_rad)
    steering = np.array([array_response(offsets_m, wavenumber, beam)[0] for beam in beams])
    bandwidth_hz, tones, delays, delay_sums = _delays(frequencies)
    apart_m = np.linalg.norm(antennas_m[:, None] - antennas_m, axis=-1)
    return Aperture(
        offsets_m,
        wavenumber,
        LIGHT_M_PER_S / bandwidth_hz,
        tones,
        curve_rad > CURVED_RAD,
        float(np.sum(np.sinc(apart_m * wavenumber / math.pi) ** 2)) / len(apart_m),
        delays,
        delay_sums,
        beams,
        np.conj(steering).astype(np.complex64),
    )


@lru_cache(maxsize=16)
def _delays(frequencies: bytes) -> tuple[float, FloatArray, FloatArray, ComplexArray]:
    frequency_hz = np.frombuffer(frequencies)
    gaps_hz = np.diff(np.unique(frequency_hz))
    gap_hz = float(np.median(gaps_hz)) if gaps_hz.size else ONE_TONE_HZ
    bandwidth_hz = float(np.ptp(frequency_hz)) + gap_hz
    tones = (frequency_hz - (frequency_hz[0] + frequency_hz[-1]) / 2) / bandwidth_hz
    count = min(round(bandwidth_hz / gap_hz / DELAY_STEP), MOST_DELAYS) if gaps_hz.size else 1
    delays = (np.arange(count) - int(EARLY_SHARE * count)) * DELAY_STEP
    return bandwidth_hz, tones, delays, delayed(tones, -delays)


def _beams(offsets: FloatArray, curve_rad: float) -> FloatArray:
    """Real directions, a fraction of a beam apart, for offsets in wavelengths."""
    axes = offsets.shape[1]
    halves = np.ceil((5 if axes == 1 else 2.5) * np.ptp(offsets, axis=0))
    halves = np.clip(halves, 2 * axes, MOST_BEAMS ** (1 / max(axes, 1)) // 2)
    margin = float(np.linalg.norm(0.5 / halves))
    beams = []
    for cosines in itertools.product(*(np.linspace(-1, 1, 2 * int(half) + 1) for half in halves)):
        length = math.hypot(*cosines)
        if (axes == 3) * (1 - margin) <= length <= 1 + margin:
            focuses = int(curve_rad * (1 - (axes == 1) * length**2) / FOCUS_STEP_RAD) + 1
            focuses = min(focuses, 3) if axes > 1 else focuses
            beams += [(*cosines, nearness) for nearness in np.linspace(0, 1 / NEAREST_M, focuses)]
    return np.array(beams, float)


@kernel
def array_response(offsets_m: FloatArray, wavenumber: float, direction: FloatArray) -> ComplexArray:
    """A spherical wave on each antenna, relative to the AP's place; shape (axis + 3, antenna).

    The rows are the response a, its derivatives by each part of the direction, and a times each
    antenna's extra path in metres.
    """
    antennas, axes = offsets_m.shape
    rows, nearness = np.empty((axes + 3, antennas), np.complex128), float(direction[axes])
    for antenna in range(antennas):
        ahead_m = square_m2 = 0.0
        for axis in range(axes):
            ahead_m += offsets_m[antenna, axis] * direction[axis]
            square_m2 += offsets_m[antenna, axis] ** 2
        rise = square_m2 * nearness - 2 * ahead_m
        ratio = math.sqrt(max(float(1 + rise * nearness), 0.01))
        extra_m = rise / (1 + ratio)  # (ratio - 1) / nearness, but exact for a plane wave too
        response = cmath.exp(-1j * wavenumber * extra_m) / ratio
        ratio_slope = (square_m2 * nearness - ahead_m) / ratio
        extra_slope = (square_m2 - extra_m * ratio_slope) / (1 + ratio)
        rows[0, antenna] = response
        for axis in range(axes):
            turn = complex(nearness / ratio, wavenumber) * offsets_m[antenna, axis] / ratio
            rows[1 + axis, antenna] = response * turn
        rows[axes + 1, antenna] = response * complex(
            -ratio_slope / ratio, -wavenumber * extra_slope
        )
        rows[axes + 2, antenna] = response * extra_m
    return rows
