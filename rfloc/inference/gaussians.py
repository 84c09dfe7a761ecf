"""A belief about a UE's state, as a weighted sum of Gaussians."""

import math
from typing import NamedTuple

import numpy as np

from rfloc.base.units import FloatArray, IntArray
from rfloc.model.evidence import NEGLIGIBLE
from rfloc.model.geometry import X, Y
from rfloc.model.motion import PLACE, Motion

RIVALS = 4  # the places that a search starts from, and that a belief keeps
ONE_PLACE = 4.0  # squared sigmas, of both together, within which two Gaussians are merged


class Gaussians(NamedTuple):
    """Shapes (gaussian,), (gaussian, state) and (gaussian, state, state)."""

    log_weights: FloatArray
    means: FloatArray
    covariances: FloatArray

    def take(self, chosen: IntArray) -> "Gaussians":
        return Gaussians(*(each.take(chosen, axis=0) for each in self))

    def times(self, log_factors: FloatArray | float) -> "Gaussians":
        return Gaussians(self.log_weights + log_factors, self.means, self.covariances)

    def chances(self) -> FloatArray:
        if len(self.means) == 1:  # as a rule
            return np.array([1.0])
        return np.asarray(np.exp(self.log_weights - self.log_total()))

    def log_total(self) -> float:
        return float(np.logaddexp.reduce(self.log_weights))


def joined(*parts: Gaussians) -> Gaussians:
    return Gaussians(*map(np.concatenate, zip(*parts, strict=True)))


def predicted(tracks: Gaussians, motion: Motion) -> Gaussians:
    """mean = F mean,  covariance = F covariance F' + Q."""
    transition, noise = motion
    covariances = transition @ tracks.covariances @ transition.T + noise
    return Gaussians(tracks.log_weights, tracks.means @ transition.T, covariances)


def halved(gaussians: Gaussians) -> Gaussians:
    """The same belief, with each Gaussian in two halves along its longest axis on the floor."""
    variances, axes = np.linalg.eigh(gaussians.covariances[:, PLACE, PLACE])
    steps = gaussians.covariances[..., PLACE] @ axes[..., 1:] / np.sqrt(2 * variances[:, 1:, None])
    log_weights, covariances = (
        gaussians.log_weights - math.log(2),
        gaussians.covariances - steps * steps.mT,
    )
    sides = gaussians.means + steps[..., 0], gaussians.means - steps[..., 0]
    return joined(*(Gaussians(log_weights, means, covariances) for means in sides))


def moments(gaussians: Gaussians, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The mean and covariance of their sum, under weights that add up to 1."""
    mean = weights @ gaussians.means
    apart = gaussians.means - mean
    return mean, (gaussians.covariances.T @ weights) + (apart.T * weights) @ apart


def separations(apart_m: FloatArray, covariances: FloatArray) -> FloatArray:
    """The squared sigmas of steps (..., xy), under covariances (..., xy, xy)."""
    x, y = apart_m[..., X], apart_m[..., Y]
    xx, xy, yy = covariances[..., X, X], covariances[..., X, Y], covariances[..., Y, Y]
    return np.asarray((yy * x * x - 2 * xy * x * y + xx * y * y) / (xx * yy - xy * xy))


def reduced(gaussians: Gaussians, most: int) -> Gaussians:
    """At most so many distinct places. Each takes in the less likely Gaussians that overlap it."""
    if len(gaussians.means) == 1:
        return Gaussians(np.zeros(1), gaussians.means, gaussians.covariances)
    chances, kept = gaussians.chances(), list[tuple[float, FloatArray, FloatArray]]()
    while len(kept) < most and chances[best := chances.argmax()] > NEGLIGIBLE:
        apart = separations(
            gaussians.means - gaussians.means[best],
            gaussians.covariances + gaussians.covariances[best],
        )
        own = chances * (apart < ONE_PLACE)
        total = sum(own.tolist())
        kept.append((math.log(total), *moments(gaussians, own / total)))
        chances -= own
    return Gaussians(*map(np.array, zip(*kept, strict=True)))
