"""Complex exponentials in single precision, where the simulator spends most of its time."""

import numpy as np

from rfloc.base.units import ComplexArray, FloatArray


def phasor(turns: FloatArray) -> ComplexArray:
    """exp(2j pi turns) as complex64. Whole turns are dropped first, so no precision is lost."""
    angles = (turns - np.rint(turns)).astype(np.float32)
    angles *= np.float32(2 * np.pi)
    values = np.empty(angles.shape, np.complex64)
    values.real = np.cos(angles)
    values.imag = np.sin(angles)
    return values
