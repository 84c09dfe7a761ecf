"""The CPU node's work, beside SciPy, FilterPy and Stone Soup; and how it grows with the site."""

from datetime import datetime, timedelta
from functools import partial

import numpy as np
from filterpy.kalman import ExtendedKalmanFilter
from rfloc.positioning.links import Reading, table_of
from rfloc.positioning.robust import solve
from scipy.optimize import least_squares
from stonesoup.base import Property
from stonesoup.models.measurement.nonlinear import NonLinearGaussianMeasurement
from stonesoup.models.transition import linear
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.types.detection import Detection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.state import GaussianState
from stonesoup.updater.kalman import ExtendedKalmanUpdater

from bench.figure import Figure, race, us
from bench.synthetic import Geometry
from rfloc.pipeline.cpu import CpuPipeline
from rfloc.positioning.locator import REPORTED, RobustLocator
from rfloc.positioning.search import coarse_search
from rfloc.positioning.tracker import Tracker
from rfloc.site.schema import Ap, Area
from tests.sites import corridor

SITE = corridor(mode="shared")
APS_M, AXES = (
    np.array(each) for each in zip(*((ap.position_m, ap.axis()) for ap in SITE.aps), strict=True)
)
SIGMAS = np.repeat([0.1, 0.02], 8)  # of ranges, then cosines
TIMES_S = np.arange(200) / 10
WALK_M = np.column_stack([3 + 1.2 * TIMES_S, 5 + 2 * np.sin(TIMES_S / 2)])


def expected(place_m):
    towards_m = np.array([place_m[0], place_m[1], 1.5]) - APS_M
    ranges_m = np.linalg.norm(towards_m, axis=1)
    return np.concatenate([ranges_m, np.sum(towards_m * AXES, axis=1) / ranges_m])


def slopes(place_m):
    towards_m = np.array([place_m[0], place_m[1], 1.5]) - APS_M
    ranges_m = np.linalg.norm(towards_m, axis=1, keepdims=True)
    units = towards_m / ranges_m
    turns = (AXES - np.sum(units * AXES, axis=1, keepdims=True) * units) / ranges_m
    return np.concatenate([units, turns])[:, :2]


def measurements():
    """A walk, with one path in each epoch blocked."""
    rng = np.random.default_rng(0)
    seen = np.array([expected(place) for place in WALK_M]) + rng.normal(
        0, SIGMAS, (len(WALK_M), 16)
    )
    seen[range(len(seen)), rng.integers(8, size=len(seen))] += rng.uniform(1, 5, len(seen))
    return seen


def readings(seen):
    return [
        Reading(
            n,
            1.0,
            *APS_M[n].tolist(),
            float(seen[n]),
            0.1,
            *AXES[n, :2].tolist(),
            float(seen[8 + n]),
            0.02,
        )
        for n in range(8)
    ]


def fix_and_track():
    seen, ids = measurements(), [ap.id for ap in SITE.aps]
    epochs = [readings(each) for each in seen]
    locator = RobustLocator(SITE, SITE.ues[0], False, REPORTED)
    prior, tables = locator._prior, [table_of(each) for each in epochs]
    alone = [solve(table, prior, *coarse_search(table, prior.area, 1.5, False)) for table in tables]

    def scipy_fit(each):
        return least_squares(
            lambda at: (expected(at) - each) / SIGMAS,
            (15.0, 5.0),
            lambda at: slopes(at) / SIGMAS[:, None],
            loss="soft_l1",
        )

    def tracker_steps():
        tracker = Tracker(steady_offset=True)
        steps = zip(TIMES_S.tolist(), tables, alone, strict=True)
        return [
            partial(tracker.step, time_s, table, prior, solution)
            for time_s, table, solution in steps
        ]

    fix_s, scipy_s, step_s, filterpy_s, stone_soup_s = race(
        lambda: [partial(locator.locate, 0.0, ids, each) for each in epochs],
        lambda: [partial(scipy_fit, each) for each in seen],
        tracker_steps,
        partial(filterpy_steps, seen),
        partial(stone_soup_steps, seen),
    )
    ours = f"{us(fix_s)}, {scipy_s / fix_s:.1f} times faster"
    yield Figure(
        "fix from 8 APs",
        ours,
        f"least_squares: {us(scipy_s)}",
        "3 times faster",
        3 * fix_s <= scipy_s,
    )
    peers = f"FilterPy {us(filterpy_s)}, Stone Soup {us(stone_soup_s)}"
    holds = step_s <= max(min(filterpy_s, stone_soup_s) / 5, fix_s)
    yield Figure("tracker step", us(step_s), peers, "5 times faster, or within a fix", holds)


