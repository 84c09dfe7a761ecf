"""Correct one array's channels by its calibration and the beacon hold."""

from statistics import fmean
from typing import NamedTuple

import numpy as np

from rfloc.array.aperture import ap_aperture
from rfloc.array.geometry import array_axes, steering
from rfloc.base.units import LIGHT_M_PER_S
from rfloc.calibration.array import Equaliser
from rfloc.calibration.hold import Hold, match
from rfloc.calibration.parameters import ApCalibration, StoredChannel
from rfloc.records.channel import BeaconArrival, Channel
from rfloc.site.schema import Ap, Site


class Corrected(NamedTuple):
    """What is left of one snapshot's channels once the AP's own flaws are undone."""

    ues: list[Channel]
    beacons: list[BeaconArrival]


class Corrector:
    """For one array. Without a calibration, a beacon's channel is taken to be its line of sight."""

    def __init__(self, site: Site, ap: Ap, calibration: ApCalibration | None) -> None:
        self._aperture = ap_aperture(site, ap)
        self._tap_s = self._aperture.tap_m / LIGHT_M_PER_S
        self._beacons = [beacon.id for beacon in site.beacons]
        self._order = {ue.id: number for number, ue in enumerate(site.ues)}
        self._surveyed = calibration is not None
        self._calibration = calibration = calibration or self._nominal(site, ap)
        self._stored = {
            beacon: (channel.tones(), channel.direct_s)
            for beacon, channel in calibration.beacons.items()
        }
        self.usable_beacons = [beacon for beacon in self._beacons if beacon in self._stored]
        self._equaliser = Equaliser(calibration, self._aperture)
        self._antennas_m = np.array(ap.antennas_m(site.signal.wavelength_m, calibration.turn_deg))
        level = ap.axis(calibration.turn_deg)
        x, y, z = [*array_axes(self._antennas_m, level).tolist(), level][0]
        self._axis = x, y, z
        self._antennas_m.flags.writeable = False  # every channel shares it
        self._model = site.model
        self._hold = Hold(self._aperture, site.model)
        self._opened_ns = 0

    def correct(self, channels: dict[str, Channel], opened_ns: int) -> Corrected:
        """Give it each snapshot's channels, by transmitter, in time order."""
        beacons = self.follow_beacons(channels, opened_ns)
        # In the site's order, as from a channel file: an estimator that learns depends on it.
        ues = [self._correct_ue(each) for tx, each in channels.items() if tx not in self._beacons]
        ues.sort(key=lambda channel: self._order.get(channel.tx, 0))
        return Corrected(ues, beacons)

    def follow_beacons(self, channels: dict[str, Channel], opened_ns: int) -> list[BeaconArrival]:
        """Bring the hold up to date, and say when each beacon's direct path arrived."""
        if opened_ns != self._opened_ns:
            self._hold, self._opened_ns = Hold(self._aperture, self._model), opened_ns
        arrivals = []
        for beacon in self.usable_beacons:
            if beacon not in channels:
                continue
            channel, (stored, direct_s) = channels[beacon], self._stored[beacon]
            found = match(channel.response, channel.mean_noise(), stored, self._aperture)
            if not self._surveyed:  # echoes would pass for unequal cables
                found = found._replace(
                    delays=np.full_like(found.delays, found.weights @ found.delays)
                )
            delay, sigma, *rest = self._hold.update(beacon, found, 10 ** (channel.level_db / 10))
            delay_s = delay * self._tap_s + direct_s - self._calibration.delay_s
            arrivals.append(BeaconArrival(channel, delay_s, sigma * self._tap_s + 1e-13, *rest))
        return arrivals

    def as_surveyed(self, channel: Channel) -> Channel | None:
        """A channel as it would have been at the survey; None until a beacon has shown how."""
        if not self._beacons:
            return channel
        if self._hold.correction is None:
            return None
        return channel.replaced(response=channel.response * self._hold.correction)

    def _correct_ue(self, channel: Channel) -> Channel:
        response, correction = channel.response, self._hold.correction
        response = response if correction is None else response * correction
        response, noise = self._equaliser.applied(response, channel.noise)
        return channel.replaced(
            response=response,
            noise=noise,
            origin_s=channel.origin_s - self._calibration.delay_s,
            antennas_m=None if correction is None and self._beacons else self._antennas_m,
            axis=self._axis,
            delay_sigma_s=self._calibration.range_sigma_m / LIGHT_M_PER_S,
            cosine_sigma=self._calibration.cosine_sigma,
            growth_m=self._calibration.growth_m,
            late_m=self._calibration.late_m,
            placing=self._calibration.placing,
        )

    def _nominal(self, site: Site, ap: Ap) -> ApCalibration:
        channels = {}
        for beacon in site.beacons:
            towards_m = np.subtract(beacon.position_m, ap.position_m)
            spatial = steering(site, ap, 0.0, towards_m[None])[0]
            channels[beacon.id] = StoredChannel.of(
                np.outer(spatial, np.ones_like(self._aperture.tones)), 0.0
            )
        flawed = ap.radio.is_hardware or site.clock.mode != "shared" or site.beacons
        return ApCalibration.ideal(
            ap.antennas,
            beacons=channels,
            delay_s=fmean(ap.cable_delays_s),
            cosine_sigma=site.model.uncalibrated_cosine if flawed else 0.0,
        )
