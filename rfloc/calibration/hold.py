"""The beacon hold: undo what has changed in an AP's receivers since the survey.

Whatever the multipath, a beacon's channel on each antenna is the stored one times a gain, a phase
and a delay, for as long as the room stays the same. What those do not explain is the mismatch:
a person or a door. Phases learnt while the channel matched are kept until it matches again.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from rfloc.array.aperture import Aperture
from rfloc.array.beamforming import best_fits
from rfloc.base.units import ComplexArray, FloatArray
from rfloc.model.evidence import AGREEMENT
from rfloc.model.parameters import Parameters
from rfloc.records.channel import Channel
from rfloc.records.report import CHANGED_CHANNEL
from rfloc.waveform.tones import delayed

MEMORY = 0.9  # what is kept of the running average at each burst
UNSTEADY = 0.01  # the share of a channel's power that phase noise and a receiver's image may change


class Match(NamedTuple):
    """A channel against the stored one. Delays are in taps.

    Attributes:
        gains, delays: Of each antenna, against the stored channel.
        weights: Each antenna's share of the stored channel's power.
        mismatch: The share of the power that neither those nor noise explain.
        variance: Of one antenna's phase, from noise.
    """

    gains: ComplexArray
    delays: FloatArray
    weights: FloatArray
    mismatch: float
    variance: float


def match(tones: ComplexArray, noise: float, stored: ComplexArray, aperture: Aperture) -> Match:
    """Compare (antenna, tone) of any power, with noise of the given variance."""
    delays, gains, weights, energy, explained = best_fits(tones, stored, aperture)
    energy = max(energy, 1e-36)
    unexplained, noise = 1 - explained / energy, noise * tones.size / energy
    # The noise is itself estimated, and the stored channel has some.
    noisy = noise * (1.1 + 3 / math.sqrt(tones.size))
    mismatch = min(max(unexplained - noisy, 0.0) / max(1 - noise, 0.1), 1.0)
    variance = max(noise, 1e-9) / (2 * tones.shape[1] * max(1 - unexplained, 0.05))
    return Match(gains, delays, weights, mismatch, variance)


def typical_channel(channels: list[Channel], aperture: Aperture) -> Channel:
    """The mean of the channels that agree, as the surveyor will have stood in the way of some."""
    scaled = [channel.normalised() for channel in channels]
    trials = [
        [match(*each, values, aperture) for each in scaled]
        for values, _ in scaled[:: math.ceil(len(scaled) / 5)]
    ]
    matches = min(trials, key=lambda trial: np.median([found.mismatch for found in trial]))
    most = max(CHANGED_CHANNEL, min(found.mismatch for found in matches))
    total = sum(
        values
        * delayed(aperture.tones, -float(found.weights @ found.delays))
        * (found.weights @ found.gains).conjugate()
        / (noise + found.mismatch + 1e-6)
        for (values, noise), found in zip(scaled, matches, strict=True)
        if found.mismatch <= most
    )
    mean = channels[0].replaced(response=np.asarray(total, np.complex64))
    mean = mean.replaced(noise=np.full(aperture.tones.size, min(noise for _, noise in scaled)))
    values, noise = mean.normalised()
    return mean.replaced(response=values, noise=np.full(aperture.tones.size, noise))


class Arrived(NamedTuple):
    """A beacon's delay against the stored channel's, and its sigma, in taps; and its phase."""

    delay: float
    sigma: float
    mismatch: float
    phase_rad: float


class Hold:
    """One AP's receivers now, against their state at the survey.

    Attributes:
        correction: What takes (antenna, tone) back to that state; None until a beacon is heard.
    """

    def __init__(self, aperture: Aperture, model: Parameters) -> None:
        self._tones, self._model = aperture.tones, model
        self._rad_per_tap = math.tau * float(np.std(aperture.tones))
        self._gains = np.ones(len(aperture.offsets_m), complex)
        self._delays = np.zeros(len(aperture.offsets_m))
        self._weight = 0.0
        self._matched = False
        self._usual: dict[str, tuple[float, float]] = {}  # each beacon's mismatch and power
        self.correction: ComplexArray | None = None

    def update(self, beacon: str, found: Match, power: float) -> Arrived:
        """Take in one burst of a beacon, which arrived with this power."""
        turn, delay, gain_steps, delay_steps, change = self._against_held(found)
        chance = AGREEMENT**2 * (found.variance + 1 / self._weight) if self._weight else math.inf
        jumped = change > UNSTEADY + chance

        mismatch = found.mismatch
        usual, usual_power = self._usual.get(beacon, (mismatch, power))
        if mismatch > UNSTEADY + 3 * usual:
            # A receiver's jump leaves the channel's shape as it was, so this is a new echo. A
            # close one shows mostly in phases and level, which the match has absorbed.
            mismatch = min(mismatch + change + math.log(power / usual_power) ** 2 / 4, 1.0)
        variance = found.variance + self._model.changed_phase_rad**2 * mismatch
        matches = mismatch < CHANGED_CHANNEL
        if matches or not self._matched:
            fresh = matches != self._matched or (jumped and matches)
            self._weight = (0.0 if fresh else MEMORY * self._weight) + 1 / variance
            if change or self.correction is None:
                share = 1 / (variance * self._weight)
                self._gains += share * gain_steps
                self._delays += share * delay_steps
                self.correction = correction_for(self._gains, self._delays, self._tones)
            if matches:
                self._usual[beacon] = usual + (1 - MEMORY) * (mismatch - usual), power
            self._matched = matches
        sigma = math.sqrt(variance / self._gains.size) / self._rad_per_tap
        return Arrived(delay, sigma, mismatch, turn)

    def _against_held(
        self, found: Match
    ) -> tuple[float, float, ComplexArray | float, FloatArray | float, float]:
        """A burst's own level, phase and arrival are common to all antennas, and are not the AP's.

        Returns:
            That phase and delay; what is left of each antenna's gain and delay; and the share of
            the power that those change.
        """
        if self._gains.size == 1:  # so nothing is left
            return cmath.phase(found.gains.item()), found.delays.item(), 0.0, 0.0, 0.0
        turn = cmath.phase(np.vdot(self._gains, found.weights * found.gains))
        level = np.abs(found.gains).sum() / self._gains.size + 1e-30
        gain_steps = found.gains * cmath.rect(1 / level, -turn) - self._gains
        later = found.delays - self._delays
        delay = float(found.weights @ later)
        changes = np.abs(gain_steps) ** 2 + (self._rad_per_tap * (later - delay)) ** 2
        return turn, delay, gain_steps, later - delay, float(found.weights @ changes)


def correction_for(gains: ComplexArray, delays: FloatArray, tones: FloatArray) -> ComplexArray:
    """The factors (antenna, tone) that undo each antenna's gain, and its delay in taps."""
    undo = gains.conj() / (np.abs(gains) ** 2 + 1e-3)  # a dead antenna stays quiet
    turns = np.exp(delays[:, None] * (2j * np.pi * tones))
    return np.asarray(undo[:, None] * turns, np.complex64)
