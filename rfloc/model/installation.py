"""How the arrays really hang, against the site file. Each has these *flaws*:

    place = stated place + move,   axes = stated axes, turned about z
    quantity = what the geometry gives + bias + ripple(bearing) + late * cosine^END_FIRE

A range's bias is the array's delay, and a cosine's the slope of its antennas' phases. Both may be
anything. The *ripple* is the part of the errors that the antennas' patterns and the walls' echoes
leave in one direction, as a short Fourier series. Along a line array, echoes also make ranges
*late*. Either can look like a move or a turn. Those are as small as a tape and an eye leave, unless
someone made a mistake.
"""

import math
from collections.abc import Sequence

import numpy as np

from rfloc.base.units import BoolArray, FloatArray
from rfloc.model.geometry import COSINES, OFFSET, RANGE, Geometry, Sight, X, Y, Z, slopes
from rfloc.model.parameters import Parameters

ORDERS = 3  # of the ripple, which the range and the first cosine have
FREE_BIASES = 30.0, 1.0, 1.0, 1.0  # the sigmas of a range's, and of each cosine's
CORNER = 8  # the power of its narrowness with which an array counts as in a corner
END_FIRE = 12  # the power of the cosine with which a range gets late
MOVE, TURN, BIASES, LATE, RIPPLES = slice(0, 3), 3, slice(4, 8), 8, slice(9, None)
FLAWS = RIPPLES.start + 4 * ORDERS
ADDED = slice(BIASES.start, None)  # the flaws that are added to the quantities


def flawed(geometry: Geometry, flaws: FloatArray) -> Geometry:
    """With each link's flaws, shape (flaw, link)."""
    axes = geometry.axes.copy()
    turned = (axes[:, X] + 1j * axes[:, Y]) * np.exp(1j * flaws[TURN])
    axes[:, X], axes[:, Y] = turned.real, turned.imag
    return Geometry(geometry.places_m + flaws[MOVE], axes)


def flaw_slopes(geometry: Geometry, seen: Sight, is_line: BoolArray) -> FloatArray:
    """Each quantity's derivative by each flaw, shape (flaw, quantity, link, pose).

    To move an array is to move the UE the other way, and  d cosine / d turn = (axis x u)_z.
    """
    count, axes, towards = len(seen.quantities), geometry.axes[..., None], seen.directions
    jacobian = np.zeros((FLAWS, *seen.quantities.shape))
    jacobian[MOVE] = -slopes(geometry, seen)[:OFFSET]
    jacobian[TURN, COSINES] = axes[:, X] * towards[Y] - axes[:, Y] * towards[X]
    jacobian[BIASES] = np.eye(len(FREE_BIASES), count)[..., None, None]
    jacobian[LATE, RANGE] = (seen.quantities[1:2].sum(axis=0) * is_line[:, None]) ** END_FIRE
    waves = np.exp(1j * np.multiply.outer(range(1, ORDERS + 1), np.arctan2(towards[Y], towards[X])))
    terms = np.einsum("rq,t...->rtq...", np.eye(2, count), np.concatenate([waves.real, waves.imag]))
    jacobian[RIPPLES] = np.concatenate(terms)
    return jacobian


def corner_moves_m(narrowness: FloatArray, tap_m: float, model: Parameters) -> FloatArray:
    """That echoes pass for. An array in a corner has its own image beside it, and sees the whole
    floor one way: the mean of its links' level directions has a length, its narrowness, near 1."""
    return np.asarray(model.corner_taps * tap_m * narrowness**CORNER)


def sound_covariance(
    errors: FloatArray,
    mimicked_m: FloatArray,
    model: Parameters,
    biases: Sequence[float] = FREE_BIASES,
) -> FloatArray:
    """Of all arrays' flaws in one row, without a mistake. `errors` are their links' sigmas, shape
    (quantity, array). A UE that is not at its stated height moves them all alike."""
    sigmas = np.zeros((errors.shape[1], FLAWS))
    sigmas[:, MOVE], sigmas[:, TURN] = model.rough_tape_m, math.radians(model.turn_sigma_deg)
    sigmas[:, :Z] += mimicked_m[:, None]
    sigmas[:, BIASES] = biases
    sigmas[:, LATE] = model.end_fire_late * errors[RANGE]
    ripples = np.resize(errors, (2, len(sigmas))).T * (model.range_ripple, model.cosine_ripple)
    sigmas[:, RIPPLES] = ripples.repeat(2 * ORDERS, axis=1) / math.sqrt(ORDERS)
    lifted = np.tile(np.arange(FLAWS) == Z, len(sigmas)) * model.mistake_m
    return np.asarray(np.diag(sigmas.ravel() ** 2) + np.outer(lifted, lifted))


def mistaken_sigmas(model: Parameters) -> FloatArray:
    """Of what a mistake adds to those."""
    sigmas = np.zeros(FLAWS)
    sigmas[MOVE], sigmas[TURN] = model.mistake_m, math.radians(model.mistake_deg)
    return sigmas
