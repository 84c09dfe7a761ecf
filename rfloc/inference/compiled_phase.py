"""`phase_filter`'s `predicted` and `updated` again, in loops that skip the zeros of F and H.

This is a copy, and not the model. To change that, edit `rfloc.model.phase` or `phase_filter` alone:
`fastest` sees that the two no longer agree, and takes the plain ones.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rfloc.base.kernels import kernel, squared, subroutine
from rfloc.base.units import ComplexArray, FloatArray, IntArray
from rfloc.inference.phase_filter import EVEN, FREE_RAD, MISSING, PACE_S, STILL, PhaseTrack
from rfloc.inference.strengths import FAINTEST, Strengths
from rfloc.model.parameters import Parameters
from rfloc.model.phase import DRIFT, ECHO, LENGTH, LINK, MOVE, UE, VELOCITY

XYZ, FIRST_MOVE = 3, MOVE.start


class _Model(NamedTuple):
    """The parameters that the steps use, in a form that Numba takes."""

    speed_m_per_s: float
    agility_m_per_s: float
    phase_wander_rad: float
    wander_reach_m: float
    carrier_wander_rad: float
    drift_hz: float
    drift_onset_s: float
    drift_memory_s: float
    least_phase_rad: float
    echo_phase_share: float
    echo_wavelengths: float
    echo_memory_s: float
    strength_memory_s: float
    place_memory_m: float
    settling_m: float
    bend_m: float


@lru_cache(maxsize=8)
def _numbers(model: Parameters) -> _Model:
    return _Model._make(float(getattr(model, name)) for name in _Model._fields)


def predicted(track: PhaseTrack, step_s: float, ranged_m2: float, model: Parameters) -> PhaseTrack:
    """It overwrites the track's covariance, which is too large to copy so often."""
    state, pace, links = track.state.copy(), track.pace.copy(), len(track.ids)
    age_m = _predict(
        _numbers(model),
        track.wavenumber,
        step_s,
        ranged_m2,
        track.age_m,
        track.last_velocity,
        track.radios,
        track.antennas_m,
        track.strengths,
        np.empty((links, UE + 1)),
        state,
        track.covariance,
        pace,
    )
    return track._replace(state=state, last_velocity=state[VELOCITY].copy(), pace=pace, age_m=age_m)


def updated(track: PhaseTrack, gains: ComplexArray, step_s: float, model: Parameters) -> PhaseTrack:
    """It overwrites the track's state, covariance and strengths."""
    agreement = _update(
        _numbers(model),
        track.wavenumber,
        step_s,
        gains,
        track.radios,
        np.zeros((3, gains.size), complex),
        np.empty((gains.size, track.state.size + gains.size + 1)),
        track.state,
        track.covariance,
        track.strengths,
    )
    return track._replace(agreement=agreement)


