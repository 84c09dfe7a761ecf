"""Keep each antenna's phase constant for the site, as focused epochs of any UE show it."""

import numpy as np

from rfloc.base.units import FloatArray
from rfloc.inference.steering import Joint
from rfloc.model.focus import responses

MEMORY_EPOCHS = 1000


class Constants:
    """They start at 0, as the calibration says, which counts for `worth` epochs."""

    def __init__(self, worth: float) -> None:
        self._worth, self._sums = worth, dict[str, complex]()

    def applied(self, joint: Joint) -> Joint:
        sums = np.array([self._worth + self._sums.get(id, 0j) for id in joint.ids])
        return joint._replace(gains=joint.gains * np.sign(sums).conj())

    def learn(self, joint: Joint, place_m: FloatArray, weight: float) -> None:
        away_m = joint.antennas_m - place_m
        expected = responses(np.zeros((1, 3)), away_m, joint.wavenumber)[0]
        common = np.sign(np.vdot(expected, self.applied(joint).gains))
        errors = joint.gains * (common * expected).conj()
        for id, error in zip(joint.ids, errors * (weight / np.abs(errors).mean()), strict=True):
            self._sums[id] = self._sums.get(id, 0j) * (1 - 1 / MEMORY_EPOCHS) + error
