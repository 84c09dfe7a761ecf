"""Place and face APs on the walls, and hang beacons, where the predicted error is least.

APs are chosen one by one from spots along the walls. Each in turn is then moved to the best spot
given the others, until none moves. Beacons are hung for them, and the APs are looked at again.
"""

import math
from collections.abc import Iterator

import numpy as np
from msgspec.structs import replace
from scipy.sparse.csgraph import connected_components

from rfloc.base.errors import RflocError
from rfloc.base.units import FloatArray
from rfloc.deployment.plan import variances
from rfloc.deployment.plan.budget import beacon_budget, ue_budget
from rfloc.deployment.plan.prediction import (
    BeaconErrors,
    beacon_errors,
    floor_grid,
    links_information,
    prior_information,
    tracked_epochs,
)
from rfloc.model import outline
from rfloc.model.bounds import horizontal_variance_m2
from rfloc.site.schema import Ap, Area, Beacon, Site
from rfloc.site.template import AP_HEIGHT_M, AP_PITCH_M, BEACON_HEIGHT_M, bare_site

MOST_APS = 64  # the search takes some seconds by then
FEWEST_USUAL = 4
SPOTS, SPOTS_PER_AP = 60, 3  # along the walls: the first, or so many for each AP if that is more
PLACES, PLACES_PER_AP = 250, 6  # likewise, of places on the floor
TURNS_DEG = 0.0, -30.0, 30.0, -60.0, 60.0  # from straight out of a wall
SWEEPS = 4
BEACON_MARGIN_DB = 15.0  # at which a beacon outlasts fading and people in the way
BEACON_ECHOES = 2.0  # and the most that its echoes may have of the direct path's power
BEACON_REACH_M = 20.0  # farther off, something is likely to stand between
BEACON_CLEAR_M = 1.5  # from walls, and from APs, whose converters a nearer one would fill


def usual_aps(area: Area) -> int:
    """One for each `AP_PITCH_M` of wall."""
    walls_m = outline.walls(area.corners_m)[2].sum()
    return int(np.clip(round(walls_m / AP_PITCH_M), FEWEST_USUAL, MOST_APS))


def placed_site(profile: str, area: Area, aps: int) -> Site:
    """A site of that profile with so many APs, and the beacons that they need."""
    if not 1 <= aps <= MOST_APS:
        raise RflocError(f"cannot place {aps} APs; ask for 1 to {MOST_APS}")
    site = bare_site(profile, area)
    spots = list(_spots(area, max(SPOTS, SPOTS_PER_AP * aps), site.aps[0]))
    options = replace(site, aps=tuple(ap for _, ap in spots))
    places_m = floor_grid(site, max(PLACES, PLACES_PER_AP * aps))[3]
    search = _Search(options, np.array([spot for spot, _ in spots]), places_m)

    nothing = variances.Variances(*np.zeros((2, len(spots))))
    site = replace(site, aps=search.best(aps, BeaconErrors(nothing, nothing)))
    if site.clock.mode != "shared":
        held = beacon_errors(replace(options, beacons=_beacons(site, places_m)))
        site = replace(site, aps=search.best(aps, held))
        site = replace(site, beacons=_beacons(site, places_m))
    return site


class _Search:
    """Among a site's APs, of which those with the same spot number stand in one place."""

    def __init__(self, options: Site, spots: FloatArray, places_m: FloatArray) -> None:
        self._options, self._spots = options, spots
        self._budget = ue_budget(options, places_m)
        self._known = prior_information(options, places_m)
        self._chosen: list[int] = []

    def best(self, count: int, held: BeaconErrors) -> tuple[Ap, ...]:
        """Going on from the last answer; in their order along the walls."""
        heard = self._budget.margins_db >= 0
        each = links_information(self._budget, held, tracked_epochs(self._options)) * heard
        chosen = self._chosen
        while len(chosen) < count:
            chosen.append(self._best_beside(chosen, each))
        for _ in range(SWEEPS):
            before = list(chosen)
            for turn in range(count):
                chosen[turn] = self._best_beside(chosen[:turn] + chosen[turn + 1 :], each)
            if chosen == before:
                break
        aps = (self._options.aps[index] for index in sorted(chosen))
        return tuple(replace(ap, id=f"ap{number}") for number, ap in enumerate(aps))

    def _best_beside(self, others: list[int], each: FloatArray) -> int:
        known = self._known + each[..., others].sum(axis=-1)
        squares_m2 = horizontal_variance_m2(known[..., None] + each).mean(axis=0)
        squares_m2[np.isin(self._spots, self._spots[others])] = np.inf
        # Rounding must not choose between mirror images, or machines would differ.
        return int(np.argmax(squares_m2 <= squares_m2.min() * (1 + 1e-6)))


