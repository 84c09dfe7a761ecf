"""Mend the places and facings that a calibration's data shows to be mistaken, and name them.

The calibration is made again for the mended site, and is then restated for the site file as it is.
"""

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from msgspec.structs import replace

from rfloc.base.text import some
from rfloc.calibration.parameters import ApCalibration
from rfloc.calibration.restating import restated
from rfloc.inference.mistakes import Finding, Suspicion, verdict_on
from rfloc.model.geometry import X, Y, Z
from rfloc.model.installation import FLAWS, MOVE, TURN
from rfloc.records.report import Placing
from rfloc.site.arrays import Array, arrays_of
from rfloc.site.moving import changed_lines, moved
from rfloc.site.schema import Site
from rfloc.survey.observed import Leg, observed_of

MOST_ATTEMPTS = 4
MOST_MISPLACED = 0.4  # of the arrays: with more, it is rather the data that is wrong
SUSPECTED = 0.5  # the chance of a mistake in an array whose beacon's channel has changed
ABOUT_FACE_DEG = 150.0  # a line array turned so far looks like one numbered from its other end
COMPASS_DEG = 30.0  # a larger turn is no slip of the eye

T = TypeVar("T")


class Attempt(NamedTuple, Generic[T]):
    """A calibration for one account of the site.

    Attributes:
        aps, legs: By array, its calibration; and the links that those give.
        turns_deg: By array, a turn that is too large for the joint fit's steps.
        can_turn: Whether the calibration could mend a facing.
        suspects: The arrays that have changed since an earlier calibration.
    """

    result: T
    aps: Mapping[str, ApCalibration]
    legs: Sequence[Leg]
    turns_deg: Mapping[str, float] = {}
    suspects: Collection[str] = ()
    can_turn: bool = True


class Mended(NamedTuple):
    """The site as its file states it and as it is, what was mended, and what was only named."""

    stated: Site
    site: Site
    mends: tuple[Finding, ...] = ()
    doubts: tuple[Finding, ...] = ()

    def with_sigmas(self, aps: Mapping[str, ApCalibration]) -> dict[str, ApCalibration]:
        """Calibrations for the mended site, that say how well each mended place is known."""
        aps, arrays = dict(aps), arrays_of(self.site)
        for number, array in enumerate(arrays):
            own = [each.sigmas[MOVE] for each in self.mends if number in each.suspicion.arrays]
            if np.any(own):
                sigmas_m = np.maximum(np.max(own, axis=0), self.site.model.rough_tape_m)
                placing = Placing.of(np.zeros(3), sigmas_m)
                aps[array.ap.id] = replace(aps[array.ap.id], placing=placing)
        return aps

    def as_stated(self, aps: Mapping[str, ApCalibration]) -> dict[str, ApCalibration]:
        """From calibrations for the mended site."""
        pairs = zip(arrays_of(self.site), arrays_of(self.stated), strict=True)
        found = {a.ap.id: restated(aps[a.ap.id], a.ap, b.ap, self.site) for a, b in pairs}
        return {id: own or aps[id] for id, own in found.items()}

    def warnings(self) -> Iterator[str]:
        arrays = arrays_of(self.stated)
        for ap in self.stated.aps:
            own = [each for each in self.mends if arrays[each.suspicion.arrays[0]].radio == ap.id]
            if own:
                lines = " and ".join(changed_lines(ap, self.site.ap(ap.id)))
                said = "; ".join(_described(arrays, each) for each in own)
                yield f"{said}. The calibration allows for that; check it, and write {lines}"
        for each in self.doubts:
            yield _doubt(arrays, each)


def mend(stated: Site, attempt: Callable[[Site], Attempt[T]]) -> tuple[T, Mended]:
    """The last attempt's result, which is for the mended site."""
    mended, made = Mended(stated, stated), attempt(stated)
    for _ in range(MOST_ATTEMPTS - 1):
        before, mended = mended, _reconsidered(mended, made)
        if mended.site == before.site:
            break
        made = attempt(mended.site)
    return made.result, mended


