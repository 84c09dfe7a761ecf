"""Take one transmitter's arrivals back to the instant at which it sent them.

APs may have heard different bursts, milliseconds apart. The frame number says which, and the
carrier offset says how fast the transmitter's clock ran between them, as one crystal drives both.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from rfloc.clock.estimates import circular_centre, robust_mean
from rfloc.records.report import Report
from rfloc.waveform.schedule import Schedule


class ApTime(NamedTuple):
    """Where one AP's snapshot lies on a common clock.

    Attributes:
        start_s: The common clock at the first sample.
        variance_s2: Of `start_s`.
        rate_error, rate_variance: How much faster the common clock runs than the AP's.
        group: APs can be compared only within a group: they hear the same chain of beacons.
    """

    start_s: float
    variance_s2: float = 0.0
    rate_error: float = 0.0
    rate_variance: float = 0.0
    group: int = 0

    def at(self, delay_s: float) -> float:
        return self.start_s + delay_s * (1 + self.rate_error)


class Flight(NamedTuple):
    """A report's first path: its time of flight, and the variance that the clocks add to it."""

    time_s: float
    variance_s2: float


TimedReports = Sequence[tuple[ApTime, Report]]


def absolute_flights(
    heard: TimedReports, schedule: Schedule, origin: int, rate_hz: float
) -> list[Flight]:
    """True flights, from a transmitter on the APs' clock, which read 0 at the counter `origin`."""
    flights, cycle = [], schedule.cycle
    for time, report in heard:
        since_sent_s = (origin - schedule.start(report.frame)) % cycle / rate_hz
        flight_s = time.at(report.paths[0].delay_s) + since_sent_s
        flights.append(Flight(math.remainder(flight_s, cycle / rate_hz), time.variance_s2))
    return flights


def relative_flights(heard: TimedReports, schedule: Schedule, rate_hz: float) -> list[Flight]:
    """Flights from a free-running transmitter, less an unknown time that is common to all."""
    rate_error, rate_variance = robust_mean(
        [(report.rate_error - time.rate_error) / (1 + time.rate_error) for time, report in heard],
        [report.rate_sigma**2 + time.rate_variance for time, report in heard],
    )
    sample_s = 1 / (rate_hz * (1 + rate_error))
    cycle_s = schedule.cycle * sample_s
    arrivals_s = [time.at(report.paths[0].delay_s) for time, report in heard]
    phases_s = [
        arrival_s - schedule.start(report.frame) * sample_s
        for arrival_s, (_, report) in zip(arrivals_s, heard, strict=True)
    ]
    centre_s = circular_centre(phases_s, cycle_s)
    middle_s = sorted(arrivals_s)[len(heard) // 2]
    return [
        Flight(
            math.remainder(phase_s - centre_s, cycle_s),
            time.variance_s2 + rate_variance * (arrival_s - middle_s) ** 2,
        )
        for phase_s, arrival_s, (time, _) in zip(phases_s, arrivals_s, heard, strict=True)
    ]
