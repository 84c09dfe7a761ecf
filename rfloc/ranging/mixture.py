"""A likelihood over delay and direction, as a weighted sum of a few Gaussian peaks."""

import math
from typing import NamedTuple

import numpy as np

from rfloc.base.kernels import kernel, subroutine
from rfloc.base.units import FloatArray
from rfloc.records.report import MOST_PATHS

# Merging two peaks loses information. It is free under so many nats for each unit of their weight:
# two halves of one Gaussian cost 0.51.
ONE_PEAK = 0.55
FAINT = 0.02  # of the mean part's weight: a part under this is dropped
SPANS = 30.0, 2.0, 2.0, 2.0  # over which a wrong look's delay in metres, and its cosines, spread


class Mixture(NamedTuple):
    """Weights (peak,); and the means and variances (peak, 1 + axis) of delay and cosines."""

    weights: FloatArray
    means: FloatArray
    variances: FloatArray

    def scaled(self, factor: float) -> "Mixture":
        """With its delays in another unit."""
        factors = np.array([factor, *[1.0] * (self.means.shape[1] - 1)])
        return Mixture(self.weights, self.means * factors, self.variances * factors**2)


def summed(*parts: tuple[float, Mixture]) -> Mixture:
    """Of mixtures, each with its share."""
    shared = [part._replace(weights=share * part.weights) for share, part in parts]
    return Mixture(*map(np.concatenate, zip(*shared, strict=True)))


def product(one: Mixture, other: Mixture, timed: bool, wrong: float) -> Mixture:
    """Of two looks' mixtures with delays in metres, each with this chance of being `wrong`.

    Args:
        timed: Whether their delays are on one clock. If not, those of `one` are kept.
    """
    size = min(one.means.shape[1], other.means.shape[1])
    one, other = (Mixture(w, m[:, :size], v[:, :size]) for w, m, v in (one, other))
    apart = other.means - one.means[:, None]  # (one's peak, other's peak, quantity)
    variances = other.variances + one.variances[:, None]
    gains = one.variances[:, None] / variances
    heights = np.maximum(SPANS[:size] / np.sqrt(math.tau * variances), 1)
    odds = heights * np.exp(-(apart**2) / variances / 2)
    if not timed:
        gains[..., 0], odds[..., 0] = 0.0, 1.0
    both = Mixture(
        (np.outer(one.weights, other.weights) * odds.prod(axis=-1)).ravel(),
        (one.means[:, None] + gains * apart).reshape(-1, size),
        ((1 - gains) * one.variances[:, None]).reshape(-1, size),
    )
    return summed((1.0, both), (wrong, one), (wrong, other))


def merged(mixture: Mixture, most: int = MOST_PATHS) -> Mixture:
    """At most so many peaks, the likeliest first, whose weights add up to 1."""
    weights, means, variances = (np.array(each, float, order="C") for each in mixture)
    count = _reduce(weights, means, variances, most)
    return Mixture(weights[:count], means[:count], variances[:count])


@kernel
def _reduce(weights: FloatArray, means: FloatArray, variances: FloatArray, most: int) -> int:
    """Drop the faint parts, merge the others, and put the likeliest first. Returns their count."""
    total, count, kept = 0.0, 0, 0
    for i in range(len(weights)):
        total += weights[i]
    for i in range(len(weights)):
        if weights[i] >= FAINT * total / len(weights):
            _swap(weights, means, variances, count, i)
            count += 1
    _merge(weights[:count], means, variances, most)
    total = 0.0
    for i in range(min(most, count)):
        for j in range(i, count):
            if weights[j] > weights[i]:
                _swap(weights, means, variances, i, j)
        total, kept = total + weights[i], kept + int(weights[i] > 0)
    for i in range(kept):
        weights[i] /= total
    return kept


@subroutine
def _swap(weights: FloatArray, means: FloatArray, variances: FloatArray, i: int, j: int) -> None:
    weights[i], weights[j] = weights[j], weights[i]
    for k in range(means.shape[1]):
        means[i, k], means[j, k] = means[j, k], means[i, k]
        variances[i, k], variances[j, k] = variances[j, k], variances[i, k]


@subroutine
def _merge(weights: FloatArray, means: FloatArray, variances: FloatArray, most: int) -> None:
    """Merge the pair that loses the least, while that is free or there are too many peaks.

    The cost is Runnalls's. A peak that has gone into another is left with no weight.
    """
    count, one, other = len(weights), 0, 0
    costs = np.empty((count, count))
    for turn in range(count):
        least = math.inf
        changed, gone = one, other
        for i in range(count):
            for j in range(i if weights[i] else 0):
                if weights[j] and (not turn or i in (changed, gone) or j in (changed, gone)):
                    costs[i, j] = _cost(weights, means, variances, i, j)
                if weights[j] and costs[i, j] < least:
                    least, one, other = costs[i, j], j, i
        free = ONE_PEAK * (weights[one] + weights[other])
        if least == math.inf or (least > free and count - turn <= most):
            return
        share = weights[other] / (weights[one] + weights[other])
        for k in range(means.shape[1]):
            apart = means[other, k] - means[one, k]
            means[one, k] += share * apart
            variances[one, k] = _pooled(variances[one, k], variances[other, k], apart, share)
        weights[one], weights[other] = weights[one] + weights[other], 0.0


@subroutine
def _cost(weights: FloatArray, means: FloatArray, variances: FloatArray, i: int, j: int) -> float:
    """Each peak's weight times how much wider it would grow, in nats."""
    share, growth_i, growth_j = weights[j] / (weights[i] + weights[j]), 1.0, 1.0
    for k in range(means.shape[1]):
        both = _pooled(variances[i, k], variances[j, k], means[j, k] - means[i, k], share)
        growth_i, growth_j = growth_i * both / variances[i, k], growth_j * both / variances[j, k]
    return float(weights[i] * math.log(growth_i) + weights[j] * math.log(growth_j)) / 2


@subroutine
def _pooled(one: float, other: float, apart: float, share: float) -> float:
    """The variance of two peaks together, where the other has this share of their weight."""
    return (1 - share) * (one + share * apart * apart) + share * other
