"""Propose where a transmitter's burst lies in a snapshot, and at what carrier offset.

The pilot is sent twice running, so one of the snapshot's symbol-long blocks holds a whole cyclic
shift of it. A circular correlation of each block therefore finds it, and a carrier offset of
whole subcarriers only slides the template.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from rfloc.base.kernels import kernel
from rfloc.base.units import ComplexArray, FloatArray, IntArray
from rfloc.waveform.numerology import Numerology
from rfloc.waveform.pilots import pilot_of

MAX_OFFSET_HZ = 300e3  # two 25 ppm crystals at 5.8 GHz
MAX_RATE_ERROR = 50e-6  # the same, for higher carriers
SEARCH_ANTENNAS = 4  # more add little, as another transmitter's pilot does not average out
# Correlation peaks over their mean. Noise on one antenna passes now and then: this only picks
# what is worth measuring, and the marker symbol has the last word.
WORTH_MEASURING = 10.0


class Candidate(NamedTuple):
    """A correlation peak. A pilot starts at `sample`, give or take whole symbols."""

    score: float
    sample: int
    shift: int  # carrier offset, in whole subcarriers


def carrier_shifts(numerology: Numerology) -> range:
    """The whole subcarriers nearest to any carrier offset that crystals can cause."""
    signal = numerology.signal
    reach_hz = max(MAX_OFFSET_HZ, MAX_RATE_ERROR * signal.carrier_hz)
    most = math.ceil(reach_hz / signal.subcarrier_spacing_hz - 0.5)
    return range(-most, most + 1)


class BlockSpectra:
    """Some blocks of a snapshot, transformed once and searched for any number of pilots."""

    def __init__(self, iq: ComplexArray, blocks: IntArray, numerology: Numerology) -> None:
        size = numerology.symbol
        chosen = iq[:: math.ceil(len(iq) / SEARCH_ANTENNAS), : iq.shape[1] // size * size]
        self._numerology = numerology
        self._blocks = blocks
        self._spectra = fft.fft(
            chosen.reshape(len(chosen), -1, size).take(blocks, axis=1), overwrite_x=True
        )
        self._spectra[..., 0] = 0  # the receiver's own DC

    def search(self, tx_id: str, shifts: range) -> list[Candidate]:
        """The best peak of each promising block and shift, cleanest first.

        A score is a peak over its block's own energy, or a near transmitter would pass for a
        far one.
        """
        found = []
        for shift in shifts:
            products = self._spectra * _template(tx_id, shift, self._numerology)
            scores, lags = _peaks(fft.ifft(products, overwrite_x=True))
            for index in (scores > WORTH_MEASURING).nonzero()[0].tolist():
                sample = self._blocks[index] * self._numerology.symbol + lags[index]
                found.append(Candidate(float(scores[index]), int(sample), shift))
        return sorted(found, reverse=True)


@lru_cache(maxsize=4096)
def _template(tx_id: str, shift: int, numerology: Numerology) -> ComplexArray:
    template = np.zeros(numerology.symbol, np.complex64)
    bins = (numerology.bins + shift) % numerology.symbol
    template[bins] = pilot_of(tx_id, numerology).values.conj()
    return template


@kernel
def _peaks(correlation: ComplexArray) -> tuple[FloatArray, IntArray]:
    """Per block of (antenna, block, lag): the highest power over the mean power, and its lag."""
    antennas, blocks, size = correlation.shape
    scores = np.zeros(blocks)
    lags = np.zeros(blocks, np.int64)
    power = np.empty(size, np.float32)
    for block in range(blocks):
        power.fill(0)
        for antenna in range(antennas):
            row = correlation[antenna, block]
            for lag in range(size):
                power[lag] += row[lag].real ** 2 + row[lag].imag ** 2
        peak, total = np.float32(0), np.float32(0)
        for lag in range(size):
            total += power[lag]
            if power[lag] > peak:
                peak, lags[block] = power[lag], lag
        if total > 0:
            scores[block] = peak * size / total
    return scores, lags
