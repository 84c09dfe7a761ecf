"""A Kalman tracker for one UE, over its ranges and angles.

The update is the robust fit itself, with the prediction as its prior: an iterated extended
Kalman filter with a heavy-tailed loss. The gate compares how well the epoch is explained with
the prediction and without it, so one bad epoch is coasted over and a real jump restarts the track.
"""

import math
from typing import NamedTuple

import numpy as np

from rfloc.base.kernels import cholesky, inverse_column, kernel
from rfloc.base.units import FloatArray
from rfloc.positioning.links import OFFSET, X, Y, Z
from rfloc.positioning.prior import Prior
from rfloc.positioning.robust import Solution, solve

VX, VY = 4, 5  # the state is the fit's four unknowns, then these

SPEED_SIGMA_M_PER_S = 1.5  # of a new track: a brisk walk
# (acceleration noise in m^2/s^3, least log Bayes factor): a stroll, and failing that a sharp turn.
MOTIONS = ((0.3, -1.0), (30.0, -3.0))
SPEED_STEP_M_PER_S = 3.0  # turning on one's heel. A track that needs more has jumped.
SETTLING_STEPS = 3  # until then, a new track's velocity is only a guess
BIAS_SIGMA_M = 0.3  # of a steady error in all ranges, before any is learnt
BIAS_WANDER_M2_PER_S = 1e-4
STRIKES = 2  # epochs that are coasted over; the next one that disagrees restarts the track
STALE_S = 2.0  # after so long, the prediction says nothing worth a wrong gate
SEARCHED_M2 = 500.0  # where a UE could have jumped to


class Tracked(NamedTuple):
    solution: Solution
    velocity_m_per_s: tuple[float, float]
    coasting: bool = False


class Tracker:
    """Give it one UE's epochs in time order.

    Args:
        steady_offset: Whether the ranges' common offset is a bias to learn, or new in each epoch.
    """

    def __init__(self, steady_offset: bool) -> None:
        self._steady_offset = steady_offset
        self._state: FloatArray = np.zeros(6)
        self._covariance: FloatArray = np.eye(6)
        self._covariance[OFFSET, OFFSET] = BIAS_SIGMA_M**2
        self._time_s = -math.inf
        self._strikes = self._steps = 0

    def is_live(self, time_s: float) -> bool:
        return 0 <= time_s - self._time_s <= STALE_S

    def step(self, time_s: float, table: FloatArray, prior: Prior, alone: Solution) -> Tracked:
        """Take in one epoch, given what `prior` made of it `alone`."""
        if not self.is_live(time_s):
            return self._restart(time_s, table, prior, alone)
        rest = math.sqrt(prior.information[Z, Z] * prior.information[OFFSET, OFFSET])
        evidence_alone = alone.log_evidence + math.log(rest * math.tau / SEARCHED_M2)
        for noise, gate in MOTIONS:
            state, covariance = self._predicted(time_s - self._time_s, noise, prior, alone)
            solution, evidence = self._update(state, covariance, table, prior, alone)
            after = _conditioned(state, covariance, solution.state, solution.covariance)
            if evidence - evidence_alone > gate and self._believable(after[0]):
                self._time_s, self._strikes, self._steps = time_s, 0, self._steps + 1
                self._state, self._covariance = after
                if noise > MOTIONS[0][0]:  # it may yet prove to be a small jump
                    solution = _covering(solution, alone)
                return Tracked(solution, self._velocity())

        self._strikes += 1
        if self._strikes > STRIKES:
            return self._restart(time_s, table, prior, alone)
        coasted = alone._replace(
            state=state[:4], covariance=covariance[:4, :4] + alone.covariance, rival_share=0.0
        )
        return Tracked(_covering(coasted, alone), self._velocity(), coasting=True)

    def _believable(self, state: FloatArray) -> bool:
        """Whether a body can change its velocity so, or the old velocity was only a guess."""
        new, old = state[VX:].tolist(), self._velocity()
        slowing = math.hypot(*new) < math.hypot(*old)
        return self._steps < SETTLING_STEPS or slowing or math.dist(new, old) < SPEED_STEP_M_PER_S

    def _restart(self, time_s: float, table: FloatArray, prior: Prior, alone: Solution) -> Tracked:
        """Start from this epoch. A bias that was learnt is kept."""
        state, covariance = self._predicted(0.0, 0.0, prior, alone)
        state[[X, Y, VX, VY]] = *alone.state[:2], 0.0, 0.0
        variances = [
            SEARCHED_M2,
            SEARCHED_M2,
            *covariance.diagonal()[2:4],
            *[SPEED_SIGMA_M_PER_S**2] * 2,
        ]
        covariance = np.diag(variances)
        solution, _ = self._update(state, covariance, table, prior, alone)
        self._state, self._covariance = _conditioned(
            state, covariance, solution.state, solution.covariance
        )
        self._time_s, self._strikes, self._steps = time_s, 0, 0
        return Tracked(solution, self._velocity())

    def _predicted(
        self, step_s: float, noise: float, prior: Prior, alone: Solution
    ) -> tuple[FloatArray, FloatArray]:
        state, covariance = _predict(self._state, self._covariance, step_s, noise)
        _forget(state, covariance, Z, prior.mean[Z], 1 / prior.information[Z, Z])
        if not self._steady_offset:
            _forget(
                state,
                covariance,
                OFFSET,
                alone.state[OFFSET],
                1 / prior.information[OFFSET, OFFSET],
            )
        return state, covariance

    @staticmethod
    def _update(
        state: FloatArray, covariance: FloatArray, table: FloatArray, prior: Prior, alone: Solution
    ) -> tuple[Solution, float]:
        """The fit under a prediction, and its log-evidence."""
        information, log_constant = _information(covariance)
        predicted = Prior(state[:4], information, prior.area, prior.scale_width)
        solution = solve(table, predicted, np.array([state[:4], alone.state]), 0.0)
        return solution, solution.log_evidence + log_constant

    def _velocity(self) -> tuple[float, float]:
        return float(self._state[VX]), float(self._state[VY])


