"""Decide which of a site file's places and facings are mistaken, and leave the others alone.

A *suspicion* frees a few flaws, along the columns of D. If the flaws' log-likelihood has the pull
b and the information S left over by what is believed so far, its log-odds grow by

    b' D (I + D' S D)^-1 D' b / 2  -  log det (I + D' S D) / 2

The links' tails are heavy, so that is too little at a fit without the mistake, and too much at one
with every flaw loose. The mean of the two is taken.

The likeliest is believed if it is far likelier than no mistake, and than any other that would
explain the same errors. Then the rest are asked again.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rfloc.base.units import FloatArray
from rfloc.inference.joint_fit import Fitted, Observed, improved, link_sigmas
from rfloc.model.installation import FLAWS, mistaken_sigmas, sound_covariance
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
    loose, mistaken = start, mistaken_sigmas(model)
    for _ in range(STEPS):  # each flaw is the looser the larger it proves
        free = (mistaken / 2) ** 2 + (mistaken > 0) * loose.flaws**2
        prior = _sound(observed, loose, model) + np.diag(free.ravel())
        loose = improved(observed, loose, prior, model)
    prior = _sound(observed, loose, model)
    directions = {each: _directions(each, len(start.flaws), mistaken) for each in suspicions}

    def weighed(fit: Fitted, prior: FloatArray) -> tuple[Fitted, dict[Suspicion, float]]:
        for _ in range(STEPS // 2):
            fit = improved(observed, fit, prior, model)
        return fit, _log_odds((fit, loose), prior, directions)

    believed, (fit, odds) = dict[Suspicion, tuple[Suspicion, ...]](), weighed(start, prior)
    while odds[best := max(odds, key=odds.__getitem__)] > DECIDED and best not in believed:
        prior = prior + directions[best] @ directions[best].T
        before, (fit, odds) = odds, weighed(loose, prior)
        alike = (each for each in odds if before[each] > before[best] - DECIDED and odds[each] < 0)
        believed[best] = tuple(each for each in alike if each != best)

    findings = []
    for each, rivals in believed.items():
        left = _left_over(fit, prior - directions[each] @ directions[each].T)
        findings.append(_finding(each, *left, directions[each], mistaken)._replace(rivals=rivals))
    left, others = _left_over(fit, prior), (each for each in odds if each not in believed)
    return Verdict(findings, [_finding(each, *left, directions[each], mistaken) for each in others])


def _sound(observed: Observed, fit: Fitted, model: Parameters) -> FloatArray:
    return sound_covariance(link_sigmas(observed, fit), observed.mimicked_m, model)


def _directions(suspicion: Suspicion, arrays: int, sigmas: FloatArray) -> FloatArray:
    """D, of shape (array and flaw, freed flaw)."""
    return np.kron(np.isin(range(arrays), suspicion.arrays), np.diag(sigmas)[[*suspicion.flaws]]).T


def _left_over(fit: Fitted, prior: FloatArray) -> tuple[FloatArray, FloatArray]:
    """S and b, once flaws of this covariance have explained what they can."""
    kept = np.linalg.inv(np.eye(len(prior)) + fit.information @ prior)
    return kept @ fit.information, kept @ fit.pull


def _log_odds(
    fits: Sequence[Fitted], prior: FloatArray, directions: dict[Suspicion, FloatArray]
) -> dict[Suspicion, float]:
    odds = {each: math.log(each.chance / (1 - each.chance)) for each in directions}
    for information, pull in (_left_over(fit, prior) for fit in fits):
        for suspicion, along in directions.items():
            precision, drawn = _along(information, pull, along)
            gain = drawn @ np.linalg.solve(precision, drawn) - np.linalg.slogdet(precision)[1]
            odds[suspicion] += float(gain) / 2 / len(fits)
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
