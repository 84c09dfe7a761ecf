"""Which tiles of the floor the UEs have come near, so that whoever walks it sees what is left.

The server keeps this, because a phone that sleeps or reloads misses fixes. It keeps when each tile
was first and last visited, so every viewer can count from a start of their own.
"""

import math
from functools import cache
from itertools import product

import numpy as np
from scipy.ndimage import convolve

from rfloc.base.units import BoolArray, IntArray
from rfloc.model import outline
from rfloc.records.status import SiteStatus
from rfloc.site.schema import Area

REACH_M = 2.5  # as `rfloc calibrate --walk` counts, so that the two show one share
TILE_M = 1.0
MAX_TILES = 2500  # a larger floor gets larger tiles
MAX_TILES_ALONG = 250
LEAST_GAP_M2 = 3.0  # a smaller one is not worth a detour
PROBES = 4  # along each side of a tile, to find how much of it is floor


class Coverage:
    """The rectangle around the floor, cut into tiles. One thread adds; any number read."""

    def __init__(self, area: Area) -> None:
        self._origin_m = area.x_m[0], area.y_m[0]
        spans_m = area.x_m[1] - area.x_m[0], area.y_m[1] - area.y_m[0]
        side_m = max(
            TILE_M, math.sqrt(math.prod(spans_m) / MAX_TILES), max(spans_m) / MAX_TILES_ALONG
        )
        self._columns, self._rows = (max(round(span_m / side_m), 1) for span_m in spans_m)
        self._tile_m = spans_m[0] / self._columns, spans_m[1] / self._rows
        floor = np.array([self._floor_in(area, column) for column in range(self._columns)])
        self._shares = floor / max(floor.sum(), 1)
        self._floor_m2 = floor * math.prod(self._tile_m) / PROBES**2
        centres_m = (np.moveaxis(np.indices(floor.shape), 0, -1) + 0.5) * self._tile_m
        self._walkable = outline.inside(area.faces, centres_m + self._origin_m)
        self._visits_s: dict[tuple[int, int], tuple[float, float]] = {}
        columns, rows = (
            range(-most, most + 1)
            for side_m, count in zip(self._tile_m, floor.shape, strict=True)
            for most in [min(int(REACH_M / side_m), count)]
        )
        steps = np.array(list(product(columns, rows)))
        self._steps = steps[np.hypot(*(steps * self._tile_m).T) <= REACH_M]
        self._inner_walls, self._reached = area.faces.thin, cache(self._within_reach)

    def start_afresh(self) -> None:
        self._visits_s = {}

    def add(self, status: SiteStatus) -> None:
        for ue in status.ues:
            if (fix := ue.fix) and not ue.reason and "predicted" not in fix.notes:
                column = math.floor((fix.x_m - self._origin_m[0]) / self._tile_m[0])
                row = math.floor((fix.y_m - self._origin_m[1]) / self._tile_m[1])
                # A fix on a wall, or just beyond it, belongs to the tile within.
                tile = min(max(column, 0), self._columns - 1), min(max(row, 0), self._rows - 1)
                first_s, _ = self._visits_s.get(tile, (fix.time_s, 0.0))
                self._visits_s[tile] = first_s, fix.time_s

    def between(
        self, after_s: float, at_s: float, from_m: tuple[float, float] | None = None
    ) -> dict[str, object]:
        """The tiles within reach of one first visited by `at_s` and last after `after_s`.

        With `from_m`, also where a walker who stands there should go next.
        """
        visits_s = self._visits_s.copy()
        visited = [t for t, (first, last) in visits_s.items() if first <= at_s and last > after_s]
        near = np.concatenate([np.zeros((0, 2), int), *map(self._reached, visited)])
        covered = np.zeros(self._shares.shape, bool)
        covered[tuple(near.T)] = True
        tiles, share = np.argwhere(covered).tolist(), float(self._shares[covered].sum())
        next_m = self._next_m(covered, from_m) if from_m else None
        return {"tile_m": self._tile_m, "tiles": tiles, "share": round(share, 6), "next_m": next_m}

    def _next_m(self, covered: BoolArray, from_m: tuple[float, float]) -> list[float] | None:
        """The open tile that adds the most floor for the way there."""
        reach = np.zeros(2 * self._steps.max(axis=0) + 1)
        reach[tuple((self._steps + self._steps.max(axis=0)).T)] = 1
        gains_m2 = convolve(self._floor_m2 * ~covered, reach, mode="constant")
        tiles = np.argwhere(~covered & self._walkable & (gains_m2 >= LEAST_GAP_M2))
        if not len(tiles):
            return None
        places_m = (tiles + 0.5) * self._tile_m + self._origin_m
        ways_m = np.hypot(*(places_m - from_m).T) + REACH_M
        # The root favours a small gap nearby, which would cost a long way back later.
        worth = np.sqrt(gains_m2[tuple(tiles.T)]) / ways_m
        return list(places_m[np.argmax(worth)].round(2).tolist())

    def _within_reach(self, tile: tuple[int, int]) -> IntArray:
        """The tiles (tile, column and row) near one, but not behind an inner wall."""
        near = np.clip(self._steps + tile, 0, np.subtract(self._shares.shape, 1))
        from_m, to_m = (np.add(each, 0.5) * self._tile_m + self._origin_m for each in (tile, near))
        return np.asarray(near[outline.walls_crossed(self._inner_walls, from_m, to_m) == 0])

    def _floor_in(self, area: Area, column: int) -> list[int]:
        """For each tile of a column, how many of its probes are on the floor."""
        steps = (np.arange(PROBES) + 0.5) / PROBES
        places = np.meshgrid(column + steps, np.add.outer(np.arange(self._rows), steps).ravel())
        probes_m = np.stack(places, axis=-1) * self._tile_m + self._origin_m
        on_floor = outline.inside(area.faces, probes_m).reshape(self._rows, -1)
        return [int(count) for count in on_floor.sum(axis=1)]
