"""A fix from eight APs' reports of a walk, beside SciPy's fit and Stone Soup's particle filter."""

import math
from datetime import datetime, timedelta
from functools import partial

import numba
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
from rfloc.pipeline.cpu import CpuPipeline
from rfloc.positioning.evidence import evidence_of
from rfloc.positioning.likelihood import likelihoods
from rfloc.positioning.locator import REPORTED
from rfloc.positioning.search import common_offset_m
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
        (5, 10),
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
    cpu = CpuPipeline(site)

    def step(heard):
        fix = cpu.process_links(*heard)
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


@numba.njit(fastmath=True)
def _weigh(evidence, corners, centre, steps):
    centre[3] = common_offset_m(evidence, centre[0], centre[1], centre[2])
    return likelihoods(evidence, corners, centre, steps, 0.0)


class OurLikelihood:
    """As a measurement model of Stone Soup's. It runs the same compiled code as the locator."""

    def __init__(self, site, links, offsets_m):
        self._corners, self._offsets_m = np.array(site.area.corners_m, float), offsets_m
        self._evidence = evidence_of(
            [(site.ap(link.ap), link) for link in links], site.signal.carrier_hz
        )

    def logpdf(self, _, particles):
        places_m = np.asarray(particles.state_vector[::2], float)
        centre_m, steps = places_m.mean(axis=1), np.zeros((4, PARTICLES), np.float32)
        steps[:2], steps[3] = places_m - centre_m[:, None], self._offsets_m
        centre = np.array([*centre_m, HEIGHT_M, 0.0])
        links, floor = _weigh(self._evidence, self._corners, centre, steps)
        return REPORTED.fresh * np.log(links + 1e-300) + np.log(floor)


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
