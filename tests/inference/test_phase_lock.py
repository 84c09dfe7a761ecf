"""The phase track, on gains and fixes from ranges that are made from geometry."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import approx_fprime

from rfloc.inference.phase_lock import PhaseLock
from rfloc.inference.rival_locks import RivalLocks
from rfloc.inference.steering import Steered
from rfloc.inference.velocity_search import STEPS, VelocitySearch
from rfloc.model.parameters import Parameters
from rfloc.model.phase import DRIFTS, ECHOES, LENGTHS, moved
from rfloc.records.fix import ELLIPSE_95, Fix
from tests.corridor import ANTENNAS_M, WAVENUMBER, errors_m, locked, route_m, stripes

MODEL, UE = Parameters(), stripes().ues[0]
TIMES_S = np.arange(900) / 100
BIAS_M = 0.25, -0.3  # of every fix from ranges
RANGED_M = np.hypot(*BIAS_M)


def heard(gains, per_radio=4):
    return {
        str(k): Steered(gain, ANTENNAS_M[k], (0.01,) * 3, k // per_radio)
        for k, gain in enumerate(gains)
        if gain
    }


def followed(
    times_s=TIMES_S,
    places_m=None,
    spoil=lambda gains: None,
    kind=RivalLocks,
    start_m=0.0,
    per_radio=4,
):
    """The fixes, their errors and squared sigmas. The antennas' places are 1 cm off."""
    rng, lock = np.random.default_rng(0), kind(UE, MODEL)
    places_m = route_m(times_s) if places_m is None else places_m
    lengths_m = np.linalg.norm(places_m[:, None] - rng.normal(ANTENNAS_M, 0.01), axis=2)
    gains = np.exp(-1j * WAVENUMBER * lengths_m) + 0.2 * rng.normal(size=(len(times_s), 8, 2)) @ [
        1,
        1j,
    ]
    gains *= np.exp(2j * np.pi * (rng.random((len(times_s), 1)) + rng.random(8)))
    spoil(gains)
    fixes = [
        lock.follow(
            Fix(
                time_s,
                "ue0",
                *(place_m[:2] + BIAS_M + start_m * (time_s < 0.3)),
                1.3,
                ((0.09, 0), (0, 0.16)),
                (),
                (0, 0),
            ),
            heard(own, per_radio),
            WAVENUMBER,
        )
        for time_s, place_m, own in zip(times_s, places_m, gains, strict=True)
    ]
    return fixes, *errors_m(fixes, places_m)


@settings(derandomize=True, deadline=None, max_examples=20)
@given(st.integers(0, 1000))
def test_the_transition_is_the_derivative_of_the_step(seed):
    rng = np.random.default_rng(seed)
    state = np.concatenate([[6, 1, 1.3], rng.normal(size=3), 0.01 * rng.normal(size=18)])
    state[ECHOES] = 0  # how fast an echo fades is left out of F

    def step(state):
        return moved(state, state[3:6], ANTENNAS_M[:3], np.ones(3), 0.05, WAVENUMBER, MODEL)

    slopes = approx_fprime(state, lambda state: step(state).state, 1e-7)
    np.testing.assert_allclose(step(state).transition, slopes, atol=1e-5)
    ends_m = np.array([state[:3], state[:3] + 0.05 * state[3:6]])[:, None]
    before_m, after_m = np.linalg.norm(
        ends_m - ANTENNAS_M[:3] - state[6:].reshape(3, 6)[:, 3:], axis=2
    )
    longer_m = after_m - before_m + 0.05 * state[DRIFTS]
    np.testing.assert_allclose((step(state).state - state)[LENGTHS], longer_m, atol=1e-9)


@pytest.mark.parametrize("velocity", [(1.2, 0.0), (-1.9, 0.5), (0.0, -0.8)])
def test_the_steps_of_the_phases_give_the_velocity(velocity):
    search, place_m = VelocitySearch(MODEL), np.array([5, 1.2, 1.3])
    for step in range(STEPS + 1):
        assert search.velocity(np.zeros(2)) is None
        lengths_m = np.linalg.norm(
            place_m + np.append(velocity, 0) * step / 100 - ANTENNAS_M, axis=1
        )
        search.add(
            heard(np.exp(1j * (step**2 - WAVENUMBER * lengths_m))), place_m, WAVENUMBER, 0.01
        )
    found, sigma = search.velocity(np.zeros(2))
    np.testing.assert_allclose(found, velocity, atol=sigma)


