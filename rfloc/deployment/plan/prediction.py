"""What a layout can do at best: the error bound and the link budget at each place on the floor."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rfloc.base.units import LIGHT_M_PER_S, FloatArray, IntArray
from rfloc.deployment.plan.budget import burst_snr, margins_db
from rfloc.pipeline.cpu import SERVING_APS
from rfloc.positioning.bounds import cosine_variance, position_covariance_m2, range_variance_m2
from rfloc.ranging.site_tones import COSINE_FLOOR, DELAY_FLOOR_TAPS
from rfloc.site.schema import Site, Ue
from rfloc.waveform.numerology import Numerology

CELLS = 12_000
CELLS_AT_ONCE = 500  # bounds the memory on a site with a thousand APs


class Prospects(NamedTuple):
    """By place.

    Attributes:
        bound_m: The RMS horizontal error of one epoch; infinite where there would be no fix.
        floor_bound_m: The same without noise: what the geometry makes of the floors alone.
        serving: How many APs would report on the UE.
        margin_db: At the last of the `aps_needed` APs that hear the UE best.
    """

    bound_m: FloatArray
    floor_bound_m: FloatArray
    serving: IntArray
    margin_db: FloatArray


@dataclass(frozen=True, eq=False)
class Plan:
    """`cells` has arrays of shape (y, x), between the edges `x_m` and `y_m`."""

    site: Site
    x_m: FloatArray
    y_m: FloatArray
    cells: Prospects


def plan_site(site: Site) -> Plan:
    sides_m = np.ptp([site.area.x_m, site.area.y_m], axis=1)
    counts = np.clip(np.rint(sides_m / math.sqrt(sides_m.prod() / CELLS)), 1, CELLS).astype(int)
    x_m, y_m = map(np.linspace, *np.transpose([site.area.x_m, site.area.y_m]), counts + 1)
    centres_m = np.meshgrid((x_m[1:] + x_m[:-1]) / 2, (y_m[1:] + y_m[:-1]) / 2)
    places_m = np.reshape(centres_m, (2, -1)).T
    parts = [
        prospects(site, places_m[first : first + CELLS_AT_ONCE])
        for first in range(0, len(places_m), CELLS_AT_ONCE)
    ]
    maps = [np.concatenate(each).reshape(counts[::-1]) for each in zip(*parts, strict=True)]
    return Plan(site, x_m, y_m, Prospects(*maps))


def prospects(site: Site, places_m: FloatArray) -> Prospects:
    """For the site's first UE at places (point, xy), once the site is calibrated."""
    ue, has_offset = planned_ue(site), site.clock.mode != "shared"
    places_m = np.column_stack([places_m, np.full(len(places_m), ue.middle_height_m)])
    margins = margins_db(site, ue, places_m)
    ranked_db = np.sort(margins, axis=1)[:, ::-1]
    serves = margins >= np.maximum(ranked_db[:, :SERVING_APS][:, -1:], 0)

    frequencies_hz = Numerology(site.signal).frequencies_hz
    beacon_m2: FloatArray = np.zeros(len(site.aps))
    if site.beacons:
        beacon_db = beacon_margins_db(site).max(axis=0)
        serves &= beacon_db >= 0  # or else its delay and its antennas' phases are unknown
        if site.clock.mode == "free":  # then a range is the UE's arrival less the beacon's
            beacon_m2 = range_variance_m2(burst_snr(site, beacon_db), frequencies_hz)
    ranges = serves & (site.clock.mode != "free" or bool(site.beacons))
    angles = serves & [ap.antennas > 1 for ap in site.aps]
    # As the CPU does, ask for one measurement more than there are unknowns.
    enough = ranges.sum(axis=1) + angles.sum(axis=1) >= 3 + has_offset * ranges.any(axis=1)

    towards_m = places_m[:, None] - np.array([ap.position_m for ap in site.aps])
    axes = np.array([ap.axis() for ap in site.aps])

    def bound_m(range_m2: FloatArray | float, cosine2: FloatArray | float) -> FloatArray:
        covariances_m2 = position_covariance_m2(
            towards_m,
            axes,
            np.where(ranges, range_m2 + range_floor_m(site) ** 2, np.inf),
            np.where(angles, cosine2 + COSINE_FLOOR**2, np.inf),
            has_offset,
        )
        return np.where(enough, np.sqrt(np.trace(covariances_m2, axis1=1, axis2=2)), np.inf)

    snr, wavelength_m = burst_snr(site, margins), site.signal.wavelength_m
    spreads = np.array([np.std(ap.offsets_m(wavelength_m)) / wavelength_m for ap in site.aps])
    return Prospects(
        bound_m(range_variance_m2(snr, frequencies_hz) + beacon_m2, cosine_variance(snr, spreads)),
        bound_m(0.0, 0.0),
        serves.sum(axis=1),
        ranked_db[:, aps_needed(site) - 1],
    )


def planned_ue(site: Site) -> Ue:
    return site.ues[0] if site.ues else Ue(id="ue")


def aps_needed(site: Site) -> int:
    """For a fix from ranges alone, or as many as there are."""
    return min(3 + (site.clock.mode != "shared"), len(site.aps))


def range_floor_m(site: Site) -> float:
    return DELAY_FLOOR_TAPS * LIGHT_M_PER_S / site.signal.bandwidth_hz


def beacon_margins_db(site: Site) -> FloatArray:
    """Shape (beacon, AP), for a site that has beacons. Their antennas are all alike."""
    return margins_db(site, site.beacons[0], np.array([each.position_m for each in site.beacons]))
