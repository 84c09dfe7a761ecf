"""Which way an array really faces, from how well a survey's points agree on its phases.

Signatures have the shape (point, antenna), and `towards_m` (point, 3) leads from the AP to each.
"""

import math
from typing import NamedTuple

import numpy as np

from rfloc.array.geometry import steering
from rfloc.base.units import ComplexArray, FloatArray
from rfloc.site.schema import Ap, Site

REACH_RAD = math.radians(12)  # what a calibration mends by itself
LEAST_MISFACING_RAD = math.radians(30)  # an echo that many points share can pass for less
COARSEST_STEP_RAD = math.radians(2)
TURN_EVIDENCE = 5.0  # the log-likelihood that a larger turn must gain; echoes alone gave up to 3.6
MOST_PLACES = 20  # that count as evidence: more on one floor share their echoes and errors
LEAST_MISFIT = 1e-3  # of a point's power: what coupling alone leaves


class _Agreement(NamedTuple):
    """The antennas' phases that suit most points, and the share of each point's power left over."""

    phases: FloatArray
    misfits: FloatArray


def best_turn(
    site: Site, ap: Ap, signatures: ComplexArray, towards_m: FloatArray
) -> tuple[float, FloatArray]:
    """The likeliest small turn in degrees, and each antenna's phase there.

    A degree moves a long array's ends by radians, too far for Gauss-Newton steps.
    """
    found = {
        turn_rad: _agreement(site, ap, signatures, towards_m, turn_rad)
        for turn_rad in _turns_rad(_step_rad(site, ap), REACH_RAD)
    }
    sigma_rad = math.radians(site.model.turn_sigma_deg)
    best = min(found, key=lambda turn: found[turn].misfits.sum() + (turn / sigma_rad) ** 2 / 8)
    return math.degrees(best), found[best].phases


def misfacing_deg(
    site: Site, ap: Ap, signatures: ComplexArray, towards_m: FloatArray
) -> float | None:
    """A turn that is too large to mend, if the points clearly ask for one."""
    worth = min(MOST_PLACES, len(np.unique(towards_m, axis=0))) / len(towards_m)

    def cost(turn_rad: float) -> float:
        misfits = _agreement(site, ap, signatures, towards_m, turn_rad).misfits
        # Each point's own noise level is unknown, so a blocked one weighs little.
        return worth * float(np.log(misfits + LEAST_MISFIT).sum()) / 2

    turns_rad = _turns_rad(min(_step_rad(site, ap), COARSEST_STEP_RAD), math.pi)
    costs = {turn_rad: cost(turn_rad) for turn_rad in turns_rad}
    within = min(costs[turn_rad] for turn_rad in costs if abs(turn_rad) <= REACH_RAD)
    best = min(costs, key=costs.__getitem__)
    clear = within - costs[best] > TURN_EVIDENCE and abs(best) > LEAST_MISFACING_RAD
    return math.degrees(best) if clear else None


def _step_rad(site: Site, ap: Ap) -> float:
    wavelength_m = site.signal.wavelength_m
    length_m = float(np.linalg.norm(np.ptp(ap.antennas_m(wavelength_m), axis=0)))
    return wavelength_m / (math.tau * length_m)


def _turns_rad(step_rad: float, reach_rad: float) -> list[float]:
    steps = int(reach_rad / step_rad)
    return [step * step_rad for step in range(-steps, steps + 1)]


def _agreement(
    site: Site, ap: Ap, signatures: ComplexArray, towards_m: FloatArray, turn_rad: float
) -> _Agreement:
    turn_deg = math.degrees(turn_rad)
    ratios = signatures / steering(site, ap, turn_deg, towards_m)
    ratios /= np.linalg.norm(ratios, axis=1, keepdims=True)
    common = np.linalg.svd(ratios, full_matrices=False).Vh[0]
    return _Agreement(np.angle(common), 1 - np.abs(ratios @ common.conj()) ** 2)
