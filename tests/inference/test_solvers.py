"""The fast solvers against the grid, Kalman's equations, and each other."""

import numpy as np
import pytest
from msgspec.structs import replace
from numpy.testing import assert_allclose
from scipy.constants import c

from rfloc.inference import compiled_phase, fastest, phase_filter, step, update
from rfloc.inference.compiled_step import compiled_step
from rfloc.inference.error_scale import ErrorScale
from rfloc.inference.filter import Belief, advance
from rfloc.inference.gaussians import halved, moments, predicted, reduced
from rfloc.inference.problem import problem_of
from rfloc.inference.specimen import phase_specimen, specimen
from rfloc.inference.tabulation import Tabulator
from rfloc.model.motion import motion
from rfloc.model.parameters import Parameters
from rfloc.records.link import Link
from rfloc.records.report import Path, Report
from rfloc.site.schema import Ap
from tests.inference.grid import grid_posterior
from tests.sites import BEND, corridor

HALL = corridor(mode="shared")
BENT = replace(
    HALL,
    area=BEND,
    aps=tuple(
        Ap(id=f"ap{n}", position_m=(x, y, 2.6), facing_deg=facing, antennas=2)
        for n, (x, y, facing) in enumerate(
            [(0, 1, 0), (7, 3, 270), (13, 0, 90), (20, 0, 135), (17, 8, 0), (20, 15, 250)]
        )
    ),
)
AS_STATED = ErrorScale.of(np.zeros((1, 2)), np.zeros(1))


@pytest.mark.parametrize("quantities", range(1, 5))
@pytest.mark.parametrize("seed", range(4))
def test_the_compiled_step_is_the_plain_one(seed, quantities):
    problem, *rest = specimen(seed, quantities)
    changed = Parameters(freedom=5, blocked_share=0.3, walled_share=0.5, detour_m=1, clearance=4)
    problem = problem._replace(model=changed) if seed > 1 else problem
    plain, compiled = step.step(problem, *rest), compiled_step(problem, *rest)
    for ours, theirs in zip([*compiled[0], *compiled[1:]], [*plain[0], *plain[1:]], strict=True):
        assert_allclose(ours, theirs, rtol=1e-7, atol=1e-9)


def test_an_edit_to_the_model_takes_effect_although_its_copy_is_compiled(monkeypatch, caplog):
    assert fastest.fastest_step.__wrapped__() is compiled_step
    monkeypatch.setattr("rfloc.model.link.site_errors", lambda far, _: (far, 0 * far))
    assert fastest.fastest_step.__wrapped__() is step.step
    assert "differs from its compiled copy" in caplog.text


@pytest.mark.parametrize("links", [1, 4, 16])
@pytest.mark.parametrize("seed", range(4))
def test_the_compiled_phase_steps_are_the_plain_ones(seed, links):
    gains = phase_specimen(seed, links)[1]
    model = Parameters(speed_m_per_s=9, drift_hz=3, bend_m=1) if seed > 1 else Parameters()
    step_s = 0.3 if seed % 2 else 0.01
    for name, given in (("predicted", (step_s, 2.0)), ("updated", (gains, step_s))):
        plain, compiled = (
            getattr(each, name)(phase_specimen(seed, links)[0], *given, model)
            for each in (phase_filter, compiled_phase)
        )
        for field in set(plain._fields) - {"ids"}:
            assert_allclose(getattr(compiled, field), getattr(plain, field), rtol=1e-7, atol=1e-12)


def test_so_does_an_edit_to_the_model_of_phases(monkeypatch):
    compiled = compiled_phase.predicted, compiled_phase.updated
    assert fastest.phase_steps.__wrapped__() == compiled
    monkeypatch.setattr("rfloc.model.phase.wander_variances", lambda far, _: 0.05 + 0 * far)
    assert fastest.phase_steps.__wrapped__() == (phase_filter.predicted, compiled[1])


def heard(site, place, sigma_m, rng):
    """Ranges and cosines, with a second peak each, and one range 5 m too long."""
    links = []
    for ap in site.aps:
        towards = np.subtract((*place, 1.5), ap.position_m)
        range_m = np.linalg.norm(towards) + rng.normal(0, sigma_m) + 5 * (ap.id == "ap2")
        cosine = towards @ ap.axis() / np.linalg.norm(towards) + rng.normal(0, sigma_m / 8)
        peaks = (range_m, cosine, 0.8), (range_m + 4, -cosine, 0.2)
        paths = tuple(Path(r / c, sigma_m / c, at, sigma_m / 8, weight) for r, at, weight in peaks)
        links.append(Link(ap.id, Report("ue0", 0, paths, 20)))
    return links


