"""Place one epoch's snapshots on a common clock."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from rfloc.base.units import LIGHT_M_PER_S, NS_PER_S
from rfloc.clock.estimates import circular_centre, median, robust_mean
from rfloc.clock.ranges import ApTime
from rfloc.model.evidence import AGREEMENT
from rfloc.records.report import Report, ReportBatch
from rfloc.site.schema import Site
from rfloc.waveform.schedule import Schedule, schedule_of


class Sighting(NamedTuple):
    """One AP's report of one beacon, and the true time of flight between them."""

    batch: ReportBatch
    report: Report
    flight_s: float


class Beacons:
    """A site's beacons, looked up by the ids in reports."""

    def __init__(self, site: Site) -> None:
        self.rate_hz = site.signal.sample_rate_hz
        self.schedules = {beacon.id: schedule_of(site, beacon) for beacon in site.beacons}
        self._flights_s = {
            ap.id: {
                beacon.id: math.dist(beacon.position_m, ap.position_m) / LIGHT_M_PER_S
                for beacon in site.beacons
            }
            for ap in site.aps
        }

    def sightings(self, batches: Sequence[ReportBatch]) -> dict[str, list[Sighting]]:
        """By beacon, the most widely heard first."""
        found: dict[str, dict[str, Sighting]] = {}
        for batch in batches if self.schedules else ():
            flights_s = self._flights_s[batch.ap]
            for report in batch.reports:
                if report.tx in flights_s:
                    sighting = Sighting(batch, report, flights_s[report.tx])
                    found.setdefault(report.tx, {})[batch.ap] = sighting
        order = sorted(found, key=lambda beacon: -len(found[beacon]))
        return {beacon: list(found[beacon].values()) for beacon in order}


def counter_times(batches: Sequence[ReportBatch], rate_hz: float) -> tuple[int, dict[str, ApTime]]:
    """By their sample counters alone. Returns the counter at time 0, and each AP's time."""
    counters = {batch.ap: batch.counter for batch in batches if batch.counter is not None}
    origin = sorted(counters.values())[len(counters) // 2] if counters else 0
    return origin, {ap: ApTime((counter - origin) / rate_hz) for ap, counter in counters.items()}


def beacon_clock(
    sightings: Sequence[Sighting], schedule: Schedule, rate_hz: float
) -> tuple[dict[str, ApTime], dict[str, float]]:
    """On one beacon's clock. Returns each AP's time, and how far ahead its host's clock is.

    A frame number gives the beacon's time within its cycle. The hosts' clocks say which cycle.
    """
    cycle_s, zero_ns = schedule.cycle / rate_hz, sightings[0].batch.time_ns
    starts_s = [
        schedule.start(report.frame) / rate_hz
        + flight_s
        - report.paths[0].delay_s * (1 + report.rate_error)
        for _, report, flight_s in sightings
    ]
    leads_s = [
        (sighting.batch.time_ns - zero_ns) / NS_PER_S - start_s
        for sighting, start_s in zip(sightings, starts_s, strict=True)
    ]
    centre_s = circular_centre(leads_s, cycle_s)
    times, ahead_s = {}, {}
    for (batch, report, _), start_s, lead_s in zip(sightings, starts_s, leads_s, strict=True):
        cycles = round((lead_s - centre_s) / cycle_s)
        ahead_s[batch.ap] = lead_s - centre_s - cycles * cycle_s
        # The UE's burst is typically a third of a period from the beacon's.
        slip_s = report.rate_sigma * schedule.period / rate_hz / 3
        variance_s2 = report.paths[0].delay_sigma_s ** 2 + slip_s**2
        times[batch.ap] = ApTime(
            start_s + cycles * cycle_s, variance_s2, report.rate_error, report.rate_sigma**2
        )
    return times, ahead_s


def join(clocks: Sequence[dict[str, ApTime]]) -> dict[str, ApTime]:
    """Chain several beacons' clocks into one, through the APs that hear more than one."""
    joined: dict[str, ApTime] = {}
    pending, group = list(clocks), 0
    while pending:
        clock = max(pending, key=lambda clock: len(clock.keys() & joined.keys()))
        pending.remove(clock)
        if shared := [ap for ap in clock if ap in joined]:
            for ap, time in _converted(clock, joined, shared).items():
                joined[ap] = _fused(joined[ap], time) if ap in joined else time
        else:
            joined |= {ap: time._replace(group=group) for ap, time in clock.items()}
            group += 1
    return joined


def _converted(
    clock: dict[str, ApTime], onto: dict[str, ApTime], shared: list[str]
) -> dict[str, ApTime]:
    """One clock's times as the other would read them."""
    slope, slope_variance = robust_mean(
        [(1 + onto[ap].rate_error) / (1 + clock[ap].rate_error) for ap in shared],
        [onto[ap].rate_variance + clock[ap].rate_variance for ap in shared],
    )
    pivot_s = median([clock[ap].start_s for ap in shared])

    def variance_s2(time: ApTime) -> float:
        return time.variance_s2 + slope_variance * (time.start_s - pivot_s) ** 2

    at_pivot_s, _ = robust_mean(
        [onto[ap].start_s - slope * (clock[ap].start_s - pivot_s) for ap in shared],
        [onto[ap].variance_s2 + variance_s2(clock[ap]) for ap in shared],
    )
    return {
        ap: ApTime(
            at_pivot_s + slope * (time.start_s - pivot_s),
            variance_s2(time),
            slope * (1 + time.rate_error) - 1,
            time.rate_variance + slope_variance,
            onto[shared[0]].group,
        )
        for ap, time in clock.items()
    }


def _fused(old: ApTime, new: ApTime) -> ApTime:
    total_s2 = old.variance_s2 + new.variance_s2
    if (new.start_s - old.start_s) ** 2 > AGREEMENT**2 * total_s2:  # as when a cycle has slipped
        return old
    gain = old.variance_s2 / total_s2
    return old._replace(
        start_s=old.start_s + gain * (new.start_s - old.start_s), variance_s2=gain * new.variance_s2
    )
