"""Sharpen a transmitter's clock rate, from its bursts in one snapshot and from earlier ones."""

import cmath
import math

import numpy as np

from rfloc.receiver.estimate import ChannelEstimate
from rfloc.receiver.measurement import PHASE_NOISE_RAD
from rfloc.waveform.numerology import Numerology
from rfloc.waveform.tones import delayed, tone_frequencies_hz

SURE_SIGMAS = 4.5  # between a rate and the next one that would turn the carrier just as far
SURPRISE_SIGMAS = 3.5  # a measurement this far from what was expected overrules it
# A plain crystal in moving air, with room to spare: its rate walks by WANDER in a second, and
# its drift, which is up to FIRST_DRIFT a second as it warms up, changes by DRIFT_WANDER.
WANDER = 1e-8
FIRST_DRIFT = 2e-7
DRIFT_WANDER = 1e-8
LONGEST_GAP_S = 5.0  # after this, what was known is worth less than one burst
DOPPLER = 3e-9  # a walker's, which each AP sees differently and no averaging removes


def across_bursts(
    one: ChannelEstimate, two: ChannelEstimate, numerology: Numerology
) -> tuple[float, float]:
    """The rate error and its sigma, from two bursts of one transmitter in one snapshot.

    The carrier's phase runs on between them, which gives a lever some 30 times as long as one
    burst's. Their own rates must say how many whole turns it made.
    """
    signal, samples = numerology.signal, two.start - one.start
    gain = one.rate_sigma**2 / (one.rate_sigma**2 + two.rate_sigma**2)
    rate = one.rate_error + gain * (two.rate_error - one.rate_error)
    sigma = math.sqrt(gain) * two.rate_sigma
    radians = math.tau * signal.carrier_hz * samples / signal.sample_rate_hz  # for a rate of 1
    if SURE_SIGMAS * sigma * abs(radians) > math.pi:
        return rate, sigma

    weights = 1 / (one.noise + two.noise + one.noise * two.noise / one.power)
    slip = delayed(tone_frequencies_hz(numerology), rate * samples / signal.sample_rate_hz)
    match = complex(np.vdot(one.tones, two.tones * (weights * slip)))
    turned = cmath.phase(match * cmath.rect(1, -rate * radians))
    turned_sigma = math.sqrt(0.5 / (abs(match) + 1e-30) + 2 * PHASE_NOISE_RAD**2)
    if abs(turned) > SURPRISE_SIGMAS * math.hypot(sigma * radians, turned_sigma):
        return rate, sigma
    gain = sigma**2 / (sigma**2 + (turned_sigma / radians) ** 2)
    return rate + gain * turned / radians, sigma * math.sqrt(1 - gain)


class RateFilter:
    """A Kalman filter on one transmitter's rate error and its drift."""

    def __init__(self) -> None:
        self._time_ns: int | None = None
        self._rate = self._drift = 0.0
        self._covariance = 0.0, 0.0, 0.0  # of the rate, of both, and of the drift

    def update(self, time_ns: int, rate: float, sigma: float) -> tuple[float, float]:
        """The rate error and its sigma, given this measurement and those before it."""
        gap_s = math.inf if self._time_ns is None else (time_ns - self._time_ns) * 1e-9
        self._time_ns = time_ns
        if not (0 < gap_s < LONGEST_GAP_S and self._follow(gap_s, rate, sigma**2)):
            self._rate, self._drift, self._covariance = rate, 0.0, (sigma**2, 0.0, FIRST_DRIFT**2)
        return self._rate, math.sqrt(self._covariance[0] + DOPPLER**2)

    def _follow(self, gap_s: float, rate: float, variance: float) -> bool:
        """Take in a measurement, unless the crystal has jumped."""
        of_rate, both, of_drift = self._covariance
        of_rate += gap_s * (2 * both + gap_s * of_drift + WANDER**2)
        both += gap_s * of_drift
        of_drift += gap_s * DRIFT_WANDER**2
        surprise, total = rate - self._rate - gap_s * self._drift, of_rate + variance
        if surprise**2 > SURPRISE_SIGMAS**2 * total:
            return False
        self._rate += gap_s * self._drift + of_rate / total * surprise
        self._drift += both / total * surprise
        kept = variance / total
        self._covariance = of_rate * kept, both * kept, of_drift - both**2 / total
        return True
