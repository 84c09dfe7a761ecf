"""How a UE's state changes over a step of time:  state = F state + noise, of covariance Q.

The state is its pose, and then its velocity. Its height and the ranges' offset count from their
usual values, so every part of the state but the place returns to 0 if left alone.

Along x and along y, the velocity wanders and fades (an Ornstein-Uhlenbeck process). With the time T
for which it is kept, k = exp(-step / T), and V = (unsteadiness * speed)^2,

    F = | 1  T (1 - k) |     Q = V | T^2 (2 step / T - 3 + 4 k - k^2)  T (1 - k)^2 |
        | 0  k         |           | T (1 - k)^2                       1 - k^2     |
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from rfloc.base.units import FloatArray
from rfloc.model.geometry import OFFSET, POSE, X, Y, Z
from rfloc.model.parameters import Parameters

VX, VY = POSE, POSE + 1
STATE = POSE + 2
PLACE, VELOCITY = slice(X, Y + 1), slice(VX, VY + 1)
ALONG_FLOOR = np.outer(*[np.isin(range(STATE), (X, Y, VX, VY))] * 2)  # that part of F and Q
FREE_OFFSET_M = 1e3  # the sigma of an offset that is not known at all


class Mover(NamedTuple):
    """The sigmas of a UE's height and of its ranges' offset. A free offset is new in each epoch."""

    height_m: float
    offset_m: float

    @property
    def free_offset(self) -> bool:
        return self.offset_m == FREE_OFFSET_M


class Motion(NamedTuple):
    """F and Q, of shape (state, state)."""

    transition: FloatArray
    noise: FloatArray


def mover_of(
    heights_m: tuple[float, float], free_offset: bool, logged: bool, model: Parameters
) -> Mover:
    """For a UE between these heights. `logged` ranges come from an unknown radio."""
    height_m = math.hypot(model.height_sigma_m, (heights_m[1] - heights_m[0]) / math.sqrt(12))
    known_m = model.logged_bias_m if logged else model.bias_m
    return Mover(height_m, FREE_OFFSET_M if free_offset else known_m)


@lru_cache(maxsize=256)
def motion(step_s: float, speed_m_per_s: float, mover: Mover, model: Parameters) -> Motion:
    """Of a UE that was last seen at this speed. One that is faster than usual turns harder too."""
    transition, noise = np.eye(STATE), np.zeros((STATE, STATE))
    memory_s = model.velocity_memory_s
    variance = (model.unsteadiness * max(speed_m_per_s, model.speed_m_per_s)) ** 2
    lost = -math.expm1(-step_s / memory_s)  # 1 - k
    of_place = memory_s**2 * (2 * step_s / memory_s - 2 * lost - lost**2)
    of_both, of_velocity = memory_s * lost**2, lost * (2 - lost)
    for along in (np.ix_([X, VX], [X, VX]), np.ix_([Y, VY], [Y, VY])):
        transition[along] = [[1, memory_s * lost], [0, 1 - lost]]
        noise[along] = variance * np.array([[of_place, of_both], [of_both, of_velocity]])

    height_kept = math.exp(-step_s / model.height_memory_s)
    offset_kept = 0.0 if mover.free_offset else math.exp(-step_s / model.bias_memory_s)
    for part, kept, sigma in (
        (Z, height_kept, mover.height_m),
        (OFFSET, offset_kept, mover.offset_m),
    ):
        transition[part, part], noise[part, part] = kept, (1 - kept**2) * sigma**2
    return Motion(transition, noise)


def steady(model: Parameters) -> Parameters:
    """With the motion of a UE that neither turns, starts nor stops."""
    memory_s, unsteadiness = model.route_memory_s, model.route_unsteadiness
    return replace(model, velocity_memory_s=memory_s, unsteadiness=unsteadiness)


def start_covariance(place_m2: FloatArray, mover: Mover, model: Parameters) -> FloatArray:
    """Of a UE without a track, whose place has this covariance."""
    speed = model.start_speeds * model.speed_m_per_s
    covariance = np.diag(np.square([0, 0, mover.height_m, mover.offset_m, speed, speed]))
    covariance[PLACE, PLACE] = place_m2
    return covariance


def fresh_share(step_s: float, model: Parameters) -> float:
    """How much of an epoch is news. Its likelihood is raised to this power, so that a higher rate
    does not count the same errors again."""
    return min(max(step_s, 1e-4) / model.error_memory_s, 1.0)


def lasting_share(range_m2: float, speed_m_per_s: float, model: Parameters) -> float:
    """Of `lasting` squared, for lone antennas whose ranges have this variance.

    The wider the band, the more of their error is fading. An array averages that over its
    antennas, and a UE over the places that it passes in `error_memory_s`.
    """
    steady = min(range_m2 / model.unresolved_m**2, 1.0)
    return steady + (1 - steady) / max(speed_m_per_s * model.error_memory_s / model.fading_m, 1.0)


def averaged_epochs(sigma_m: float, step_s: float, model: Parameters) -> float:
    """How many epochs a track averages, if each places the UE with this sigma."""
    from scipy.linalg import solve_discrete_are  # slow to import, and only the planner needs it

    transition, noise = motion(step_s, 0.0, Mover(1.0, 1.0), model)
    along = np.ix_([X, VX], [X, VX])
    share = fresh_share(step_s, model)
    # The Kalman filter's steady state, before an epoch and after it.
    before_m2 = solve_discrete_are(
        transition[along].T, [[1.0], [0.0]], noise[along], [[sigma_m**2 / share]]
    )[0, 0]
    return max(float(sigma_m**2 / before_m2) + share, 1.0)
