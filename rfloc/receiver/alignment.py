"""Notice when the samples of an AP's antennas have slipped against each other."""

import cmath
import math
from functools import lru_cache

import numpy as np
from scipy import fft

from rfloc.array.beamforming import ONSET
from rfloc.base.units import ComplexArray
from rfloc.model.evidence import AGREEMENT
from rfloc.receiver.estimate import ChannelEstimate
from rfloc.waveform.numerology import Numerology
from rfloc.waveform.tones import lead

ALIKE = 0.3  # of the slip that is looked for: mean delays this close rule it out


def antennas_disagree(estimate: ChannelEstimate, numerology: Numerology) -> bool:
    """Whether the antennas' arrivals lie further apart than cables and fading can put them."""
    size, response = numerology.symbol, estimate.response
    # From one subcarrier to the next, an antenna's phase turns by its mean delay.
    turns = [cmath.phase(each) for each in np.vecdot(response[:, :-1], response[:, 1:]).tolist()]
    if (max(turns) - min(turns)) / math.tau * size < ALIKE * lead(numerology):
        return False
    taps = np.abs(fft.ifft(estimate.denoised(numerology) * _centring(numerology), size))
    thresholds = ONSET**0.5 * taps.max(axis=1, keepdims=True)
    onsets = (taps >= thresholds).argmax(axis=1).tolist()
    if max(onsets) - min(onsets) <= lead(numerology):
        return False
    # An onset may be a peak of the noise, if many taps come that near the threshold.
    near = np.count_nonzero(taps > thresholds / AGREEMENT, axis=1)
    clear = [onset for onset, count in zip(onsets, near, strict=True) if 0 < count < 0.4 * size]
    return bool(clear) and max(clear) - min(clear) > lead(numerology)


@lru_cache(maxsize=8)
def _centring(numerology: Numerology) -> ComplexArray:
    """Moves delay 0 to the middle tap."""
    return np.resize(np.array([1, -1], np.complex64), numerology.signal.subcarriers)
