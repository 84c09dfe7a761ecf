"""Hold epochs back until later ones have come, and give their fixes the benefit of those.

Ranges and angles go through `rfloc.inference.smoother`. Phases are followed once more, backwards in
time. That lock starts where the forward one has settled, and carries on to where that was new.
"""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from msgspec.structs import replace

from rfloc.pipeline.locators import Kept, Locators
from rfloc.pipeline.phases import Phases
from rfloc.records.fix import LOCKED, Fix, NoFix, Outcome

BLOCK_S = 40.0  # so much is smoothed at a time
LAG_S = 8.0  # with so much on either side: a lock settles in that, and a track forgets

T = TypeVar("T")


class _Held(NamedTuple, Generic[T]):
    age_s: float  # it grows whichever way the clock steps
    companion: T
    outcome: Outcome
    kept: dict[str, Kept]


def smoothed_epochs(
    locators: Locators, epochs: Iterable[tuple[T, Outcome]]
) -> Iterator[tuple[T, Outcome]]:
    """The same epochs with smoothed fixes. `locators` must be what makes them, as they are read."""
    held, given, kept = list[_Held[T]](), 0, locators.keep()
    for companion, outcome in epochs:
        age_s = held[-1].age_s + abs(outcome.time_s - held[-1].outcome.time_s) if held else 0.0
        held.append(_Held(age_s, companion, outcome, {each.best.ue: each for each in kept}))
        kept.clear()
        if age_s - held[given].age_s > BLOCK_S + LAG_S:
            ages_s = [each.age_s for each in held]
            due = bisect_left(ages_s, age_s - LAG_S)
            yield from _block(locators, held, given, due)
            forgotten = bisect_left(ages_s, ages_s[due] - LAG_S)
            held, given = held[forgotten:], due - forgotten
    yield from _block(locators, held, given, len(held))


def _block(
    locators: Locators, held: Sequence[_Held[T]], start: int, stop: int
) -> Iterator[tuple[T, Outcome]]:
    by_ue = defaultdict[str, dict[int, Kept]](dict)
    for number, epoch in enumerate(held):
        for ue, kept in epoch.kept.items():
            by_ue[ue][number] = kept
    results, backwards = dict[tuple[int, str], Fix | NoFix](), locators.phases.afresh()
    for ue, own in by_ue.items():
        smoothed = zip(own, locators.smoothed([*own.values()]), strict=True)
        for number, ranged in reversed([*smoothed]):
            if number >= start:
                results[number, ue] = _with_phases(ranged, own[number], backwards)
    for number, (_, companion, outcome, _) in enumerate(held[start:stop], start):
        ues = [fix.ue for fix in outcome.fixes] + [miss.ue for miss in outcome.misses]
        found = (results.get((number, ue)) for ue in ues)
        fixes = {each.ue: each for each in found if isinstance(each, Fix)}
        misses = tuple(each for each in outcome.misses if each.ue not in fixes)
        yield companion, replace(outcome, fixes=(*fixes.values(),), misses=misses)


def _with_phases(smoothed: Fix | NoFix, kept: Kept, backwards: Phases) -> Fix | NoFix:
    """Give it a UE's epochs from the last to the first."""
    if not kept.heard:
        return smoothed
    ranged, best = _turned(kept.ranged), _turned(kept.best)
    locked = best if isinstance(best, Fix) and LOCKED in best.notes else None
    later = backwards.bettered(ranged, kept.heard, kept.offset_s, locked)
    found = [kept.best] * (kept.best is not kept.ranged) + [_turned(later)] * (later is not ranged)
    fixes = [each for each in found if isinstance(each, Fix)]
    return _merged(fixes) if fixes else smoothed


def _turned(result: Fix | NoFix) -> Fix | NoFix:
    """With time running the other way."""
    if isinstance(result, Fix) and (velocity := result.velocity_m_per_s):
        result = replace(result, velocity_m_per_s=(-velocity[0], -velocity[1]))
    return replace(result, time_s=-result.time_s)


def _merged(fixes: Sequence[Fix]) -> Fix:
    """Their errors come from opposite sides of the epoch, so their information is added.

    Where they differ, one may have locked to a wrong place.
    """
    places_m = np.array([(fix.x_m, fix.y_m) for fix in fixes])
    precisions = np.linalg.inv([fix.covariance_m2 for fix in fixes])
    covariance_m2 = np.linalg.inv(precisions.sum(axis=0))
    place_m = covariance_m2 @ np.einsum("fij,fj->i", precisions, places_m)
    shares, apart_m = np.einsum("ij,fij->f", covariance_m2, precisions) / 2, places_m - place_m
    (xx, xy), (_, yy) = (covariance_m2 + apart_m.T * shares @ apart_m).tolist()
    x_m, y_m = place_m.tolist()
    return replace(
        fixes[int(shares.argmax())], x_m=x_m, y_m=y_m, covariance_m2=((xx, xy), (xy, yy))
    )
