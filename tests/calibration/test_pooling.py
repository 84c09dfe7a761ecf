"""A stripe's one arrival of a beacon, from those of its antennas."""

import math

import numpy as np
import pytest

from rfloc.base.units import LIGHT_M_PER_S
from rfloc.calibration.stripe import pooled
from rfloc.records.channel import BeaconArrival, Channel
from rfloc.site.arrays import arrays_of
from rfloc.site.schema import Beacon
from tests.corridor import stripes


@pytest.mark.parametrize(
    ("late_ns", "sigmas_ns", "pooled_ns"),
    [
        ((1, 3, 2, 2), (2, 2, 2, 2), 2),
        ((2, 47, 2, 2), (2.2, 1.6, 2.4, 3.7), 2),  # the surest has taken an echo
        ((40, 2, 40, 40), (3, 0.3, 3, 3), 2),  # it alone sees the beacon
    ],
)
def test_it_follows_the_weightiest_group_that_agrees(late_ns, sigmas_ns, pooled_ns):
    site, beacon = stripes(), Beacon(id="beacon0", position_m=(5.0, 1.5, 2.6))

    def flight_s(ap):
        return math.dist(ap.position_m, beacon.position_m) / LIGHT_M_PER_S

    channel = Channel("beacon0", "ap0", np.ones((1, 1), complex), np.array([5.8e9]))
    heard = [
        (array, BeaconArrival(channel, flight_s(array.ap) + late * 1e-9, sigma * 1e-9, 0.0))
        for array, late, sigma in zip(arrays_of(site, site.aps[0]), late_ns, sigmas_ns, strict=True)
    ]
    found_s = pooled(heard, beacon, site.aps[0]).delay_s - flight_s(site.aps[0])
    assert found_s * 1e9 == pytest.approx(pooled_ns)
