"""Physical constants, and the array types that signatures use."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

LIGHT_M_PER_S = 299_792_458.0
NS_PER_S = 1_000_000_000
SINGLE_PRECISION = 1e-6  # the share of a sum of single-precision powers that may be rounding

# Precision is left open: samples are single, geometry and time are double.
ComplexArray: TypeAlias = NDArray[np.complexfloating[Any, Any]]
FloatArray: TypeAlias = NDArray[np.floating[Any]]
BoolArray: TypeAlias = NDArray[np.bool_]
IntArray: TypeAlias = NDArray[np.integer[Any]]
