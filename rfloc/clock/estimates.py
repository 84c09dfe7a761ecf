"""Averages of a few numbers, one of which may be nonsense."""

import math
from collections.abc import Sequence

from rfloc.model.evidence import AGREEMENT


def median(values: Sequence[float]) -> float:
    """One of the values: half way between two camps would suit neither."""
    return sorted(values)[(len(values) - 1) // 2]


def robust_mean(values: Sequence[float], variances: Sequence[float]) -> tuple[float, float]:
    """The weighted mean of the values that agree with the median, and its variance."""
    centre, typical = median(values), median(variances)
    total = weight = 0.0
    for value, variance in zip(values, variances, strict=True):
        if (value - centre) ** 2 <= AGREEMENT**2 * (variance + typical):
            total += (value - centre) / variance
            weight += 1 / variance
    return centre + total / weight, 1 / weight


def circular_centre(values: Sequence[float], period: float) -> float:
    """The value that is nearest to the others, around a circle."""
    candidates = values[:: math.ceil(len(values) / 4)]  # bounds the work on a large site
    return min(candidates, key=lambda at: sum(abs(math.remainder(v - at, period)) for v in values))
