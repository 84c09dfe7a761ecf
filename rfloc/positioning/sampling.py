"""Multiply Gaussian priors by an epoch's likelihood, by adaptive importance sampling.

A few clouds of samples share the work, and each moves to the part of the product that it finds
(population Monte Carlo: Cappé et al., 2008). They go down a ladder of blurs, each half the one
before, which leads them from metres to millimetres. The blur is also an unknown of its own, the
links' error beyond what their APs state: each rung's result counts by its prior and its evidence.
So ranges from any radio need no setting. The samples are fixed, so results repeat to the bit.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from rfloc.base.kernels import subroutine
from rfloc.base.units import FloatArray
from rfloc.positioning.evidence import Evidence
from rfloc.positioning.gaussians import (
    MEAN,
    NEGLIGIBLE,
    SEEN,
    Z,
    absorb,
    empty,
    infer_velocity,
    log_sum,
    whitener,
)
from rfloc.positioning.likelihood import likelihoods

SAMPLES = 192  # in a cloud
SETS = 7  # of samples, used in turn, so that no one set's error repeats from epoch to epoch
FREEDOM = 6  # clouds are Student's t, whose tails catch what a Gaussian guess would miss
ENOUGH = 30.0  # effective samples. With fewer, the clouds move and the rung is tried again.
TRIES = 3
CAUTION = 3.0  # a moved cloud keeps so many samples' worth of half its old size
HOPELESS = 14.0  # log-evidence under the best, at which a ladder that keeps falling is left

RUNGS = 16
FINEST_M = 0.005  # the blur of rung 1. Rung 0 has none.
HEIGHT_EDGE_M = 0.05  # how softly a range of heights ends


class Problem(NamedTuple):
    """One epoch of one UE.

    Attributes:
        corners: The floor's, shape (corner, xy).
        heights_m: The lowest and highest that the UE can be.
        exponent: What the likelihood is raised to, as part of its errors were in the last one too.
        log_priors: Of each rung's blur; -inf for a rung that is skipped.
        samples: Unit ones, shape (4, SAMPLES).
    """

    evidence: Evidence
    corners: FloatArray
    heights_m: tuple[float, float]
    exponent: float
    log_priors: FloatArray
    samples: FloatArray


@cache
def unit_samples() -> FloatArray:
    """Evenly spread draws of Student's t in mirrored pairs, shape (SETS, 4, SAMPLES)."""
    primes = np.array([2, 3, 5, 7, 11, 13, 17])
    even = (np.arange(1, SETS * SAMPLES // 2 + 1) * np.sqrt(primes)[:, None]) % 1
    pairs = np.sqrt(-2 * np.log(even[:2])) * np.exp(2j * np.pi * even[2:4])
    draws = np.vstack([pairs.real, pairs.imag]) / np.sqrt(-2 * np.log(even[4:]).sum(0) / FREEDOM)
    sets = draws.reshape(SEEN, SETS, -1).transpose(1, 0, 2)
    return np.ascontiguousarray(np.concatenate([sets, -sets], axis=2), np.float32)


@subroutine
def blur_m(rung: int) -> float:
    return FINEST_M * (1 << rung) / 2 if rung else 0.0


@subroutine
def rung_of(size_m: float) -> int:
    """The first rung whose blur is at least so large."""
    return int(min(max(math.ceil(math.log2(size_m / FINEST_M)) + 1, 1), RUNGS - 1))


@subroutine
def update(
    problem: Problem,
    priors: FloatArray,
    clouds: FloatArray,
    rungs: tuple[int, int],
    by_rung: FloatArray,
) -> FloatArray:
    """The posterior as one Gaussian for each cloud, weighted by prior times evidence.

    Args:
        priors: Gaussians, whose sum is the prior.
        clouds: Gaussians that cover where the posterior may be. They are moved.
        rungs: The highest and lowest.
        by_rung: Each rung's log weight is added to this.
    """
    totals, best, before = empty(len(clouds) * len(priors)), -math.inf, -math.inf
    for rung in range(rungs[0], rungs[1] - 1, -1):
        if problem.log_priors[rung] == -math.inf:
            continue
        found, effective, log_weight = empty(0), 0.0, 0.0
        for _ in range(TRIES):
            found, effective, log_weight = _sample(problem, priors, clouds, blur_m(rung))
            if effective > ENOUGH:
                break
        for index in range(len(found)):
            absorb(totals[index], found[index], problem.log_priors[rung])
        by_rung[rung] = log_sum(by_rung[rung], log_weight + problem.log_priors[rung])
        if log_weight < min(before, best - HOPELESS):
            break
        best, before = max(best, log_weight), log_weight
    posteriors = empty(len(clouds))
    for index in range(len(totals)):
        infer_velocity(totals[index], priors[index % len(priors)])
        absorb(posteriors[index // len(priors)], totals[index], 0.0)
    return posteriors


@subroutine
def _sample(
    problem: Problem, priors: FloatArray, clouds: FloatArray, blur_m: float
) -> tuple[FloatArray, float, float]:
    """One round. Returns what each cloud found under each prior, the effective number of samples,
    and the log-evidence."""
    found, moved = empty(len(clouds) * len(priors)), empty(len(clouds))
    steps, distances = np.empty((SEEN, SAMPLES), np.float32), np.empty(SAMPLES, np.float32)
    total = squares = -math.inf
    for number in range(len(clouds)):
        cloud = clouds[number]
        if cloud[MEAN, MEAN] == -math.inf:
            continue
        _transform(whitener(cloud)[0], problem.samples, steps)
        logs = _log_ratios(problem, clouds, cloud[MEAN], steps, blur_m)
        for index in range(len(priors)):
            log_size = _distances(priors[index], cloud[MEAN], steps, distances)
            part = found[number * len(priors) + index]
            effective = _moments(cloud, steps, logs, distances, part)
            part[MEAN, MEAN] += priors[index, MEAN, MEAN] - log_size
            absorb(moved[number], part, 0.0)
            squares = log_sum(squares, 2 * part[MEAN, MEAN] - math.log(effective))
        total = log_sum(total, moved[number, MEAN, MEAN])
    for number in range(len(clouds)):
        if clouds[number, MEAN, MEAN] > -math.inf:
            clouds[number, MEAN, MEAN] = -math.inf
            if moved[number, MEAN, MEAN] - total > NEGLIGIBLE:
                absorb(clouds[number], moved[number], 0.0)
    return found, math.exp(2 * total - squares), total


@subroutine
def _log_ratios(
    problem: Problem, clouds: FloatArray, centre: FloatArray, steps: FloatArray, blur_m: float
) -> FloatArray:
    """Of each sample's likelihood to the density with which all the clouds draw it."""
    drawn, distances = np.zeros(SAMPLES), np.empty(SAMPLES, np.float32)
    for number in range(len(clouds)):
        cloud = clouds[number]
        if cloud[MEAN, MEAN] > -math.inf:
            # Against a Gaussian's peak, that of Student's t in four dimensions is 1 + 2 / FREEDOM.
            peak = (
                SAMPLES * (1 + 2 / FREEDOM) * math.exp(-_distances(cloud, centre, steps, distances))
            )
            for n in range(SAMPLES):
                drawn[n] += peak / (1 + distances[n] / FREEDOM) ** (FREEDOM // 2 + 2)
    logs, odds = likelihoods(problem.evidence, problem.corners, centre, steps, blur_m)
    low_m, high_m = problem.heights_m[0] - centre[Z], problem.heights_m[1] - centre[Z]
    for n in range(SAMPLES):
        beyond = max(low_m - steps[Z, n], steps[Z, n] - high_m, 0.0) / HEIGHT_EDGE_M
        logs[n] = problem.exponent * math.log(logs[n] + 1e-300) - beyond * beyond / 2
        logs[n] += math.log(odds[n] / drawn[n])
    return logs


@subroutine
def _transform(lower: FloatArray, samples: FloatArray, steps: FloatArray) -> None:
    for i in range(SEEN):
        for n in range(SAMPLES):
            steps[i, n] = 0.0
        for j in range(i + 1):
            factor = np.float32(lower[i, j])
            for n in range(SAMPLES):
                steps[i, n] += factor * samples[j, n]


@subroutine
def _distances(
    gaussian: FloatArray, centre: FloatArray, steps: FloatArray, out: FloatArray
) -> float:
    """Fill in the samples' squared Mahalanobis distances; return the log of the Gaussian's size."""
    _, inverse, log_size = whitener(gaussian)
    for n in range(SAMPLES):
        out[n] = 0.0
    for row in inverse:
        apart = 0.0
        for j in range(SEEN):
            apart += row[j] * (centre[j] - gaussian[MEAN, j])
        a, b, c, d = np.float32(row[0]), np.float32(row[1]), np.float32(row[2]), np.float32(row[3])
        for n in range(SAMPLES):
            along = a * steps[0, n] + b * steps[1, n] + c * steps[2, n] + d * steps[3, n]
            along += np.float32(apart)
            out[n] += along * along
    return log_size


@subroutine
def _moments(
    cloud: FloatArray, steps: FloatArray, logs: FloatArray, distances: FloatArray, out: FloatArray
) -> float:
    """Make `out` the Gaussian of the weighted samples; return their effective number."""
    weights, highest, total, squares = np.empty(SAMPLES, np.float32), -1e300, 0.0, 0.0
    for n in range(SAMPLES):
        highest = max(highest, logs[n] - distances[n] / 2)
    for n in range(SAMPLES):
        weights[n] = np.exp(np.float32(max(logs[n] - distances[n] / 2 - highest, -40.0)))
        total, squares = total + weights[n], squares + weights[n] * weights[n]
    effective = total * total / squares
    doubt = CAUTION / (CAUTION + effective**2)
    for i in range(SEEN):
        first = np.float32(0)
        for n in range(SAMPLES):
            first += weights[n] * steps[i, n]
        out[MEAN, i] = first / total
        for j in range(i + 1):
            second, mean_i, mean_j = (
                np.float32(0),
                np.float32(out[MEAN, i]),
                np.float32(out[MEAN, j]),
            )
            for n in range(SAMPLES):
                second += weights[n] * (steps[i, n] - mean_i) * (steps[j, n] - mean_j)
            out[i, j] = out[j, i] = (1 - doubt) * second / total + doubt * cloud[i, j] / 4
    for i in range(SEEN):
        out[MEAN, i] += cloud[MEAN, i]
    out[MEAN, MEAN] = highest + math.log(total)
    return effective
