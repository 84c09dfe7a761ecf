"""Put the APs' carrier phases on one instant, and see from a beacon which are locked together."""

import cmath
import math
from collections.abc import Sequence

import numpy as np

from rfloc.base.units import ComplexArray
from rfloc.clock.estimates import circular_centre, robust_mean
from rfloc.clock.ranges import TimedReports

MEMORY_S = 0.5  # of a beacon's usual phase at an AP, and of the AP's agreement with the others
UNLOCKED, LOCKED = 0.6, 0.85  # that agreement, as a mean cosine: under the one, and over the other


def burst_turns_rad(heard: TimedReports, carrier_hz: float) -> list[float]:
    """What turns each report's phase back to the time of the first one's burst.

    A transmitter's carrier is off by its rate error, and APs may have heard different bursts.
    """
    rate_error, _ = robust_mean(
        [report.rate_error for _, report in heard], [report.rate_sigma**2 for _, report in heard]
    )
    times_s = [time.at(report.paths[0].delay_s) for time, report in heard]
    return [-math.tau * carrier_hz * rate_error * (time_s - times_s[0]) for time_s in times_s]


class CarrierWatch:
    """A beacon stands still, so its phases at locked APs all turn alike from epoch to epoch.

    Attributes:
        unlocked: The APs at which they do not.
    """

    def __init__(self, epoch_rate_hz: float) -> None:
        self._share = min(1 / (MEMORY_S * epoch_rate_hz), 0.2)
        self._usual: dict[tuple[str, str], ComplexArray] = {}  # by beacon and AP
        self._agreements: dict[str, float] = {}
        self.unlocked: set[str] = set()

    def observe(self, aps: Sequence[str], heard: TimedReports, carrier_hz: float) -> None:
        """One beacon's reports in one epoch, where its channel has not changed."""
        gains, steps = {}, {}
        turns_rad = burst_turns_rad(heard, carrier_hz)
        for ap, (_, report), turn_rad in zip(aps, heard, turns_rad, strict=True):
            if report.gains:
                key = report.tx, ap
                gains[key] = report.gains.values()[0] * cmath.rect(1, turn_rad)
                if key not in self._usual or self._usual[key].shape != gains[key].shape:
                    self._usual[key] = np.zeros_like(gains[key])
                if step := complex(np.vdot(self._usual[key], gains[key])):
                    steps[ap] = cmath.phase(step)
        # Those that are known to be unlocked must not outvote the others.
        trusted = [step for ap, step in steps.items() if ap not in self.unlocked]
        voters = trusted if len(trusted) > 1 else [*steps.values()]
        common = circular_centre(voters, math.tau) if voters else 0.0
        for key, own in gains.items():
            self._usual[key] += self._share * (own * cmath.rect(1, -common) - self._usual[key])
        for ap, step in steps.items() if len(steps) > 1 else ():
            self._judge(ap, math.cos(step - common))

    def _judge(self, ap: str, cosine: float) -> None:
        agreement = self._agreements.get(ap, 1.0)
        self._agreements[ap] = agreement = agreement + self._share * (cosine - agreement)
        if agreement < UNLOCKED:
            self.unlocked.add(ap)
        elif agreement > LOCKED:
            self.unlocked.discard(ap)
