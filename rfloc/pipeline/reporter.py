"""From one snapshot's channels to an AP's reports: correct and range each of its arrays."""

import cmath
from collections.abc import Callable, Mapping

import numpy as np
from msgspec.structs import replace

from rfloc.array.aliases import reports_gains
from rfloc.calibration.corrector import Corrector
from rfloc.calibration.parameters import ApCalibration
from rfloc.calibration.stripe import own_channels, pooled
from rfloc.ranging.ranger import Estimator, Ranger, beacon_report
from rfloc.records.channel import BeaconArrival, Channel
from rfloc.records.raw import Received
from rfloc.records.report import Gains, Report, ReportBatch
from rfloc.site.arrays import Array, arrays_of
from rfloc.site.schema import Ap, Site


class Reporter:
    """Keeps the beacon hold, so give it one AP's channels in time order.

    Args:
        calibrations: By array; empty without a calibration.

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
    ) -> None:
        self._site, self._ap, self._calibrations = site, ap, calibrations
        self._arrays = {
            array: (
                Corrector(site, array.ap, calibrations.get(array.ap.id)),
                Ranger(estimator_for(site), site.model, phased=reports_gains(site, array.ap)),
            )
            for array in arrays_of(site, ap)
        }
        usable = {tx for corrector, _ in self._arrays.values() for tx in corrector.usable_beacons}
        self.usable_beacons = [beacon for beacon in site.beacons if beacon.id in usable]
        self.channels: list[Channel] = []

    def batch(self, received: Received) -> ReportBatch:
        (stamps, channels), self.channels = received, []
        reports: list[Report] = []
        arrivals: dict[str, dict[Array, BeaconArrival]] = {}
        for array, (corrector, ranger) in self._arrays.items():
            own = own_channels(channels, array, self._site.model)
            ues, beacons = corrector.correct(own, stamps.opened_ns)
            self.channels += ues
            reports += (self._labelled(ranger.report(channel), array) for channel in ues)
            for arrival in beacons:
                arrivals.setdefault(arrival.channel.tx, {})[array] = arrival
        return replace(
            stamps,
            reports=(*(self._beacon_report(*each) for each in arrivals.items()), *reports),
            calibrated=bool(self._calibrations),
            turn_deg=self._turn_deg(self._ap.id),
        )

    def _turn_deg(self, array: str) -> float:
        return self._calibrations[array].turn_deg if array in self._calibrations else 0.0

    def _labelled(self, report: Report, array: Array) -> Report:
        if not array.on_stripe:
            return report
        return replace(report, antenna=array.antennas[0], turn_deg=self._turn_deg(array.ap.id))

    def _beacon_report(self, beacon: str, heard: dict[Array, BeaconArrival]) -> Report:
        report = beacon_report(pooled([*heard.items()], self._site.beacon(beacon), self._ap))
        if not self._site.clock.coherent:
            return report
        gains = [
            cmath.rect(1.0, heard[array].phase_rad) if array in heard else 0j
            for array in self._arrays
        ]
        return replace(
            report, gains=Gains.of(np.array([gains]), self._site.signal.carrier_hz, 0, 1)
        )
