"""Multiply Gaussian priors by an epoch's likelihood: an iterated Kalman update of each."""

import math

from rfloc.base.units import FloatArray
from rfloc.inference.fastest import fastest_step
from rfloc.inference.gaussians import Gaussians
from rfloc.inference.problem import Problem, typical_sigma_m
from rfloc.inference.step import Guesses, Posterior
from rfloc.model.evidence import NEGLIGIBLE
from rfloc.model.floor import bounding_walls, walled
from rfloc.model.link import Measurements
from rfloc.model.motion import PLACE

MOST_STEPS = 20
SETTLED = 0.5  # the squared sigmas of a step after which the next would not matter


def update(
    problem: Problem,
    links: Measurements,
    priors: Gaussians,
    states: FloatArray,
    added: FloatArray,
    off_m: float,
    share: float = 1.0,
    most_steps: int = MOST_STEPS,
) -> Posterior:
    """Step on from these states until they settle. See `Guesses` for the arguments."""
    floor, aps_m = problem.floor, links.geometry.places_m.T
    sigma_m, take_step = typical_sigma_m(floor, links, added[0]), fastest_step()
    # A learnt variance is mostly that of far links, and would let the walls overrule near ones.
    pushed_m = sigma_m if problem.logged else typical_sigma_m(floor, links, 0 * added[0])
    for _ in range(most_steps):
        off_m, places_m = off_m if off_m > sigma_m else 0.0, states[:, PLACE]
        hidden, bounding = walled(floor, aps_m, places_m), bounding_walls(floor, places_m)
        guesses = Guesses(states, added, hidden, bounding, off_m, pushed_m, share)
        found = take_step(problem, links, priors, guesses)
        log_weights, states, _ = found.gaussians
        if not (off_m or _unsettled(log_weights.tolist(), found.lengths.tolist())):
            break
        off_m /= 2
    return found


def _unsettled(log_weights: list[float], lengths: list[float]) -> bool:
    least = max(log_weights) + math.log(NEGLIGIBLE)
    pairs = zip(log_weights, lengths, strict=True)
    return any(length > SETTLED and log_weight > least for log_weight, length in pairs)
