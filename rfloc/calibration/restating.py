"""A calibration counts an array's place and facing from those that the site file states."""

import math

import numpy as np
from msgspec.structs import replace

from rfloc.base.units import LIGHT_M_PER_S, FloatArray
from rfloc.calibration.parameters import ApCalibration
from rfloc.records.report import Placing
from rfloc.site.moving import turn_between_deg
from rfloc.site.schema import Ap, Site

SAME_M = 1e-4


def found_place_m(own: ApCalibration, stated: Ap) -> FloatArray:
    return np.add(stated.position_m, own.placing.moved_m if own.placing else 0.0)


def restated(own: ApCalibration, before: Ap, after: Ap, site: Site) -> ApCalibration | None:
    """The same calibration, of an array that is stated otherwise; None if it has another shape."""
    if (turn_deg := turn_between_deg(before, after, site.signal.wavelength_m)) is None:
        return None
    own = replace(own, turn_deg=math.remainder(own.turn_deg - turn_deg, 360))
    if math.dist(before.position_m, after.position_m) < SAME_M:
        return own
    # The clocks take a beacon's time of flight from the stated place.
    beacons = dict(own.beacons)
    for beacon in site.beacons:
        if stored := beacons.get(beacon.id):
            old_m, new_m = (math.dist(beacon.position_m, ap.position_m) for ap in (before, after))
            direct_s = stored.direct_s + (new_m - old_m) / LIGHT_M_PER_S
            beacons[beacon.id] = replace(stored, direct_s=direct_s)
    moved_m = found_place_m(own, before) - after.position_m
    sigmas_m = own.placing.sigmas_m if own.placing else np.full(3, site.model.tape_m)
    return replace(own, beacons=beacons, placing=Placing.of(moved_m, sigmas_m))
