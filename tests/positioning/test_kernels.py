"""Each compiled kernel against a plain NumPy or SciPy statement of the same maths."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from rfloc.base.kernels import cholesky, cholesky_solve, inverse_column
from rfloc.positioning import likelihood, tracker
from rfloc.positioning.aliases import cosine_aliases
from rfloc.positioning.links import Reading, table_of
from rfloc.positioning.prior import Prior
from rfloc.positioning.robust import solve
from rfloc.positioning.search import coarse_search

APS = np.array([(x, y, 3.0) for y in (0, 10) for x in (0, 10, 20, 30)])
PLACE = np.array([12.0, 3.0, 1.5])
AREA = np.array([(0.0, 30.0), (0.0, 10.0)])


def positive(size):
    root = np.random.default_rng(0).normal(size=(size, size))
    return root @ root.T + np.eye(size)


def predicted(state):
    distances = np.linalg.norm(state[:3] - APS, axis=1)
    return distances + state[3], (state[0] - APS[:, 0]) / distances


def measured(offset_m=0.0):
    rng = np.random.default_rng(0)
    ranges, cosines = predicted(np.append(PLACE, offset_m))
    ranges, cosines = (
        ranges + rng.normal(0, 0.1, 8) + np.eye(8)[2] * 5,
        cosines + rng.normal(0, 0.02, 8),
    )
    rows = [Reading(n, 1.0, *APS[n], ranges[n], 0.1, 1.0, 0.0, cosines[n], 0.02) for n in range(8)]
    return ranges, cosines, table_of(rows)


def log_likelihood(state, ranges, cosines):
    range_errors, cosine_errors = np.subtract((ranges, cosines), predicted(state))
    clear = stats.t.pdf(range_errors, 3, scale=0.1) * stats.t.pdf(cosine_errors, 3, scale=0.02)
    widths = np.where(range_errors > 0, 2.0, 0.1)
    detour = stats.cauchy.pdf(range_errors, scale=widths) * 2 * widths / 2.1
    return np.log(0.8 * clear + 0.2 * detour * stats.cauchy.pdf(cosine_errors, scale=0.27)).sum()


def test_the_linear_solver():
    matrix, vector = positive(7), np.arange(7.0)
    lower = cholesky(matrix)
    assert_allclose(lower, np.linalg.cholesky(matrix))
    assert_allclose(cholesky_solve(lower, vector), np.linalg.solve(matrix, vector))
    assert_allclose(inverse_column(lower, 2), np.linalg.inv(matrix)[2])


def test_the_likelihood_and_its_gradient():
    *data, table = measured()
    state, work = np.append(PLACE, 0) + 0.1, likelihood.workspace(8)
    value, _, _ = likelihood.evaluate(table, state, 1.0, 1.0, work)
    assert value == pytest.approx(log_likelihood(state, *data))
    assert_allclose(
        work.gradient, optimize.approx_fprime(state, log_likelihood, 1e-7, *data), rtol=1e-4
    )


@pytest.mark.parametrize("offset_m", [0.0, 40.0])
def test_search_and_fit_reach_the_posteriors_peak(offset_m):
    *data, table = measured(offset_m)
    mean, information = (
        np.array([15, 5, 1.5, 0.0]),
        np.diag([1e-8, 1e-8, 100, 1e-8 if offset_m else 1e4]),
    )
    starts, step_m = coarse_search(table, AREA, 1.5, bool(offset_m))
    assert np.linalg.norm(starts[0] - np.append(PLACE, offset_m)) < 1.5 * step_m

    def cost(state):
        return (state - mean) @ information @ (state - mean) / 2 - log_likelihood(state, *data)

    best = optimize.minimize(cost, np.append(PLACE, offset_m))
    solution = solve(table, Prior(mean, information, AREA, 0.01), starts, step_m)
    sigmas = np.sqrt(solution.covariance.diagonal())
    assert np.all(np.abs(solution.state - best.x) < 0.4 * sigmas)
    assert (solution.clear > 0.5).tolist() == [n != 2 for n in range(8)]


def test_the_trackers_prediction():
    state, covariance, step = np.arange(6.0), positive(6), 0.3
    motion = np.eye(6) + step * np.eye(6, k=4)
    noise = np.zeros((6, 6))
    noise[np.ix_([0, 1, 4, 5], [0, 1, 4, 5])] = 2 * np.kron(
        [[step**3 / 3, step**2 / 2], [step**2 / 2, step]], np.eye(2)
    )
    noise[3, 3] = tracker.BIAS_WANDER_M2_PER_S * step
    moved, spread = tracker._predict(state, covariance, step, 2.0)
    assert_allclose(moved, motion @ state)
    assert_allclose(spread, motion @ covariance @ motion.T + noise)


def test_the_trackers_update_is_kalmans():
    state, covariance, seen = np.arange(6.0), positive(6), np.eye(4, 6)
    gain = covariance @ seen.T @ np.linalg.inv(covariance[:4, :4] + np.eye(4))
    after, spread = state + gain @ (1 - state[:4]), covariance - gain @ seen @ covariance
    found = tracker._conditioned(state, covariance, after[:4], spread[:4, :4])
    assert_allclose(found[0], after)
    assert_allclose(found[1], spread)
    log_constant = -np.linalg.slogdet(covariance[:4, :4])[1] / 2
    assert tracker._information(covariance)[1] == pytest.approx(log_constant)


@pytest.mark.parametrize(("spacing", "lobes"), [(0.3, []), (0.5, [2]), (1.25, [0.8, 1.6])])
def test_aliases_are_the_grating_lobes(spacing, lobes):
    found = cosine_aliases(tuple(spacing * np.arange(4)), 1.0)
    assert sorted(found) == pytest.approx(sorted([0, *lobes, *np.negative(lobes)]), abs=1e-3)
