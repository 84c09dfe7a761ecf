"""One Gauss-Newton step towards the likeliest state, for each of several Gaussian priors.

With the links' slopes J, weights W and scores s, and a prior of covariance P,

    precision = P^-1 + J' W J
    state    += precision^-1 (P^-1 (mean - state) + J' s)

At the top, that precision is the posterior's, and gives the evidence too (Laplace's method).
"""

from typing import NamedTuple

import numpy as np

from rfloc.array.aperture import NEAREST_M
from rfloc.base.units import BoolArray, FloatArray
from rfloc.inference.gaussians import Gaussians
from rfloc.inference.problem import Problem
from rfloc.model.floor import push
from rfloc.model.geometry import COSINES, OFFSET, POSE, RANGE, sight, slopes
from rfloc.model.link import Measurements, weigh
from rfloc.model.motion import PLACE


class Guesses(NamedTuple):
    """Where each Gaussian stands now, and how the links count there.

    Attributes:
        states: Shape (gaussian, state).
        added: The variances that links have beyond those they state, shape (gaussian, quantity).
        walled, bounding: What the floor's functions of those names give for these states.
        off_m: How far off the states may be. The links are widened by that, or else a guess that
            is far off would take good links for blocked ones.
        sigma_m: A typical link's, for the walls' push.
        share: The power to which the epoch's likelihood is raised.
    """

    states: FloatArray
    added: FloatArray
    walled: BoolArray
    bounding: BoolArray
    off_m: float
    sigma_m: float
    share: float


class Posterior(NamedTuple):
    """One Gaussian for each prior, weighted by its evidence.

    Attributes:
        information: What the links alone tell of the pose, shape (gaussian, pose, pose).
        clear: The chance that a link is clear, shape (gaussian, link).
        misfits: How far the log-density lies under that of a perfect fit, shape (gaussian,).
        lengths: Of the last step, in squared sigmas; likewise.
    """

    gaussians: Gaussians
    information: FloatArray
    clear: FloatArray
    misfits: FloatArray
    lengths: FloatArray


def step(problem: Problem, links: Measurements, priors: Gaussians, guesses: Guesses) -> Posterior:
    """`compiled_step` does the same in loops."""
    states, added, walled, bounding, off_m, sigma_m, share = guesses
    seen = sight(links.geometry, states[:, :POSE].T)
    added = added.T[:, None] + np.zeros_like(seen.quantities)
    added[RANGE] += off_m**2
    added[COSINES] += off_m**2 / (seen.distances_m**2 + off_m**2)
    weighed = weigh(links, seen, added, walled, problem.model)
    walls = push(problem.floor, states[:, PLACE], bounding, sigma_m, problem.model)

    jacobians = slopes(links.geometry, seen)
    information = np.einsum("iqlg,qlg,jqlg->gij", jacobians, weighed.weights, jacobians)
    # Ranges curve, which is all that bounds a step where J is flat, as on a line of APs.
    curvatures = np.sum(np.abs(weighed.scores[RANGE]) / (seen.distances_m + NEAREST_M), axis=0)
    information[:, :OFFSET, :OFFSET] += curvatures[:, None, None] * np.eye(OFFSET)

    precisions, away = np.linalg.inv(priors.covariances), priors.means - states
    pulls = np.einsum("gij,gj->gi", precisions, away)
    surprises = np.vecdot(away, pulls) / 2
    precisions[:, :POSE, :POSE] += share * information
    precisions[:, PLACE, PLACE] += share * walls.information
    pulls[:, :POSE] += share * np.einsum("iqlg,qlg->gi", jacobians, weighed.scores)
    pulls[:, PLACE] += share * walls.gradients
    covariances = np.linalg.inv(precisions)
    moves = np.einsum("gij,gj->gi", covariances, pulls)

    lengths = np.vecdot(moves, pulls)
    fits = share * (weighed.log_likelihoods.sum(axis=0) + walls.log_priors)
    log_weights = priors.log_weights + fits - surprises + lengths / 2
    log_weights -= np.linalg.slogdet(precisions @ priors.covariances)[1] / 2
    if problem.mover.free_offset:  # it is new in each epoch, so its width counts by the share too
        log_weights += (1 - share) / 2 * np.log(information[:, OFFSET, OFFSET] + 1e-9)
    misfits = weighed.misfits.sum(axis=0) + surprises - lengths / 2
    found = Gaussians(log_weights, states + moves, covariances)
    return Posterior(found, information, weighed.chances[:-1].sum(axis=0).T, misfits, lengths)