@kernel
def _predict(
    model: _Model,
    wavenumber: float,
    step_s: float,
    ranged_m2: float,
    age_m: float,
    last_velocity: FloatArray,
    radios: IntArray,
    antennas_m: FloatArray,
    strengths: Strengths,
    slopes: FloatArray,
    state: FloatArray,
    covariance: FloatArray,
    pace: FloatArray,
) -> float:
    """Move the last three on, and return the track's age.

    `slopes` is room for each length's, by the place and by the velocity; and then its distance.
    """
    pace2, speed2, links = 1e-12, 0.0, len(radios)
    for i in range(XYZ):
        pace[i] += (step_s / PACE_S if step_s < PACE_S else 1.0) * (state[XYZ + i] - pace[i])
        pace2, speed2 = pace2 + pace[i] * pace[i], speed2 + last_velocity[i] * last_velocity[i]
    still2 = squared(STILL * model.speed_m_per_s)
    walking_s = step_s * (1 - still2 / pace2) if still2 < pace2 else 0.0
    walked_m = walking_s * math.sqrt(speed2)
    wavelengths = walked_m * wavenumber / (2 * math.pi)
    kept = math.exp(-wavelengths / model.echo_wavelengths - step_s / model.echo_memory_s)
    drift_kept = math.exp(-step_s / model.drift_memory_s)

    for link in range(links):
        at, before2, after2, turned2 = UE + LINK * link, 1e-12, 1e-12, 1e-12
        for i in range(XYZ):
            towards_m = state[i] - antennas_m[link, i] - state[at + FIRST_MOVE + i]
            after_m, turned_m = step_s * state[XYZ + i], walking_s * last_velocity[i]
            slopes[link, i], after_m, turned_m = (
                towards_m,
                towards_m + after_m,
                towards_m + turned_m,
            )
            before2, after2 = before2 + towards_m * towards_m, after2 + after_m * after_m
            turned2 += turned_m * turned_m
        before_m, after_m, turned_m = math.sqrt(before2), math.sqrt(after2), math.sqrt(turned2)
        for i in range(XYZ):
            towards_m = slopes[link, i]
            slopes[link, i] = (towards_m + walking_s * last_velocity[i]) / turned_m
            slopes[link, i] -= towards_m / before_m
            slopes[link, XYZ + i] = step_s * (towards_m + step_s * state[XYZ + i]) / after_m
        slopes[link, UE] = after_m
        state[at + LENGTH] += after_m - before_m + step_s * state[at + DRIFT]
        state[at + ECHO] *= kept
        state[at + DRIFT] *= drift_kept
    for _ in range(2):  # F (F P)' = F P F'
        _transition(slopes, step_s, kept, drift_kept, covariance)

    per_rad2 = 1 / (wavenumber * wavenumber)
    for link in range(links):
        at, reach = UE + LINK * link, slopes[link, UE] / model.wander_reach_m
        wander = squared(model.phase_wander_rad) * (1 + squared(reach * reach)) * walked_m
        wander += squared(model.carrier_wander_rad) * step_s
        echo = (1 - kept * kept) * model.echo_phase_share * _variance(model, strengths, link)
        covariance[at + LENGTH, at + LENGTH] += wander * per_rad2
        covariance[at + ECHO, at + ECHO] += echo * per_rad2
        together = 0
        for other in range(links):
            together += radios[other] == radios[link]
        drifting = squared(2 * math.pi * model.drift_hz) * per_rad2 * (1 - 1 / together)
        drifting += squared(state[at + DRIFT]) / model.drift_onset_s
        for other in range(links):
            if radios[other] == radios[link]:
                covariance[UE + LINK * other + DRIFT, at + DRIFT] += step_s * drifting
    settling_m = ranged_m2 / model.bend_m * math.exp(-age_m / model.settling_m)
    for i in range(XYZ):
        state[i] += step_s * state[XYZ + i]
        for j in range(XYZ):
            covariance[i, j] *= 1 + walked_m / model.place_memory_m
        covariance[i, i] += walked_m * settling_m * settling_m
        covariance[XYZ + i, XYZ + i] += squared(model.agility_m_per_s) * step_s
    return age_m + walked_m


@subroutine
def _transition(
    slopes: FloatArray, step_s: float, kept: float, drift_kept: float, matrix: FloatArray
) -> None:
    """matrix = (F matrix)'"""
    for link in range(len(slopes)):
        at = UE + LINK * link
        for i in range(XYZ):
            for k in range(len(matrix)):
                towards = matrix[i, k] - matrix[at + FIRST_MOVE + i, k]
                moved = slopes[link, i] * towards + slopes[link, XYZ + i] * matrix[XYZ + i, k]
                matrix[at + LENGTH, k] += moved
        for k in range(len(matrix)):
            matrix[at + LENGTH, k] += step_s * matrix[at + DRIFT, k]
            matrix[at + ECHO, k] *= kept
            matrix[at + DRIFT, k] *= drift_kept
    for k in range(len(matrix)):
        for i in range(XYZ):
            matrix[i, k] += step_s * matrix[XYZ + i, k]
    for i in range(len(matrix)):
        for k in range(i):
            matrix[i, k], matrix[k, i] = matrix[k, i], matrix[i, k]


