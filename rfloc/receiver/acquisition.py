"""Propose where a transmitter's burst lies in a snapshot, and at what carrier offset.

The pilot is sent twice running, so one of the snapshot's symbol-long blocks holds a whole cyclic
shift of it. A circular correlation of each block therefore finds it, and a carrier offset of
whole subcarriers only slides the template. Where interference covers a part of the band, each
subcarrier counts by the inverse of its power.
"""

import math
from collections.abc import Iterable
from functools import lru_cache
from itertools import compress
from typing import NamedTuple

import numpy as np

from rfloc.base.kernels import kernel
from rfloc.base.units import BoolArray, ComplexArray, FloatArray, IntArray
from rfloc.receiver.spectra import Bands, band_plan, cut, taper
from rfloc.receiver.transform import transformed
from rfloc.waveform.numerology import Numerology
from rfloc.waveform.pilots import pilot_of

MAX_OFFSET_HZ = 300e3  # two 25 ppm crystals at 5.8 GHz
MAX_RATE_ERROR = 50e-6  # the same, for higher carriers
SEARCH_ANTENNAS = 4  # more add little, as another transmitter's pilot does not average out
# Correlation peaks over their mean. Noise on one antenna passes now and then: this only picks
# what is worth measuring, and the marker symbol has the last word.
WORTH_MEASURING = 10.0
UNEVEN = 6.0  # a block's loudest band over its typical one; noise alone stays under 4
# A block's typical level over a burst's last power. Fading lowers the first, and moves both.
FADED, GROWN = 1 / 8, 3.0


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


def block_spectra(
    iq: ComplexArray, dc: ComplexArray, blocks: IntArray, numerology: Numerology
) -> tuple[ComplexArray, Bands]:
    """Shape (block, antenna, bin), with interference weighed down; and the bands before that.

    Blocks are tapered, or Wi-Fi would leak all over the band.
    """
    size, antennas = numerology.symbol, min(len(iq), SEARCH_ANTENNAS)
    chosen = np.ascontiguousarray(dc[:: len(iq) // antennas][:antennas])
    spectra = transformed(cut(iq, chosen, blocks * size, taper(size, size // 8)))
    return spectra, band_plan(size, numerology.signal.subcarriers).measure(spectra, UNEVEN)


class BlockSpectra:
    """Some blocks of a snapshot, transformed once and searched for any number of pilots."""

    def __init__(
        self, iq: ComplexArray, dc: ComplexArray, blocks: IntArray, numerology: Numerology
    ) -> None:
        self._numerology = numerology
        self._starts = (blocks * numerology.symbol).tolist()
        self._spectra, bands = block_spectra(iq, dc, blocks, numerology)
        self.blocks, self._levels = blocks, bands.typical

    def as_loud_as(self, power: float) -> BoolArray:
        """A mask of those that a burst would fill, had it about this power on a subcarrier."""
        return (self._levels > FADED * power) & (self._levels < GROWN * power)

    def search(
        self, tx_id: str, shifts: Iterable[int], among: BoolArray | None = None
    ) -> list[Candidate]:
        """The best peak of each promising block and shift, cleanest first.

        A score is a peak over its block's own energy, or a near transmitter would pass for a
        far one. `among` picks some of the blocks.
        """
        spectra, starts = self._spectra, self._starts
        if among is not None:
            spectra, starts = spectra.compress(among, 0), list(compress(starts, among.tolist()))
        found, peaks = [], np.empty((len(starts), 2))
        for shift in shifts if starts else ():
            products = spectra * _template(tx_id, shift, self._numerology)
            _peaks(transformed(products, forward=False), peaks)
            for block in peaks[:, 0].nonzero()[0].tolist():
                score, lag = peaks[block].tolist()
                found.append(Candidate(score, starts[block] + int(lag), shift))
        return sorted(found, reverse=True)


@lru_cache(maxsize=4096)
def _template(tx_id: str, shift: int, numerology: Numerology) -> ComplexArray:
    template = np.zeros(numerology.symbol, np.complex64)
    bins = (numerology.bins + shift) % numerology.symbol
    template[bins] = pilot_of(tx_id, numerology).values.conj()
    return template


@kernel
def _peaks(correlation: ComplexArray, peaks: FloatArray) -> None:
    """Per block of (block, antenna, lag): the highest power over the mean power, and its lag.

    A block that is not worth measuring gets the score 0, and no lag.
    """
    blocks, antennas, size = correlation.shape
    power = np.empty(size, np.float32)
    for block in range(blocks):
        for lag in range(size):
            power[lag] = 0
        total = np.float32(0)
        for antenna in range(antennas):
            for lag in range(size):
                value = correlation[block, antenna, lag]
                energy = value.real * value.real + value.imag * value.imag
                power[lag] += energy
                total += energy
        peak, above = np.float32(WORTH_MEASURING * total / size), 0
        for lag in range(size):
            above += power[lag] > peak
        peaks[block, 0] = 0
        for lag in range(size if above else 0):
            if power[lag] > peak:
                peak = power[lag]
                peaks[block, 0], peaks[block, 1] = peak * size / total, lag
