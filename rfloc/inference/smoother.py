"""Give each state of a track the benefit of later epochs too: an iterated smoother.

Going backwards, it picks which of the filter's rivals led on to the next, and cuts the track where
the UE jumped. Then each round weighs every link anew at the route, and solves the `chain`.

A filter must expect a turn at any time, or it would lag behind each. A smoother sees the turns. So
it takes the velocity to be steady, and loosens it where the links ask for that.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rfloc.base.units import BoolArray, FloatArray
from rfloc.inference.chain import Chain, Solved, solve
from rfloc.inference.filter import coasted
from rfloc.inference.gaussians import Gaussians, separations
from rfloc.inference.problem import Problem
from rfloc.inference.update import update
from rfloc.model.geometry import OFFSET
from rfloc.model.link import Measurements
from rfloc.model.motion import (
    ALONG_FLOOR,
    FREE_OFFSET_M,
    PLACE,
    STATE,
    fresh_share,
    motion,
    start_covariance,
    steady,
)

ROUNDS = 4


class Visit(NamedTuple):
    """An epoch that gave a fix, as the filter left it.

    Attributes:
        first: Whether a track began with it.
        links: None if the track only coasted.
        added: The variances that the links had beyond their own, shape (quantity,).
        lasting_m2: The covariance of the place's error that no track averages away.
    """

    time_s: float
    tracks: Gaussians
    first: bool
    links: Measurements | None
    added: FloatArray
    lasting_m2: FloatArray

    @property
    def offset_m(self) -> float:
        """That its ranges share."""
        return float(self.tracks.means[0, OFFSET])


class Route(NamedTuple):
    """By visit: the state, the visit with that among its tracks, and how much of it is news.

    `chain` is the motion that the route turned out to have.
    """

    states: FloatArray
    visits: list[Visit]
    shares: FloatArray
    chain: Chain


def smoothed(problem: Problem, visits: Sequence[Visit]) -> Route:
    """Of one UE's visits, in time order. Give at least one."""
    tracks, chosen, cuts = _led_on(problem, visits)
    states = np.array([each.means[own] for each, own in zip(tracks, chosen, strict=True)])
    steps_s = np.diff([visit.time_s for visit in visits], prepend=0.0) * ~cuts
    shares = _shares(problem, visits, cuts)
    chain = steadiest = _steady_chain(problem, steps_s, cuts)
    turning = ALONG_FLOOR * ~cuts[:, None, None]
    loosening: FloatArray = np.ones(len(visits))
    for _ in range(ROUNDS):
        noises = steadiest.noises * np.where(turning, loosening[:, None, None], 1.0)
        chain = chain._replace(noises=noises)
        solved = solve(chain, *_linearised(problem, visits, states, shares))
        states = solved.means[..., 0]
        loosening = _loosening(problem, solved, noises * turning, loosening, steps_s.cumsum())
    for each, own, state, covariance in zip(tracks, chosen, states, solved[1], strict=True):
        each.means[own], each.covariances[own] = state, covariance
    visits = [visit._replace(tracks=own) for visit, own in zip(visits, tracks, strict=True)]
    return Route(states, visits, shares, chain)


def unknown_start(problem: Problem) -> FloatArray:
    """The covariance of a state that nothing leads to."""
    return start_covariance(FREE_OFFSET_M**2 * np.eye(2), problem.mover, problem.model)


def _led_on(
    problem: Problem, visits: Sequence[Visit]
) -> tuple[list[Gaussians], list[int], BoolArray]:
    """By visit: copies of its rivals, weighted by what became of them; which one the route goes
    through; and whether it starts there."""
    tracks = [Gaussians(*(each.copy() for each in visit.tracks)) for visit in visits]
    chosen = [int(each.log_weights.argmax()) for each in tracks]
    cuts = np.array([True, *(visit.first for visit in visits[1:])])
    anywhere = problem.model.jump / np.ptp(problem.floor.corners_m, axis=0).prod()
    for now in reversed(np.flatnonzero(~cuts[1:]).tolist()):
        later = tracks[now + 1]
        moved = coasted(problem, tracks[now], visits[now + 1].time_s - visits[now].time_s)
        spreads = (later.covariances[:, None] + moved.covariances)[..., PLACE, PLACE]
        densities = np.exp(-separations(later.means[:, None] - moved.means, spreads) / 2)
        densities /= math.tau * np.sqrt(np.linalg.det(spreads))
        came_from = moved.chances() * (densities + anywhere)  # (later, earlier)
        came_from /= came_from.sum(axis=1, keepdims=True)
        chosen[now] = int(came_from[chosen[now + 1]].argmax())
        cuts[now + 1] = densities[chosen[now + 1], chosen[now]] < anywhere
        tracks[now].log_weights[:] = np.log(later.chances() @ came_from + 1e-300)
    return tracks, chosen, cuts


def _shares(problem: Problem, visits: Sequence[Visit], cuts: BoolArray) -> FloatArray:
    """How much of each visit is news, since the last one that had links."""
    shares, heard_s = np.ones(len(visits)), -math.inf
    for now, visit in enumerate(visits):
        if not cuts[now]:
            shares[now] = fresh_share(visit.time_s - heard_s, problem.model)
        heard_s = visit.time_s if visit.links else heard_s
    return shares


def _steady_chain(problem: Problem, steps_s: FloatArray, cuts: BoolArray) -> Chain:
    model = steady(problem.model)
    steps = [motion(step_s, 0.0, problem.mover, model) for step_s in steps_s.round(4).tolist()]
    chain = Chain(*map(np.array, zip(*steps, strict=True)))
    chain.transitions[cuts], chain.noises[cuts] = 0.0, unknown_start(problem)
    return chain


def _linearised(
    problem: Problem, visits: Sequence[Visit], states: FloatArray, shares: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The information and pull of each visit near its state: a step's posterior over its prior."""
    prior = start_covariance(np.eye(2), problem.mover, problem.model)
    means, covariances = states.copy(), np.tile(prior, (len(visits), 1, 1))
    for now, (visit, share) in enumerate(zip(visits, shares.tolist(), strict=True)):
        if visit.links:
            start = Gaussians(np.zeros(1), states[now, None], prior[None])
            found = update(problem, visit.links, start, start[1], visit.added[None], 0.0, share, 1)
            _, (means[now],), (covariances[now],) = found.gaussians
    before, after = np.linalg.inv(prior), np.linalg.inv(covariances)
    return after - before, after @ means[..., None] - before @ states.reshape(-1, STATE, 1)


def _loosening(
    problem: Problem, solved: Solved, noises: FloatArray, now: FloatArray, times_s: FloatArray
) -> FloatArray:
    """By epoch, how many times the steady noise the route has, where it was `now` times that.

    That is the square of the turns nearby, over as many of them as the links have decided
    (MacKay's rule). One steady turn is added to both, as a prior.
    """
    squares = now * (solved.scores.mT @ noises @ solved.scores).ravel()
    decided = np.einsum("eij,eji->e", noises, solved.curvatures)
    sums = np.pad(np.cumsum([squares, decided], axis=1), ((0, 0), (1, 0)))
    first, last = times_s.searchsorted(times_s + [[-0.5], [0.5]] * np.array(problem.model.turn_s))
    squares, decided = sums[:, last] - sums[:, first] + 1
    return np.asarray(squares / decided)
