"""Notice when an AP's channels have slipped against each other, which drivers do not report."""

import numpy as np
from scipy import fft

from rfloc.base.kernels import argmax, kernel, squared
from rfloc.base.units import ComplexArray
from rfloc.receiver.sounding import Sounding
from rfloc.waveform.numerology import Numerology
from rfloc.waveform.tones import lead

ONSET = 0.1  # of an antenna's strongest tap: the first tap this strong is its arrival
CLEAR = 20.0  # an onset this far over the noise is not a peak of it


def channels_disagree(sounding: Sounding, numerology: Numerology) -> bool:
    """Whether the antennas' arrivals lie further apart than cables and fading can put them."""
    if len(sounding.response) == 1:
        return False
    return _onset_spread(fft.ifft(sounding.response, numerology.symbol)) > lead(numerology)


@kernel
def _onset_spread(taps: ComplexArray) -> int:
    """For (antenna, tap), over the antennas that show a clear arrival."""
    size: int = taps.shape[1]
    earliest, latest = size, 0
    power = np.zeros(size)
    for row in taps:
        for tap in range(size):  # with delay 0 in the middle
            power[tap] = squared(row[tap - size // 2])
        threshold = ONSET * power[argmax(power)]
        onset, near = size, 0
        for tap in range(size):
            near += power[tap] > threshold / CLEAR
            if power[tap] >= threshold:
                onset = min(onset, tap)
        # Were the noise within CLEAR of the threshold, more taps would be.
        if 0 < near < 0.4 * size:
            earliest, latest = min(earliest, onset), max(latest, onset)
    return latest - earliest