@pytest.mark.parametrize("free_offset", [False, True])
@pytest.mark.parametrize(
    ("site", "place", "sigma_m"),
    [(HALL, (12, 3), 0.1), (HALL, (25, 0.1), 0.6), (HALL, (1, 9), 0.3), (BENT, (18, 4), 0.3)],
)
def test_the_search_finds_the_grids_peak_and_its_width(site, place, sigma_m, free_offset):
    problem, rng = problem_of(site, site.ues[0], free_offset), np.random.default_rng(0)
    links = Tabulator(site).measurements(heard(site, place, sigma_m, rng), problem.origin_m)
    sides = sigma_m * np.mgrid[-3:3:41j, -3:3:41j].reshape(2, -1).T
    offsets_m = np.linspace(-2, 2, 13) * (sigma_m if free_offset else problem.mover.offset_m)
    places_m = sides + place - problem.origin_m[:2]
    grid = grid_posterior(problem, links, places_m, np.linspace(-0.2, 0.2, 3), offsets_m)

    tracks = advance(problem, Belief(scale=AS_STATED), links, 0.0).tracks
    apart = tracks.means[0, :2] - grid.likeliest_m
    assert tracks.chances()[0] > 0.98
    assert apart @ np.linalg.solve(grid.covariance_m2, apart) < 0.5**2
    # Heavy tails make the posterior wider than its peak. A fix's ellipse adds more than that.
    ratios = np.sqrt(np.diag(grid.covariance_m2) / np.diag(tracks.covariances[0])[:2])
    assert np.all((ratios > 0.9) & (ratios < 1.6))


def test_with_gaussian_errors_the_update_is_kalmans():
    model = Parameters(freedom=100, blocked_share=1e-9)
    problem = problem_of(replace(HALL, model=model), HALL.ues[0], False)
    towards = problem.origin_m - [ap.position_m for ap in HALL.aps]
    ranges_m, errors_m = np.linalg.norm(towards, axis=1), np.linspace(-0.02, 0.03, 8)
    links = [
        Link(ap.id, Report("ue0", 0, (Path(range_m / c, 0.05 / c),), 20))
        for ap, range_m in zip(HALL.aps, ranges_m + errors_m, strict=True)
    ]
    prior = specimen()[2].take([0])
    prior = prior._replace(means=0 * prior.means, covariances=1e-4 * prior.covariances)
    measured = Tabulator(HALL).measurements(links, problem.origin_m)
    found = update.update(problem, measured, prior, prior.means, np.zeros((1, 1)), 0.0).gaussians

    slopes, before = np.c_[towards / ranges_m[:, None], np.ones(8), np.zeros((8, 2))], prior[2][0]
    gain = before @ slopes.T @ np.linalg.inv(slopes @ before @ slopes.T + 0.05**2 * np.eye(8))
    assert_allclose(found.means[0], gain @ errors_m, atol=2e-4)
    after = before - gain @ slopes @ before
    assert_allclose(found.covariances[0], after, atol=0.01 * after.max())  # t is not quite Gaussian


def test_predicting_halving_and_merging_keep_the_moments():
    problem, _, gaussians, _ = specimen()
    mean, covariance = moments(gaussians, gaussians.chances())
    rng = np.random.default_rng(0)
    draws = np.vstack(
        [
            rng.multivariate_normal(*each, round(2e5 * chance))
            for chance, *each in zip(gaussians.chances(), *gaussians[1:], strict=True)
        ]
    )
    assert_allclose(covariance, np.cov(draws.T), atol=0.1)
    for same in (halved(gaussians), reduced(gaussians, 4)):
        assert len(same.means) != len(gaussians.means)
        assert_allclose(np.vstack(moments(same, same.chances())), np.vstack([mean, covariance]))

    transition, noise = moved = motion(0.3, 0.0, problem.mover, problem.model)
    later = predicted(gaussians, moved)
    assert later.log_total() == pytest.approx(gaussians.log_total())
    assert_allclose(later.means[-1], transition @ gaussians.means[-1])
    assert_allclose(later.covariances[-1], transition @ gaussians[2][-1] @ transition.T + noise)
