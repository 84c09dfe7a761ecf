"""Look over the floor for a UE: at a track's start, and when no track explains an epoch."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rfloc.base.units import FloatArray
from rfloc.inference.gaussians import RIVALS, Gaussians
from rfloc.inference.problem import Problem
from rfloc.inference.update import update
from rfloc.model import outline
from rfloc.model.faces import Faces
from rfloc.model.geometry import OFFSET, RANGE
from rfloc.model.link import Measurements
from rfloc.model.motion import PLACE

CELLS = 200
APART_CELLS = 2.1  # between starts
REACH_M = 30.0  # a UE is looked for so far beyond its APs, so that a larger site costs no more


class Cells(NamedTuple):
    """The middles (cell, xy) of about CELLS squares on the floor, their side, and a Gaussian that
    is too wide to prefer any of them much."""

    places_m: FloatArray
    step_m: float
    mean_m: FloatArray
    covariance_m2: FloatArray


def cells_near(problem: Problem, links: Measurements) -> Cells:
    corners_m, aps_m = problem.floor.corners_m, links.geometry.places_m[PLACE]
    ends_m = np.array([aps_m.min(axis=1) - REACH_M, aps_m.max(axis=1) + REACH_M])
    whole_m = np.array([corners_m.min(axis=0), corners_m.max(axis=0)])
    box_m = ends_m.clip(*whole_m)
    return _cells(
        problem.floor.faces, (box_m if np.ptp(box_m, axis=0).all() else whole_m).tobytes()
    )


def best_cells(
    problem: Problem, links: Measurements, cells: Cells, prior: Gaussians, added: FloatArray
) -> FloatArray:
    """The states (start, state) at which to start, for links with these variances added."""
    everywhere = np.zeros(len(cells.places_m), int)
    priors, added = prior.take(everywhere), added[None].take(everywhere, axis=0)
    states = priors.means.copy()
    states[:, PLACE] = cells.places_m
    if problem.mover.free_offset:
        states[:, OFFSET] = common_offsets_m(links, states)
    # Each stays within its cell, and its weight is the links' fit there.
    within = priors.covariances.copy()
    within[:, PLACE, PLACE] = np.eye(2) * cells.step_m**2 / 12
    priors = Gaussians(priors.log_weights, states, within)
    found = update(problem, links, priors, states, added, cells.step_m / 2, most_steps=1)
    (fits, states, _), best = found.gaussians, list[int]()
    while len(best) < RIVALS and fits.max() > -np.inf:
        best.append(int(fits.argmax()))
        apart_m = np.hypot(*(cells.places_m - cells.places_m[best[-1]]).T)
        fits[apart_m < APART_CELLS * cells.step_m] = -np.inf
    return states[best]


def common_offsets_m(links: Measurements, states: FloatArray) -> FloatArray:
    """For each, a little under the median of the ranges' errors, as blocked ones are all long."""
    towards_m = states[:, None, :OFFSET] - links.geometry.places_m.T
    errors_m = links.values[RANGE, 0] - np.sqrt(np.vecdot(towards_m, towards_m))
    errors_m = errors_m.compress(links.measured[RANGE], axis=1)
    errors_m.sort()
    return errors_m[:, 2 * errors_m.shape[1] // 5] if errors_m.size else np.zeros(len(states))


@lru_cache(maxsize=256)
def _cells(faces: Faces, box: bytes) -> Cells:
    low_m, high_m = np.frombuffer(box).reshape(-1, 2)
    size_m2 = min(outline.signed_area_m2(faces), float(np.prod(high_m - low_m)))
    step_m = max(math.sqrt(size_m2 / CELLS), float(max(high_m - low_m)) / CELLS)
    counts = np.maximum(np.rint((high_m - low_m) / step_m), 2)
    shares = np.meshgrid(*((np.arange(count) + 0.5) / count for count in counts))
    places_m = low_m + (high_m - low_m) * np.stack(shares, axis=-1).reshape(-1, 2)
    near = outline.inside(faces, places_m)
    near |= outline.wall_distance_m(faces, places_m) < step_m / 2
    places_m = places_m[near] if near.sum() > RIVALS else places_m
    spread_m2 = np.cov(places_m.T) + np.diag(((high_m - low_m) / counts) ** 2 / 12)
    return Cells(places_m, step_m, places_m.mean(axis=0), 4 * spread_m2)
