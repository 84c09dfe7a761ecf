"""How much each antenna hears."""

import numpy as np

from rfloc.base.kernels import kernel, squared
from rfloc.base.units import ComplexArray, FloatArray
from rfloc.records.channel import Channel


def antenna_levels(channel: Channel) -> tuple[list[float], list[float]]:
    """Each antenna's energy, and its signal over its noise, which must be known."""
    assert channel.noise is not None
    energies, ratios = row_energies(channel.response, channel.noise)
    return energies, [ratio / channel.noise.size - 1 for ratio in ratios]


def row_energies(values: ComplexArray, levels: FloatArray) -> list[list[float]]:
    """Each row's sum of |values|^2, and of |values|^2 / levels, with a level for each column."""
    sums = np.empty((2, len(values)))
    _row_energies(np.array(values, np.complex64, order="C"), np.array(levels, float), sums)
    return list(sums.tolist())


@kernel
def _row_energies(values: ComplexArray, levels: FloatArray, sums: FloatArray) -> None:
    for row in range(len(values)):
        plain = weighed = 0.0
        for column in range(len(levels)):
            power = squared(values[row, column])
            plain, weighed = plain + power, weighed + power / (levels[column] + 1e-36)
        sums[0, row], sums[1, row] = plain, weighed
