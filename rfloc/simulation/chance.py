"""Named random streams, so that a draw never depends on what was drawn before it."""

import hashlib

import numpy as np

from rfloc.base.units import FloatArray

WAVES = 24  # enough for their sum to be near Gaussian


def stream(seed: int, *names: str | int) -> np.random.Generator:
    """The generator that belongs to this seed and these names."""
    text = "\0".join(map(str, (seed, *names)))
    return np.random.default_rng(int.from_bytes(hashlib.shake_128(text.encode()).digest(16)))


class Fields:
    """Independent standard normal values that vary smoothly over the floor.

    Each is a sum of plane waves. Its correlation at a distance d is exp(-(d / reach_m)^2).
    """

    def __init__(self, rng: np.random.Generator, reach_m: FloatArray) -> None:
        waves = rng.standard_normal((reach_m.size, WAVES, 2))
        self._rad_per_m = waves * np.sqrt(2) / reach_m[:, None, None]
        self._phases = rng.uniform(0, 2 * np.pi, (reach_m.size, WAVES))

    def at(self, position_m: FloatArray) -> FloatArray:
        """One value for each reach."""
        waves = np.cos(self._rad_per_m @ position_m[:2] + self._phases)
        values: FloatArray = waves.sum(axis=1) * np.sqrt(2 / WAVES)
        return values
