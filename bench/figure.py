"""One line of the benchmark, and how calls are timed."""

import gc
import time
from typing import NamedTuple

import numpy as np

ROUNDS = 5
# Calls that are timed together: enough to hold the work that is done only now and then, and few
# enough that a slow contender finds the machine undisturbed as often as a quick one.
BLOCK = 16


class Figure(NamedTuple):
    what: str
    ours: str
    reference: str
    target: str
    holds: bool


def race(*contenders, rounds=ROUNDS):
    """Processor seconds per call of each list of calls: the best of a few rounds, taken in turns.

    A contender is a function that gives fresh calls for each round, so that set-up is not timed.
    """
    times_s = [[] for _ in contenders]
    for _ in range(rounds):
        for own_s, contender in zip(times_s, contenders, strict=True):
            own_s.append(_timed(list(contender())))
    return [float(np.min(own_s, axis=0).sum()) for own_s in times_s]


def _timed(calls):
    """Each block's share of the mean time."""
    gc.freeze()  # as a node does once it has started
    marks_s = [time.process_time()]
    for first in range(0, len(calls), BLOCK):
        for call in calls[first : first + BLOCK]:
            call()
        marks_s.append(time.process_time())
    gc.unfreeze()
    return np.diff(marks_s) / len(calls)


def us(seconds):
    return f"{seconds * 1e6:.0f} µs"
