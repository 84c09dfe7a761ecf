"""Find the routes of a walk's UEs."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rfloc.base.errors import RflocError
from rfloc.base.units import LIGHT_M_PER_S
from rfloc.calibration.parameters import ApCalibration
from rfloc.inference.joint_fit import improved, link_sigmas
from rfloc.inference.smoother import smoothed
from rfloc.model.installation import sound_covariance
from rfloc.pipeline.locators import Locators
from rfloc.records.link import UeLinks
from rfloc.records.report import Trouble
from rfloc.site.schema import Site
from rfloc.survey.observed import Leg, observed_of, walked_leg
from rfloc.survey.suspicions import MOST_ARRAYS

MOST_EPOCHS = 400  # that are tracked; a longer walk is thinned
LONGEST_STEP_S = 0.5  # but not further than a track can follow
SHORTEST_STEP_S = 0.08  # nearer epochs have the same errors
JOINT_STEPS = 3
LEAST_FIXED = 0.5  # of the epochs that hold a UE


class Walked(NamedTuple):
    """Each UE's route; and by AP, any wrong cables that they showed."""

    legs: list[Leg]
    troubles: dict[str, Trouble]


def usual_step_s(times_s: Sequence[float]) -> float:
    return float(np.median(np.diff(times_s))) if len(times_s) > 1 else LONGEST_STEP_S


def thinning(times_s: Sequence[float]) -> int:
    """One epoch in so many is tracked."""
    step_s = max(usual_step_s(times_s), 1e-3)
    wanted = max(math.ceil(len(times_s) / MOST_EPOCHS), round(SHORTEST_STEP_S / step_s))
    return max(min(wanted, int(LONGEST_STEP_S / step_s)), 1)


def smoothed_walk(site: Site, walk: Sequence[UeLinks]) -> Walked:
    """From ranges and angles alone."""
    locators = Locators(site)
    kept = locators.keep()
    for heard in walk:
        locators.locate(heard)
    fixed = [(each.heard, each.visit) for each in kept if each.heard and each.visit]
    if len(fixed) < LEAST_FIXED * len(walk):
        raise RflocError(
            f"only {len(fixed)} of the walk's {len(walk)} epochs get a fix; check that three APs "
            "or more hear the UE and a beacon, and the APs' and beacons' places in the site file"
        )
    legs = []
    for ue in dict.fromkeys(heard.ue for heard, _ in fixed):
        own, visits = zip(*(each for each in fixed if each[0].ue == ue), strict=True)
        problem = locators.locator(ue).problem
        legs.append(walked_leg(site, own, smoothed(problem, visits), problem.origin_m))
    return Walked(legs, locators.cables.troubles)


def with_the_delays(site: Site, aps: Mapping[str, ApCalibration], legs: Sequence[Leg]) -> list[Leg]:
    """The routes, fitted together with the errors in these calibrations' delays and phases.

    A route that is fitted by itself bends to those errors, and so hides them.
    """
    if len(aps) > MOST_ARRAYS:  # among so many, the errors of each bend it little
        return list(legs)
    (observed, fit), model = observed_of(site, aps, legs), site.model
    delay_m = model.uncalibrated_taps * LIGHT_M_PER_S / site.signal.bandwidth_hz
    biases = delay_m, *[model.uncalibrated_cosine] * 3
    for _ in range(JOINT_STEPS):
        prior = sound_covariance(link_sigmas(observed, fit), np.zeros(len(aps)), model, biases)
        fit = improved(observed, fit, prior, model)
    states = np.split(fit.states, np.cumsum([len(leg.states) for leg in legs]))
    return [leg._replace(states=own) for leg, own in zip(legs, states, strict=False)]
