"""One burst's channel estimate, and its compact form."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rfloc.base.units import ComplexArray
from rfloc.waveform.numerology import Numerology
from rfloc.waveform.tones import GROUP, condense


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