def _covering(solution: Solution, other: Solution) -> Solution:
    """Either may be right, so the covariance covers both."""
    apart = other.state - solution.state
    return solution._replace(covariance=solution.covariance + np.outer(apart, apart) / 2)


@kernel
def _predict(
    state: FloatArray, covariance: FloatArray, step_s: float, noise: float
) -> tuple[FloatArray, FloatArray]:
    """Constant velocity, disturbed by white acceleration."""
    moved, spread = state.copy(), covariance.copy()
    for place, speed in ((X, VX), (Y, VY)):
        moved[place] += step_s * moved[speed]
        for i in range(6):
            spread[place, i] += step_s * spread[speed, i]
        for i in range(6):
            spread[i, place] += step_s * spread[i, speed]
        spread[place, place] += noise * step_s**3 / 3
        spread[place, speed] += noise * step_s**2 / 2
        spread[speed, place] += noise * step_s**2 / 2
        spread[speed, speed] += noise * step_s
    spread[OFFSET, OFFSET] += BIAS_WANDER_M2_PER_S * step_s
    return moved, spread


def _forget(
    state: FloatArray, covariance: FloatArray, index: int, mean: float, variance: float
) -> None:
    covariance[index] = covariance[:, index] = 0.0
    state[index], covariance[index, index] = mean, variance


@kernel
def _information(covariance: FloatArray) -> tuple[FloatArray, float]:
    """The inverse of the fit's part of the covariance, and half its log-determinant."""
    information, log_constant = np.zeros((4, 4)), 0.0
    for i in range(4):
        for j in range(4):
            information[i, j] = covariance[i, j]
    lower = cholesky(information)
    for i in range(4):
        column = inverse_column(lower, i)
        for j in range(4):
            information[i, j] = column[j]
        log_constant -= math.log(lower[i, i])
    return information, log_constant


def _conditioned(
    state: FloatArray, covariance: FloatArray, fitted: FloatArray, fitted_covariance: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The whole state, once its first four parts are known to be `fitted`."""
    gain = covariance[:, :4] @ _information(covariance)[0]
    change = gain @ (fitted_covariance - covariance[:4, :4]) @ gain.T
    return state + gain @ (fitted - state[:4]), covariance + (change + change.T) / 2
