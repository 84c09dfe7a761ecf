"""Between rfloc's samples, with full scale at 1, and an AD936x's converter counts."""

import numpy as np

from rfloc.base.units import ComplexArray
from rfloc.radio.scaling import for_converter

ADC_FULL_SCALE = 2048
DAC_FULL_SCALE = 2**15
DAC_STEP = 16  # the converter takes the top 12 bits of 16


def to_counts(cycle: ComplexArray) -> ComplexArray:
    """Whole counts for a cyclic buffer: pyadi-iio would truncate, and let a large value wrap."""
    parts = for_converter(cycle).view(np.float32)
    counts = (np.round(parts * (DAC_FULL_SCALE // DAC_STEP)) * DAC_STEP).view(np.complex64)
    return np.tile(counts, 1 + counts.size % 2)  # buffers are multiples of eight bytes
