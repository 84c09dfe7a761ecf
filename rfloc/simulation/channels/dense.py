"""The many weak echoes of furniture: a tail that decays exponentially after the first arrival.

Each AP has a fixed set of rays, each with its own excess delay and its own direction at either
end. Their phases follow the transmitter's place as those of plane waves do. So a place always has
the same echoes, and half a wavelength away they have faded anew, as in Clarke's model.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from rfloc.base.units import LIGHT_M_PER_S, FloatArray
from rfloc.simulation.building import building_of
from rfloc.simulation.chance import stream
from rfloc.simulation.channels.paths import Ends, Paths, Rays, friis, last_legs_m, trace, unit
from rfloc.simulation.channels.surfaces import through_walls
from rfloc.simulation.phasor import phasor
from rfloc.simulation.ways import ways_over
from rfloc.site.schema import Site

RAYS = 48  # of equal power: several for each tap and antenna of the usual radios
EVEN_M = 4.0  # within about this of a transmitter, its echoes are equally strong everywhere
FLAT = 0.4  # rays rise and fall by this much less than they spread sideways
FORWARD = 1.5  # how strongly the earliest echoes lean towards the direct path's direction
CORNER_DB = 9.0  # lost in a right-angled turn


class _Tail(NamedTuple):
    """One AP's rays."""

    excess_m: FloatArray
    leaning: FloatArray
    arrivals: FloatArray
    departures: FloatArray
    turns: FloatArray


def tail_amplitude(site: Site, distances_m: FloatArray) -> FloatArray:
    """Of the whole tail, between isotropic antennas in sight of each other."""
    even = friis(np.hypot(distances_m, EVEN_M), site.signal.wavelength_m)
    return math.sqrt(building_of(site).dense_echoes) * even


class Dense:
    def __init__(self, site: Site) -> None:
        self._site, self._round = site, ways_over(site.area, clear_m=0.01)
        self._at_0_m = float(tail_amplitude(site, np.zeros(1))[0]) / math.sqrt(RAYS)
        self._tail = cache(self._draw)

    def paths(self, link: Ends) -> Paths:
        tail, wavelength_m = self._tail(link.ap_id), self._site.signal.wavelength_m
        direct_m = link.tx_m - link.ap_m
        amplitude, first_m, towards_m = max(self._ways(link), key=lambda way: way[0])
        arrivals = unit(tail.arrivals + tail.leaning[:, None] * unit(towards_m))
        lengths_m = first_m + tail.excess_m
        last_m = last_legs_m(direct_m, lengths_m, arrivals)
        # `trace` turns each ray by its length, which is undone here.
        turns = tail.turns + (tail.departures @ direct_m + lengths_m) / wavelength_m
        sources_m = link.ap_m + last_m[:, None] * arrivals
        rays = Rays(sources_m, lengths_m - last_m, amplitude * phasor(turns), tail.departures)
        return trace(rays, link, wavelength_m)

    def _ways(self, link: Ends) -> list[tuple[float, float, FloatArray]]:
        """Straight and, past a wall, round the corners: a ray's amplitude, length and direction."""
        direct_m = link.tx_m - link.ap_m
        passed = float(through_walls(self._site, link.ap_m, link.tx_m))
        ways = [(passed, math.hypot(*direct_m), direct_m)]
        if passed < 1 and len(route_m := self._round.between(link.ap_m, link.tx_m)) > 2:
            legs_m = np.diff(route_m @ [1, 1j])
            right_angles = np.abs(np.angle(legs_m[1:] * legs_m[:-1].conj())).sum() / (math.pi / 2)
            left = through_walls(self._site, route_m[:-1], route_m[1:]).prod()
            left *= 10 ** (-CORNER_DB * right_angles / 20)
            first_leg_m = np.array([legs_m[0].real, legs_m[0].imag, 0])
            ways.append((left, math.hypot(np.abs(legs_m).sum(), direct_m[2]), first_leg_m))
        return [
            (self._at_0_m * left / math.hypot(1, way_m / EVEN_M), way_m, towards_m)
            for left, way_m, towards_m in ways
        ]

    def _draw(self, ap_id: str) -> _Tail:
        rng = stream(self._site.simulation.seed, "dense", ap_id)
        left = 1 - (np.arange(RAYS) + rng.random(RAYS)) / RAYS  # of the tail's power, after each
        excess_m = -np.log(left) * LIGHT_M_PER_S * building_of(self._site).reverberation_s
        arrivals, departures = unit(rng.standard_normal((2, RAYS, 3)) * (1, 1, FLAT))
        return _Tail(excess_m, FORWARD * left, arrivals, departures, rng.random(RAYS))
