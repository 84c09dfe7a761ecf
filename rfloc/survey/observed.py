"""Lay a survey's points and a walk's routes out for the joint fit."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from collections.abc import Set as AbstractSet
from itertools import chain
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from rfloc.base.units import LIGHT_M_PER_S, FloatArray
from rfloc.calibration.parameters import ApCalibration
from rfloc.inference.chain import Chain
from rfloc.inference.joint_fit import Fitted, Observed
from rfloc.inference.problem import problem_of
from rfloc.inference.smoother import Route
from rfloc.inference.tabulation import LEAST_VARIANCE, Tabulator
from rfloc.model.geometry import COSINES, OFFSET, POSE, RANGE, sight
from rfloc.model.installation import FLAWS, TURN, corner_moves_m
from rfloc.model.motion import PLACE, STATE
from rfloc.records.link import UeLinks
from rfloc.site.arrays import arrays_of
from rfloc.site.schema import Site
from rfloc.survey.residuals import SurveyPoint, linked, through_walls


class Leg(NamedTuple):
    """Epochs of one UE that belong together: a walk's route, or one known point.

    Attributes:
        states: Shape (epoch, state), with places counted from `origin_m`.
        worths: How much of each epoch's errors is news.
    """

    heard: Sequence[UeLinks]
    origin_m: FloatArray
    states: FloatArray
    worths: FloatArray
    chain: Chain

    def near(self, arrays: AbstractSet[str]) -> "Leg":
        """The epochs that any of these heard. After each gap, the route starts afresh."""
        kept = np.flatnonzero([any(k.ap in arrays for k in each.links) for each in self.heard])
        transitions, noises = self.chain.transitions[kept], self.chain.noises[kept]
        gaps = np.diff(kept, prepend=-1) > 1
        transitions[gaps], noises[gaps] = 0.0, self.chain.noises[0]
        heard, chain = [self.heard[now] for now in kept.tolist()], Chain(transitions, noises)
        return Leg(heard, self.origin_m, self.states[kept], self.worths[kept], chain)


def known_legs(
    site: Site, aps: dict[str, ApCalibration], points: Sequence[SurveyPoint]
) -> list[Leg]:
    """A place counts once, however long the UE stood there."""
    repeats, legs = Counter(point.position_m for point in points), []
    epochs = linked(site, aps, [point.heard for point in points])
    for (ue, place_m, _), epoch in zip(points, epochs, strict=True):
        if not (heard := next((each for each in epoch if each.ue == ue), None)):
            continue
        mover = problem_of(site, site.ue(heard.ue), heard.timing != "absolute").mover
        sigmas = np.full(STATE, site.model.rough_tape_m)
        sigmas[OFFSET] = mover.offset_m
        afresh = Chain(np.zeros((1, STATE, STATE)), np.diag(sigmas**2)[None])
        worths = np.array([1 / repeats[place_m]])
        legs.append(Leg([heard], np.array(place_m), np.zeros((1, STATE)), worths, afresh))
    return legs


def walked_leg(site: Site, heard: Sequence[UeLinks], route: Route, origin_m: FloatArray) -> Leg:
    """A walk's errors are news only after some way. Its motion counts as much less as they do."""
    steps_m = np.hypot(*np.diff(route.states[:, PLACE], axis=0, prepend=np.inf).T)
    worths = np.minimum(steps_m / site.model.walk_news_m, route.shares)
    noises = route.chain.noises * route.shares.sum() / worths.sum()
    return Leg(heard, origin_m, route.states, worths, route.chain._replace(noises=noises))


def observed_of(
    site: Site, aps: Mapping[str, ApCalibration], legs: Sequence[Leg]
) -> tuple[Observed, Fitted]:
    """The links of the site's arrays, of which there must be some; and where the fit starts.

    `aps` are the calibrations that the links were ranged with.
    """
    numbers = {array.ap.id: number for number, array in enumerate(arrays_of(site))}
    heard = [[k for k in each.links if k.ap in numbers] for leg in legs for each in leg.heard]
    listed, epochs = [*chain(*heard)], np.arange(len(heard)).repeat([*map(len, heard)])
    arrays = np.array([numbers[link.ap] for link in listed])
    # The fit finds the turns and the errors' sizes anew: a mistake has inflated the calibration's.
    bare = [k._replace(turn_deg=0.0, report=replace(k.report, placing=None)) for k in listed]
    links = Tabulator(site).measurements(bare, np.zeros(3))
    added = np.zeros((len(links.values), len(numbers)))
    flaws = np.zeros((len(numbers), FLAWS))
    for id, number in numbers.items():
        added[RANGE, number], added[COSINES, number] = aps[id].range_sigma_m, aps[id].cosine_sigma
    flaws[arrays, TURN] = [math.radians(link.turn_deg) for link in listed]
    variances = np.maximum(links.variances - added[:, None, arrays] ** 2, LEAST_VARIANCE)
    logs = np.sum(np.log(variances[:, 0]), axis=1, where=links.measured)
    typical = np.exp(logs / np.maximum(links.measured.sum(axis=1), 1))

    states = np.vstack([leg.states for leg in legs])
    origins_m = np.vstack([np.tile(leg.origin_m, (len(leg.heard), 1)) for leg in legs])[epochs]
    aps_m, places_m = links.geometry.places_m.T, origins_m + states[epochs, :OFFSET]
    states[:, OFFSET] = 0.0
    links.measured[:, through_walls(site, aps_m, places_m)] = False  # they tell of the wall
    if (
        legs[0].heard[0].timing != "absolute"
    ):  # each epoch's ranges then count from their own median
        seen = sight(links.geometry._replace(places_m=(aps_m - places_m).T), np.zeros((POSE, 1)))
        errors_m = links.values[RANGE, 0] - seen.distances_m[:, 0]
        for epoch in np.unique(epochs[links.measured[RANGE]]):
            own = (epochs == epoch) & links.measured[RANGE]
            links.values[RANGE][:, own] -= np.median(errors_m[own])
    geometry = links.geometry._replace(places_m=(aps_m - origins_m).T)
    bearings = np.sign((places_m - aps_m) @ (1, 1j, 0))
    heard_by = (arrays == np.arange(len(numbers))[:, None]) & links.measured.any(axis=0)
    narrowness = np.abs(heard_by @ bearings) / np.maximum(heard_by.sum(axis=1), 1)
    observed = Observed(
        links._replace(geometry=geometry, variances=variances, typical=typical),
        epochs,
        arrays,
        corner_moves_m(narrowness, LIGHT_M_PER_S / site.signal.bandwidth_hz, site.model),
        np.concatenate([leg.worths for leg in legs]),
        Chain(*map(np.concatenate, zip(*(leg.chain for leg in legs), strict=True))),
    )
    return observed, Fitted(states, flaws, added**2)
