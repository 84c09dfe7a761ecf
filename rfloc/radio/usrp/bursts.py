"""Cut a cycle into the stretches that are not silent.

A USRP has no cyclic buffer, and few hosts can stream at the full rate. But most of a cycle is
silence, which need not be sent.
"""

from typing import NamedTuple

import numpy as np

from rfloc.base.units import ComplexArray


class Burst(NamedTuple):
    """Samples that start `offset` into the cycle, which may be before its start."""

    offset: int
    samples: ComplexArray


def split_cycle(cycle: ComplexArray, margin: int) -> list[Burst]:
    """Bursts in order, each with `margin` zeros at both ends and at least that many between them.

    A cycle with no such silence comes back whole.
    """
    cycle = np.ascontiguousarray(cycle, np.complex64)
    loud = np.flatnonzero(cycle)
    if not loud.size:
        return [Burst(0, cycle)]
    silence_before = np.diff(loud, prepend=loud[-1] - cycle.size) - 1
    firsts = np.flatnonzero(silence_before >= 3 * margin)
    if not firsts.size:
        return [Burst(0, cycle)]
    starts = loud[firsts]
    stops = np.append(starts[1:], starts[0] + cycle.size) - np.roll(silence_before[firsts], -1)
    return [
        Burst(int(start) - margin, cycle.take(range(start - margin, stop + margin), mode="wrap"))
        for start, stop in zip(starts, stops, strict=True)
    ]
