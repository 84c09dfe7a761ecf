"""Between rfloc's samples, with full scale at 1, and an AD936x's converter counts."""

import numpy as np

from rfloc.base.units import ComplexArray

ADC_FULL_SCALE = 2048
DAC_PEAK = 2**14  # half of full scale, which leaves room for overshoot in the interpolator
DAC_STEP = 16  # the converter takes the top 12 bits of 16


def to_counts(cycle: ComplexArray) -> ComplexArray:
    """Whole counts for a cyclic buffer: pyadi-iio would truncate, and let a large value wrap."""
    parts = np.clip(np.ascontiguousarray(cycle, np.complex64).view(np.float32), -1, 1)
    counts = (np.round(parts * (DAC_PEAK // DAC_STEP)) * DAC_STEP).view(np.complex64)
    return np.tile(counts, 1 + counts.size % 2)  # buffers are multiples of eight bytes
