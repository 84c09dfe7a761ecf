"""From one snapshot's channels to an AP's reports: correct and range each of its arrays."""

import cmath
from collections.abc import Callable, Mapping

import numpy as np
from msgspec.structs import replace

from rfloc.array.aliases import reports_gains
from rfloc.calibration.corrector import Corrector
from rfloc.calibration.parameters import ApCalibration
from rfloc.calibration.stripe import divided, pooled
from rfloc.ranging.carrying import carried_paths
from rfloc.ranging.gains import packed
from rfloc.ranging.ranger import Estimator, Ranger, beacon_report
from rfloc.records.channel import BeaconArrival, Channel
from rfloc.records.raw import Received
from rfloc.records.report import Report, ReportBatch
from rfloc.site.arrays import arrays_of
from rfloc.site.schema import Ap, Site


class Reporter:
    """Keeps the beacon hold, so give it one AP's channels in time order.

    Args:
        calibrations: By array; empty without a calibration.
        carrying: Whether a UE's paths may be carried on from one snapshot to the next.

    Attributes:
        channels: The UEs' corrected channels in the last snapshot, one for each array.
        usable_beacons: Those that the calibration knows.
    """

    def __init__(
        self,
        site: Site,
        ap: Ap,
        calibrations: Mapping[str, ApCalibration],
        estimator_for: Callable[[Site], Estimator],
        carrying: bool = False,
    ) -> None:
        self._site, self._ap, self._calibrations = site, ap, calibrations
        self._arrays = arrays_of(site, ap)
        self._chains = [
            (
                Corrector(site, array.ap, calibrations.get(array.ap.id)),
                Ranger(
                    estimator_for(site),
                    site.model,
                    phased=reports_gains(site, array.ap),
                    hurried=carrying and len(array.antennas) == 1,
                ),
            )
            for array in self._arrays
        ]
        self._carried = carried_paths(site, ap) if carrying else {}
        usable = {tx for corrector, _ in self._chains for tx in corrector.usable_beacons}
        self.usable_beacons = [beacon for beacon in site.beacons if beacon.id in usable]
        self.channels: list[Channel] = []

    def batch(self, received: Received) -> ReportBatch:
        (stamps, channels), self.channels = received, []
        for ue in channels.keys() & self._carried:
            self._carried[ue].follow(channels[ue], stamps.counter, stamps.opened_ns)
        reports: list[Report] = []
        arrivals: dict[str, dict[int, BeaconArrival]] = {}  # by beacon, and the array's number
        for number, own in enumerate(divided(channels, self._arrays, self._site.model)):
            ues, beacons = self._chains[number][0].correct(own, stamps.opened_ns)
            self.channels += ues
            reports += [self._labelled(self._ue_report(ue, number), number) for ue in ues]
            for arrival in beacons:
                arrivals.setdefault(arrival.channel.tx, {})[number] = arrival
        return replace(
            stamps,
            reports=(*(self._beacon_report(*each) for each in arrivals.items()), *reports),
            calibrated=bool(self._calibrations),
            turn_deg=self._turn_deg(self._ap.id),
        )

    def _turn_deg(self, array: str) -> float:
        return self._calibrations[array].turn_deg if array in self._calibrations else 0.0

    def _ue_report(self, channel: Channel, number: int) -> Report:
        ranger, carried = self._chains[number][1], self._carried.get(channel.tx)
        if not carried:
            return ranger.report(channel)
        if not carried.is_due(number, channel):
            return ranger.with_paths(channel, carried.paths(number))
        report = ranger.report(channel)
        carried.keep(number, report.paths)
        return report

    def _labelled(self, report: Report, number: int) -> Report:
        array = self._arrays[number]
        if not array.on_stripe:
            return report
        return replace(report, antenna=array.antennas[0], turn_deg=self._turn_deg(array.ap.id))

    def _beacon_report(self, beacon: str, heard: dict[int, BeaconArrival]) -> Report:
        by_array = [(self._arrays[number], arrival) for number, arrival in heard.items()]
        report = beacon_report(pooled(by_array, self._site.beacon(beacon), self._ap))
        if not self._site.clock.coherent:
            return report
        gains = [
            cmath.rect(1.0, heard[number].phase_rad) if number in heard else 0j
            for number in range(len(self._arrays))
        ]
        values = np.array([gains], np.complex64)
        return replace(report, gains=packed(values, self._site.signal.carrier_hz, 0, 1))
