"""Decide which of a site file's places and facings are mistaken, and leave the others alone.

A *suspicion* frees a few flaws, along the columns of D. If the flaws' log-likelihood has the pull
b and the information S left over by what is believed so far, its log-odds grow by

    b' D (I + D' S D)^-1 D' b / 2  -  log det (I + D' S D) / 2

The likeliest is believed if it is far likelier than no mistake, and than any other that would
explain the same errors. Then the rest are asked again.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rfloc.base.units import FloatArray
from rfloc.inference.joint_fit import Fitted, Observed, improved
from rfloc.model.geometry import RANGE
from rfloc.model.installation import FLAWS, mistaken_sigmas, sound_sigmas
from rfloc.model.parameters import Parameters

STEPS = 8
DECIDED = math.log(20)  # the log-odds from which one account of the errors rules another out


class Suspicion(NamedTuple):
    """That these arrays share a mistake in these flaws, and its chance before the data."""

    arrays: tuple[int, ...]
    flaws: tuple[int, ...]
    chance: float


class Finding(NamedTuple):
    """A suspicion's flaws (flaw,) and their sigmas, if it is true.

    Attributes:
        rivals: Suspicions that would explain the errors about as well. With any, it is undecided.
    """

    suspicion: Suspicion
    flaws: FloatArray
    sigmas: FloatArray
    rivals: tuple[Suspicion, ...] = ()


class Verdict(NamedTuple):
    """What the data bears out; and for every other suspicion, what it would amount to."""

    findings: list[Finding]
    unproven: list[Finding]


def verdict_on(
    observed: Observed, start: Fitted, suspicions: Sequence[Suspicion], model: Parameters
) -> Verdict:
    fit, mistaken = start, mistaken_sigmas(model)
    for _ in range(STEPS):  # with every flaw loose, and the looser the larger it proves
        loose = (mistaken / 2) ** 2 + (mistaken > 0) * fit.flaws**2
        fit = improved(observed, fit, _sound(observed, fit, model) + np.diag(loose.ravel()), model)
    sound = _sound(observed, fit, model)
    directions = {each: _directions(each, len(fit.flaws), mistaken) for each in suspicions}

    believed, prior = dict[Suspicion, tuple[Suspicion, ...]](), sound
    odds = _log_odds(fit, prior, directions)
    while odds and odds[best := max(odds, key=odds.__getitem__)] > DECIDED:
        prior = prior + directions[best] @ directions[best].T
        before, odds = odds, _log_odds(fit, prior, {s: directions[s] for s in odds if s != best})
        alike = (each for each in odds if before[each] > before[best] - DECIDED and odds[each] < 0)
        believed[best] = tuple(alike)

    for _ in range(STEPS // 2 * bool(believed)):
        fit = improved(observed, fit, prior, model)
    left = _left_over(fit, prior)
    findings = [
        _finding(each, *_left_over(fit, prior - own @ own.T), own, mistaken)._replace(rivals=rivals)
        for each, rivals in believed.items()
        for own in [directions[each]]
    ]
    return Verdict(findings, [_finding(each, *left, directions[each], mistaken) for each in odds])


def _sound(observed: Observed, fit: Fitted, model: Parameters) -> FloatArray:
    """The flaws' covariance without a mistake."""
    range_m2 = observed.links.typical[RANGE] + np.median(fit.added[RANGE])
    return np.diag(np.tile(sound_sigmas(math.sqrt(range_m2), model) ** 2, len(fit.flaws)))


def _directions(suspicion: Suspicion, arrays: int, sigmas: FloatArray) -> FloatArray:
    """D, of shape (array and flaw, freed flaw)."""
    return np.kron(np.isin(range(arrays), suspicion.arrays), np.diag(sigmas)[[*suspicion.flaws]]).T


def _left_over(fit: Fitted, prior: FloatArray) -> tuple[FloatArray, FloatArray]:
    """S and b, once flaws of this covariance have explained what they can."""
    kept = np.linalg.inv(np.eye(len(prior)) + fit.information @ prior)
    return kept @ fit.information, kept @ fit.pull


def _log_odds(
    fit: Fitted, prior: FloatArray, directions: dict[Suspicion, FloatArray]
) -> dict[Suspicion, float]:
    (information, pull), odds = _left_over(fit, prior), {}
    for suspicion, along in directions.items():
        precision, drawn = _along(information, pull, along)
        gain = drawn @ np.linalg.solve(precision, drawn) - np.linalg.slogdet(precision)[1]
        odds[suspicion] = float(gain) / 2 + math.log(suspicion.chance / (1 - suspicion.chance))
    return odds


def _finding(
    suspicion: Suspicion,
    information: FloatArray,
    pull: FloatArray,
    along: FloatArray,
    mistaken: FloatArray,
) -> Finding:
    precision, drawn = _along(information, pull, along)
    covariance, (flaws, sigmas) = np.linalg.inv(precision), np.zeros((2, FLAWS))
    flaws[[*suspicion.flaws]] = covariance @ drawn
    sigmas[[*suspicion.flaws]] = np.sqrt(covariance.diagonal())
    return Finding(suspicion, mistaken * flaws, mistaken * sigmas)


def _along(
    information: FloatArray, pull: FloatArray, along: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """I + D' S D, and D' b."""
    return np.eye(along.shape[1]) + along.T @ information @ along, along.T @ pull
