"""Put the APs' carrier phases on one instant, and see from a beacon which are locked together."""

import cmath
import math
from collections.abc import Mapping

import numpy as np

from rfloc.base.units import ComplexArray
from rfloc.clock.estimates import circular_centre, robust_mean
from rfloc.clock.ranges import ApTime
from rfloc.records.report import Report

MEMORY_S = 0.5  # of a beacon's usual phase at an AP, and of the AP's agreement with the others
APART, TOGETHER = 0.6, 0.85  # that agreement, as a mean cosine: under the one, and over the other


def burst_turns_rad(
    reports: Mapping[str, Report], times: Mapping[str, ApTime], carrier_hz: float
) -> dict[str, float]:
    """For each AP that has a time, what turns its report's phase back to the first one's burst.

    A transmitter's carrier is off by its rate error, and APs may have heard different bursts.
    """
    if not (timed := {ap: report for ap, report in reports.items() if ap in times}):
        return {}
    rate_error, _ = robust_mean(
        [report.rate_error for report in timed.values()],
        [report.rate_sigma**2 for report in timed.values()],
    )
    times_s = {ap: times[ap].at(report.paths[0].delay_s) for ap, report in timed.items()}
    first_s = next(iter(times_s.values()))
    return {ap: -math.tau * carrier_hz * rate_error * (s - first_s) for ap, s in times_s.items()}


def beacon_gains(
    reports: Mapping[str, Report], times: Mapping[str, ApTime], carrier_hz: float
) -> dict[str, ComplexArray]:
    """By AP, the gains of its arrays for one beacon, all at one instant."""
    return {
        ap: gains.values()[0] * cmath.rect(1, turn_rad)
        for ap, turn_rad in burst_turns_rad(reports, times, carrier_hz).items()
        if (gains := reports[ap].gains)
    }


class CarrierWatch:
    """A beacon stands still, so its phases at locked APs all turn alike from epoch to epoch.

    Attributes:
        unlocked: The APs at which they do not.
    """

    def __init__(self) -> None:
        self._usual: dict[str, dict[str, ComplexArray]] = {}  # by beacon and AP
        self._agreements: dict[str, float] = {}
        self.unlocked: set[str] = set()

    def observe(self, beacon: str, gains: Mapping[str, ComplexArray], step_s: float) -> None:
        """Its `beacon_gains` where its channel has not changed, so long after its last."""
        share = min(step_s / MEMORY_S, 0.2)
        usual, steps = self._usual.setdefault(beacon, {}), {}
        for ap, own in gains.items():
            if ap not in usual or usual[ap].shape != own.shape:
                usual[ap] = np.zeros_like(own)
            if step := complex(np.vdot(usual[ap], own)):
                steps[ap] = cmath.phase(step)
        # Those that are known to be unlocked must not outvote the others.
        trusted = [step for ap, step in steps.items() if ap not in self.unlocked]
        voters = trusted if len(trusted) > 1 else [*steps.values()]
        common = circular_centre(voters, math.tau) if voters else 0.0
        for ap, own in gains.items():
            usual[ap] += share * (own * cmath.rect(1, -common) - usual[ap])
        for ap, step in steps.items() if len(steps) > 1 else ():
            self._judge(ap, math.cos(step - common), share)

    def _judge(self, ap: str, cosine: float, share: float) -> None:
        agreement = self._agreements.get(ap, 1.0)
        self._agreements[ap] = agreement = agreement + share * (cosine - agreement)
        if agreement < APART:
            self.unlocked.add(ap)
        elif agreement > TOGETHER:
            self.unlocked.discard(ap)
