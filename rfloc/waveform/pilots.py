"""Each transmitter's own subcarrier values, which follow from its id alone."""

import hashlib
import math
from dataclasses import dataclass
from functools import lru_cache
from itertools import count

import numpy as np

from rfloc.base.units import ComplexArray, FloatArray, IntArray
from rfloc.waveform.numerology import FRAMES, Numerology

FLIPS = 200  # enough to bring the peak from 9 dB over the mean to under 6 dB
REST = 12  # flips before a value may flip back, so that the search cannot circle


@dataclass(frozen=True, eq=False)
class Pilot:
    """The unit-magnitude values S of a burst's symbols, each of shape (subcarrier,).

    The marker is NRZ even beside a Zadoff-Chu pilot, for which a carrier offset looks just like
    a delay: the marker tells the two apart.
    """

    values: ComplexArray
    marker: ComplexArray


@lru_cache(maxsize=2048)
def pilot_of(tx_id: str, numerology: Numerology) -> Pilot:
    bins = numerology.bins
    marker = low_peak_nrz(f"marker/{tx_id}", bins).astype(np.complex64)
    if numerology.signal.pilot == "zadoff-chu":
        return Pilot(zadoff_chu(f"pilot/{tx_id}", bins).astype(np.complex64), marker)
    return Pilot(low_peak_nrz(f"pilot/{tx_id}", bins).astype(np.complex64), marker)


@lru_cache(maxsize=8)
def frame_shifts(numerology: Numerology) -> ComplexArray:
    """What delays the marker cyclically by frame / FRAMES of a symbol; (frame, subcarrier)."""
    turns = np.outer(np.arange(FRAMES), numerology.bins) / FRAMES
    return np.exp(-2j * np.pi * turns).astype(np.complex64)


def digest(name: str, size: int) -> bytes:
    """Bytes that depend on a name alone. NumPy's generators may change between its releases."""
    return hashlib.shake_256(f"rfloc/1/{name}".encode()).digest(size)


def low_peak_nrz(name: str, bins: IntArray) -> FloatArray:
    """Pseudo-random +-1 values whose OFDM symbol has a low peak.

    Each step flips the value that feeds the symbol's 8th moment most; the best symbol seen wins.
    """
    values = 1.0 - 2.0 * (np.frombuffer(digest(name, bins.size), np.uint8) & 1)
    spectrum = np.zeros(1 << (3 * bins.size).bit_length(), complex)
    flipped_at = np.full(bins.size, -REST)
    best, lowest_peak = values, math.inf
    for step in range(FLIPS):
        spectrum[bins] = values
        symbol = np.fft.ifft(spectrum, norm="forward")
        power = symbol.real**2 + symbol.imag**2
        if power.max() < lowest_peak * (1 - 1e-9):  # so that rounding never decides
            best, lowest_peak = values.copy(), power.max()
        pull = values * np.fft.fft(power * power * power * symbol)[bins].real
        choice = np.argmax(np.where(step - flipped_at >= REST, pull, -np.inf))
        values[choice] *= -1
        flipped_at[choice] = step
    return best


def zadoff_chu(name: str, bins: IntArray) -> ComplexArray:
    """A Zadoff-Chu sequence across the band, less its value at the carrier.

    It is cut from one of prime length, for which all roots are equally unalike.
    """
    length = next(
        n for n in count(bins.size + 1) if all(n % d for d in range(2, math.isqrt(n) + 1))
    )
    roots, index = np.arange(1, length), bins - bins[0]
    sequences = np.exp(-1j * np.pi * (np.outer(roots, index * (index + 1)) % (2 * length)) / length)
    # Between samples, some roots peak far higher than others: draw from the calmer half.
    spectra = np.zeros((roots.size, 4 * length), np.complex64)
    spectra[:, bins] = sequences
    peaks = np.abs(np.fft.ifft(spectra, norm="ortho")).max(axis=1)
    calm = np.flatnonzero(peaks <= np.median(peaks) * 1.001)
    chosen: ComplexArray = sequences[calm[int.from_bytes(digest(name, 4)) % calm.size]]
    return chosen
