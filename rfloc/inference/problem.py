"""What a solver knows of a UE besides its links."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rfloc.base.units import FloatArray
from rfloc.model.floor import Floor, floor_of
from rfloc.model.geometry import RANGE
from rfloc.model.link import Measurements
from rfloc.model.motion import Mover, mover_of
from rfloc.model.parameters import Parameters
from rfloc.site.schema import Area, Site, Ue


class Problem(NamedTuple):
    """Solvers work in a frame of the site's own, whatever the user's coordinates.

    Attributes:
        origin_m: That frame's, in the user's: the middle of the floor, at the UE's usual height.
        known: The information (pose, pose) on a UE that is only known to be near the floor.
        logged: Whether the links come from a radio that nothing is known of.
    """

    model: Parameters
    floor: Floor
    mover: Mover
    origin_m: FloatArray
    known: FloatArray
    logged: bool = False


def problem_of(site: Site, ue: Ue, free_offset: bool, logged: bool = False) -> Problem:
    middle_m, floor = _centred(site.area)
    origin_m = np.append(middle_m, ue.middle_height_m)
    mover = mover_of(ue.heights_m, free_offset, logged, site.model)
    sigmas_m = np.array([*np.ptp(floor.corners_m, axis=0) / math.sqrt(3), *mover])
    return Problem(site.model, floor, mover, origin_m, np.diag(sigmas_m**-2), logged)


@lru_cache(maxsize=16)
def _centred(area: Area) -> tuple[FloatArray, Floor]:
    """The floor's middle, and the floor about it, which all UEs share."""
    middle_m = np.array([sum(area.x_m) / 2, sum(area.y_m) / 2])
    pillars_m = [pillar_m - middle_m for pillar_m in area.pillar_corners_m]
    walls_m = [wall_m - middle_m for wall_m in area.walls_m or ()]
    return middle_m, floor_of(area.corners_m - middle_m, pillars_m, walls_m)


def typical_sigma_m(floor: Floor, links: Measurements, added: FloatArray) -> float:
    """How well a typical link places a UE, with these variances (quantity,) added to its own.

    Without ranges, that is what a cosine does across the floor.
    """
    variances = (links.typical + added).tolist()
    ranged = np.count_nonzero(links.measured[RANGE])
    return math.sqrt(variances[RANGE]) if ranged else math.sqrt(variances[1]) * floor.width_m