@kernel
def _update(
    model: _Model,
    wavenumber: float,
    step_s: float,
    gains: ComplexArray,
    radios: IntArray,
    room: ComplexArray,
    rows: FloatArray,
    state: FloatArray,
    covariance: FloatArray,
    strengths: Strengths,
) -> float:
    """Correct the last three, and return the links' agreement.

    `rows` is room for each link's row of H P, then of S, and then its error.
    """
    turned, votes, by_radio, total = room[0], room[1], room[2], 0j
    for link in range(len(gains)):
        angle = wavenumber * state[UE + LINK * link + LENGTH]
        turned[link] = gains[link] * complex(math.cos(angle), math.sin(angle))
        even = _variance(model, strengths, link) + EVEN
        votes[link], first = turned[link] * (1 / (_direct(strengths, link) * even * even)), 0
        while radios[first] != radios[link]:
            first += 1
        by_radio[first] += votes[link]
        total += votes[link]
    angle, size, per_rad2 = math.atan2(total.imag, total.real), len(state), 1 / squared(wavenumber)
    for link in range(len(gains)):
        at, row = UE + LINK * link, rows[link]
        gain, share, noise = turned[link] * complex(math.cos(angle), -math.sin(angle)), 0.0, MISSING
        if squared(gain):
            noise = (1 - model.echo_phase_share) * _variance(model, strengths, link)
            share = step_s / (model.strength_memory_s + step_s)
        for k in range(size):
            row[k] = covariance[at + LENGTH, k] + covariance[at + ECHO, k]
        for other in range(len(gains)):
            row[size + other] = row[UE + LINK * other + LENGTH] + row[UE + LINK * other + ECHO]
            row[size + other] += (FREE_RAD * FREE_RAD + noise * (other == link)) * per_rad2
        row[-1] = -gain.imag / _direct(strengths, link) / wavenumber - state[at + ECHO]
        strengths.mean[link] += share * (gain - strengths.mean[link])
        strengths.power[link] += share * (squared(gain) - strengths.power[link])
        scatter = 2 * gain.imag * gain.imag + 1e-6
        strengths.scatter[link] += share * (scatter - strengths.scatter[link])
    _correct(rows, state, covariance)
    of_links, of_radios = _agreement(votes, total), _agreement(by_radio, total)
    return of_links if of_links < of_radios else of_radios


@subroutine
def _correct(rows: FloatArray, state: FloatArray, covariance: FloatArray) -> None:
    """Elimination makes the links' errors independent, so that each can correct by itself."""
    size = len(state)
    for link in range(len(rows)):
        precision = 1 / rows[link, size + link]
        for other in range(link + 1, len(rows)):
            factor = rows[link, size + other] * precision
            for k in range(rows.shape[1]):
                rows[other, k] -= factor * rows[link, k]
        for k in range(rows.shape[1]):
            rows[link, k] *= math.sqrt(precision)
    for i in range(size):
        for link in range(len(rows)):
            factor = rows[link, i]
            state[i] += factor * rows[link, -1]
            for k in range(size):
                covariance[i, k] -= factor * rows[link, k]


@subroutine
def _direct(strengths: Strengths, link: int) -> float:
    mean: float = strengths.mean[link].real
    faintest = FAINTEST * math.sqrt(strengths.scatter[link])
    return mean if mean > faintest else faintest


@subroutine
def _variance(model: _Model, strengths: Strengths, link: int) -> float:
    direct, least = _direct(strengths, link), model.least_phase_rad
    return float(strengths.scatter[link]) / (2 * direct * direct) + least * least


@subroutine
def _agreement(votes: ComplexArray, total: complex) -> float:
    along = size = 1e-9
    for link in range(len(votes)):
        product = votes[link] * (total - votes[link]).conjugate()
        along, size = along + product.real, size + math.sqrt(squared(product))
    return along / size
