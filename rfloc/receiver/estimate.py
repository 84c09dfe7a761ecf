"""What one burst tells about the channel from its transmitter."""

import math
from typing import NamedTuple

import numpy as np

from rfloc.base.units import ComplexArray, FloatArray
from rfloc.receiver.noise import tone_layout
from rfloc.waveform.numerology import Numerology


class ChannelEstimate(NamedTuple):
    """A channel on every subcarrier, as the receiver measured it.

    Attributes:
        start: The sample at which the burst starts on a path with no delay in `response`.
        frame: The number that the burst carried.
        response: H, shape (antenna, subcarrier). Its paths lie within `delay_window_s`.
        tones: The same as `condense` makes of it, shape (antenna, tone).
        noise: The variance that noise and interference leave on each of those, shape (tone,).
        power: The signal's mean power in `response`.
        snr: Of one symbol, per antenna and subcarrier. Where the noise is uneven, this is the even
            ratio that would carry as much information.
        signal_share: Of a subcarrier's power during the burst, as the mean over all of them.
        rate_error, rate_sigma: How much faster the transmitter's clock runs than ours, as a
            fraction.
        late: The mean delay of its paths, in samples.
    """

    start: int
    frame: int
    response: ComplexArray
    tones: ComplexArray
    noise: FloatArray
    power: float
    snr: float
    signal_share: float
    rate_error: float
    rate_sigma: float
    late: float

    @property
    def snr_db(self) -> float:
        return 10 * math.log10(self.snr)

    def denoised(self, numerology: Numerology) -> ComplexArray:
        """The response, with each tone scaled down as far as it is noise (a Wiener filter)."""
        kept = (self.power / (self.power + self.noise)).astype(np.float32)
        return self.response * kept.take(tone_layout(numerology).nearest)
