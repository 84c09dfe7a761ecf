"""What the carrier's phase says, where the APs' carriers are locked. A link's complex gain is

    gain = direct * exp(-j k length + j common) + scatter

with the wavenumber k. `common` is the UE's oscillator, and is free in each epoch. The *length* is
the distance to the antenna plus a constant that nobody knows, so it tells how the distance changes:

    length += |p + v step - a| - |p - a| + drift step + wander

As the UE walks, the directions to the antennas turn, and only one place p fits all those changes.
The antenna's true place a is a little off the site file's, and is estimated too. So is the *drift*
of a carrier that is not quite locked, which all links of one radio share.

Once the gain is turned back by what is expected, its imaginary part is linear in the length's
error and in the scatter. Its angle is not: that follows the strongest echo, and then jumps back.

    Im(gain) / direct = -k (error of length + echo + noise)

The *echo* is the part of the scatter that lasts from epoch to epoch.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rfloc.base.units import FloatArray, IntArray
from rfloc.model.parameters import Parameters

# The state is the UE's place and velocity; and then each link's length, echo, drift and move.
PLACE, VELOCITY, UE = slice(0, 3), slice(3, 6), 6
LENGTH, ECHO, DRIFT, MOVE, LINK = 0, 1, 2, slice(3, 6), 6
LENGTHS, ECHOES, DRIFTS = (slice(UE + part, None, LINK) for part in (LENGTH, ECHO, DRIFT))


class Moved(NamedTuple):
    """The state after a step, its derivative F by the state before, and the diagonal of Q."""

    state: FloatArray
    transition: FloatArray
    noise: FloatArray


def by_link(values: FloatArray) -> FloatArray:
    """A view of the links' part of (state, ...), as (link, part, ...)."""
    return values[UE:].reshape(-1, LINK, *values.shape[1:])


def moved(
    state: FloatArray,
    last_velocity: FloatArray,
    antennas_m: FloatArray,
    variances: FloatArray,
    step_s: float,
    wavenumber: float,
    model: Parameters,
) -> Moved:
    """For antennas (link, xyz) whose phases have these variances.

    Args:
        last_velocity: The epoch before's, by which F has the directions turn. The state's own has
            the last gains' noise in it, and a UE that stands would drift by that.
    """
    step_m, last_m = state[VELOCITY] * step_s, last_velocity * step_s
    towards_m = state[PLACE] - antennas_m - by_link(state)[:, MOVE]
    towards_m = towards_m + np.array([0 * step_m, step_m, last_m])[:, None]
    distances_m = np.sqrt(np.vecdot(towards_m, towards_m) + 1e-12)
    before, after, turned = towards_m / distances_m[..., None]
    walked_m = math.sqrt(last_m @ last_m)
    wavelengths = walked_m * wavenumber / math.tau
    kept = math.exp(-wavelengths / model.echo_wavelengths - step_s / model.echo_memory_s)
    drift_kept = math.exp(-step_s / model.drift_memory_s)

    state = state.copy()
    state[PLACE] += step_m
    state[LENGTHS] += distances_m[1] - distances_m[0] + step_s * state[DRIFTS]
    state[ECHOES] *= kept
    state[DRIFTS] *= drift_kept

    transition, links = np.eye(state.size), np.arange(len(antennas_m))
    transition[PLACE, VELOCITY] = step_s * np.eye(3)
    transition[LENGTHS, PLACE], transition[LENGTHS, VELOCITY] = turned - before, step_s * after
    transition[LENGTHS, UE:].reshape(links.size, -1, LINK)[links, links, MOVE] = before - turned
    transition[LENGTHS, DRIFTS] = step_s * np.eye(links.size)
    transition[ECHOES, ECHOES] *= kept
    transition[DRIFTS, DRIFTS] *= drift_kept

    noise = np.zeros(state.size)
    noise[VELOCITY] = model.agility_m_per_s**2 * step_s
    wander = (
        wander_variances(distances_m[1], model) * walked_m + model.carrier_wander_rad**2 * step_s
    )
    noise[LENGTHS] = wander / wavenumber**2
    noise[ECHOES] = (1 - kept**2) * model.echo_phase_share * variances / wavenumber**2
    return Moved(state, transition, noise)


def drift_variances(sigma_hz: float, radios: IntArray, wavenumber: float) -> FloatArray:
    """By link. A radio's only link gets none, as nothing could tell that from the UE's motion."""
    links = np.equal.outer(radios, radios).sum(axis=1)
    return np.asarray((math.tau * sigma_hz / wavenumber) ** 2 * (1 - 1 / links))


def drift_noise(
    drifts_m_per_s: FloatArray, radios: IntArray, wavenumber: float, model: Parameters
) -> FloatArray:
    """What a second adds to the covariance of the links' drifts.

    A locked carrier hardly drifts, but one that does is free to drift more. So sound radios cost
    little accuracy.
    """
    locked = drift_variances(model.drift_hz, radios, wavenumber)
    loose = drifts_m_per_s**2 / model.drift_onset_s
    return np.asarray(np.equal.outer(radios, radios) * (locked + loose))


def place_noise(
    covariance_m2: FloatArray, ranged_m2: float, age_m: float, model: Parameters
) -> FloatArray:
    """What a metre walked adds to the place's covariance, for the errors that the model lacks.

    A track that has walked `age_m` was started at a fix of about the variance `ranged_m2`. The
    directions from there were wrong, by the square of that fix's error.
    """
    settling_m = ranged_m2 / model.bend_m * math.exp(-age_m / model.settling_m)
    return covariance_m2 / model.place_memory_m + settling_m**2 * np.eye(3)


def wander_variances(distances_m: FloatArray, model: Parameters) -> FloatArray:
    """Of phases, in a metre walked. On a long link, grazing echoes turn with the direct path."""
    return np.asarray(model.phase_wander_rad**2 * (1 + (distances_m / model.wander_reach_m) ** 4))


def clear_links(variances: FloatArray, distances_m: FloatArray, model: Parameters) -> float:
    """How many have a steady phase, and are near enough for their directions to turn."""
    steady = 1 / (1 + (variances / model.clear_phase_rad**2) ** 2)
    return float(np.sum(steady / (1 + (distances_m / model.clear_reach_m) ** 4)))


def caution(clear: float, model: Parameters) -> float:
    """By how much the place's sigmas are too small. With few clear links, none checks another."""
    return 1 + (model.scant_links / max(clear, 0.1)) ** 6


def lag_covariance(velocity: FloatArray, model: Parameters) -> FloatArray:
    """Of the error along a walk that more links do not lessen. Each antenna that a UE passes goes
    through the same part of its pattern, and into the same shadow of its carrier."""
    lag_m = velocity * (model.lag_m / (math.hypot(*velocity.tolist()) + 1e-9))
    return lag_m[:, None] * lag_m


def drifted_variance(drifts_m_per_s: Sequence[float], model: Parameters) -> float:
    """Of the way that radios' drifts have moved the place, before they were told from motion."""
    return ((max(drifts_m_per_s) - min(drifts_m_per_s)) * model.drift_onset_s) ** 2
