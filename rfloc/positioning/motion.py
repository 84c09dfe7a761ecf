"""How a UE moves between epochs: at a steady velocity, disturbed by white acceleration."""

import math

from rfloc.base.kernels import subroutine
from rfloc.base.units import FloatArray
from rfloc.positioning.gaussians import FREE_M2, MEAN, OFFSET, STATE, VX, VY, X, Y, Z, assign, empty

# The acceleration's noise in m^2/s^3: of a stroll, and of a sharp turn, stop or start.
STROLL = 0.2
TURN = 15.0
TURNS_PER_S = 0.2
STILL = 0.02  # what is left of that noise while the echoes stay the same
# The same echoes again count for so much, lest a slow UE be left behind. As much of what they told
# before is forgotten, so a UE that stands still never grows surer than one epoch makes it.
REPEATED = 0.05
HEIGHT_MEMORY_S = 4.0
BIAS_WANDER_M2_PER_S = 1e-4


@subroutine
def predicted(track: FloatArray, prior: FloatArray, step_s: float, moving: float) -> FloatArray:
    """Two Gaussians for where a track will be: after a stroll, and after a sharp turn.

    Args:
        prior: What is known of the height and the offset without a track.
        moving: From 0 for a UE whose echoes have not changed, to 1.
    """
    both, turns = empty(2), -math.expm1(-TURNS_PER_S * step_s) + 1e-9
    for kind in range(2):
        moved = both[kind]
        assign(moved, track)
        moved[MEAN, MEAN] += math.log(turns if kind else 1 - turns)
        noise = (TURN if kind else STROLL) * max(moving, STILL)
        for place, speed in ((X, VX), (Y, VY)):
            if not kind:
                _shrink(moved, speed, 0.0, moving)
            _shrink(moved, place, moved[MEAN, place], math.sqrt(1 + REPEATED * (1 - moving)))
            moved[MEAN, place] += step_s * moved[MEAN, speed]
            for i in range(STATE):
                moved[place, i] += step_s * moved[speed, i]
            for i in range(STATE):
                moved[i, place] += step_s * moved[i, speed]
            moved[place, place] += noise * step_s**3 / 3
            moved[place, speed] += noise * step_s**2 / 2
            moved[speed, place] += noise * step_s**2 / 2
            moved[speed, speed] += noise * step_s
        kept = math.exp(-step_s / HEIGHT_MEMORY_S)
        _shrink(moved, Z, prior[MEAN, Z], kept)
        moved[Z, Z] += (1 - kept**2) * prior[Z, Z]
        if prior[OFFSET, OFFSET] == FREE_M2:
            _shrink(moved, OFFSET, 0.0, 0.0)
            moved[OFFSET, OFFSET] = FREE_M2
        else:
            moved[OFFSET, OFFSET] += BIAS_WANDER_M2_PER_S * step_s
    return both


@subroutine
def _shrink(gaussian: FloatArray, index: int, towards: float, factor: float) -> None:
    gaussian[MEAN, index] = towards + factor * (gaussian[MEAN, index] - towards)
    for i in range(STATE):
        gaussian[index, i] *= factor
        gaussian[i, index] *= factor
