"""Fit a calibration to the channels that the APs heard from known points."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import astuple, replace

from rfloc.array.aperture import ap_aperture
from rfloc.base.units import LIGHT_M_PER_S, FloatArray
from rfloc.calibration.corrector import Corrector
from rfloc.calibration.hold import typical_channel
from rfloc.calibration.parameters import ApCalibration, StoredChannel
from rfloc.clock.timeline import Beacons, beacon_clock, counter_times
from rfloc.model.link import extra_sigmas, site_errors
from rfloc.ranging.direct_path import DirectPath
from rfloc.records.channel import Channel
from rfloc.records.raw import Received
from rfloc.site.arrays import by_array
from rfloc.site.schema import Ap, Site
from rfloc.survey.array_fit import fit_arrays
from rfloc.survey.delays import Survey, fit_biases, fit_site_errors
from rfloc.survey.direct_paths import PointChannel
from rfloc.survey.residuals import Residuals, SurveyPoint, through_walls
from rfloc.survey.stripes import divided, with_cable_delays

UNKNOWN_COSINE = 5.0
LEAST_CLEAR = 3  # points
MOST_CHANNELS = 100  # for one array: more add time, and little else


class SurveyFit(NamedTuple):
    """By array, its calibration, that of its antennas alone, and its channels; by (point, array),
    the errors left and their sigmas."""

    aps: dict[str, ApCalibration]
    arrays: dict[str, ApCalibration]
    channels: dict[str, list[PointChannel]]
    range_errors_m: FloatArray
    range_sigmas_m: FloatArray


def fit_survey(
    site: Site, points: Sequence[SurveyPoint], near: SurveyFit | None = None
) -> SurveyFit:
    """Arrays first, as their beams find the direct paths; then delays; then error statistics.

    Args:
        near: A fit to nearly the same points, from which one round will do.
    """
    whole, site = site, by_array(site)
    points = [point._replace(heard=divided(whole, point.heard)) for point in points]
    known, beacons = {}, {}
    for ap in site.aps:
        known[ap.id], beacons[ap.id] = _in_one_power_up(site, ap, points)
    arrays = fit_arrays(site, known, near.arrays if near else None)
    aps = {ap: replace(own, beacons=beacons[ap]) for ap, own in arrays.items()}
    fit = _fit_delays(site, aps, known, Residuals(site, aps, points))
    if site.clock.mode == "free":
        return fit._replace(aps=with_cable_delays(whole, fit.aps, [each.heard for each in points]))
    return fit


def fit_from_beacons(site: Site, epochs: Sequence[dict[str, Received]]) -> dict[str, ApCalibration]:
    """A rough calibration, with the beacons as the only points. Without any, angles are unknown."""
    whole, site, epochs = site, by_array(site), [divided(site, epoch) for epoch in epochs]
    channels, known = {}, {}
    for ap in site.aps:
        heard = _longest_power_up([epoch[ap.id] for epoch in epochs if ap.id in epoch])
        channels[ap.id] = typical_channels(site, ap, heard, (beacon.id for beacon in site.beacons))
        known[ap.id] = [
            PointChannel(channel, np.subtract(site.beacon(beacon).position_m, ap.position_m))
            for beacon, channel in channels[ap.id].items()
        ]
    aps, tap_m = fit_arrays(site, known), LIGHT_M_PER_S / site.signal.bandwidth_hz
    for ap in site.aps:
        aps[ap.id] = replace(
            aps[ap.id],
            beacons=stored_beacons(site, ap, aps[ap.id], channels[ap.id]),
            range_sigma_m=site.model.uncalibrated_taps * tap_m,
            cosine_sigma=site.model.uncalibrated_cosine if known[ap.id] else UNKNOWN_COSINE,
        )
    return with_cable_delays(whole, aps, epochs)


def stored_beacons(
    site: Site, ap: Ap, calibration: ApCalibration, channels: dict[str, Channel]
) -> dict[str, StoredChannel]:
    """Beacons' channels, each with its direct path where it alone shows that to be."""
    corrected = Corrector(replace(site, beacons=()), ap, calibration).correct(channels, 0).ues
    return {
        each.tx: StoredChannel.of(
            channels[each.tx].response, DirectPath(site.model)(each)[0].delay_s
        )
        for each in corrected
    }


