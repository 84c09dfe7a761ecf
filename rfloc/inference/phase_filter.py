"""Carry the state of `rfloc.model.phase` from epoch to epoch: an extended Kalman filter."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from rfloc.base.units import BoolArray, ComplexArray, FloatArray, IntArray
from rfloc.inference.strengths import Strengths, first_strengths, learnt
from rfloc.model.parameters import Parameters
from rfloc.model.phase import (
    DRIFTS,
    ECHOES,
    LENGTHS,
    LINK,
    MOVE,
    PLACE,
    UE,
    VELOCITY,
    drift_noise,
    drift_variances,
    moved,
    place_noise,
)

PACE_S, STILL = 0.15, 0.06  # a UE stands if its mean velocity is under this share of the site's
FREE_RAD = 3.0  # the sigma of a phase that may be anything
FIRST_RAD = 1.0  # and of a link's length, once its first gain has set that
MISSING = 1e9  # the variance of a phase that was not heard
EVEN = 0.1  # links vote on the common phase by (variance + EVEN)^-2: the clear ones about alike


class Antenna(NamedTuple):
    """A link's end: its stated place, and the mean and covariance of its move from there."""

    id: str
    radio: int
    place_m: FloatArray
    move_m: FloatArray
    covariance_m2: FloatArray


class PhaseTrack(NamedTuple):
    """A Gaussian over the state, and its links in their order there.

    Attributes:
        last_velocity, pace: The velocity an epoch ago, and its mean over PACE_S.
        agreement: In the last epoch, how well the links' phases agreed: near 1 if the
            track explains them, and around 0 if their phases are random.
        age_m: How far it has walked.
    """

    wavenumber: float
    state: FloatArray
    covariance: FloatArray
    last_velocity: FloatArray
    pace: FloatArray
    ids: tuple[str, ...] = ()
    radios: IntArray = np.zeros(0, int)
    antennas_m: FloatArray = np.zeros((0, 3))
    strengths: Strengths = first_strengths(np.zeros(0, complex))
    agreement: float = 0.0
    age_m: float = 0.0


def predicted(track: PhaseTrack, step_s: float, ranged_m2: float, model: Parameters) -> PhaseTrack:
    """P = F P F' + Q. `ranged_m2` is the variance of a fix from ranges."""
    # The velocity of a UE that stands is all noise, which must not pass for a walk.
    velocity, share = track.state[VELOCITY], min(step_s / PACE_S, 1)
    pace = track.pace + share * (velocity - track.pace)
    moving = max(1 - (STILL * model.speed_m_per_s) ** 2 / (float(pace @ pace) + 1e-12), 0.0)
    walking, variances = moving * track.last_velocity, track.strengths.variances(model)
    state, transition, noise = moved(
        track.state, walking, track.antennas_m, variances, step_s, track.wavenumber, model
    )
    covariance = transition @ track.covariance @ transition.T + np.diag(noise)
    drifting = drift_noise(state[DRIFTS], track.radios, track.wavenumber, model)
    covariance[DRIFTS, DRIFTS] += step_s * drifting
    walked_m = math.hypot(*walking.tolist()) * step_s
    unmodelled = place_noise(covariance[PLACE, PLACE], ranged_m2, track.age_m, model)
    covariance[PLACE, PLACE] += walked_m * unmodelled
    return track._replace(
        state=state,
        covariance=covariance,
        last_velocity=velocity,
        pace=pace,
        age_m=track.age_m + walked_m,
    )


def updated(track: PhaseTrack, gains: ComplexArray, step_s: float, model: Parameters) -> PhaseTrack:
    """With each link's gain, or 0 where that is missing."""
    strengths, wavenumber, direct = track.strengths, track.wavenumber, track.strengths.direct
    gains, agreement = _turned_back(track, gains, model)
    errors_m = -gains.imag / direct / wavenumber - track.state[ECHOES]
    noise = np.where(gains == 0, MISSING, (1 - model.echo_phase_share) * strengths.variances(model))

    # Each link measures its length plus its echo, and all of them the common phase.
    shared = track.covariance[LENGTHS] + track.covariance[ECHOES]
    spread = shared[:, LENGTHS] + shared[:, ECHOES] + (np.diag(noise) + FREE_RAD**2) / wavenumber**2
    return _corrected(track, shared, spread, errors_m)._replace(
        strengths=learnt(strengths, gains, step_s, model), agreement=agreement
    )


def guided(track: PhaseTrack, place_m: FloatArray, covariance_m2: FloatArray) -> PhaseTrack:
    """With a measurement of the place."""
    shared = track.covariance[PLACE]
    return _corrected(track, shared, shared[:, PLACE] + covariance_m2, place_m - track.state[PLACE])


def keeping(track: PhaseTrack, kept: BoolArray) -> PhaseTrack:
    """Only these links."""
    parts = np.append(np.ones(UE, bool), kept.repeat(LINK))
    return _with_parts(track, np.flatnonzero(parts))._replace(
        ids=tuple(id for id, keep in zip(track.ids, kept, strict=True) if keep),
        radios=track.radios[kept],
        antennas_m=track.antennas_m[kept],
        strengths=Strengths._make(each[kept] for each in track.strengths),
    )


