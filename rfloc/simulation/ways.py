"""The shortest way from one place on the floor to another, round pillars and through doors."""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from rfloc.base.units import FloatArray
from rfloc.model import outline
from rfloc.model.faces import Faces
from rfloc.site.schema import Area

THROUGH_WALL = 1e9  # for a leg that crosses a wall, and for each metre of it: a last resort
TIGHT = 1e3  # times its length is the cost of one that brushes a corner
SQUEEZE = 0.3  # of `clear_m`: to pass nearer to a corner is as bad as to cross a wall
REMEMBERED_PLACES = 512  # so that a tour's stops, and the APs, are worked out once
SHARP = 1.75 * math.pi  # a corner with so much room round it, as a wall's end, takes two turns


class Ways:
    """They turn only at corners that jut into the floor, `clear_m` off."""

    def __init__(self, area: Area, clear_m: float) -> None:
        self._faces = area.faces
        # An outline is in one piece, however narrow its necks.
        self._least_m = SQUEEZE * clear_m * area.has_interior
        self._tips_m, away = np.reshape([*_jutting(self._faces)], (-1, 2, 2)).swapaxes(0, 1)
        self._off_m = np.array(
            [self._room_m(*each, clear_m) for each in zip(self._tips_m, away, strict=True)]
        )
        self._turns_m = self._tips_m + self._off_m[:, None] * away
        self._to_turns = lru_cache(REMEMBERED_PLACES)(self._costs_to_turns)
        if len(self._turns_m):
            costs = np.array([self._costs(turn_m, self._turns_m) for turn_m in self._turns_m])
            from scipy.sparse.csgraph import shortest_path  # 5 MB, which a convex floor is spared

            self._onward, self._before = shortest_path(costs, return_predecessors=True)

    def between(self, a_m: FloatArray, b_m: FloatArray) -> FloatArray:
        """The way's two ends, and its turns between them; shape (point, xy)."""
        a_m, b_m = a_m[:2], b_m[:2]
        way_m = [b_m]
        if len(self._turns_m):
            (straight,) = self._costs(a_m, b_m[None])
            costs = self._to_turns(*a_m)[:, None] + self._onward + self._to_turns(*b_m)
            first, turn = np.unravel_index(costs.argmin(), costs.shape)
            while costs.min() < straight and turn >= 0:
                way_m.append(self._turns_m[turn])
                turn = self._before[first, turn]
        return np.array([a_m, *way_m[::-1]])

    def lengths_m(self, places_m: FloatArray) -> FloatArray:
        """About, of the way from each place to each; infinite where inner walls leave none."""
        costs = np.array([self._costs(place_m, places_m) for place_m in places_m])
        if len(self._turns_m):
            to_turns = np.array([self._to_turns(*place_m) for place_m in places_m])
            for own, first in zip(costs, to_turns, strict=True):
                onward = (first[:, None] + self._onward).min(axis=0)
                np.minimum(own, (onward + to_turns).min(axis=1), out=own)
        costs = np.maximum(costs, costs.T)
        return np.where((costs > THROUGH_WALL / 2) & (self._least_m > 0), np.inf, costs)

    def _room_m(self, tip_m: FloatArray, away: FloatArray, clear_m: float) -> float:
        """How far from a corner to turn: less than wished for, if another wall is in the way."""
        off_m = clear_m * math.sqrt(2)
        while outline.wall_distance_m(self._faces, tip_m + off_m * away) < 0.99 * off_m:
            if (off_m := off_m / 2) < outline.TOUCH_M:
                break
        return off_m

    def _costs_to_turns(self, x_m: float, y_m: float) -> FloatArray:
        return self._costs(np.array([x_m, y_m]), self._turns_m)

    def _costs(self, start_m: FloatArray, ends_m: FloatArray) -> FloatArray:
        legs_m, tips_m = ends_m - start_m, self._tips_m - start_m
        lengths_m = np.maximum(np.hypot(*legs_m.T), outline.TOUCH_M)
        shares = np.clip(legs_m @ tips_m.T / lengths_m[:, None] ** 2, 0, 1)
        passing_m = np.linalg.norm(shares[..., None] * legs_m[:, None] - tips_m, axis=-1)
        tight = (passing_m < self._off_m / 2).any(axis=1)
        crossed = outline.walls_crossed(self._faces, start_m, ends_m)
        crossed += (passing_m < self._least_m).any(axis=1)
        return np.asarray(
            lengths_m * (1 + TIGHT * tight) + (1 + lengths_m) * THROUGH_WALL * crossed
        )


@lru_cache(maxsize=16)
def ways_over(area: Area, clear_m: float) -> Ways:
    """The same for all who walk there."""
    return Ways(area, clear_m)


def _jutting(faces: Faces) -> Iterator[tuple[FloatArray, FloatArray]]:
    """Each corner that has over half a turn of floor round it, and the direction into that."""
    for face, tip_m in enumerate(faces.starts_m):
        leaving, coming = (
            np.hypot(*(ends_m - tip_m).T) < 100 * outline.TOUCH_M
            for ends_m in (faces.starts_m, faces.ends_m)
        )
        # The floor lies counter-clockwise of this face, as far as the next that meets it here.
        own = faces.along[face] @ [1, 1j]
        others = np.vstack([faces.along[leaving], -faces.along[coming]]) @ [1, 1j]
        angles = np.angle(others / own) % math.tau
        room = angles[angles > outline.TOUCH_M].min(initial=math.tau)
        if room > math.pi + 10 * outline.TOUCH_M:
            for turned in (3 * room / 8, 5 * room / 8) if room > SHARP else (room / 2,):
                away = own * np.exp(1j * turned)
                yield tip_m, np.array([away.real, away.imag])
