"""One burst's channel estimate, and its compact form."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rfloc.units import ComplexArray, FloatArray
from rfloc.waveform.numerology import Numerology

# Averaging five subcarriers leaves a fifth of a symbol unambiguous, well over the prefix's eighth.
GROUP = 5


@dataclass(frozen=True, eq=False)
class Sounding:
    """What one burst tells about the channel from its transmitter.

    Attributes:
        start: The sample at which the burst starts on a path with no delay in `response`.
        origin_s: The same instant in seconds from the snapshot's first sample, corrected for
            the clocks' slip during the burst.
        response: H, shape (antenna, subcarrier). Its paths lie within `delay_window_s`.
        power, noise: The mean power in `response` of the signal, and of noise and interference.
        rate_error: How much faster the transmitter's clock runs than ours, as a fraction.
    """

    start: int
    origin_s: float
    frame: int
    response: ComplexArray
    power: float
    noise: float
    rate_error: float
    rate_sigma: float

    @property
    def snr_db(self) -> float:
        """Of one symbol, per antenna and subcarrier: `response` is the mean of three."""
        return 10 * math.log10(self.power / self.noise / 3)

    @property
    def signal_share(self) -> float:
        """Of the power in the band, during the burst."""
        return self.power / (self.power + 3 * self.noise)

    def tones(self, numerology: Numerology) -> "Tones":
        return Tones.normalised(condense(self.response, numerology), self.noise / GROUP)


class Tones(NamedTuple):
    """A condensed response (antenna, tone) of unit mean power, and its noise variance."""

    values: ComplexArray
    noise: float

    @classmethod
    def normalised(cls, values: ComplexArray, noise: float) -> "Tones":
        power = max(float(np.vdot(values, values).real) / values.size, 1e-36)
        return cls(values * np.float32(power**-0.5), noise / power)


def lead(numerology: Numerology) -> int:
    """How many samples early symbols are cut, since the first path may precede the strongest."""
    return numerology.prefix // 3


def delay_window_s(numerology: Numerology) -> tuple[float, float]:
    """The delays, relative to a sounding's origin, that the cyclic prefix covers."""
    rate_hz = numerology.signal.sample_rate_hz
    return -lead(numerology) / rate_hz, (numerology.prefix - lead(numerology)) / rate_hz


def condense(response: ComplexArray, numerology: Numerology) -> ComplexArray:
    """Average (..., subcarrier) into (..., tone), at `tone_frequencies_hz`.

    A path keeps its exact phase slope and the noise stays white, at a fifth of the work.
    """
    half = numerology.signal.subcarriers // 2
    used = half // GROUP * GROUP
    if used < half:
        response = np.concatenate([response[..., :used], response[..., -used:]], axis=-1)
    groups = response.reshape(*response.shape[:-1], -1, GROUP)
    tones: ComplexArray = groups @ np.full(GROUP, 1 / GROUP, response.dtype)
    return tones


@lru_cache(maxsize=8)
def tone_frequencies_hz(numerology: Numerology) -> FloatArray:
    """Rising, mirrored about the carrier, and evenly spaced on each side of it."""
    return condense(numerology.frequencies_hz.astype(complex), numerology).real.copy()


def delayed(frequencies_hz: FloatArray, delays_s: FloatArray | float) -> ComplexArray:
    """The responses exp(-2j pi f t) of pure delays, shape (*delay, frequency)."""
    turns = np.multiply.outer(delays_s, frequencies_hz)
    responses: ComplexArray = np.exp(-2j * np.pi * turns).astype(np.complex64)
    return responses
