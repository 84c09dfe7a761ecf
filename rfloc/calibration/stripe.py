"""Go between a stripe's radio, which hears a burst on all its channels at once, and its arrays."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from msgspec import structs

from rfloc.base.units import LIGHT_M_PER_S
from rfloc.calibration.parameters import ApCalibration, StoredChannel
from rfloc.model.evidence import AGREEMENT
from rfloc.model.parameters import Parameters
from rfloc.records.channel import BeaconArrival, Channel
from rfloc.site.arrays import Array
from rfloc.site.schema import Ap, Beacon, Site

OVER_CROSSTALK = 10.0  # in power: a fainter channel may be only what leaks from a louder one
SEEN_LEAK = 10.0  # its energy over a tone's noise, up to which a leak is taken for no path


def own_channels(
    channels: Mapping[str, Channel], array: Array, model: Parameters
) -> dict[str, Channel]:
    """By transmitter, what one array hears of its radio's channels."""
    if not array.on_stripe:
        return dict(channels)
    own = {tx: _own(channel, array, model) for tx, channel in channels.items()}
    return {tx: channel for tx, channel in own.items() if channel}


def _own(channel: Channel, array: Array, model: Parameters) -> Channel | None:
    assert channel.noise is not None
    rows, noise, snrs = list(array.antennas), channel.noise + 1e-30, channel.antenna_snrs()
    snr, chance = float(snrs[rows].mean()), AGREEMENT / math.sqrt(len(rows) * noise.size)
    if snr < max(chance, OVER_CROSSTALK * model.crosstalk * snrs.max()):
        return None
    louder_db = 10 * math.log10(snr / max(float(snrs.mean()), snr / snrs.size))
    return replace(
        channel,
        ap=array.ap.id,
        response=channel.response[rows],
        noise=noise + _leak(channel, rows, model),
        snr_db=channel.snr_db + louder_db,
        level_db=channel.level_db + louder_db,
    )


def _leak(channel: Channel, rows: list[int], model: Parameters) -> float:
    """The noise that would hide what leaks from the radio's other channels.

    Over a shorter cable that arrives first, and would pass for a direct path that is in shadow.
    """
    others = np.delete(channel.response, rows, axis=0)
    return model.crosstalk * float(np.vecdot(others, others).real.max()) / SEEN_LEAK


def lateness_s(arrival: BeaconArrival, beacon: Beacon, ap: Ap) -> float:
    """When the beacon would have arrived, had it been at that AP's or array's place."""
    flight_s = math.dist(beacon.position_m, ap.position_m) / LIGHT_M_PER_S
    return arrival.channel.origin_s + arrival.delay_s - flight_s


def pooled(heard: Sequence[tuple[Array, BeaconArrival]], beacon: Beacon, ap: Ap) -> BeaconArrival:
    """One arrival at the AP's own place, from those of its arrays that agree with the surest."""
    array, surest = min(heard, key=lambda each: each[1].sigma_s)
    if not array.on_stripe:
        return surest
    lates_s = np.array([lateness_s(arrival, beacon, array.ap) for array, arrival in heard])
    sigmas_s, mismatches = np.array([(each.sigma_s, each.mismatch) for _, each in heard]).T
    apart_s = lates_s - lateness_s(surest, beacon, array.ap)
    weights = (np.abs(apart_s) <= AGREEMENT * sigmas_s) / sigmas_s**2
    late_s, mismatch = np.average([lates_s, mismatches], 1, weights).tolist()
    delay_s = surest.delay_s + late_s - lateness_s(surest, beacon, ap)
    return BeaconArrival(surest.channel, delay_s, float(weights.sum()) ** -0.5, mismatch)


def share_of(whole: ApCalibration, array: Array, site: Site) -> ApCalibration:
    """One array's part of a calibration that was made for all of its radio's antennas."""
    beacons, ap = {}, site.ap(array.radio)
    for beacon in site.beacons:
        if stored := whole.beacons.get(beacon.id):
            own_m, middle_m = (math.dist(beacon.position_m, a.position_m) for a in (array.ap, ap))
            direct_s = stored.direct_s + (own_m - middle_m) / LIGHT_M_PER_S
            beacons[beacon.id] = StoredChannel.of(stored.tones()[[*array.antennas]], direct_s)
    numbers = {antenna: number for number, antenna in enumerate(array.antennas)}
    return structs.replace(
        whole,
        gains_db=[*array.own(whole.gains_db)],
        phases_deg=[*array.own(whole.phases_deg)],
        antenna_delays_s=[*array.own(whole.antenna_delays_s)],
        coupling=[
            (numbers[one], numbers[other], real, imag)
            for one, other, real, imag in whole.coupling
            if one in numbers and other in numbers
        ],
        beacons=beacons,
    )
