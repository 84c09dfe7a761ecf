"""One array on one set of tones, with the tables that a scan over delay and direction needs.

Delays are in taps of 1 / bandwidth. A direction is its cosine to each of the array's axes, and then
its nearness, 1 / distance, which is 0 for a plane wave.
"""

import itertools
import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rfloc.array.geometry import array_axes
from rfloc.base.units import LIGHT_M_PER_S, ComplexArray, FloatArray
from rfloc.records.channel import Channel
from rfloc.site.schema import Ap, Site
from rfloc.waveform.numerology import Numerology
from rfloc.waveform.tones import delayed, tone_frequencies_hz

NEAREST_M = 1.0  # no UE comes closer to an array that hangs on a wall
LEAST_RATIO = 0.1  # nor nearer to one antenna than this share of its distance from the AP
FOCUS_STEP_RAD = 2.0  # at the array's ends, between scanned focuses: a loss of 0.4 dB at most
CURVED_RAD = 0.2  # at the ends, for the nearest UE. Below this a plane wave fits to -24 dB.
DELAY_STEP = 0.5  # taps: a loss of 0.9 dB at most
EARLY_SHARE = 0.25  # of the delays that the tones tell apart, those that count as negative
LEAST_TONES = 8  # with fewer, paths cannot be told from each other or from noise
MOST_SCANNED = 8000  # delays, and beams
ONE_TONE_HZ = 1e3  # stands for the bandwidth of a single tone, which says nothing of delay


class Aperture(NamedTuple):
    """An array and its tables.

    Attributes:
        offsets_m: Of each antenna along each axis, shape (antenna, axis).
        middle_m: Their mean.
        spreads: The variance over the antennas of the phase that a unit of each cosine gives.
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
    middle_m: FloatArray
    spreads: FloatArray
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
    places, tones = np.asarray(antennas_m, float), np.asarray(frequency_hz, float)
    return _aperture(places.tobytes(), tuple(axis), tones.tobytes())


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
    steering = array_response(offsets_m, wavenumber, beams)
    bandwidth_hz, tones, delays, delay_sums = _delays(frequencies)
    apart_m = np.linalg.norm(antennas_m[:, None] - antennas_m, axis=-1)
    return Aperture(
        offsets_m,
        offsets_m.mean(axis=0),
        wavenumber**2 * offsets_m.var(axis=0),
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
    count = min(round(bandwidth_hz / gap_hz / DELAY_STEP), MOST_SCANNED) if gaps_hz.size else 1
    delays = (np.arange(count) - int(EARLY_SHARE * count)) * DELAY_STEP
    return bandwidth_hz, tones, delays, delayed(tones, -delays)


def _beams(offsets: FloatArray, curve_rad: float) -> FloatArray:
    """Real directions, a fraction of a beam apart, for offsets in wavelengths."""
    axes = offsets.shape[1]
    halves = np.ceil((5 if axes == 1 else 2.5) * np.ptp(offsets, axis=0))
    halves = np.clip(halves, 2 * axes, MOST_SCANNED ** (1 / max(axes, 1)) // 2)
    margin = float(np.linalg.norm(0.5 / halves))
    beams = []
    for cosines in itertools.product(*(np.linspace(-1, 1, 2 * int(half) + 1) for half in halves)):
        length = math.hypot(*cosines)
        if (axes == 3) * (1 - margin) <= length <= 1 + margin:
            focuses = int(curve_rad * (1 - (axes == 1) * length**2) / FOCUS_STEP_RAD) + 1
            focuses = min(focuses, 3) if axes > 1 else focuses
            beams += [(*cosines, nearness) for nearness in np.linspace(0, 1 / NEAREST_M, focuses)]
    return np.array(beams, float)


def array_response(
    offsets_m: FloatArray, wavenumber: float, directions: FloatArray
) -> ComplexArray:
    """Spherical waves from (..., axis + 1) on each antenna, against the AP's place; (..., antenna).

    With an antenna's offset x, the ratio of its distance to the AP's is

        sqrt(1 - 2 nearness x . cosines + nearness^2 |x|^2)
    """
    nearness = directions[..., -1:]
    rises_m = nearness * np.sum(offsets_m**2, axis=1) - 2 * directions[..., :-1] @ offsets_m.T
    ratios = np.sqrt(np.maximum(1 + nearness * rises_m, LEAST_RATIO**2))
    extra_m = rises_m / (1 + ratios)  # (ratio - 1) / nearness, but exact for a plane wave too
    return np.asarray(np.exp(-1j * wavenumber * extra_m) / ratios)
