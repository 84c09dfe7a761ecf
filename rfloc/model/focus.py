"""What one epoch says where the antennas' phases are known against each other.

They act as one array, however large or sparse. From a place at the distances d, its response is

    a = exp(-j k d) / d

and the M gains h are that times a complex Gaussian, plus scatter of unknown power. All that counts
is the share of their power that lies along a, which is the *focus*  f = |a' h|^2 / (|a|^2 |h|^2).
If the direct path has K times the scatter's power, the likelihood against scatter alone is

    (1 - f M K / (1 + M K))^-M / (1 + M K)

The phase constants that a locked walk learns are not kept for focusing, as they do not pay: one
epoch of 8 to 16 lone antennas fits hundreds of places within the fix from ranges. In simulated
corridors they hardly changed the error, and in a wide room they took off a third at most.
"""

import math

import numpy as np

from rfloc.base.units import ComplexArray, FloatArray
from rfloc.model.parameters import Parameters


def responses(places_m: FloatArray, antennas_m: FloatArray, wavenumber: float) -> ComplexArray:
    """Of unit length, shape (place, antenna); in single precision, as there are many."""
    squares_m2 = np.vecdot(places_m, places_m)[:, None] - 2 * places_m @ antennas_m.T
    squares_m2 += np.vecdot(antennas_m, antennas_m)
    distances_m = np.sqrt(np.maximum(squares_m2, 1e-2, dtype=np.float32))
    sizes, phases = 1 / distances_m, np.float32(-wavenumber) * distances_m
    sizes /= np.sqrt(np.vecdot(sizes, sizes))[:, None]
    return np.asarray(sizes * np.cos(phases) + 1j * (sizes * np.sin(phases)), np.complex64)


def focus_logs(
    responses: ComplexArray, gains: ComplexArray, model: Parameters, steepest: float = math.inf
) -> FloatArray:
    """Each place's log-likelihood, summed over the model's values of K.

    Args:
        steepest: The most that it may rise by for each unit of the focus's logarithm.
    """
    unit = (gains / np.linalg.norm(gains)).astype(np.complex64)
    focuses, count = np.abs(responses @ unit.conj()) ** 2, gains.size
    # It is the same curve for all places, so it is worked out once.
    knots, snrs = np.linspace(0, 1, 256), count * np.array(model.direct_ratios)[:, None]
    logs = -count * np.log1p(-knots * snrs / (1 + snrs)) - np.log1p(snrs)
    curve = np.logaddexp.reduce(logs) - math.log(len(logs))
    curve[1:] = (
        curve[0] + np.minimum(np.diff(curve), steepest * np.diff(knots) / knots[1:]).cumsum()
    )
    return np.asarray(np.interp(focuses, knots, curve))
