"""Carry a UE's state from epoch to epoch, as a few rival tracks: a Gaussian-sum filter.

Each track is predicted, and updated with the epoch. If none explains it, the floor is searched, and
there are two more accounts of the epoch: the UE has jumped to where it points, or it is wild.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from rfloc.base.units import FloatArray
from rfloc.inference.error_scale import ErrorScale, added_variances, learnt, unknown_scale
from rfloc.inference.gaussians import (
    RIVALS,
    Gaussians,
    halved,
    joined,
    predicted,
    reduced,
    separations,
)
from rfloc.inference.problem import Problem
from rfloc.inference.search import best_cells, cells_near, common_offsets_m
from rfloc.inference.step import Posterior
from rfloc.inference.update import update
from rfloc.model.geometry import OFFSET, POSE, X, Y
from rfloc.model.link import Measurements, student_information
from rfloc.model.motion import PLACE, STATE, VELOCITY, fresh_share, motion, start_covariance

# A fit's misfit is about 0.8 for each quantity measured. So much over 1 starts a search.
SURPRISING = 8.0
LEARN_EVERY = 4  # epochs of a track: in the others, only the likeliest scale is tried
SLENDER = 0.05  # an ellipse this thin, in variances, may hold two places, such as mirror images
_PLACE_COLUMNS = np.eye(POSE)[:, PLACE]


class Belief(NamedTuple):
    """What is known after an epoch.

    Attributes:
        tracks, scale: None before the first.
        epoch_m2: The covariance of the place that this epoch alone would give.
        clear: The chance that each of its links is clear.
        wild: The chance that it was wild.
        epochs: Since the track began.
    """

    tracks: Gaussians | None = None
    scale: ErrorScale | None = None
    epoch_m2: FloatArray = np.eye(2)
    clear: FloatArray = np.zeros(0)
    wild: float = 0.0
    epochs: int = 0


def coasted(problem: Problem, tracks: Gaussians, step_s: float) -> Gaussians:
    """The prior, so much later."""
    # Rounded, so that F and Q are seldom worked out anew.
    step_s, speed = round(step_s, 4), math.floor(math.hypot(*tracks.means[0, VELOCITY].tolist()))
    return predicted(tracks, motion(step_s, speed, problem.mover, problem.model))


def advance(problem: Problem, belief: Belief, links: Measurements, step_s: float) -> Belief:
    """Take in one epoch, `step_s` after the last."""
    model, scale = problem.model, belief.scale or unknown_scale(links)
    if belief.tracks is None:
        return _believed(problem, 1, scale, _search(problem, links, None, scale, 1.0))

    share, priors = fresh_share(step_s, model), coasted(problem, belief.tracks, step_s)
    (xx, xy), (_, yy) = belief.epoch_m2.tolist()
    if xx * yy - xy * xy < SLENDER * (xx + yy) ** 2:
        priors = halved(priors)
    starts = priors.means.copy()
    if problem.mover.free_offset:
        starts[:, OFFSET] = common_offsets_m(links, starts)
    off_m = math.sqrt((priors.covariances[-1, X, X] + priors.covariances[-1, Y, Y]) / 2)
    resting = scale.settled and belief.epochs % LEARN_EVERY
    for tried in (scale.likeliest(), scale) if resting else (scale,):
        followed = _under_each(problem, links, priors, starts, off_m, tried, share)
        best = followed.gaussians.log_weights.argmax()
        if followed.misfits[best] < np.count_nonzero(links.measured) + SURPRISING:
            return _believed(problem, belief.epochs + 1, scale, followed, learn=tried is scale)

    found = _search(problem, links, belief.tracks, scale, share)
    both = Posterior(
        joined(followed.gaussians, found.gaussians.times(math.log(model.jump))),
        *(np.concatenate(pair) for pair in zip(followed[1:], found[1:], strict=True)),
    )
    unmoved = priors.times(math.log(model.wild) + found.gaussians.log_total())
    return _believed(problem, belief.epochs + 1, scale, both, unmoved)


def _under_each(
    problem: Problem,
    links: Measurements,
    priors: Gaussians,
    starts: FloatArray,
    off_m: float,
    scale: ErrorScale,
    share: float,
) -> Posterior:
    """Update each prior under each scale of the errors, which runs fastest in the result."""
    trials, added = len(scale.logs), np.concatenate([added_variances(scale, links)] * len(starts))
    if trials > 1:
        log_weights = np.add.outer(priors.log_weights, scale.log_priors).ravel()
        means, covariances, starts = (each.repeat(trials, axis=0) for each in (*priors[1:], starts))
        priors = Gaussians(log_weights, means, covariances)
    return update(problem, links, priors, starts, added, off_m, share)


def _search(
    problem: Problem, links: Measurements, tracks: Gaussians | None, scale: ErrorScale, share: float
) -> Posterior:
    """The posterior of a UE that may be anywhere. It keeps a bias that `tracks` have learnt."""
    cells, mean = cells_near(problem, links), np.zeros(STATE)
    mean[PLACE] = cells.mean_m
    covariance = start_covariance(cells.covariance_m2, problem.mover, problem.model)
    if tracks and not problem.mover.free_offset:
        mean[OFFSET] = tracks.means[0, OFFSET]
        covariance[OFFSET, OFFSET] = tracks.covariances[0, OFFSET, OFFSET]
    prior = Gaussians(np.zeros(1), mean[None], covariance[None])
    starts = best_cells(problem, links, cells, prior, added_variances(scale, links)[0])
    priors = prior.take(np.zeros(len(starts), int))
    found = _under_each(problem, links, priors, starts, cells.step_m / 2, scale, share)

    # Starts that have climbed the same hill share its weight.
    means = found.gaussians.means.reshape(len(starts), -1, STATE)
    covariances = found.gaussians.covariances.reshape(len(starts), -1, STATE, STATE)
    alike = separations(means[:, None] - means, covariances[:, None] + covariances) < 1
    return found._replace(gaussians=found.gaussians.times(-np.log(alike.sum(axis=1)).ravel()))


def _believed(
    problem: Problem,
    epochs: int,
    scale: ErrorScale,
    found: Posterior,
    unmoved: Gaussians | None = None,
    learn: bool = True,
) -> Belief:
    """`unmoved` is the prior, weighted by the evidence that the epoch is wild."""
    gaussians, chances, wild = found.gaussians, found.gaussians.chances(), 0.0
    if learn:
        scale = learnt(scale, chances.reshape(-1, len(scale.logs)).sum(axis=0))
    if unmoved:
        gaussians = joined(gaussians, unmoved)
        wild = math.exp(unmoved.log_total() - gaussians.log_total())
    best = chances.argmax()
    information = student_information(problem.model) * found.information[best] + problem.known
    epoch_m2 = lapack.dposv(information, _PLACE_COLUMNS)[1][PLACE]  # that corner of its inverse
    return Belief(reduced(gaussians, RIVALS), scale, epoch_m2, chances @ found.clear, wild, epochs)
