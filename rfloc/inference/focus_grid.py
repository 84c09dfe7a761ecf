"""Cells on the floor that are fine enough to show every lobe of a focus."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from rfloc.base.units import ComplexArray, FloatArray
from rfloc.inference.steering import Joint
from rfloc.model.focus import focus_logs, responses
from rfloc.model.parameters import Parameters

COARSEST_M = 0.2
STEEPEST = 25.0  # a lobe between two cells loses 4% of its focus, which must cost it only a nat
MOST_WORK = 10_000_000  # places times antennas: about a tenth of a second


class Grid(NamedTuple):
    """Squares from the corner `low_m` on, at each of some heights."""

    low_m: tuple[float, float]
    step_m: float
    shape: tuple[int, int]
    heights_m: tuple[float, ...]

    def places_m(self) -> FloatArray:
        """Shape (x, y, xy)."""
        return np.asarray(
            self.low_m + self.step_m * (np.indices(self.shape).T.swapaxes(0, 1) + 0.5)
        )


def grid_for(
    joints: Sequence[Joint], box_m: FloatArray, height_m: float, sigma_m: float
) -> Grid | None:
    """Over a box (low or high, xy), and a sigma around that height. None if it is too much work."""
    step_m = min(COARSEST_M, *(_step_m(joint, box_m, height_m) for joint in joints))
    step_m = 2 ** (math.floor(4 * math.log2(step_m)) / 4)  # so that it seldom changes
    x, y = np.maximum(np.ceil((box_m[1] - box_m[0]) / step_m), 2).astype(int).tolist()
    most = MOST_WORK // (x * y * sum(joint.gains.size for joint in joints))
    if not most:
        return None
    # The antennas are mostly seen from below, so their phases differ less with the height.
    each_way = min(round(sigma_m / step_m / 2), (most - 1) // 2)
    heights_m = height_m + 2 * step_m * np.arange(-each_way, each_way + 1)
    return Grid(tuple(box_m[0].tolist()), step_m, (x, y), tuple(heights_m.tolist()))


def grid_logs(grid: Grid, joints: Sequence[Joint], model: Parameters) -> FloatArray:
    """The log-likelihood of all these together, shape (x, y), at any of the heights."""
    logs = sum(
        focus_logs(
            _responses(grid, each.antennas_m.tobytes(), each.wavenumber),
            each.gains,
            model,
            STEEPEST,
        )
        for each in joints
    )
    layers = np.reshape(logs, (-1, *grid.shape))
    highest = layers.max(axis=0)
    return np.asarray(highest + np.log(np.exp(layers - highest).mean(axis=0)))


def carried(values: FloatArray, old: Grid, new: Grid) -> FloatArray:
    """Values (..., x, y) on the new grid; 0 where the old one does not reach."""
    if old[:3] == new[:3]:
        return values
    cells = np.moveaxis((new.places_m() - old.low_m) / old.step_m - 0.5, -1, 0)
    return np.array([ndimage.map_coordinates(each, cells, order=1) for each in values])


def _step_m(joint: Joint, box_m: FloatArray, height_m: float) -> float:
    """Over which the outermost antenna's phase moves by a radian against the middle one's."""
    middle_m = joint.antennas_m.mean(axis=0)
    reach_m = float(np.linalg.norm(joint.antennas_m - middle_m, axis=1).max())
    away_m = math.dist(middle_m, [*middle_m[:2].clip(*box_m), height_m])
    return math.hypot(reach_m, away_m) / (joint.wavenumber * reach_m)


@lru_cache(maxsize=4)
def _responses(grid: Grid, antennas: bytes, wavenumber: float) -> ComplexArray:
    """In the grid's own frame, as the site's coordinates may be large."""
    flat_m = grid.places_m().reshape(-1, 2) - grid.low_m
    places_m = np.vstack(
        [np.insert(flat_m, 2, z_m - grid.heights_m[0], 1) for z_m in grid.heights_m]
    )
    antennas_m = np.frombuffer(antennas).reshape(-1, 3) - [*grid.low_m, grid.heights_m[0]]
    return responses(places_m, antennas_m, wavenumber)
