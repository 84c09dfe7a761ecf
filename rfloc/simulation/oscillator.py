"""The crystal that drives both the carrier and the sample clock of a radio."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Self

import numpy as np

from rfloc.base.units import NS_PER_S, FloatArray
from rfloc.simulation.hardware import Hardware

WANDER_S = 600  # a crystal follows the room's temperature up and down in about this time
PHASE_NOISE_STEP_S = 5e-6  # a synthesiser's loop is some 100 kHz wide
LOCKED_PERIODS_S = np.array([7, 31, 113, 541, 2003])  # from a draught to the heating


@dataclass(frozen=True)
class Oscillator:
    """A clock whose rate is off by `error + wander * sin(...)`. The default keeps true time."""

    offset_s: float = 0.0
    error: float = 0.0
    wander: float = 0.0
    wander_phase: float = 0.0
    since_ns: int = 0

    @classmethod
    def free_running(cls, hardware: Hardware, rng: np.random.Generator) -> Self:
        return cls(
            offset_s=rng.uniform(0, 1000),
            error=1e-6 * hardware.crystal_ppm * rng.uniform(-1, 1),
            wander=1e-6 * hardware.drift_ppm_per_s * WANDER_S / math.tau,
            wander_phase=rng.uniform(0, math.tau),
        )

    def rate_error(self, time_ns: int) -> float:
        """How much too fast the clock runs, as a fraction."""
        return self.error + self.wander * math.sin(self._angle(time_ns))

    def lead_s(self, time_ns: int) -> Fraction:
        """How far the clock is ahead. Exact, as a double holds Unix time only to 200 ns."""
        wandered_s = -self.wander * WANDER_S / math.tau * math.cos(self._angle(time_ns))
        gained_s = Fraction(self.error) * Fraction(time_ns - self.since_ns, NS_PER_S)
        return Fraction(self.offset_s + wandered_s) + gained_s

    def _angle(self, time_ns: int) -> float:
        period_ns = WANDER_S * NS_PER_S
        return math.tau * (time_ns % period_ns) / period_ns + self.wander_phase


def phase_noise_turns(rms_deg: float, duration_s: float, rng: np.random.Generator) -> FloatArray:
    """A synthesiser's phase error at even steps over a time, to be joined by straight lines."""
    steps = math.ceil(duration_s / PHASE_NOISE_STEP_S)
    # The lines between independent points keep two thirds of their power.
    return rms_deg / 360 * math.sqrt(3 / 2) * rng.standard_normal(steps + 1)


class LockedCarrier:
    """A synthesiser on the common reference: its phase still wanders, the more the slower."""

    def __init__(self, rms_deg: float, rng: np.random.Generator) -> None:
        self._sizes = rms_deg / 360 * np.sqrt(2 * LOCKED_PERIODS_S / LOCKED_PERIODS_S.sum())
        self._starts = rng.random(LOCKED_PERIODS_S.size)

    def turns(self, time_ns: int) -> float:
        periods_ns = LOCKED_PERIODS_S * NS_PER_S
        return float(
            self._sizes @ np.sin(math.tau * (time_ns % periods_ns / periods_ns + self._starts))
        )
