"""Hold epochs back until later ones have come, and give their fixes the benefit of those.

Ranges and angles go through `rfloc.inference.smoother`. Phases are then followed from the smoothed
fixes twice, forwards and backwards in time, so that one lock has settled where the other is new.
"""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from msgspec.structs import replace

from rfloc.inference.phase_lock import variance_m2
from rfloc.pipeline.locators import Locators, Ranged
from rfloc.pipeline.phases import Phases
from rfloc.records.fix import Fix, NoFix, Outcome

BLOCK_S = 20.0  # so much is smoothed at a time
LAG_S = 8.0  # with so much on either side: a lock settles in that, and a track forgets

T = TypeVar("T")


class _Held(NamedTuple, Generic[T]):
    age_s: float  # it grows whichever way the clock steps
    companion: T
    outcome: Outcome
    ranged: dict[str, Ranged]


def smoothed_epochs(
    locators: Locators, epochs: Iterable[tuple[T, Outcome]]
) -> Iterator[tuple[T, Outcome]]:
    """The same epochs with smoothed fixes. `locators` must be what makes them, as they are read."""
    held, given, kept = list[_Held[T]](), 0, locators.keep()
    for companion, outcome in epochs:
        age_s = held[-1].age_s + abs(outcome.time_s - held[-1].outcome.time_s) if held else 0.0
        held.append(_Held(age_s, companion, outcome, {each.result.ue: each for each in kept}))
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
    by_ue = defaultdict[str, dict[int, Ranged]](dict)
    for number, epoch in enumerate(held):
        for ue, each in epoch.ranged.items():
            by_ue[ue][number] = each
    smoothed: list[dict[str, Ranged]] = [{} for _ in held]
    for ue, own in by_ue.items():
        for number, each in zip(own, locators.smoothed([*own.values()]), strict=True):
            smoothed[number][ue] = each

    backwards = locators.new_phases()
    from_later = [
        {ue: _turned(_by_phases(backwards, _reversed(each))) for ue, each in epoch.items()}
        for epoch in reversed(smoothed[start:])
    ]
    for epoch, ranged in zip(held[start:stop], smoothed[start:stop], strict=True):
        later = from_later.pop()
        results = {each.ue: each for each in epoch.outcome.misses} | {
            ue: _both(each.result, _by_phases(locators.phases, each), later[ue])
            for ue, each in ranged.items()
        }
        fixes = tuple(each for each in results.values() if isinstance(each, Fix))
        misses = tuple(each for each in epoch.outcome.misses if isinstance(results[each.ue], NoFix))
        yield epoch.companion, replace(epoch.outcome, fixes=fixes, misses=misses)


def _by_phases(phases: Phases, ranged: Ranged) -> Fix | NoFix:
    result, heard = ranged.result, ranged.heard
    return phases.bettered(result, heard, ranged.offset_s) if heard else result


def _reversed(ranged: Ranged) -> Ranged:
    return ranged._replace(result=_turned(ranged.result))


def _turned(result: Fix | NoFix) -> Fix | NoFix:
    """With time running the other way."""
    if isinstance(result, Fix) and (velocity := result.velocity_m_per_s):
        result = replace(result, velocity_m_per_s=(-velocity[0], -velocity[1]))
    return replace(result, time_s=-result.time_s)


def _both(ranged: Fix | NoFix, *bettered: Fix | NoFix) -> Fix | NoFix:
    """One fix from those that the phases gave.

    They share this epoch and its echoes, so their information is averaged, and not added
    (covariance intersection). Where they differ, one may have locked to a wrong place.
    """
    fixes = [each for each in bettered if isinstance(each, Fix) and each != ranged]
    if len(fixes) < 2:
        return fixes[0] if fixes else ranged
    places_m = np.array([(fix.x_m, fix.y_m) for fix in fixes])
    precisions = np.linalg.inv([fix.covariance_m2 for fix in fixes])
    weights = np.array([1 / variance_m2(fix) for fix in fixes])
    weights /= weights.sum()
    place_m = np.linalg.solve(precisions.sum(axis=0), np.einsum("fij,fj->i", precisions, places_m))
    apart_m = places_m - place_m
    covariance_m2 = np.linalg.inv(precisions.T @ weights) + apart_m.T * weights @ apart_m
    (x_m, y_m), ((xx, xy), (_, yy)) = place_m.tolist(), covariance_m2.tolist()
    return replace(fixes[weights.argmax()], x_m=x_m, y_m=y_m, covariance_m2=((xx, xy), (xy, yy)))