def _spots(area: Area, count: int, like: Ap) -> Iterator[tuple[int, Ap]]:
    """About so many numbered spots along the walls, each with several facings into the floor."""
    along, normals, lengths_m = outline.walls(area.corners_m)
    ends_m = lengths_m.cumsum()
    step_m, marks = ends_m[-1] / count, set[tuple[int, float]]()
    for at_m in step_m * np.arange(count):
        wall = int(np.searchsorted(ends_m, at_m, side="right"))
        past_m = at_m - (ends_m[wall] - lengths_m[wall])
        if lengths_m[wall] - past_m < step_m / 2:  # the nearest spot moves into each corner
            wall, past_m = (wall + 1) % len(ends_m), 0.0
        marks.add((wall, 0.0 if past_m <= step_m / 2 else past_m))
    for spot, (wall, past_m) in enumerate(sorted(marks)):
        x_m, y_m = np.round(area.corners_m[wall] + round(past_m, 2) * along[wall], 3).tolist()
        out_x, out_y = normals[wall] + (0 if past_m else normals[wall - 1])
        for turn_deg in TURNS_DEG:
            facing_deg = float(round(math.degrees(math.atan2(out_y, out_x)) + turn_deg) % 360)
            place_m = x_m, y_m, AP_HEIGHT_M
            yield (
                spot,
                replace(like, id=f"{spot} {turn_deg}", position_m=place_m, facing_deg=facing_deg),
            )


def _beacons(site: Site, places_m: FloatArray) -> tuple[Beacon, ...]:
    """As few as give each AP a good one, and tie all the APs' clocks together."""
    clear_m = outline.wall_distance_m(site.area.faces, places_m)
    places_m = places_m[clear_m >= min(BEACON_CLEAR_M, clear_m.max() / 2)]
    options = [
        Beacon(id="beacon", position_m=(x_m, y_m, BEACON_HEIGHT_M))
        for x_m, y_m in places_m.round(2).tolist()
    ]
    budget = beacon_budget(site, options)
    echoes = variances.echo_ratio(budget)
    # How many times worse than good each link is. An AP that can have no good one takes its best.
    flaws = np.maximum(echoes / BEACON_ECHOES, 10 ** ((BEACON_MARGIN_DB - budget.margins_db) / 10))
    too_near = budget.distances_m.min(axis=1) < min(
        BEACON_CLEAR_M, budget.distances_m.min(axis=1).max()
    )
    flaws = np.maximum(flaws, budget.distances_m / BEACON_REACH_M)
    flaws[too_near] = np.inf
    good = flaws <= np.maximum(2 * flaws.min(axis=0), 1)

    chosen: list[int] = []
    while True:
        # Each beacon ties the APs that hear it well into one group, and is of use if it joins
        # groups, or is an AP's first.
        tied = good[chosen].T.astype(int) @ good[chosen]
        count, groups = connected_components(tied)
        joins = (good @ (groups[:, None] == np.arange(count))).sum(axis=1)
        gains = np.maximum(joins - 1, 0) + (good & ~good[chosen].any(axis=0)).sum(axis=1)
        if not gains.any():
            break
        worst = np.where(good, flaws, 0).max(axis=1).round(6)
        chosen.append(int(np.lexsort((worst, -gains))[0]))
    return tuple(replace(options[index], id=f"beacon{n}") for n, index in enumerate(sorted(chosen)))
