"""The beacon hold: undo what has changed in an AP's receivers since the survey.

Whatever the multipath, a beacon's channel on each antenna is the stored one times a gain, a phase
and a delay, for as long as the room stays the same. What those do not explain is the mismatch:
a person or a door. Phases learnt while the channel matched are kept until it matches again.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from rfloc.kernels import (
    argmax,
    kernel,
    squared,
)
from rfloc.ranging.beamforming import Aperture, delay_scan
from rfloc.ranging.sounding import Tones, delayed
from rfloc.report import CHANGED_CHANNEL
from rfloc.units import ComplexArray, FloatArray

MEMORY = 0.9  # what is kept of the running average at each look
JUMP_SIGMAS = 5.0
LEAST_JUMP = 0.1  # in radians, taps or shares of the gain, which all do like harm
# A changed channel moves the peak by up to sqrt(mismatch) radians across the band: this is typical.
CHANGE_SIGMA = 0.4


class Match(NamedTuple):
    """A channel against the stored one. Delays are in taps.

    Attributes:
        gains, delays: Of each antenna, against the stored channel.
        weights: Each antenna's share of the stored channel's power.
        mismatch: The share of the power that neither those nor noise explain.
        sigma_rad: The error of one antenna's phase.
    """

    gains: ComplexArray
    delays: FloatArray
    weights: FloatArray
    mismatch: float
    sigma_rad: float


def match(tones: ComplexArray, noise: float, stored: ComplexArray, aperture: Aperture) -> Match:
    """Compare (antenna, tone) of unit mean power, with noise of the given variance."""
    gains, delays, weights, unexplained = _match(tones, stored, aperture)
    mismatch = min(max(unexplained - noise, 0.0) / max(1 - noise, 0.1), 1.0)
    variance = noise / (2 * tones.shape[1]) + CHANGE_SIGMA**2 * mismatch
    return Match(
        gains,
        delays,
        weights / weights.sum(),
        mismatch,
        math.sqrt(variance / max(1 - unexplained, 0.05)),
    )


def typical_channel(looks: list[Tones], aperture: Aperture) -> Tones:
    """The mean of the looks that agree, as the surveyor will have stood in the way of some."""
    trials = [
        [match(*look, each.values, aperture) for look in looks]
        for each in looks[:: math.ceil(len(looks) / 5)]
    ]
    matches = min(trials, key=lambda trial: np.median([found.mismatch for found in trial]))
    most = max(CHANGED_CHANNEL, min(found.mismatch for found in matches))
    total = sum(
        look.values
        * delayed(aperture.tones, -float(found.weights @ found.delays))
        * (found.weights @ found.gains).conjugate()
        / (look.noise + found.mismatch + 1e-6)
        for look, found in zip(looks, matches, strict=True)
        if found.mismatch <= most
    )
    return Tones.normalised(np.asarray(total, np.complex64), min(look.noise for look in looks))


class Hold:
    """One AP's receivers now, against their state at the survey.

    Attributes:
        correction: What takes (antenna, tone) back to that state; None until a beacon is heard.
    """

    def __init__(self, aperture: Aperture) -> None:
        self._tones = aperture.tones
        self._taps_per_rad = 1 / (math.tau * float(np.std(aperture.tones)))
        self._gains = np.ones(aperture.offsets_m.size, complex)
        self._delays = np.zeros(aperture.offsets_m.size)
        self._weight = 0.0
        self._matched = False
        self.correction: ComplexArray | None = None

    def update(self, found: Match) -> tuple[float, float]:
        """Take in one look at a beacon; return its delay against the stored one, and the sigma."""
        matches = found.mismatch < CHANGED_CHANNEL
        if matches or not self._matched:
            kept = MEMORY * self._weight if self._matched == matches else 0.0
            self._weight, self.correction = _blend(
                self._gains,
                self._delays,
                kept,
                found.gains,
                found.delays,
                found.weights,
                found.sigma_rad,
                self._tones,
            )
            self._matched = matches
        delay = float(found.weights @ (found.delays - self._delays))
        return delay, found.sigma_rad * self._taps_per_rad / math.sqrt(self._gains.size)


@kernel
def _blend(
    gains: ComplexArray,
    delays: FloatArray,
    weight: float,
    new_gains: ComplexArray,
    new_delays: FloatArray,
    shares: FloatArray,
    sigma_rad: float,
    tones: FloatArray,
) -> tuple[float, ComplexArray]:
    """Average a look into `gains` and `delays`; return their new weight, and the correction."""
    # A burst's own level, phase and arrival are common to all antennas, and are not the AP's.
    level, turn, late = 0.0, 1e-30 + 0j, 0.0
    for m in range(gains.size):
        level += abs(new_gains[m]) / gains.size
        turn += shares[m] * new_gains[m] * gains[m].conjugate()
        late += shares[m] * (new_delays[m] - delays[m])
    align = turn.conjugate() / (abs(turn) * max(level, 1e-30))
    for m in range(gains.size):
        sigma = math.sqrt((sigma_rad**2 + 1 / max(weight, 1e-12)) / (gains.size * shares[m] + 1e-9))
        change = abs(align * new_gains[m] - gains[m]) + abs(new_delays[m] - late - delays[m])
        if change > LEAST_JUMP + JUMP_SIGMAS * sigma:
            weight = 0.0  # an oscillator has jumped or a stream slipped: the past is no guide
    total = weight + 1 / (sigma_rad**2 + 1e-12)
    correction = np.empty((gains.size, tones.size), np.complex64)
    for m in range(gains.size):
        gains[m] += (align * new_gains[m] - gains[m]) * (1 - weight / total)
        delays[m] += (new_delays[m] - late - delays[m]) * (1 - weight / total)
        undo = gains[m].conjugate() / (abs(gains[m]) ** 2 + 1e-3)  # a dead antenna stays quiet
        for tone in range(tones.size):
            correction[m, tone] = undo * cmath.exp(1j * math.tau * tones[tone] * delays[m])
    return total, correction


@kernel
def _match(
    tones: ComplexArray, stored: ComplexArray, aperture: Aperture
) -> tuple[ComplexArray, FloatArray, FloatArray, float]:
    """Per antenna the gain, delay and stored energy; and the share of power left unexplained."""
    antennas = len(tones)
    gains, delays, weights = (
        np.empty(antennas, np.complex128),
        np.empty(antennas),
        np.zeros(antennas),
    )
    product = np.empty((1, tones.shape[1]), np.complex64)
    explained = 0.0
    for m in range(antennas):
        for tone in range(tones.shape[1]):
            product[0, tone] = tones[m, tone] * stored[m, tone].conjugate()
            weights[m] += squared(stored[m, tone]) + 1e-20
        delay = aperture.delays[argmax(delay_scan(product, aperture)[1])]
        for _ in range(4):  # Newton steps up |sum|^2
            total = slope = curve = 0j
            for tone, frequency in enumerate(aperture.tones):
                term = product[0, tone] * cmath.exp(1j * math.tau * frequency * delay)
                total += term
                slope += term * (1j * math.tau * frequency)
                curve -= term * (math.tau * frequency) ** 2
            bend = (curve * total.conjugate()).real + abs(slope) ** 2
            step = -(slope * total.conjugate()).real / bend if bend < 0 else 0.0
            if abs(step) < 1e-4:
                break
            delay += min(max(step, -0.25), 0.25)
        gains[m], delays[m] = total / weights[m], delay
        explained += abs(total) ** 2 / weights[m]
    return gains, delays, weights, 1 - explained / tones.size
