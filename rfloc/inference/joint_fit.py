"""Fit the flaws of `rfloc.model.installation` together with the UE's states: Gauss-Newton steps.

The states form a `chain`, of precision A. With B for the information that they share with the
flaws, and C for the flaws' own, each step takes the states out:

    information = C - B' A^-1 B

A survey's points are a chain too: one that starts afresh at each, from a place that is known.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.sparse import csr_array

from rfloc.base.units import FloatArray, IntArray
from rfloc.inference.chain import Chain, solve
from rfloc.model.geometry import OFFSET, POSE, RANGE, sight, slopes
from rfloc.model.installation import ADDED, FLAWS, flaw_slopes, flawed
from rfloc.model.link import Measurements, extra_sigmas, weigh
from rfloc.model.motion import STATE
from rfloc.model.parameters import Parameters


class Observed(NamedTuple):
    """All links of a walk or a survey, as one set of measurements.

    Attributes:
        epochs, arrays: By link, its epoch's and its array's number.
        mimicked_m: By array, the sigma of the move that its echoes pass for.
        worths: By epoch, the power to which its likelihood is raised.
    """

    links: Measurements
    epochs: IntArray
    arrays: IntArray
    mimicked_m: FloatArray
    worths: FloatArray
    chain: Chain


class Fitted(NamedTuple):
    """Where a fit stands.

    Attributes:
        states, flaws: Shapes (epoch, state) and (array, flaw).
        added: The variances that links have beyond their own, shape (quantity, array).
        information, pull: Near there, and whatever the states, the flaws f in one row have the
            log-likelihood  pull' f - f' information f / 2.
    """

    states: FloatArray
    flaws: FloatArray
    added: FloatArray
    information: FloatArray = np.zeros((0, 0))
    pull: FloatArray = np.zeros(0)


def improved(observed: Observed, now: Fitted, prior: FloatArray, model: Parameters) -> Fitted:
    """One step, under this covariance of the flaws in one row."""
    links, epochs, arrays, _, worths, chain = observed
    poses, flaws = now.states[epochs, :POSE].T, now.flaws[arrays].T
    geometry = flawed(links.geometry, flaws)
    geometry = geometry._replace(places_m=geometry.places_m - poses[:OFFSET])
    seen = sight(geometry, np.zeros((POSE, 1)))
    by_flaws = flaw_slopes(geometry, seen, links.is_line)
    biases = np.einsum("fql,fl->ql", by_flaws[ADDED, ..., 0], flaws[ADDED])
    biases[RANGE] += poses[OFFSET]
    links = links._replace(geometry=geometry, values=links.values - biases[:, None])
    weighed = weigh(links, seen, now.added[:, arrays, None], np.array(False), model)

    # Each link's information and pull, over its pose and those of its array's flaws that tell.
    telling = np.flatnonzero(np.any(by_flaws[..., 0] * links.measured, axis=(1, 2)))
    jacobians = np.concatenate([slopes(geometry, seen), by_flaws[telling]])[..., 0].T
    weights, scores = (worths[epochs] * each[..., 0] for each in (weighed.weights, weighed.scores))
    own = (jacobians * weights.T[..., None]).mT @ jacobians
    pulls = np.einsum("lqi,ql->li", jacobians, scores)
    pulls += np.einsum("lij,jl->li", own, np.vstack([poses, flaws[telling]]))

    count, kinds = len(now.states), len(telling)
    of_states = np.zeros((count, STATE, STATE))
    of_states[:, :POSE, :POSE] = _summed(own[:, :POSE, :POSE], epochs, count)
    shared = np.zeros((count, STATE, len(now.flaws) * kinds + 1))
    shared[:, :POSE, -1] = _summed(pulls[:, :POSE], epochs, count)
    columns = kinds * arrays[:, None] + np.arange(kinds)
    shared[epochs[:, None], :POSE, columns] = own[:, POSE:, :POSE]
    responses = solve(chain, of_states, shared).means
    explained = np.tensordot(shared[:, :POSE, :-1], responses[:, :POSE], ((0, 1), (0, 1)))

    told = (FLAWS * np.arange(len(now.flaws))[:, None] + telling).ravel()
    information, pull = np.zeros((now.flaws.size,) * 2), np.zeros(now.flaws.size)
    of_arrays = block_diag(*_summed(own[:, POSE:, POSE:], arrays, len(now.flaws)))
    information[np.ix_(told, told)] = of_arrays - explained[:, :-1]
    pull[told] = _summed(pulls[:, POSE:], arrays, len(now.flaws)).ravel() - explained[:, -1]
    # (prior^-1 + information)^-1 pull, solved over the flaws that tell alone.
    inner = np.eye(told.size) + information[np.ix_(told, told)] @ prior[np.ix_(told, told)]
    found = prior[:, told] @ np.linalg.solve(inner, pull[told])

    best = weighed.chances[:-1, :, 0].argmax(axis=0), np.arange(len(arrays))
    errors = np.where(links.measured, links.values[:, *best] - seen[-1][..., 0], np.nan)
    added = _added(observed, errors, links.variances[:, *best], len(now.flaws), model)
    states = responses @ np.append(-found[told], 1)
    return Fitted(states, found.reshape(-1, FLAWS), added, information, pull)


def _summed(values: FloatArray, groups: IntArray, count: int) -> FloatArray:
    """Values (link, ...) by each link's group, shape (group, ...)."""
    members = csr_array(
        (np.ones(len(groups)), (groups, np.arange(len(groups)))), (count, len(groups))
    )
    return np.reshape(members @ values.reshape(len(groups), -1), (count, *values.shape[1:]))


def link_sigmas(observed: Observed, fit: Fitted) -> FloatArray:
    """Of each array's typical link, shape (quantity, array)."""
    return np.asarray(np.sqrt(observed.links.typical[:, None] + fit.added))


def _added(
    observed: Observed, errors: FloatArray, variances: FloatArray, arrays: int, model: Parameters
) -> FloatArray:
    """From each link's errors and stated variances (quantity, link). An array that is far from
    its stated place gets large ones, so its links still draw it on."""
    table = np.full((2, len(errors), len(observed.worths), arrays), np.nan)
    table[..., observed.epochs, observed.arrays] = errors, np.sqrt(variances)
    return np.square([extra_sigmas(*each, model) for each in zip(table[0], table[1], strict=True)])
