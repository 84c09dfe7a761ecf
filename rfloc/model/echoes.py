"""What a channel looks like. At unit mean power, each antenna's is

    h = gain * a(direction) * s(delay) + echoes + noise

The gain is complex Gaussian. The echoes are too many and too weak to resolve, so they act as
Gaussian noise that starts at the direct path, and is independent between antennas. What marks the
direct path is that nothing comes before it. Over the extra path length x, their power goes as

    exp(-x / decay) * (1 - exp(-x / rise))

The decay and the two powers are unknown. Each choice of them is a *room*, and all are summed over.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rfloc.base.units import ComplexArray, FloatArray, IntArray
from rfloc.model.parameters import Parameters


class Rooms(NamedTuple):
    """By room: which of `echo_decays_m` it has, and the power of its echoes and its direct path."""

    decays: IntArray
    echo_powers: FloatArray
    direct_powers: FloatArray


@lru_cache(maxsize=8)
def rooms_of(model: Parameters) -> Rooms:
    decays, pairs = np.indices((len(model.echo_decays_m), len(model.echo_powers))).reshape(2, -1)
    return Rooms(decays, np.take(model.echo_powers, pairs), np.take(model.direct_powers, pairs))


def echo_reach_m(model: Parameters) -> float:
    """The extra path within which the strongest echo is expected, in any room."""
    return model.echo_rise_m + max(model.echo_decays_m)


def echo_covariance(wavenumbers: FloatArray, decay_m: float, model: Parameters) -> ComplexArray:
    """Between tones, for echoes of unit power after a direct path at delay 0: the Fourier
    transform of their profile. `wavenumbers` are in radians per metre."""
    apart = 1j * np.subtract.outer(wavenumbers, wavenumbers)
    onset_m = 1 / (1 / decay_m + 1 / model.echo_rise_m)
    later = 1 / ((1 + apart * decay_m) * (1 + apart * onset_m))
    return np.asarray(model.echoes_at_once + (1 - model.echoes_at_once) * later)
