"""Put what the joint fit has found into words."""

import math
from collections.abc import Sequence

from rfloc.base.text import some
from rfloc.inference.mistakes import Finding, Suspicion
from rfloc.model.geometry import X, Y, Z
from rfloc.model.installation import MOVE, TURN
from rfloc.site.arrays import Array

ABOUT_FACE_DEG = 150.0  # a line array turned so far looks like one numbered from its other end
COMPASS_DEG = 30.0  # a larger turn is no slip of the eye
_THEN = "correct what is wrong, and calibrate again"


def is_of_all(arrays: Sequence[Array], suspicion: Suspicion) -> bool:
    return len(suspicion.arrays) == len(arrays) > 1


def _named(arrays: Sequence[Array], suspicion: Suspicion) -> str:
    first = arrays[suspicion.arrays[0]]
    if is_of_all(arrays, suspicion):
        return "every AP"
    return f'ap "{first.radio if suspicion.arrays[1:] else first.ap.id}"'


def described(arrays: Sequence[Array], finding: Finding) -> str:
    (suspicion, flaws, sigmas, _), ap = finding, arrays[finding.suspicion.arrays[0]].ap
    name, off = _named(arrays, suspicion), "from where the site file has it"
    if TURN in suspicion.flaws:
        turn_deg = math.remainder(math.degrees(flaws[TURN]), 360)
        text = (
            f"{name} seems to face about {round(ap.facing_deg + turn_deg) % 360} degrees "
            f"(sigma {math.degrees(sigmas[TURN]):.0f}), not {ap.facing_deg:g}"
        )
        if abs(turn_deg) > ABOUT_FACE_DEG:
            return f"{text}, unless its antennas are numbered from the other end"
        compass = "; facing_deg runs from +x towards +y, unlike a compass bearing"
        return text + compass * (abs(turn_deg) > COMPASS_DEG)
    if Z in suspicion.flaws:
        way = "higher" if flaws[Z] > 0 else "lower"
        return f"{name} seems to hang {abs(flaws[Z]):.2f} m {way} (sigma {sigmas[Z]:.2f} m)"
    sigma = f"(sigmas {sigmas[X]:.2f} and {sigmas[Y]:.2f} m)"
    if suspicion.arrays[1:]:
        return (
            f"{name} seems to hang {flaws[X]:+.2f} m in x and {flaws[Y]:+.2f} m in y {sigma} {off}"
        )
    x_m, y_m, _ = ap.position_m + flaws[MOVE]
    return (
        f"{name} seems to hang near x = {x_m:.2f}, y = {y_m:.2f} {sigma}, which is "
        f"{math.hypot(*flaws[MOVE]):.2f} m {off}"
    )


def doubted(arrays: Sequence[Array], finding: Finding) -> str:
    if finding.rivals:
        names = dict.fromkeys(_named(arrays, each) for each in (finding.suspicion, *finding.rivals))
        return (
            f"the ranges and angles do not fit the site file, but do not decide what is wrong, so "
            f"nothing is mended; measure the place and facing of {some([*names])}, {_THEN}"
        )
    remedy = "measure it"
    if is_of_all(arrays, finding.suspicion):
        remedy = "check the origin of the survey's table"
    return f"{described(arrays, finding)}. That is not mended; {remedy}, {_THEN}"
