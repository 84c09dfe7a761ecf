"""One line of the benchmark, and how calls are timed."""

import gc
import time
from typing import NamedTuple

import numpy as np

ROUNDS = 5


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
    best_s = np.full(len(contenders), np.inf)
    for _ in range(rounds):
        for index, contender in enumerate(contenders):
            calls = list(contender())
            gc.freeze()  # as a node does once it has started
            begun_s = time.process_time()
            for call in calls:
                call()
            best_s[index] = min(best_s[index], (time.process_time() - begun_s) / len(calls))
            gc.unfreeze()
    return best_s.tolist()


def us(seconds):
    return f"{seconds * 1e6:.0f} µs"