@pytest.mark.parametrize("every", [1, 3], ids=["100 Hz", "33 Hz"])
def test_a_walk_is_placed_to_centimetres_although_the_ranges_are_biased(every):
    fixes, errors, squared = followed(TIMES_S[::every])
    settled = TIMES_S[::every] > 4
    assert not locked(fixes)[0]
    assert locked(fixes)[settled].all()
    assert errors[settled].max() < 0.04
    assert np.mean(squared < ELLIPSE_95) > 0.95


def test_a_ue_that_has_never_moved_gains_nothing_and_claims_nothing():
    times_s = np.arange(2000) / 100
    fixes, errors, _ = followed(times_s, np.tile([5, 1.2, 1.3], (times_s.size, 1)))
    assert not locked(fixes).any()
    np.testing.assert_allclose(errors, RANGED_M)


def test_a_ue_that_stops_keeps_its_lock_and_does_not_drift():
    times_s = np.arange(3000) / 100
    walked_s = np.where(times_s < 4, times_s, 4 + 0.5 * np.tanh((times_s - 4) / 0.5))
    fixes, errors, _ = followed(times_s, route_m(walked_s))
    assert locked(fixes)[500:].all()
    assert errors[500:].max() < 0.025


def turned(where, seed=1):
    def spoil(gains):
        gains[where] *= np.exp(
            2j * np.pi * np.random.default_rng(seed).random(gains[where].shape[1])
        )

    return spoil


def loose(where):
    def spoil(gains):
        gains[where] *= np.exp(2j * np.pi * np.random.default_rng(1).random((len(gains[where]), 1)))

    return spoil


def drifting(hz, since):
    def spoil(gains):
        gains[since:, 4:] *= np.exp(2j * np.pi * hz * TIMES_S[: -since or None, None])

    return spoil


def jammed(gains):
    gains[400:500] = 0


@pytest.mark.parametrize(
    ("spoil", "ends_locked"),
    [
        (turned(np.s_[400:, 2:3]), True),
        (turned(np.s_[400:, 4:]), True),
        (jammed, True),
        (loose(np.s_[400:, 4:]), False),
        (loose(np.s_[:, 4:]), False),
    ],
    ids=["a slip", "a restart", "a jammed second", "a lost reference", "never locked"],
)
def test_no_fault_makes_a_fix_worse_than_without_phases(spoil, ends_locked):
    fixes, errors, squared = followed(spoil=spoil)
    assert errors.max() <= RANGED_M + 1e-9
    assert np.mean(squared[400:] < ELLIPSE_95) > 0.9
    assert locked(fixes)[-1] == ends_locked
    assert (errors[-1] < RANGED_M / 4) == ends_locked


@pytest.mark.parametrize("since", [0, 400])
@pytest.mark.parametrize("hz", [0.3, -1, 2, 5, -10, -14])
def test_a_radios_steady_drift_does_not_pass_for_motion(hz, since):
    fixes, errors, squared = followed(spoil=drifting(hz, since))
    assert errors.max() <= RANGED_M + 1e-9
    assert np.mean(squared[400:] < ELLIPSE_95) > 0.9
    if abs(hz) <= 1:
        assert locked(fixes)[-1]
        assert errors[-1] < 0.05


def test_ten_epochs_a_second_are_too_few_and_the_fixes_stay_as_they_are():
    fixes, errors, _ = followed(TIMES_S[::10])
    assert not locked(fixes).any()
    np.testing.assert_allclose(errors, RANGED_M)


def test_a_second_track_overtakes_one_that_started_far_off():
    """With a radio for each antenna. A stripe's drift gives the first track room to recover."""
    kinds = PhaseLock, RivalLocks
    lone, both = (followed(kind=kind, start_m=1.5, per_radio=1)[1][350:] for kind in kinds)
    assert lone.min() > 0.04 > both.max()
