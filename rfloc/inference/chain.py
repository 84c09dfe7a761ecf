"""Solve a chain of linear Gaussian states: Kalman's filter, and Rauch-Tung-Striebel's smoother.

Each state is  F (the last) + noise,  and what was measured of it has the log-likelihood

    pull' state - state' information state / 2
"""

from typing import NamedTuple

import numpy as np

from rfloc.base.units import FloatArray


class Chain(NamedTuple):
    """F and Q, of shape (epoch, state, state). At a fresh start, F is 0 and Q the prior."""

    transitions: FloatArray
    noises: FloatArray


class Solved(NamedTuple):
    """Given all epochs.

    Attributes:
        means: Shape (epoch, state, pull).
        covariances: Shape (epoch, state, state).
        scores, curvatures: The evidence's slope by a shift of each epoch's noise, and minus its
            second derivative; shapes as above.
    """

    means: FloatArray
    covariances: FloatArray
    scores: FloatArray
    curvatures: FloatArray


def solve(chain: Chain, information: FloatArray, pulls: FloatArray) -> Solved:
    """For `information` (epoch, state, state), and each of several `pulls` (epoch, state, pull)."""
    means, covariances = np.zeros_like(pulls), np.zeros_like(information)
    expected, spreads, precisions = means.copy(), covariances.copy(), covariances.copy()
    for now, (transition, noise) in enumerate(zip(*chain, strict=True)):
        expected[now] = transition @ means[now - 1]
        spreads[now] = transition @ covariances[now - 1] @ transition.T + noise
        precisions[now] = np.linalg.inv(spreads[now])
        covariances[now] = np.linalg.inv(precisions[now] + information[now])
        means[now] = covariances[now] @ (precisions[now] @ expected[now] + pulls[now])

    gains = covariances[:-1] @ chain.transitions[1:].mT @ precisions[1:]
    for now, gain in reversed([*enumerate(gains)]):
        means[now] += gain @ (means[now + 1] - expected[now + 1])
        covariances[now] += gain @ (covariances[now + 1] - spreads[now + 1]) @ gain.T
    curvatures = precisions @ (spreads - covariances) @ precisions
    return Solved(means, covariances, precisions @ (means - expected), curvatures)
