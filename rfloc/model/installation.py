"""How the arrays really hang, against the site file. Each has these *flaws*:

    place = stated place + move,   axes = stated axes, turned about z
    quantity = what the geometry gives + bias

A range's bias is the array's delay, and a cosine's the slope of its antennas' phases. Both may be
anything. A move or a turn is as small as a tape and an eye leave, unless someone made a mistake.
Echoes that last over much of the floor look like a small move or turn too.
"""

import math

import numpy as np

from rfloc.base.units import FloatArray
from rfloc.model.geometry import COSINES, OFFSET, Geometry, Sight, X, Y, slopes
from rfloc.model.parameters import Parameters

MOVE, TURN, BIASES, FLAWS = slice(0, 3), 3, slice(4, 8), 8
FREE_BIASES = 30.0, 1.0, 1.0, 1.0  # the sigmas of a range's, and of each cosine's


def flawed(geometry: Geometry, flaws: FloatArray) -> Geometry:
    """With each link's flaws, shape (flaw, link)."""
    axes = geometry.axes.copy()
    turned = (axes[:, X] + 1j * axes[:, Y]) * np.exp(1j * flaws[TURN])
    axes[:, X], axes[:, Y] = turned.real, turned.imag
    return Geometry(geometry.places_m + flaws[MOVE], axes)


def flaw_slopes(geometry: Geometry, seen: Sight) -> FloatArray:
    """Each quantity's derivative by each flaw, shape (flaw, quantity, link, pose).

    To move an array is to move the UE the other way, and  d cosine / d turn = (axis x u)_z.
    """
    count, axes, towards = len(seen.quantities), geometry.axes[..., None], seen.directions
    jacobian = np.zeros((FLAWS, *seen.quantities.shape))
    jacobian[MOVE] = -slopes(geometry, seen)[:OFFSET]
    jacobian[TURN, COSINES] = axes[:, X] * towards[Y] - axes[:, Y] * towards[X]
    jacobian[BIASES] = np.eye(len(FREE_BIASES), count)[..., None, None]
    return jacobian


def sound_sigmas(range_sigma_m: float, model: Parameters) -> FloatArray:
    """Of the flaws that an array seems to have without a mistake, if its ranges err by so much."""
    move_m = math.hypot(model.rough_tape_m, model.mimicked_move * range_sigma_m)
    turn_deg = math.hypot(model.turn_sigma_deg, model.mimicked_turn_deg)
    return np.array([*[move_m] * 3, math.radians(turn_deg), *FREE_BIASES])


def mistaken_sigmas(model: Parameters) -> FloatArray:
    """Of what a mistake adds to those."""
    return np.array([*[model.mistake_m] * 3, math.radians(model.mistake_deg), 0, 0, 0, 0])
