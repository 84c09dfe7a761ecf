"""Closed routes over the floor, each as its corners (corner, xy), with the first again last."""

import math
from itertools import pairwise

import numpy as np

from rfloc.base.errors import RflocError
from rfloc.base.units import FloatArray, IntArray
from rfloc.model import outline
from rfloc.simulation.floor import floor_points, spread_points, wall_margin_m
from rfloc.simulation.ways import ways_over
from rfloc.site.schema import Area

WANDERING_STOPS = 24
# A covering tour has a stop for each so much floor, or so much wall. It then passes within the
# reach of a calibration, 2.5 m, of nearly every place.
STOP_M2, STOP_M = 12.0, 7.0
FEWEST_STOPS, MOST_STOPS = 5, 256


def wandering(area: Area, rng: np.random.Generator) -> FloatArray:
    """Between random places. On a floor that walls cut up, it stays in one part."""
    stops_m = floor_points(area, rng, WANDERING_STOPS)
    if area.has_interior:
        joined = np.isfinite(ways_over(area, wall_margin_m(area)).lengths_m(stops_m))
        stops_m = stops_m[joined[(joined.sum(axis=1) > 1).argmax()]]
    return _round(area, stops_m)


def covering(area: Area, rng: np.random.Generator) -> FloatArray:
    """A short tour of places that are spread over the whole floor."""
    wanted = max(outline.signed_area_m2(area.faces) / STOP_M2, area.faces.lengths_m.sum() / STOP_M)
    stops_m = spread_points(area, rng, min(max(math.ceil(wanted), FEWEST_STOPS), MOST_STOPS))
    lengths_m = ways_over(area, wall_margin_m(area)).lengths_m(stops_m)
    if len(cut_off := np.argwhere(np.isinf(lengths_m))):
        raise RflocError(
            "no walk can cover the floor, as there is no way from x = {:.1f}, y = {:.1f} to "
            "x = {:.1f}, y = {:.1f}; leave a gap of 0.6 m or more in area.walls_m for each door, "
            "or give each UE a route".format(*stops_m[cut_off[0]].ravel())
        )
    return _round(area, stops_m[_short_order(lengths_m)])


def _round(area: Area, stops_m: FloatArray) -> FloatArray:
    ways = ways_over(area, wall_margin_m(area))
    legs_m = [ways.between(*ends_m)[1:] for ends_m in pairwise([*stops_m, stops_m[0]])]
    return np.vstack([stops_m[0], *legs_m])


def _short_order(lengths_m: FloatArray) -> IntArray:
    """By 2-opt: turn round the stretch of the tour that saves most, until none saves anything."""
    order = np.arange(len(lengths_m))
    while True:
        then = np.roll(order, -1)
        legs_m = lengths_m[order, then]
        swapped_m = lengths_m[np.ix_(order, order)] + lengths_m[np.ix_(then, then)]
        # Rounding must not choose between equals, or machines would differ.
        saved_m = np.triu(legs_m[:, None] + legs_m - swapped_m, 2).round(3)
        one, other = np.unravel_index(saved_m.argmax(), saved_m.shape)
        if saved_m[one, other] <= 0:
            return order
        order[one + 1 : other + 1] = order[other:one:-1].copy()