def _reconsidered(mended: Mended, made: Attempt[T]) -> Mended:
    stated, site = mended.stated, mended.site
    if not made.legs:
        return mended
    arrays, mends = arrays_of(site), {each.suspicion[:2]: each for each in mended.mends}
    suspicions = _suspicions(site, made.suspects)
    found, unproven = verdict_on(*observed_of(site, made.aps, made.legs), suspicions, site.model)
    for each in unproven:  # what was mended is mended better, if that is worth another attempt
        if old := mends.get(each.suspicion[:2]):
            worth_it = np.any(np.abs(each.flaws) > each.sigmas)
            mends[each.suspicion[:2]] = each._replace(flaws=old.flaws + worth_it * each.flaws)
    found = [*_about_turns(site, made.turns_deg, found)]
    doubts = []
    for each in found:
        stuck = TURN in each.suspicion.flaws and not made.can_turn
        if stuck or each.rivals or _is_of_all(arrays, each.suspicion):
            doubts.append(each)
        else:
            old = mends.get(each.suspicion[:2])
            mends[each.suspicion[:2]] = each._replace(flaws=each.flaws + (old.flaws if old else 0))

    misplaced = [each for each in mends.values() if X in each.suspicion.flaws]
    for each in mends.values():
        own = [arrays[number] for number in each.suspicion.arrays]
        stated = moved(stated, own, each.flaws[MOVE], math.degrees(each.flaws[TURN]))
    regrouped = [a.antennas for a in arrays_of(stated)] != [a.antennas for a in arrays]
    if regrouped or len(misplaced) > max(MOST_MISPLACED * len(arrays), 1):
        return Mended(mended.stated, mended.stated, (), (*doubts, *mends.values()))
    return Mended(mended.stated, stated, (*mends.values(),), (*doubts,))


def _suspicions(site: Site, suspects: Collection[str]) -> list[Suspicion]:
    """Of each array, of each stripe as a whole, and of all APs together."""
    arrays, chance = arrays_of(site), site.model.mistake_chance
    groups: list[tuple[int, ...]] = [(number,) for number in range(len(arrays))]
    groups += [tuple(n for n, each in enumerate(arrays) if each.radio == ap.id) for ap in site.aps]
    groups.append(tuple(range(len(arrays))))
    suspicions = []
    for group in dict.fromkeys(groups):
        own = [arrays[number].ap for number in group]
        kinds: list[tuple[int, ...]] = [(X, Y)]
        kinds += [(Z,)] * (len(own) < len(arrays))
        kinds += [(TURN,)] * (len(own) == 1 and own[0].antennas > 1)
        suspected = all(ap.id in suspects for ap in own)
        suspicions += [Suspicion(group, kind, SUSPECTED if suspected else chance) for kind in kinds]
    return suspicions


def _about_turns(
    site: Site, turns_deg: Mapping[str, float], found: Sequence[Finding]
) -> Iterator[Finding]:
    """Large turns come first and alone, as they have spoilt the angles."""
    for number, array in enumerate(arrays_of(site)):
        if turn_deg := turns_deg.get(array.ap.id):
            flaws = np.radians(np.outer((turn_deg, site.model.turn_sigma_deg), np.eye(FLAWS)[TURN]))
            yield Finding(Suspicion((number,), (TURN,), 1.0), *flaws)
    yield from () if turns_deg else found


def _is_of_all(arrays: Sequence[Array], suspicion: Suspicion) -> bool:
    return len(suspicion.arrays) == len(arrays) > 1


def _named(arrays: Sequence[Array], suspicion: Suspicion) -> str:
    first = arrays[suspicion.arrays[0]]
    if _is_of_all(arrays, suspicion):
        return "every AP"
    return f'ap "{first.radio if suspicion.arrays[1:] else first.ap.id}"'


def _described(arrays: Sequence[Array], finding: Finding) -> str:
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
        return text + ", which is no compass bearing but runs from +x towards +y" * (
            abs(turn_deg) > COMPASS_DEG
        )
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


def _doubt(arrays: Sequence[Array], finding: Finding) -> str:
    if finding.rivals:
        names = dict.fromkeys(_named(arrays, each) for each in (finding.suspicion, *finding.rivals))
        return (
            f"the ranges and angles do not fit the site file, but do not decide what is wrong, so "
            f"nothing is mended; measure the place and facing of {some([*names])} again"
        )
    remedy = "measure it again"
    if _is_of_all(arrays, finding.suspicion):
        remedy = "check the origin of the survey's table"
    return f"{_described(arrays, finding)}. That is not mended; {remedy}"