def _fit_delays(
    site: Site,
    arrays: dict[str, ApCalibration],
    known: dict[str, list[PointChannel]],
    residuals: Residuals,
) -> SurveyFit:
    """For arrays whose delays and errors are still 0, and what they made of the points."""
    free_offsets, by_beacon = site.clock.mode != "shared", _ranges_by_beacon(site, residuals)
    ranges = [*by_beacon.values(), ranges_by_counter(site, residuals)]
    ranges_m, sigmas_m = max(ranges, key=lambda each: np.isfinite(each[0]).sum())
    # An AP that saw too few points any other way has to make do with those behind walls.
    clear = np.sum(np.isfinite(ranges_m) & ~residuals.walled, axis=0)
    unused = np.where(residuals.walled & (clear >= LEAST_CLEAR), np.nan, 0.0)
    errors_m = ranges_m - residuals.distances_m + unused
    survey = Survey(residuals.distances_m, residuals.sideways, free_offsets, site.model)
    least_m, growth_m, late_m = astuple(fit_site_errors(errors_m, sigmas_m, survey))
    grown, late = site_errors(survey.distances_m, survey.cosines)
    grown_m, expected_m = growth_m * grown, survey.distances_m + late_m * late + unused

    def fitted(ranges_m: FloatArray, sigmas_m: FloatArray) -> tuple[FloatArray, ...]:
        sigmas_m = np.hypot(sigmas_m, grown_m)
        biases_m, rest_m = fit_biases(
            ranges_m - expected_m, np.hypot(sigmas_m, least_m), free_offsets, site.model
        )
        return biases_m / LIGHT_M_PER_S, rest_m, sigmas_m

    aps = dict(arrays)
    delays_s, errors_m, sigmas_m = fitted(*ranges[-1])
    for ap, delay_s in zip(site.aps, delays_s.tolist(), strict=True):
        aps[ap.id] = replace(aps[ap.id], delay_s=delay_s, growth_m=growth_m, late_m=late_m)
    # The beacon's own path may be blocked, or blurred by echoes: the points average that away.
    for beacon, own in by_beacon.items():
        directs_s, rest_m, stated_m = fitted(*own)
        for index, ap in enumerate(site.aps):
            stored = dict(aps[ap.id].beacons)
            channel = stored.pop(beacon, None)
            if channel and np.isfinite(rest_m[:, index]).any():
                stored[beacon] = replace(channel, direct_s=float(directs_s[index]))
            aps[ap.id] = replace(aps[ap.id], beacons=stored)
        fresh = np.isnan(errors_m)
        errors_m, sigmas_m = np.where(fresh, rest_m, errors_m), np.where(fresh, stated_m, sigmas_m)
    cosine_errors, cosine_sigmas = residuals.cosine_errors()
    extras = (
        extra_sigmas(errors_m, sigmas_m, site.model),
        extra_sigmas(cosine_errors + unused, cosine_sigmas, site.model),
    )
    for ap, range_m, cosine in zip(site.aps, *(each.tolist() for each in extras), strict=True):
        aps[ap.id] = replace(aps[ap.id], range_sigma_m=range_m, cosine_sigma=cosine)
    return SurveyFit(aps, arrays, known, errors_m, sigmas_m)


def typical_channels(
    site: Site, ap: Ap, heard: Sequence[Received], ids: Iterable[str]
) -> dict[str, Channel]:
    """Of each of these transmitters that stood still and was heard."""
    aperture = ap_aperture(site, ap)
    known = {tx: [each.channels[tx] for each in heard if tx in each.channels] for tx in ids}
    return {tx: typical_channel(found, aperture) for tx, found in known.items() if found}


def ranges_by_counter(site: Site, residuals: Residuals) -> tuple[FloatArray, FloatArray]:
    rate_hz, free = site.signal.sample_rate_hz, site.clock.mode == "free"
    return residuals.ranges_m(
        [(0, {}) if free else counter_times(epoch, rate_hz) for epoch in residuals.epochs]
    )


def _ranges_by_beacon(site: Site, residuals: Residuals) -> dict[str, tuple[FloatArray, FloatArray]]:
    beacons = Beacons(site)
    sightings = [beacons.sightings(epoch) for epoch in residuals.epochs]
    return {
        beacon: residuals.ranges_m(
            [
                (
                    0,
                    beacon_clock(seen[beacon], schedule, beacons.rate_hz)[0]
                    if beacon in seen
                    else {},
                )
                for seen in sightings
            ]
        )
        for beacon, schedule in beacons.schedules.items()
    }


def _in_one_power_up(
    site: Site, ap: Ap, points: Sequence[SurveyPoint]
) -> tuple[list[PointChannel], dict[str, StoredChannel]]:
    """The points' and the beacons' channels to an AP, all as in the survey's longest power-up."""
    heard = [(point, point.heard[ap.id]) for point in points if ap.id in point.heard]
    then = _longest_power_up([each for _, each in heard])
    channels = typical_channels(site, ap, then, (beacon.id for beacon in site.beacons))
    beacons = {beacon: StoredChannel.of(each.response, 0.0) for beacon, each in channels.items()}

    corrector = Corrector(site, ap, ApCalibration.ideal(ap.antennas, beacons=beacons))
    known = []
    for point, (stamps, by_tx) in heard:
        corrector.follow_beacons(by_tx, stamps.opened_ns)
        tied = site.beacons or stamps.opened_ns == then[0].stamps.opened_ns
        if tied and point.ue in by_tx and (held := corrector.as_surveyed(by_tx[point.ue])):
            known.append(PointChannel(held, np.subtract(point.position_m, ap.position_m)))
    clear = [
        each
        for each in known
        if not through_walls(site, ap.position_m, each.towards_m + ap.position_m)
    ]
    known = clear if len(clear) >= LEAST_CLEAR else known
    known = known[:: math.ceil(len(known) / MOST_CHANNELS) or 1]
    repeats = Counter(each.towards_m.tobytes() for each in known)
    return [each._replace(weight=1 / repeats[each.towards_m.tobytes()]) for each in known], beacons


def _longest_power_up(heard: list[Received]) -> list[Received]:
    openings = Counter(each.stamps.opened_ns for each in heard)
    longest = max(openings, key=openings.__getitem__, default=0)
    return [each for each in heard if each.stamps.opened_ns == longest]