def filterpy_steps(seen):
    ekf = ExtendedKalmanFilter(4, 16)
    ekf.x, ekf.F, ekf.R = (
        np.append(WALK_M[0], (0, 0)),
        np.eye(4) + 0.1 * np.eye(4, k=2),
        np.diag(SIGMAS**2),
    )
    ekf.Q = 0.3 * np.kron([[1e-3 / 3, 1e-2 / 2], [1e-2 / 2, 0.1]], np.eye(2))

    def step(each):
        ekf.predict()
        ekf.update(each, lambda state: np.hstack([slopes(state), np.zeros((16, 2))]), expected)

    return [partial(step, each) for each in seen]


class RangesAndCosines(NonLinearGaussianMeasurement):
    ndim_meas: int = Property(default=16)

    def function(self, state, noise=False, **_):
        return expected(state.state_vector[::2, 0])[:, None]

    def jacobian(self, state, **_):
        return np.kron(slopes(state.state_vector[::2, 0]), [1, 0])


def stone_soup_steps(seen):
    model = RangesAndCosines(ndim_state=4, mapping=(0, 2), noise_covar=np.diag(SIGMAS**2))
    motion = linear.CombinedLinearGaussianTransitionModel([linear.ConstantVelocity(0.3)] * 2)
    predictor, updater = KalmanPredictor(motion), ExtendedKalmanUpdater(model)
    track = [GaussianState([WALK_M[0, 0], 0, WALK_M[0, 1], 0], np.eye(4), datetime(2026, 1, 1))]

    def step(each):
        at = track[0].timestamp + timedelta(seconds=0.1)
        detection = Detection(each, timestamp=at, measurement_model=model)
        track[0] = updater.update(
            SingleHypothesis(predictor.predict(track[0], timestamp=at), detection)
        )

    return [partial(step, each) for each in seen]


def growth():
    """Whole epochs, with the tracker, from two rows of APs. Every AP hears every UE."""

    def epochs(aps=16, width_m=10.0, ues=10):
        length_m = 5.0 * (aps - 2)
        rows = tuple(
            Ap(
                id=f"ap{n}",
                position_m=(10.0 * (n // 2), width_m * (n % 2), 3.0),
                facing_deg=90.0,
                antennas=2,
            )
            for n in range(aps)
        )
        site = corridor(mode="shared", ues=ues, aps=rows, area=Area((0, length_m), (0, width_m)))
        places_m = np.random.default_rng(0).uniform(0, (length_m, width_m), (ues, 2)).tolist()
        geometry = Geometry(site, {f"ue{n}": (*place, 1.5) for n, place in enumerate(places_m)})
        batches = [geometry.epoch(n * 10**8) for n in range(20)]

        def calls():
            cpu = CpuPipeline(site)
            return [partial(cpu.process, each) for each in batches]

        return calls

    times_s = race(epochs(), epochs(aps=160), epochs(width_m=100.0), epochs(ues=100))
    base_s, *larger_s = np.divide(times_s, (10, 10, 10, 100))
    for what, each_s in zip(("APs", "area", "UEs"), larger_s, strict=True):
        ours = f"{us(each_s)} a fix, {each_s / base_s:.2f} times"
        yield Figure(
            f"ten times the {what}",
            ours,
            f"16 APs, 10 UEs: {us(base_s)}",
            "1.5 times",
            each_s <= 1.5 * base_s,
        )
