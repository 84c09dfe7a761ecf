"""The model's functions against SciPy's densities, numerical derivatives and simulation."""

import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import asdict
from numpy.testing import assert_allclose
from scipy import stats
from scipy.linalg import expm

from rfloc.inference.specimen import specimen
from rfloc.model import floor, motion, outline
from rfloc.model.echoes import echo_covariance
from rfloc.model.geometry import sight, slopes
from rfloc.model.link import weigh
from rfloc.model.parameters import SITE_KEYS, Parameters
from tests.sites import BEND

MODEL, MOVER = Parameters(), motion.Mover(0.1, 0.3)
BENT = floor.floor_of(BEND.corners_m)
ROOT = Path(__file__).parents[2]


def test_a_links_likelihood_is_the_stated_mixture():
    _, links, _, guesses = specimen()
    pose, walled = guesses.states[0, :4], guesses.walled[:, :1]
    seen = sight(links.geometry, pose[:, None])
    found = weigh(links, seen, np.zeros((1, 1, 1)), walled, MODEL).log_likelihoods[:, 0]
    for link, log_likelihood in enumerate(found):
        towards = pose[:3] - links.geometry.places_m[:, link]
        far_m, measured = np.linalg.norm(towards), links.measured[:, link]
        cosines = links.geometry.axes[..., link] @ towards / far_m
        side = cosines[0] ** 4 * links.is_line[link]
        errors = links.values[..., link].T - [far_m + pose[3] + links.late_m[link] * side, *cosines]
        grown_m = links.growth_m[link] * far_m / 10 * (1 + side) / 2
        sigmas = np.sqrt(links.variances[..., link].T + np.array([grown_m**2, 0, 0]))
        clear = links.shares[:, link] @ stats.t.pdf(errors, 3, 0, sigmas)[:, measured].prod(axis=1)
        short = np.hypot(sigmas[0], [0, MODEL.blocked_cosine, MODEL.blocked_cosine])
        long = np.hypot(short, [MODEL.detour_m, 0, 0])
        blocked = (
            stats.t.pdf(errors[0] / np.where(errors[0] > 0, long, short), 3) * 2 / (short + long)
        )
        share = MODEL.walled_share if walled[link] else MODEL.blocked_share
        expected = MODEL.nonsense + (1 - share) * clear + share * blocked[measured].prod()
        assert log_likelihood == pytest.approx(np.log(expected))


def test_slopes_and_scores_are_the_derivatives():
    _, links, _, guesses = specimen()
    links = links._replace(growth_m=0 * links.growth_m, late_m=0 * links.late_m)
    poses = guesses.states[0, :4, None] + 1e-7 * np.eye(4, 5)
    seen = sight(links.geometry, poses)
    weighed = weigh(links, seen, np.zeros((1, 1, 1)), np.array(False), MODEL)
    numerical = (seen.quantities[..., :4] - seen.quantities[..., 4:]).transpose(2, 0, 1) / 1e-7
    jacobian, logs = slopes(links.geometry, seen)[..., 4], weighed.log_likelihoods.sum(axis=0)
    assert_allclose(jacobian, numerical, atol=1e-5)
    gradient = np.sum(jacobian * weighed.scores[..., 4], axis=(1, 2))
    assert_allclose(gradient, (logs[:4] - logs[4]) / 1e-7, atol=1e-4)


def test_the_echoes_covariance_is_the_transform_of_their_profile():
    x_m, wavenumbers = np.arange(0.005, 200, 0.01), np.array([0.0, 0.1, 0.7])
    profile = np.exp(-x_m / 6) * (1 - np.exp(-x_m / MODEL.echo_rise_m))
    later = np.exp(-1j * np.outer(wavenumbers, x_m)) @ profile / profile.sum()
    expected = MODEL.echoes_at_once + (1 - MODEL.echoes_at_once) * later
    assert_allclose(echo_covariance(wavenumbers, 6.0, MODEL)[:, 0], expected, atol=1e-5)


@pytest.mark.parametrize("step_s", [1e-4, 0.01, 0.1, 3.0])
@pytest.mark.parametrize("speed", [0.0, 20.0])
def test_f_and_q_solve_the_differential_equation_over_any_step(step_s, speed):
    """By Van Loan's matrix exponential."""
    memories_s = [np.inf, np.inf, MODEL.height_memory_s, MODEL.bias_memory_s]
    rates = 1 / np.array([*memories_s, *[MODEL.velocity_memory_s] * 2])
    sigmas = np.array([0, 0, *MOVER, *[max(speed, MODEL.speed_m_per_s) * MODEL.unsteadiness] * 2])
    drift, spread = np.eye(6, k=4) - np.diag(rates), np.diag(2 * rates * sigmas**2)
    both = expm(step_s * np.block([[-drift, spread], [0 * drift, drift.T]]))
    transition, noise = motion.motion(step_s, speed, MOVER, MODEL)
    assert_allclose(transition, both[6:, 6:].T, atol=1e-12)
    assert_allclose(noise, both[6:, 6:].T @ both[:6, 6:], rtol=1e-5, atol=1e-18)


def test_the_epochs_that_a_track_averages_are_those_of_a_kalman_filter():
    transition, noise = motion.motion(0.1, 0.0, MOVER, MODEL)
    covariance, variance = np.eye(motion.STATE), 0.5**2 / motion.fresh_share(0.1, MODEL)
    for _ in range(300):
        covariance = transition @ covariance @ transition.T + noise
        covariance -= np.outer(covariance[0], covariance[0]) / (covariance[0, 0] + variance)
    assert motion.averaged_epochs(0.5, 0.1, MODEL) == pytest.approx(0.5**2 / covariance[0, 0])


@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.floats(-3, 23), st.floats(-3, 18))
def test_walls_push_a_place_onto_the_floor_and_leave_its_middle_alone(x_m, y_m):
    place = np.array([[x_m, y_m]])
    pushed = floor.push(BENT, place, floor.bounding_walls(BENT, place), 0.1, MODEL)
    apart_m = outline.wall_distance_m(BENT.corners_m, place)
    if not outline.inside(BENT.corners_m, place):
        moved = place + np.linalg.pinv(pushed.information[0]) @ pushed.gradients[0]
        assert outline.inside(BENT.corners_m, moved)
    elif apart_m > 0.1 * MODEL.clearance:
        assert pushed.log_priors == 0


@pytest.mark.parametrize(
    ("ap", "ue", "walled"),
    [((17, 10), (9, 1), True), ((20, 15), (19, 1), False), ((7, 3.05), (15, 1), False)],
)
def test_a_link_round_a_corner_goes_through_a_wall(ap, ue, walled):
    assert floor.walled(BENT, np.array([ap], float), np.array([ue], float)) == walled


def test_the_manual_gives_every_parameter_with_its_default_and_the_code_uses_each():
    rows = re.findall(
        r"^\| `(\w+)` \| ([-\d.e, ]+) \|", (ROOT / "docs/method.md").read_text(), re.M
    )
    listed = {name: [float(each) for each in values.split(",")] for name, values in rows}
    assert listed == {
        name: pytest.approx(np.ravel(v), rel=0.02) for name, v in asdict(MODEL).items()
    }
    assert all(f"`{key}`" in (ROOT / "docs/site-file.md").read_text() for key in SITE_KEYS)
    code = "".join(path.read_text() for path in ROOT.glob("rfloc/**/*.py"))
    assert [name for name in listed if f"model.{name}" not in code] == []
