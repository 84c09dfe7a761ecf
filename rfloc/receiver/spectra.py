"""Cut stretches out of a snapshot, and see how their power is spread over frequency."""

import cmath
import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rfloc.base.kernels import kernel
from rfloc.base.units import BoolArray, ComplexArray, FloatArray, IntArray

BAND = 8  # bins: enough for a steady mean, and few enough to follow a Wi-Fi channel's edge


class Bands(NamedTuple):
    """The power of some spectra, as the mean over the antennas and over each few bins.

    Attributes:
        power: Shape (spectrum, band), in the FFT's order.
        typical: Each spectrum's harmonic mean within our signal's bandwidth, which interference
            hardly moves unless it covers nearly all of that.
        contrast: Each spectrum's loudest band over `typical`.
    """

    power: FloatArray
    typical: FloatArray
    contrast: FloatArray


class BandPlan:
    """Splits spectra of `size` bins into bands. Our signal takes the middle `used` bins."""

    def __init__(self, size: int, used: int) -> None:
        self._edges = np.linspace(0, size, size // BAND + 1).astype(np.int64)
        self.middles = (self._edges[:-1] + self._edges[1:] - 1) / 2
        self.ours = np.minimum(self.middles, size - self.middles) < (used - BAND) / 2 + 1

    def measure(self, spectra: ComplexArray, uneven: float = math.inf) -> Bands:
        """For spectra of shape (spectrum, antenna, bin).

        Args:
            uneven: In a spectrum of more contrast, each loud band is then scaled down by its power.
        """
        power, summary = np.empty((len(spectra), self.ours.size)), np.empty((2, len(spectra)))
        _bands(spectra, self._edges, self.ours, uneven, power, summary)
        return Bands(power, summary[0], summary[1])


band_plan = lru_cache(maxsize=16)(BandPlan)


@lru_cache(maxsize=16)
def taper(size: int, ramp: int) -> ComplexArray:
    """Ones, with a raised cosine of `ramp` samples at each end."""
    inward = np.minimum(np.arange(size), np.arange(size)[::-1]) + 0.5
    return (np.sin(np.pi / 2 * np.minimum(inward / max(ramp, 0.5), 1)) ** 2).astype(np.complex64)


def cut(
    iq: ComplexArray,
    dc: ComplexArray,
    starts: IntArray,
    window: ComplexArray,
    turns: float = 0.0,
    origin: float = 0.0,
) -> ComplexArray:
    """Windowed stretches of `iq` without its DC, shape (stretch, antenna, sample).

    Args:
        dc: Shape (antenna,). Only that many antennas are cut, evenly chosen.
        starts: Where each stretch starts. It must lie within `iq`.
        turns: A carrier offset to undo, in turns a sample.
        origin: The sample whose phase stays as it is.
    """
    stretches = np.empty((starts.size, dc.size, window.size), np.complex64)
    _cut(iq, dc, starts, window, -math.tau * turns, float(origin), stretches)
    return stretches


@kernel
def _cut(
    iq: ComplexArray,
    dc: ComplexArray,
    starts: IntArray,
    window: ComplexArray,
    step_rad: float,
    origin: float,
    stretches: ComplexArray,
) -> None:
    phasor, step = 1 + 0j, complex(math.cos(step_rad), math.sin(step_rad))
    turning = np.empty(window.size, np.complex64)
    for n in range(window.size):
        turning[n] = window[n] * phasor
        phasor *= step
    for stretch in range(starts.size):
        first = np.complex64(cmath.rect(1.0, step_rad * (starts[stretch] - origin)))
        for antenna in range(dc.size):
            row, level = iq[antenna * (len(iq) // dc.size), starts[stretch] :], dc[antenna]
            for n in range(window.size):
                stretches[stretch, antenna, n] = (row[n] - level) * turning[n] * first


@kernel
def _bands(
    spectra: ComplexArray,
    edges: IntArray,
    ours: BoolArray,
    uneven: float,
    power: FloatArray,
    summary: FloatArray,
) -> None:
    count, antennas, size = spectra.shape
    bins = np.empty(size, np.float32)
    for index in range(count):
        for k in range(size):
            bins[k] = 0
        for antenna in range(antennas):
            for k in range(size):
                value = spectra[index, antenna, k]
                bins[k] += value.real * value.real + value.imag * value.imag
        inverses = used = loudest = 0.0
        for band in range(ours.size):
            total, k = 1e-30, edges[band]
            while k < edges[band + 1]:
                total += bins[np.uint64(k)]
                k += 1
            power[index, band] = mean = total / (antennas * (k - edges[band]))
            inverses += ours[band] / mean
            used += ours[band]
            loudest = mean if mean > loudest else loudest
        summary[0, index] = used / inverses
        summary[1, index] = loudest * inverses / used
        if summary[1, index] > uneven:
            for band in range(ours.size):
                weight = min(summary[0, index] / power[index, band], 1.0)
                for k in range(edges[band], edges[band + 1]):
                    bins[np.uint64(k)] = weight
            for antenna in range(antennas):
                for k in range(size):
                    spectra[index, antenna, k] *= bins[k]
