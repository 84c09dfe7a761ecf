"""Find a UE's velocity from how its links' phases step from one epoch to the next.

    score(v) = sum over epochs of  | sum over links of  step * exp(j k direction . v dt) |

Each epoch's common phase drops out with the magnitude.
"""

from collections.abc import Mapping

import numpy as np

from rfloc.base.units import FloatArray
from rfloc.inference.steering import Steered
from rfloc.model.parameters import Parameters

SPEEDS = np.linspace(-1.6, 1.6, 33)  # along x and along y, in the site's usual speeds
STEPS = 8
PULL = 0.02  # of the best score, for each squared speed from the expected velocity: it breaks ties


class VelocitySearch:
    """Give it consecutive epochs, until it has a velocity."""

    def __init__(self, model: Parameters) -> None:
        self._speed_m_per_s = model.speed_m_per_s
        self._last: Mapping[str, Steered] = {}
        self._scores: list[FloatArray] = []  # each of shape (vx, vy)

    def add(
        self, heard: Mapping[str, Steered], place_m: FloatArray, wavenumber: float, step_s: float
    ) -> None:
        last, self._last = self._last, heard
        if not (both := [id for id in heard if id in last]):
            return
        steps = np.array([heard[id].gain * last[id].gain.conjugate() for id in both])
        towards_m = place_m - [heard[id].place_m for id in both]
        directions = towards_m.T / (np.linalg.norm(towards_m, axis=1) + 1e-9)
        turns = wavenumber * step_s * self._speed_m_per_s * SPEEDS
        along_x, along_y = np.exp(1j * directions[:2, None] * turns[:, None])
        self._scores.append(np.abs(along_x * np.sign(steps) * np.abs(steps) ** 0.5 @ along_y.T))

    def velocity(self, expected: FloatArray) -> tuple[FloatArray, float] | None:
        """Along (x, y), and its sigma. None until there were enough steps."""
        if len(self._scores) < STEPS:
            return None
        scores = np.sum(self._scores, axis=0)
        x, y = (SPEEDS - expected[:, None] / self._speed_m_per_s) ** 2
        best = int(np.argmax(scores - PULL * scores.max() * np.add.outer(x, y)))
        velocities = self._speed_m_per_s * SPEEDS
        return velocities.take(divmod(best, SPEEDS.size)), float(velocities[1] - velocities[0])
