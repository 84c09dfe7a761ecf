"""From one snapshot's soundings to its reports, through the calibration and the beacon hold."""

import math

import numpy as np

from rfloc.base.units import LIGHT_M_PER_S
from rfloc.calibration.array import Equaliser, ideal_response
from rfloc.calibration.hold import Hold, match
from rfloc.calibration.parameters import ApCalibration, StoredChannel
from rfloc.ranging.beamforming import ap_aperture, aperture_of
from rfloc.ranging.first_path import Estimator, first_path
from rfloc.receiver.sounding import Sounding, Tones
from rfloc.records.report import Path, Report
from rfloc.site.schema import Ap, Site
from rfloc.waveform.numerology import Numerology

# Echoes off floor and ceiling are too close to resolve, so no bound is ever reached.
DELAY_FLOOR_TAPS = 0.005
COSINE_FLOOR = 0.004
OPTIMISM = 1.5  # bounds and floors match the median error; heavy tails ask for more
UNCALIBRATED_COSINE = 0.15  # real indoor arrays were 8 to 12 degrees off before calibration


class Reporter:
    """For one AP. Without a calibration, a beacon's channel is taken to be its line of sight."""

    def __init__(
        self,
        site: Site,
        ap: Ap,
        calibration: ApCalibration | None,
        estimator: Estimator = first_path,
    ) -> None:
        self._numerology, self._estimator = Numerology(site.signal), estimator
        self._aperture = ap_aperture(site, ap)
        self._one_antenna = aperture_of((0.0,), self._numerology)
        self._tap_s = 1 / site.signal.bandwidth_hz
        self._beacons = [beacon.id for beacon in site.beacons]
        self._surveyed = calibration is not None
        self._calibration = calibration = calibration or self._nominal(site, ap)
        self._stored = {
            beacon: (channel.tones(), channel.direct_s)
            for beacon, channel in calibration.beacons.items()
        }
        self.usable_beacons = [beacon for beacon in self._beacons if beacon in self._stored]
        self._equalise = Equaliser(calibration, self._aperture)
        self._delay_floor_s = math.hypot(
            DELAY_FLOOR_TAPS * self._tap_s, calibration.range_sigma_m / LIGHT_M_PER_S
        )
        self._cosine_floor = math.hypot(COSINE_FLOOR, calibration.cosine_sigma)
        self._hold = Hold(self._aperture)
        self._opened_ns = 0

    def reports(self, heard: dict[str, Sounding], opened_ns: int) -> tuple[Report, ...]:
        beacons = self.follow_beacons(heard, opened_ns)
        ues = [
            self._report_ue(tx, sounding)
            for tx, sounding in heard.items()
            if tx not in self._beacons
        ]
        return *beacons, *ues

    def follow_beacons(self, heard: dict[str, Sounding], opened_ns: int) -> list[Report]:
        """Bring the hold up to date, and report when each beacon's direct path arrived."""
        if opened_ns != self._opened_ns:
            self._hold, self._opened_ns = Hold(self._aperture), opened_ns
        reports = []
        for beacon in self.usable_beacons:
            if beacon not in heard:
                continue
            sounding, (stored, direct_s) = heard[beacon], self._stored[beacon]
            found = match(*sounding.tones(self._numerology), stored, self._aperture)
            if not self._surveyed:  # echoes would pass for unequal cables
                found = found._replace(
                    delays=np.full_like(found.delays, found.weights @ found.delays)
                )
            delay, sigma, mismatch = self._hold.update(beacon, found, sounding.power)
            path = Path(self._time_s(sounding, delay) + direct_s, sigma * self._tap_s + 1e-13)
            reports.append(_report(beacon, sounding, (path,), mismatch))
        return reports

    def as_surveyed(self, sounding: Sounding) -> Tones | None:
        """A channel as it would have been at the survey; None until a beacon has shown how."""
        tones = sounding.tones(self._numerology)
        if not self._beacons:
            return tones
        if self._hold.correction is None:
            return None
        return Tones.normalised(tones.values * self._hold.correction, tones.noise)

    def _report_ue(self, tx: str, sounding: Sounding) -> Report:
        if tones := self.as_surveyed(sounding):
            tones, aperture = self._equalise(tones), self._aperture
        else:  # the antennas' phases are unknown, so the best one stands alone
            values, noise = sounding.tones(self._numerology)
            best = int(np.argmax(np.sum(np.abs(values) ** 2, axis=1)))
            tones, aperture = Tones.normalised(values[best : best + 1], noise), self._one_antenna
        paths = tuple(
            Path(
                self._time_s(sounding, arrival.delay),
                min(
                    OPTIMISM * math.hypot(arrival.delay_sigma * self._tap_s, self._delay_floor_s),
                    1.0,
                ),
                arrival.cosine if len(tones.values) > 1 else None,
                min(OPTIMISM * math.hypot(arrival.cosine_sigma, self._cosine_floor), 10.0),
            )
            for arrival in self._estimator(*tones, aperture)
        )
        return _report(tx, sounding, paths)

    def _time_s(self, sounding: Sounding, delay_taps: float) -> float:
        return sounding.origin_s + delay_taps * self._tap_s - self._calibration.delay_s

    def _nominal(self, site: Site, ap: Ap) -> ApCalibration:
        channels = {}
        for beacon in site.beacons:
            towards_m = np.subtract(beacon.position_m, ap.position_m)
            spatial = ideal_response(ap, 0.0, self._aperture, towards_m)[0]
            channels[beacon.id] = StoredChannel.of(
                np.outer(spatial, np.ones_like(self._aperture.tones)), 0.0
            )
        flawed = ap.radio.is_hardware or site.clock.mode != "shared" or site.beacons
        return ApCalibration.ideal(
            ap.antennas, beacons=channels, cosine_sigma=UNCALIBRATED_COSINE if flawed else 0.0
        )


def _report(tx: str, sounding: Sounding, paths: tuple[Path, ...], mismatch: float = 0.0) -> Report:
    return Report(
        tx,
        sounding.frame,
        paths,
        sounding.snr_db,
        sounding.rate_error,
        sounding.rate_sigma,
        mismatch,
    )
