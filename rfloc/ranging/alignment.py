"""Notice when an AP's channels have slipped against each other, which drivers do not report."""

import numpy as np
from scipy import fft

from rfloc.kernels import kernel
from rfloc.ranging.sounding import Sounding, lead
from rfloc.units import ComplexArray
from rfloc.waveform.numerology import Numerology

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
    power = np.empty(size)
    for row in taps:
        for tap in range(size):
            power[(tap + size // 2) % size] = row[tap].real ** 2 + row[tap].imag ** 2
        threshold = ONSET * power.max()
        # Were the noise within CLEAR of the threshold, most taps would pass this level.
        if np.sum(power > threshold / CLEAR) < 0.4 * size:
            onset = int(np.argmax(power >= threshold))
            earliest, latest = min(earliest, onset), max(latest, onset)
    return latest - earliest
