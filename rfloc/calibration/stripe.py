"""Go between a stripe's radio, which hears a burst on all its channels at once, and its arrays."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import lru_cache
from operator import itemgetter
from typing import Any

import numpy as np
from msgspec import structs

from rfloc.array.energies import antenna_levels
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
    return divided(channels, [array], model)[0]


def divided(
    channels: Mapping[str, Channel], arrays: Sequence[Array], model: Parameters
) -> list[dict[str, Channel]]:
    """`own_channels` for each of some arrays of one radio."""
    if not arrays[0].on_stripe:
        return [dict(channels)]
    heard: list[dict[str, Channel]] = [{} for _ in arrays]
    for tx, channel in channels.items():
        for number, part in _parts(channel, arrays, model):
            heard[number][tx] = part
    return heard


def _parts(
    channel: Channel, arrays: Sequence[Array], model: Parameters
) -> Iterator[tuple[int, Channel]]:
    """The number of each array that hears a channel, and its part of that."""
    assert channel.noise is not None
    energies, snrs = antenna_levels(channel)
    chance = AGREEMENT / math.sqrt(channel.noise.size)  # of one antenna's SNR
    crosstalk, total = OVER_CROSSTALK * model.crosstalk * max(snrs), sum(snrs)
    for number, array in enumerate(arrays):
        own, others = _selectors(array.antennas, len(snrs))
        count = len(array.antennas)
        snr = sum(own(snrs)) / count
        if snr < crosstalk or snr < chance / math.sqrt(count):
            continue
        louder_db = 10 * math.log10(snr * len(snrs) / max(total, snr))
        # What leaks from another channel arrives first if that has a shorter cable, and would pass
        # for a direct path that is in shadow. So there is as much more noise as would hide it.
        leak = model.crosstalk * max(others(energies))
        part = channel.replaced(
            ap=array.ap.id,
            response=np.asarray(own(channel.response)),
            noise=channel.noise + (leak / SEEN_LEAK + 1e-30),
            snr_db=channel.snr_db + louder_db,
            level_db=channel.level_db + louder_db,
        )
        yield number, part


@lru_cache(maxsize=256)
def _selectors(rows: tuple[int, ...], count: int) -> list[Callable[[Any], Any]]:
    """What takes these of so many rows, and what takes the others. A slice copies nothing."""
    return [
        itemgetter(slice(own[0], own[-1] + 1)) if own[-1] - own[0] < len(own) else itemgetter(*own)
        for own in (rows, [row for row in range(count) if row not in rows])
    ]


def lateness_s(arrival: BeaconArrival, beacon: Beacon, ap: Ap) -> float:
    """When the beacon would have arrived, had it been at that AP's or array's place."""
    flight_s = math.dist(beacon.position_m, ap.position_m) / LIGHT_M_PER_S
    return arrival.channel.origin_s + arrival.delay_s - flight_s


def pooled(heard: Sequence[tuple[Array, BeaconArrival]], beacon: Beacon, ap: Ap) -> BeaconArrival:
    """One arrival at the AP's own place, from the weightiest group of its arrays that agree.

    The surest array alone can be wrong: under Wi-Fi, an echo does not show as a mismatch.
    """
    surest_first = sorted(heard, key=lambda each: each[1].sigma_s)
    array, surest = surest_first[0]
    if not array.on_stripe:
        return surest
    arrivals = [(lateness_s(own, beacon, array.ap), own) for array, own in surest_first]
    groups = (
        [(s, own) for s, own in arrivals if abs(s - centre_s) <= AGREEMENT * own.sigma_s]
        for centre_s, _ in arrivals
    )
    group = max(groups, key=lambda group: sum([own.sigma_s**-2 for _, own in group]))
    base_s, weights, apart_s, mismatch = lateness_s(surest, beacon, ap), 0.0, 0.0, 0.0
    for own_s, arrival in group:
        weight = arrival.sigma_s**-2
        weights += weight
        apart_s += weight * (own_s - base_s)
        mismatch += weight * arrival.mismatch
    delay_s = surest.delay_s + apart_s / weights
    return BeaconArrival(surest.channel, delay_s, weights**-0.5, mismatch / weights)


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
