"""A fix from eight APs' reports of a walk, beside SciPy's fit and Stone Soup's particle filter."""

import math
from datetime import datetime, timedelta
from functools import partial

import numpy as np
from scipy.optimize import least_squares
from stonesoup.models.transition import linear
from stonesoup.predictor.particle import ParticlePredictor
from stonesoup.resampler.particle import ESSResampler
from stonesoup.types.array import StateVectors
from stonesoup.types.detection import Detection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.state import ParticleState
from stonesoup.updater.particle import ParticleUpdater

from bench.building import walk
from bench.figure import Figure, race, us
from rfloc.base.units import LIGHT_M_PER_S
from rfloc.inference.search import common_offsets_m
from rfloc.inference.tabulation import Tabulator
from rfloc.model import outline
from rfloc.model.geometry import sight
from rfloc.model.link import weigh
from rfloc.model.motion import fresh_share
from rfloc.pipeline.locators import Locators
from rfloc.records.fix import Fix
from rfloc.records.link import UNTIMED

HEIGHT_M = 1.5
PARTICLES = 2500
ACCELERATION_M2_PER_S3 = 1.0
OFFSET_SIGMA_M = 0.7  # of the particles' common offsets, about the one that the ranges suggest


def tracked_fix():
    site, epochs = walk()
    methods = [partial(each, site, epochs) for each in (ours, scipy_fits, particle_filter)]
    errors = [_p90_m(method(), epochs) for method in methods]
    ours_s, *peers_s = race(*methods, rounds=3)
    for name, peer_s, error_m, least in zip(
        ("SciPy's soft-L1 fit", "Stone Soup's particle filter"),
        peers_s,
        errors[1:],
        (5, 4),
        strict=True,
    ):
        yield Figure(
            "a tracked fix from 8 APs",
            f"{us(ours_s)}, {peer_s / ours_s:.1f} times faster; errs {errors[0]:.2f} m",
            f"{name}: {us(peer_s)}; errs {error_m:.2f} m",
            f"{least} times faster",
            least * ours_s <= peer_s,
        )


def _p90_m(calls, epochs):
    errors_m = [math.dist(call(), at[:2]) for call, (_, at) in zip(calls, epochs, strict=True)]
    return np.quantile(errors_m, 0.9, method="inverted_cdf")


def ours(site, epochs):
    locators = Locators(site)

    def step(heard):
        fix = locators.locate(heard)
        return (fix.x_m, fix.y_m) if isinstance(fix, Fix) else (math.inf, math.inf)

    return [partial(step, heard) for heard, _ in epochs]


def scipy_fits(site, epochs):
    """Each link's likeliest range and angle, with an exact Jacobian, from the floor's middle."""
    start = np.array([np.mean(site.area.x_m), np.mean(site.area.y_m), 0.0])

    def fit(aps_m, axes, seen, weights):
        def sight(at):
            towards_m = np.array([at[0], at[1], HEIGHT_M]) - aps_m
            ranges_m = np.linalg.norm(towards_m, axis=1, keepdims=True)
            units = towards_m / ranges_m
            return ranges_m, units, np.sum(units * axes, axis=1, keepdims=True)

        def errors(at):
            ranges_m, _, cosines = sight(at)
            return (np.concatenate([ranges_m + at[2], cosines])[:, 0] - seen) * weights

        def slopes(at):
            ranges_m, units, cosines = sight(at)
            rows = np.concatenate([units, (axes - cosines * units) / ranges_m])
            rows[:, 2] = np.arange(len(rows)) < len(units)
            return rows * weights[:, None]

        return least_squares(errors, start, slopes, loss="soft_l1").x[:2]

    return [partial(fit, *_measurements(site, heard.links)) for heard, _ in epochs]


def _measurements(site, links):
    aps, firsts = [site.ap(link.ap) for link in links], [link.report.paths[0] for link in links]
    timed = np.array([link.clock_variance_s2 != UNTIMED for link in links])
    ranges_m = LIGHT_M_PER_S * np.array([path.delay_s for path in firsts])
    ranges_m = timed * (ranges_m - np.median(ranges_m[timed]))
    per_m = [
        (path.delay_sigma_s**2 + link.clock_variance_s2) ** -0.5 / LIGHT_M_PER_S
        for path, link in zip(firsts, links, strict=True)
    ]
    return (
        np.array([ap.position_m for ap in aps]),
        np.array([ap.axis(link.turn_deg) for ap, link in zip(aps, links, strict=True)]),
        np.array([*ranges_m, *(path.cosine or 0.0 for path in firsts)]),
        np.array([*per_m, *((path.cosine is not None) / path.cosine_sigma for path in firsts)]),
    )


class OurLikelihood:
    """As a measurement model of Stone Soup's: the link model, in NumPy."""

    def __init__(self, site, links, offsets_m):
        self._site, self._offsets_m = site, offsets_m
        self._links = Tabulator(site).measurements(links, np.zeros(3))

    def logpdf(self, _, particles):
        places_m, model = np.asarray(particles.state_vector[::2], float), self._site.model
        poses = np.vstack([places_m, np.full(PARTICLES, HEIGHT_M), self._offsets_m])
        poses[3] += common_offsets_m(self._links, poses.mean(axis=1)[None])
        seen, clear = sight(self._links.geometry, poses), np.array(False)
        logs = weigh(self._links, seen, np.zeros((1, 1, 1)), clear, model).log_likelihoods
        on_floor = outline.inside(self._site.area.faces, places_m.T)
        return fresh_share(0.1, model) * logs.sum(axis=0) + np.log(on_floor + 1e-3)


def particle_filter(site, epochs):
    """It starts at the true place, and is spared tabulating the reports."""
    rng = np.random.default_rng(0)
    np.random.seed(0)  # noqa: NPY002  # Stone Soup draws from it
    moving = [linear.ConstantVelocity(ACCELERATION_M2_PER_S3)] * 2
    predictor = ParticlePredictor(linear.CombinedLinearGaussianTransitionModel(moving))
    updater = ParticleUpdater(None, resampler=ESSResampler())
    x_m, y_m, _ = epochs[0][1]
    state = ParticleState(
        StateVectors(rng.normal([[x_m], [0], [y_m], [0]], 1.0, (4, PARTICLES))),
        log_weight=np.full(PARTICLES, -math.log(PARTICLES)),
        timestamp=datetime(2026, 1, 1),
    )

    def step(model):
        nonlocal state
        at = state.timestamp + timedelta(seconds=0.1)
        detection = Detection([0.0], timestamp=at, measurement_model=model)
        state = updater.update(SingleHypothesis(predictor.predict(state, timestamp=at), detection))
        return np.asarray(state.state_vector[::2]) @ np.exp(state.log_weight)

    return [
        partial(step, OurLikelihood(site, heard.links, rng.normal(0, OFFSET_SIGMA_M, PARTICLES)))
        for heard, _ in epochs
    ]
