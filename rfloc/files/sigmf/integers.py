"""Recover a converter's integers from the floats that its driver made of them."""

import numpy as np
from numpy.typing import NDArray

FULL_RANGE_STEP = 2.0**-15  # as SigMF's readers scale 16 bits


def converter_step(parts: NDArray[np.float32]) -> float | None:
    """A step of which each value is exactly a 16-bit multiple, if one is found.

    A Pluto's counts fit the full range's step. UHD multiplies by a factor of its own, near
    1 / 32767, which shows as the smallest value that is not zero.
    """
    smallest = float(np.abs(parts).min(where=parts != 0, initial=np.inf))
    steps = (FULL_RANGE_STEP, smallest) if smallest < 1 else (FULL_RANGE_STEP,)
    return next((step for step in steps if as_counts(parts, step) is not None), None)


def as_counts(parts: NDArray[np.float32], step: float) -> NDArray[np.int16] | None:
    """The integers that give `parts` back exactly when multiplied by `step`, if there are any."""
    with np.errstate(all="ignore"):  # what overflows or is not a number fails the comparison
        counts = np.rint(parts / np.float32(step)).astype("<i2")
    return counts if np.array_equal(counts * np.float32(step), parts) else None
