"""Mend the places and facings that a calibration's data shows to be mistaken, and name them.

The calibration is made again for the mended site, and is then restated for the site file as it is.
"""

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from msgspec.structs import replace

from rfloc.calibration.parameters import ApCalibration
from rfloc.calibration.restating import restated
from rfloc.inference.mistakes import Finding, Suspicion
from rfloc.model.geometry import X
from rfloc.model.installation import FLAWS, MOVE, TURN
from rfloc.records.report import Placing
from rfloc.site.arrays import arrays_of
from rfloc.site.moving import changed_lines, moved
from rfloc.site.schema import Site
from rfloc.survey.findings import described, doubted, is_of_all
from rfloc.survey.observed import Leg
from rfloc.survey.one_cause import one_cause
from rfloc.survey.suspicions import site_verdict

MOST_ATTEMPTS = 5
MOST_MISPLACED = 0.4  # of the arrays: with more, it is rather the data that is wrong

_ALLOWED_FOR = "The calibration allows for that; check it, and write"
_TOO_ROUGH = (
    "The calibration allows for that, but too roughly for the carrier's phase, so measure it "
    "and calibrate again; as a start, write"
)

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
        yield from one_cause(self.stated, (*self.mends, *self.doubts))
        for ap in self.stated.aps:
            own = [each for each in self.mends if arrays[each.suspicion.arrays[0]].radio == ap.id]
            if own:
                lines = " and ".join(changed_lines(ap, self.site.ap(ap.id)))
                said = "; ".join(described(arrays, each) for each in own)
                rough = self.site.clock.coherent and any(np.any(each.flaws[MOVE]) for each in own)
                yield f"{said}. {_TOO_ROUGH if rough else _ALLOWED_FOR} {lines}"
        for each in self.doubts:
            yield doubted(arrays, each)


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
    arrays, doubts = arrays_of(mended.site), []
    mends = {each.suspicion[:2]: each for each in mended.mends}  # by their arrays and flaws
    found, unproven = site_verdict(mended.site, made.aps, made.legs, made.suspects)
    # A wrong place spoils its own angles, and a large turn all: each waits for the one before.
    placed = {n for each in found if X in each.suspicion.flaws for n in each.suspicion.arrays}
    turns = _large_turns(mended.site, made.turns_deg)
    found = [each for each in turns if placed.isdisjoint(each.suspicion.arrays)] or [
        each
        for each in found
        if X in each.suspicion.flaws or placed.isdisjoint(each.suspicion.arrays)
    ]
    for each in unproven:  # what was mended is mended better, if that is worth another attempt
        if old := mends.get(each.suspicion[:2]):
            worth_it = np.any(np.abs(each.flaws) > each.sigmas)
            mends[each.suspicion[:2]] = each._replace(flaws=old.flaws + worth_it * each.flaws)
    for each in found:
        stuck = TURN in each.suspicion.flaws and not made.can_turn
        if stuck or each.rivals or is_of_all(arrays, each.suspicion):
            doubts.append(each)
        else:
            old = mends.get(each.suspicion[:2])
            mends[each.suspicion[:2]] = each._replace(flaws=each.flaws + (old.flaws if old else 0))

    site = stated = mended.stated
    for each in mends.values():
        own = [arrays[number] for number in each.suspicion.arrays]
        site = moved(site, own, each.flaws[MOVE], math.degrees(each.flaws[TURN]))
    misplaced = sum(X in each.suspicion.flaws for each in mends.values())
    regrouped = [a.antennas for a in arrays_of(site)] != [a.antennas for a in arrays]
    if regrouped or misplaced > max(MOST_MISPLACED * len(arrays), 1):
        return Mended(stated, stated, (), (*doubts, *mends.values()))
    return Mended(stated, site, (*mends.values(),), (*doubts,))


def _large_turns(site: Site, turns_deg: Mapping[str, float]) -> Iterator[Finding]:
    for number, array in enumerate(arrays_of(site)):
        if turn_deg := turns_deg.get(array.ap.id):
            flaws = np.radians(np.outer((turn_deg, site.model.turn_sigma_deg), np.eye(FLAWS)[TURN]))
            yield Finding(Suspicion((number,), (TURN,), 1.0), *flaws)
