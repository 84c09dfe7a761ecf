"""One epoch's posterior by brute force: slow, plainly right, and the test of the other solvers.

p(place | links) ~ p(place) * sum over heights and offsets of  p(height) p(offset) p(links | pose)
"""

from typing import NamedTuple

import numpy as np

from rfloc.base.units import FloatArray
from rfloc.inference.problem import Problem, typical_sigma_m
from rfloc.model.floor import bounding_walls, push, walled
from rfloc.model.geometry import sight
from rfloc.model.link import Measurements, weigh


class GridPosterior(NamedTuple):
    """Places (place, xy), and the chance of each."""

    places_m: FloatArray
    chances: FloatArray

    @property
    def likeliest_m(self) -> FloatArray:
        return np.asarray(self.places_m[self.chances.argmax()])

    @property
    def covariance_m2(self) -> FloatArray:
        return np.cov(self.places_m.T, aweights=self.chances, bias=True)


def grid_posterior(
    problem: Problem,
    links: Measurements,
    places_m: FloatArray,
    heights_m: FloatArray,
    offsets_m: FloatArray,
) -> GridPosterior:
    """Over every combination of these, in the problem's frame. The stated sigmas are believed."""
    model, mover, count = problem.model, problem.mover, len(places_m)
    added = np.zeros((len(links.typical), 1, 1))
    hidden = walled(problem.floor, links.geometry.places_m.T, places_m)
    logs = np.full(count, -np.inf)
    for height_m in heights_m:
        for offset_m in offsets_m:
            poses = np.vstack([places_m.T, np.full(count, height_m), np.full(count, offset_m)])
            seen = sight(links.geometry, poses)
            weighed = weigh(links, seen, added, hidden, model)
            log_prior = -((height_m / mover.height_m) ** 2 + (offset_m / mover.offset_m) ** 2) / 2
            logs = np.logaddexp(logs, log_prior + weighed.log_likelihoods.sum(axis=0))
    sigma_m = typical_sigma_m(problem.floor, links, added[:, 0, 0])
    bounding = bounding_walls(problem.floor, places_m)
    logs += push(problem.floor, places_m, bounding, sigma_m, model).log_priors
    return GridPosterior(places_m, np.exp(logs - np.logaddexp.reduce(logs)))
