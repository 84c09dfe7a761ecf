"""Learn how much larger the links' errors are than their stated sigmas, so that any radio will do.

There is one scale for ranges and one for cosines. Each is the logarithm of how many times its
stated sigma a typical link errs by, and adds the same variance to every link. The first epochs are
weighed under scales of every size. Once they have ruled out all but a few, each epoch is weighed
under one scale and its neighbours, and the scale moves towards those that explain it best.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from rfloc.base.units import FloatArray
from rfloc.model.geometry import COSINES, RANGE
from rfloc.model.link import Measurements

STEP = 0.5  # to a neighbour
GAIN = 0.2  # of the way to one epoch's own answer
RULED_OUT = 5e-3
_CERTAIN = np.zeros(1)
_NEIGHBOURS = STEP * np.array([(0, 0), (1, 0), (-1, 0), (0, 1), (0, -1)])
_NEIGHBOURS_PRIOR = np.log([0.4, 0.15, 0.15, 0.15, 0.15])


class ErrorScale(NamedTuple):
    """The scales to try, shape (trial, ranges or cosines), the likeliest first; their odds; and
    what each adds to a variance of 1, shape (trial, quantity)."""

    logs: FloatArray
    log_priors: FloatArray
    added: FloatArray

    @classmethod
    def of(cls, logs: FloatArray, log_priors: FloatArray) -> "ErrorScale":
        return cls(logs, log_priors, np.expm1(2 * np.maximum(logs, 0)).take([0, 1, 1, 1], axis=1))

    @property
    def settled(self) -> bool:
        return len(self.logs) <= len(_NEIGHBOURS)

    def likeliest(self) -> "ErrorScale":
        return ErrorScale(self.logs[:1], _CERTAIN, self.added[:1])


def unknown_scale(links: Measurements) -> ErrorScale:
    """Each doubling halves the odds. What these links do not measure starts as it is stated."""
    ranges, cosines = links.measured[RANGE].any(), links.measured[COSINES].any()
    logs = np.log(2) * np.array([*product(range(9 if ranges else 1), range(4 if cosines else 1))])
    return ErrorScale.of(logs, -logs.sum(axis=1) - np.logaddexp.reduce(-logs.sum(axis=1)))


def added_variances(scale: ErrorScale, links: Measurements) -> FloatArray:
    """Shape (trial, quantity)."""
    return scale.added[:, : len(links.typical)] * links.typical


def learnt(scale: ErrorScale, chances: FloatArray) -> ErrorScale:
    """`chances` are the trials' after an epoch."""
    mean = chances @ scale.logs
    if scale.settled:
        mean = scale.logs[0] + GAIN * (mean - scale.logs[0])
    elif (count := np.count_nonzero(chances > RULED_OUT)) > len(_NEIGHBOURS):
        kept = np.argsort(-chances)[:count]
        return ErrorScale.of(scale.logs[kept], np.log(chances[kept]))
    # Under 0 all scales are alike, so it must stay within a step of one that differs.
    return ErrorScale.of(np.maximum(mean, -STEP / 2) + _NEIGHBOURS, _NEIGHBOURS_PRIOR)
