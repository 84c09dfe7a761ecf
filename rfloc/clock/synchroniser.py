"""One epoch's common clock, in whichever way the site's clock mode allows."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import chain

from rfloc.base.units import LIGHT_M_PER_S
from rfloc.clock.carriers import CarrierWatch, beacon_gains, burst_turns_rad
from rfloc.clock.estimates import median
from rfloc.clock.offsets import CounterOffsets
from rfloc.clock.ranges import ApTime, Flight, TimedReports, absolute_flights, relative_flights
from rfloc.clock.timeline import Beacons, Sighting, beacon_clock, counter_times, join
from rfloc.records.report import CHANGED_CHANNEL, Report, ReportBatch, Trouble
from rfloc.records.status import BEACON_CHANGED, NO_BEACON, UNLOCKED_CARRIER
from rfloc.site.schema import Site
from rfloc.waveform.schedule import Schedule, schedule_of

BEACON_TURN_S = 0.1  # counters and carriers need each beacon only so often
HOST_WARNING_S = 0.008  # two thirds of what the shortest cycle can mend

_SET_TIME = "check chrony or NTP on its host"
_NO_COUNTER = Trouble(
    "its snapshots have no sample counter, so its ranges are left out",
    'give it a radio with timestamps, or set clock.mode = "free"',
)
_OUT_OF_STEP = Trouble(
    "its timing is kilometres off the other APs', so its ranges are left out: its host's clock "
    "or its radio's time is too far off",
    f"{_SET_TIME}, and its PPS cable if it has one; if several APs are off, check that "
    "signal.capacity and each slot are those that the transmitters were started with",
)


class Synchroniser:
    """Call `begin_epoch`, then `flights` for each UE.

    Attributes:
        offsets_s, troubles: For this epoch's `Outcome`.
        unheard, changed: The APs that missed all beacons, and those that heard only changed ones.
    """

    def __init__(self, site: Site) -> None:
        self._mode, self._rate_hz = site.clock.mode, site.signal.sample_rate_hz
        self._beacons = Beacons(site)
        self._schedules = {ue.id: schedule_of(site, ue) for ue in site.ues}
        # Flights that are further off than this are wrong by a frame or a cycle, not by an echo.
        self._reach_s = site.area.diagonal_m / LIGHT_M_PER_S + 1 / site.signal.subcarrier_spacing_hz
        self._held = CounterOffsets(site.model)
        self._carrier_hz = site.signal.carrier_hz
        self._carriers = CarrierWatch() if site.clock.coherent else None
        self._period_s = 1 / site.clock.epoch_rate_hz
        self._turns = math.ceil(len(site.beacons) * self._period_s / BEACON_TURN_S - 1e-9)
        self._waited_s = {beacon.id: 0.0 for beacon in site.beacons}  # since its last turn
        self._origin = 0
        self._times: dict[str, ApTime] = {}
        self.offsets_s: dict[str, float] = {}
        self.troubles: dict[str, Trouble] = {}
        self.unheard: set[str] = set()
        self.changed: set[str] = set()

    def begin_epoch(self, batches: Sequence[ReportBatch]) -> None:
        sightings = self._beacons.sightings(batches)
        mismatches: dict[str, float] = {}
        for batch, report, _ in chain(*sightings.values()):
            mismatch = report.mismatch if batch.calibrated else 0.0
            mismatches[batch.ap] = min(mismatch, mismatches.get(batch.ap, 1.0))
        needs_beacon = self._mode == "free" or bool(self._beacons.schedules)
        self.unheard = {batch.ap for batch in batches if needs_beacon} - mismatches.keys()
        self.changed = {ap for ap, mismatch in mismatches.items() if mismatch >= CHANGED_CHANNEL}
        self.troubles = dict.fromkeys(sorted(self.unheard), NO_BEACON)
        self.troubles |= dict.fromkeys(sorted(self.changed), BEACON_CHANGED)
        self.offsets_s = {}
        for beacon in sightings:
            self._waited_s[beacon] += self._period_s
        if self._mode == "free":
            self._times = self._by_beacons(sightings)
        else:
            for batch in batches:
                self._held.begin_epoch(batch)
            sightings = self._in_turn(sightings)
            self._times = self._by_counters(batches, sightings)
        if self._carriers:
            self._watch_carriers(self._carriers, batches, sightings)
        self._waited_s |= dict.fromkeys(sightings, 0.0)

    def turns_rad(self, heard: Mapping[str, Report]) -> dict[str, float]:
        """By AP, for those whose phases count: what puts one UE's on one instant."""
        if not self._carriers:
            return {}
        reports = {ap: report for ap, report in heard.items() if ap not in self._carriers.unlocked}
        return burst_turns_rad(reports, self._times, self._carrier_hz)

    def flights(self, ue: str, heard: Mapping[str, Report]) -> dict[str, Flight]:
        """By AP, for those whose timing is good. Unless the mode is `shared`, they are relative."""
        timed = [(ap, report) for ap, report in heard.items() if ap in self._times]
        groups = [self._times[ap].group for ap, _ in timed]
        if len(set(groups)) > 1:
            largest = Counter(groups).most_common(1)[0][0]
            timed = [(ap, report) for ap, report in timed if self._times[ap].group == largest]
        if not timed:
            return {}
        flights = self._flights(
            [(self._times[ap], report) for ap, report in timed], self._schedules[ue]
        )
        return self._plausible([ap for ap, _ in timed], flights)

    def _in_turn(self, sightings: dict[str, list[Sighting]]) -> dict[str, list[Sighting]]:
        """The beacons that have waited the longest, and any that a new AP hears."""
        due = sorted(sightings, key=lambda beacon: -self._waited_s[beacon])[: self._turns]
        return {
            beacon: seen
            for beacon, seen in sightings.items()
            if beacon in due or not all(self._held.knows(each.batch.ap) for each in seen)
        }

    def _watch_carriers(
        self,
        carriers: CarrierWatch,
        batches: Sequence[ReportBatch],
        sightings: dict[str, list[Sighting]],
    ) -> None:
        for beacon, seen in sightings.items():
            reports = {
                batch.ap: report
                for batch, report, _ in seen
                if report.mismatch < CHANGED_CHANNEL or not batch.calibrated
            }
            gains = beacon_gains(reports, self._times, self._carrier_hz)
            carriers.observe(beacon, gains, self._waited_s[beacon])
        self.troubles |= {b.ap: UNLOCKED_CARRIER for b in batches if b.ap in carriers.unlocked}

    def _flights(self, heard: TimedReports, schedule: Schedule) -> list[Flight]:
        if self._mode == "shared":
            return absolute_flights(heard, schedule, self._origin, self._rate_hz)
        return relative_flights(heard, schedule, self._rate_hz)

    def _plausible(self, aps: list[str], flights: list[Flight]) -> dict[str, Flight]:
        centre_s = 0.0 if self._mode == "shared" else median([flight.time_s for flight in flights])
        kept = {}
        for ap, flight in zip(aps, flights, strict=True):
            if abs(flight.time_s - centre_s) < self._reach_s:
                kept[ap] = flight
            else:
                self.troubles[ap] = _OUT_OF_STEP
        return kept

    def _by_beacons(self, sightings: dict[str, list[Sighting]]) -> dict[str, ApTime]:
        clocks = []
        for beacon, seen in sightings.items():
            clock, ahead_s = beacon_clock(seen, self._beacons.schedules[beacon], self._rate_hz)
            clocks.append(clock)
            self.offsets_s = ahead_s | self.offsets_s
        for ap, offset_s in self.offsets_s.items():
            if abs(offset_s) > HOST_WARNING_S:
                cause = f"its host's clock is {offset_s * 1e3:+.0f} ms off, near the limit"
                self.troubles[ap] = Trouble(cause, _SET_TIME)
        return join(clocks)

    def _by_counters(
        self, batches: Sequence[ReportBatch], sightings: dict[str, list[Sighting]]
    ) -> dict[str, ApTime]:
        self._origin, times = counter_times(batches, self._rate_hz)
        self.troubles |= {batch.ap: _NO_COUNTER for batch in batches if batch.counter is None}
        if not self._beacons.schedules:
            return times
        pending = {
            beacon: [s for s in seen if s.batch.ap in times] for beacon, seen in sightings.items()
        }
        while pending:
            # Outwards from the APs already known, so that a chain of beacons agrees with itself.
            beacon = max(
                pending, key=lambda b: sum(self._held.knows(s.batch.ap) for s in pending[b])
            )
            if seen := pending.pop(beacon):
                self._learn_offsets(seen, self._beacons.schedules[beacon], times)
        for ap, time in times.items():
            offset_s, variance_s2 = self._held.offset(ap)
            times[ap] = ApTime(time.start_s - offset_s, variance_s2)
            if self._held.knows(ap):
                self.offsets_s[ap] = offset_s
            if jump_s := self._held.recent_jump_s(ap):
                cause = f"its time jumped by {jump_s * 1e9:+.0f} ns, which the beacon has mended"
                self.troubles[ap] = Trouble(cause, "if it recurs, check its PPS and 10 MHz cables")
        return times

    def _learn_offsets(
        self, seen: list[Sighting], schedule: Schedule, times: dict[str, ApTime]
    ) -> None:
        flights = self._flights([(times[s.batch.ap], s.report) for s in seen], schedule)
        plausible = self._plausible([s.batch.ap for s in seen], flights)
        lateness = [
            (batch, flight.time_s - true_s, flight.variance_s2 + report.paths[0].delay_sigma_s ** 2)
            for batch, report, true_s in seen
            if (flight := plausible.get(batch.ap))
        ]
        common_s = self._held.common_s(lateness) if lateness and self._mode == "aps" else 0.0
        mismatches = {batch.ap: report.mismatch for batch, report, _ in seen}
        for batch, late_s, variance_s2 in lateness:
            self._held.observe(batch, late_s - common_s, variance_s2, mismatches[batch.ap])
