"""Fit a calibration to the channels that the APs heard from known points."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from rfloc.base.units import LIGHT_M_PER_S, FloatArray
from rfloc.calibration.corrector import Corrector
from rfloc.calibration.hold import typical_channel
from rfloc.calibration.parameters import ApCalibration, StoredChannel
from rfloc.clock.timeline import Beacons, beacon_clock, counter_times
from rfloc.ranging.beamforming import ap_aperture
from rfloc.ranging.ranger import OPTIMISM
from rfloc.records.channel import Channel
from rfloc.site.schema import Ap, Site
from rfloc.survey.array_fit import PointChannel, fit_array
from rfloc.survey.delays import error_floors, fit_biases
from rfloc.survey.residuals import Residuals, SnapshotChannels, SurveyPoint


class SurveyFit(NamedTuple):
    """By AP, its calibration and looks; by (point, AP), the errors left and the true vectors."""

    aps: dict[str, ApCalibration]
    looks: dict[str, list[PointChannel]]
    range_errors_m: FloatArray
    range_sigmas_m: FloatArray
    towards_m: FloatArray


def fit_survey(site: Site, points: Sequence[SurveyPoint]) -> SurveyFit:
    """Arrays first, as their beams find the direct paths; then delays; then error statistics."""
    aps, looks = {}, {}
    for ap in site.aps:
        looks[ap.id], beacons = _in_one_power_up(site, ap, points)
        aps[ap.id] = replace(fit_array(ap, ap_aperture(site, ap), looks[ap.id]), beacons=beacons)
    residuals = Residuals(site, aps, points)
    errors_m = sigmas_m = np.full_like(residuals.distances_m, np.nan)
    if site.clock.mode != "free":
        errors_m, sigmas_m = fit_counter_delays(site, aps, residuals, residuals.distances_m)
    if site.beacons:
        errors_m, sigmas_m = _fit_beacon_delays(site, aps, residuals)
    floors = (
        error_floors(errors, sigmas / OPTIMISM).tolist()
        for errors, sigmas in ((errors_m, sigmas_m), residuals.cosine_errors())
    )
    for ap, range_m, cosine in zip(site.aps, *floors, strict=True):
        aps[ap.id] = replace(aps[ap.id], range_sigma_m=range_m, cosine_sigma=cosine)
    return SurveyFit(aps, looks, errors_m, sigmas_m, residuals.towards_m)


def typical_channels(
    site: Site, ap: Ap, heard: Sequence[SnapshotChannels], ids: Iterable[str]
) -> dict[str, Channel]:
    """Of each of these transmitters that stood still and was heard."""
    aperture = ap_aperture(site, ap)
    looks = {tx: [each.channels[tx] for each in heard if tx in each.channels] for tx in ids}
    return {tx: typical_channel(found, aperture) for tx, found in looks.items() if found}


def fit_counter_delays(
    site: Site, aps: dict[str, ApCalibration], residuals: Residuals, true_m: FloatArray | float
) -> tuple[FloatArray, FloatArray]:
    """Set `delay_s` in `aps`. Returns the range errors that remain, and their predicted sigmas."""
    clocks = [counter_times(epoch, site.signal.sample_rate_hz) for epoch in residuals.epochs]
    ranges_m, sigmas_m = residuals.ranges_m(clocks)
    biases_m, errors_m = fit_biases(ranges_m - true_m, sigmas_m, site.clock.mode != "shared")
    for ap, bias_m in zip(site.aps, biases_m.tolist(), strict=True):
        aps[ap.id] = replace(aps[ap.id], delay_s=bias_m / LIGHT_M_PER_S)
    return errors_m, sigmas_m


def _in_one_power_up(
    site: Site, ap: Ap, points: Sequence[SurveyPoint]
) -> tuple[list[PointChannel], dict[str, StoredChannel]]:
    """The points' and the beacons' channels to an AP, all as in the survey's longest power-up."""
    heard = [(point, point.heard[ap.id]) for point in points if ap.id in point.heard]
    openings = [each.stamps.opened_ns for _, each in heard]
    longest = max(openings, key=openings.count, default=0)
    then = [each for _, each in heard if each.stamps.opened_ns == longest]
    channels = typical_channels(site, ap, then, (beacon.id for beacon in site.beacons))
    beacons = {beacon: StoredChannel.of(each.response, 0.0) for beacon, each in channels.items()}

    corrector = Corrector(site, ap, ApCalibration.ideal(ap.antennas, beacons=beacons))
    looks = []
    for point, (stamps, by_tx) in heard:
        corrector.follow_beacons(by_tx, stamps.opened_ns)
        tied = site.beacons or stamps.opened_ns == longest
        if tied and point.ue in by_tx and (held := corrector.as_surveyed(by_tx[point.ue])):
            looks.append(PointChannel(held, np.subtract(point.position_m, ap.position_m)))
    return looks, beacons


def _fit_beacon_delays(
    site: Site, aps: dict[str, ApCalibration], residuals: Residuals
) -> tuple[FloatArray, FloatArray]:
    """Set in `aps` where the direct path lies in each stored channel, from the UE's ranges.

    The beacon's own path may be blocked, or blurred by echoes: the points average that away.
    Returns the range errors that remain, and their predicted sigmas.
    """
    beacons = Beacons(site)
    sightings = [beacons.sightings(epoch) for epoch in residuals.epochs]
    all_errors_m = all_sigmas_m = np.full_like(residuals.distances_m, np.nan)
    for beacon, schedule in beacons.schedules.items():
        clocks = [
            (0, beacon_clock(seen[beacon], schedule, beacons.rate_hz)[0] if beacon in seen else {})
            for seen in sightings
        ]
        ranges_m, sigmas_m = residuals.ranges_m(clocks)
        biases_m, errors_m = fit_biases(
            ranges_m - residuals.distances_m, sigmas_m, site.clock.mode != "shared"
        )
        for index, ap in enumerate(site.aps):
            stored = dict(aps[ap.id].beacons)
            channel = stored.pop(beacon, None)
            if channel and np.isfinite(errors_m[:, index]).any():
                stored[beacon] = replace(channel, direct_s=float(biases_m[index]) / LIGHT_M_PER_S)
            aps[ap.id] = replace(aps[ap.id], beacons=stored)
        fresh = np.isnan(all_errors_m)
        all_errors_m = np.where(fresh, errors_m, all_errors_m)
        all_sigmas_m = np.where(fresh, sigmas_m, all_sigmas_m)
    return all_errors_m, all_sigmas_m
