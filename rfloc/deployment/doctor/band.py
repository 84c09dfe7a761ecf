"""How busy the band is with other people's signals, and which Wi-Fi channels it lies on."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import binary_dilation, uniform_filter1d

from rfloc.base.units import ComplexArray, FloatArray
from rfloc.site.schema import Signal
from rfloc.waveform.numerology import Numerology

SLICE = 16  # subcarriers that are judged together: enough that noise alone is never loud
QUIET_QUANTILE = 0.1  # over time, of the quietest slice: the noise floor
LOUD_DB = 8.0  # over that floor
# A burst starts with one symbol twice, which shows whatever its pilot, carrier offset or channel.
# Noise and Wi-Fi stay below this likeness; two of our bursts that collide reach 0.5.
REPEATS = 0.35
LEAK_HZ = (
    550e3  # round the carrier, where radios leak: two crystals' offset, and the window's width
)
WIFI_HALF_WIDTH_HZ = 10e6
WIFI_CHANNELS = [
    (number, (first_mhz + 5 * number) * 1e6)
    for first_mhz, numbers in (
        (2407, range(1, 14)),
        (5000, (*range(36, 65, 4), *range(100, 145, 4), *range(149, 178, 4))),
        (5950, range(1, 234, 4)),
    )
    for number in numbers
]


def wifi_channels(carrier_hz: float, bandwidth_hz: float) -> list[int]:
    """The numbers of the 20 MHz channels that a band overlaps."""
    reach_hz = bandwidth_hz / 2 + WIFI_HALF_WIDTH_HZ
    return [number for number, at_hz in WIFI_CHANNELS if abs(at_hz - carrier_hz) < reach_hz]


class Band:
    """What one AP has heard on one carrier, between the bursts of any rfloc transmitter."""

    def __init__(self, signal: Signal) -> None:
        self._numerology = Numerology(signal)
        bins = self._numerology.bins
        leak = min(LEAK_HZ / signal.subcarrier_spacing_hz, signal.subcarriers / 8)
        self._bins = bins[abs(bins) > leak]
        self._powers: list[FloatArray] = []

    def add(self, iq: ComplexArray) -> None:
        """Take in a snapshot's samples, shape (antenna, sample)."""
        if not np.isfinite(iq).all():
            return
        size, bins = self._numerology.symbol, self._bins
        iq = iq - iq.mean(axis=1, keepdims=True)
        blocks = iq[:, : iq.shape[1] // size * size].reshape(len(iq), -1, size)
        window = np.hanning(size).astype(np.float32)  # or a loud neighbour leaks across the band
        spectra = np.fft.fft(blocks[:, ~self._ours(iq)] * window)[..., bins]
        share = self._numerology.signal.subcarriers / size
        power = (abs(spectra) ** 2).mean(axis=0) * share / np.sum(window**2)
        slices = np.array_split(power, bins.size // SLICE, axis=1)
        self._powers.append(np.stack([part.mean(axis=1) for part in slices], axis=1))

    @property
    def is_known(self) -> bool:
        """Whether our own bursts have left any time to listen."""
        return any(map(len, self._powers))

    @property
    def floor_dbfs(self) -> float:
        """The noise on one antenna, within the signal's bandwidth."""
        powers = np.concatenate(self._powers)
        quiet = powers[powers <= self._loud(powers)]
        return 10 * math.log10(max(float(quiet.mean()), 1e-20))

    @property
    def busy_share(self) -> float:
        """Of the time, in which something is loud anywhere in the band."""
        powers = np.concatenate(self._powers)
        return float((powers > self._loud(powers)).any(axis=1).mean())

    @staticmethod
    def _loud(powers: FloatArray) -> float:
        floor = float(np.quantile(powers, QUIET_QUANTILE, axis=0).min())
        return max(floor, 1e-9) * math.pow(10, LOUD_DB / 10)  # a lone count is no signal

    def _ours(self, iq: ComplexArray) -> NDArray[np.bool_]:
        """The blocks that a burst may touch. At either end, a cut one cannot be recognised."""
        size = self._numerology.symbol
        # A steady tone is like itself at any lag, and a pilot only at that of a symbol.
        other = size * 3 // 8
        repeats = _likeness(iq, size, size) - _likeness(iq, other, size)[: iq.shape[1] - size]
        blocks = iq.shape[1] // size
        found = np.zeros(blocks, bool)
        found[np.flatnonzero(repeats > REPEATS) // size] = True
        ours: NDArray[np.bool_] = binary_dilation(found, np.array([0, 0, 1, 1, 1, 1, 1], bool))
        ours[:3] = ours[-2:] = True
        return ours


def _likeness(iq: ComplexArray, lag: int, length: int) -> FloatArray:
    """Round each sample, the correlation coefficient with those `lag` later."""
    power = uniform_filter1d((abs(iq) ** 2).sum(axis=0, dtype=float), length)
    product = (iq[:, lag:] * iq[:, :-lag].conj()).sum(axis=0, dtype=complex)
    larger = np.maximum(power[lag:], power[:-lag]).clip(1e-20)
    likeness: FloatArray = abs(uniform_filter1d(product, length)) / larger
    return likeness