def adding(track: PhaseTrack, antennas: list[Antenna], model: Parameters) -> PhaseTrack:
    """More links, each of which is yet to be `restarted`."""
    radios = np.append(track.radios, [antenna.radio for antenna in antennas])
    old, more = len(track.ids), (0, LINK * len(antennas))
    state, covariance = np.pad(track.state, more), np.pad(track.covariance, more)
    moves, drifts = _moves(state)[old:], np.arange(state.size)[DRIFTS][old:]
    state[moves] = [antenna.move_m for antenna in antennas]
    covariance[moves[:, :, None], moves[:, None]] = [each.covariance_m2 for each in antennas]
    covariance[drifts, drifts] = drift_variances(model.first_drift_hz, radios, track.wavenumber)[
        old:
    ]
    sources = np.arange(state.size)  # a link's drift is a copy of that of its radio's first link
    sources[DRIFTS] = sources[DRIFTS][np.equal.outer(radios, radios).argmax(axis=1)]
    unseen = first_strengths(np.zeros(len(antennas), complex))
    return _with_parts(track._replace(state=state, covariance=covariance), sources)._replace(
        ids=track.ids + tuple(antenna.id for antenna in antennas),
        radios=radios,
        antennas_m=np.vstack([track.antennas_m, *(antenna.place_m for antenna in antennas)]),
        strengths=Strengths._make(map(np.append, track.strengths, unseen)),
    )


def antennas_of(track: PhaseTrack) -> list[Antenna]:
    """What it knows of each link's end, taken by itself."""
    moves = _moves(track.state)
    covariances_m2 = track.covariance[moves[:, :, None], moves[:, None]]
    parts = track.ids, track.radios, track.antennas_m, track.state[moves], covariances_m2
    return [Antenna(*each) for each in zip(*parts, strict=True)]


def restarted(
    track: PhaseTrack, gains: ComplexArray, fresh: BoolArray, model: Parameters
) -> PhaseTrack:
    """Give these links the lengths that their gains say, and forget what was known of those."""
    pairs = zip(first_strengths(gains), track.strengths, strict=True)
    strengths = Strengths._make(np.where(fresh, new, old) for new, old in pairs)
    state, covariance = track.state.copy(), track.covariance.copy()
    angles = np.angle(_turned_back(track, gains, model, ~fresh)[0])
    state[LENGTHS] -= fresh * angles / track.wavenumber
    state[ECHOES] *= ~fresh
    echoes = model.echo_phase_share * strengths.variances(model)
    for part, variances in ((LENGTHS, FIRST_RAD**2), (ECHOES, echoes)):
        covariance[part][fresh] = covariance[:, part][:, fresh] = 0
        covariance[part, part] += np.diag(fresh * variances) / track.wavenumber**2
    return track._replace(state=state, covariance=covariance, strengths=strengths)


def _moves(state: FloatArray) -> IntArray:
    """Where each link's move is in a state, shape (link, xyz)."""
    return np.arange(UE, state.size).reshape(-1, LINK)[:, MOVE]


def _with_parts(track: PhaseTrack, parts: IntArray) -> PhaseTrack:
    covariance = track.covariance.take(parts, axis=0).take(parts, axis=1)
    return track._replace(state=track.state[parts], covariance=covariance)


def _turned_back(
    track: PhaseTrack, gains: ComplexArray, model: Parameters, counted: BoolArray | bool = True
) -> tuple[ComplexArray, float]:
    """The gains without their expected phases and the common one; and their agreement."""
    gains = gains * np.exp(1j * track.wavenumber * track.state[LENGTHS])
    votes = (
        counted * gains / track.strengths.direct / (track.strengths.variances(model) + EVEN) ** 2
    )
    # A radio that has lost the reference keeps its own antennas in step, so radios are asked too.
    by_radio = np.equal.outer(list({*track.radios.tolist()}), track.radios) @ votes
    agreement = min(_agreement(votes), _agreement(by_radio))
    return gains * np.exp(-1j * np.angle(votes.sum())), agreement


def _agreement(votes: ComplexArray) -> float:
    """The mean cosine between each vote and the sum of the others; 1 for a lone one."""
    products = votes * (votes.sum() - votes).conj()
    return float((products.real.sum() + 1e-9) / (np.abs(products).sum() + 1e-9))


def _corrected(
    track: PhaseTrack, shared: FloatArray, spread: FloatArray, errors: FloatArray
) -> PhaseTrack:
    """Kalman's update, from H P and S = H P H' + R.

    With S = L L' and W = L^-1 H P:  state += W' L^-1 errors,  P -= W' W
    """
    whitening = lapack.dtrtri(lapack.dpotrf(spread, lower=True)[0], lower=True)[0]
    whitened = whitening @ shared
    return track._replace(
        state=track.state + (whitening @ errors) @ whitened,
        covariance=track.covariance - whitened.T @ whitened,
    )
