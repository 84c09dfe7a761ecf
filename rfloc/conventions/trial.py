"""Try the usual conventions on data that does not fit, and name those that make it fit.

With the errors' scale unknown, n spare measurements whose misfit falls from a to b raise the
log-likelihood by n log(a / b). A reading of the data is named if it fits, and if its misfit is
several times smaller. It is *sure* if that gain also outweighs the number of readings tried.

A *kind* gives conventions that rule each other out, such as the units of a range. A *table* lists
the kinds that may come together, in the order in which they are undone.
"""

import difflib
import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from itertools import groupby
from statistics import fmean
from string import digits
from typing import Generic, NamedTuple, TypeAlias, TypeVar

from rfloc.base.errors import RflocError
from rfloc.base.text import quoted

OURS = "ours"  # the name under which a user vouches for data as it stands
CLEARLY = 2.5  # times smaller a misfit must become
ALIKE = 1.3  # misfits within this factor cannot be told apart
ODDS = 20.0  # against chance, from which a reading is sure
VAGUE = 0.4  # the share of the data that a fit may leave unexplained
FURTHER = 0.5  # what each further convention leaves of that, as several can imitate nearly anything
ROUGH, TIGHT = 0.55, 0.15  # the share that is left by a fit worth a guess, and by one beyond doubt
MANY_PARTS = 6  # with fewer, a change to one can mend the others by chance
MOST_CONVENTIONS = 3  # that are named together

T = TypeVar("T")


class Misfit(NamedTuple):
    """How badly some data fits.

    Attributes:
        size: Of its errors, in units that no convention changes.
        spare: How many independent measurements there are, beyond what was fitted to them.
        fits: Whether the errors are such as poor measurements have.
        is_close: Whether they are so small that nothing need be tried.
        words: How it does not fit, as a sentence.
        parts: The errors of each part of the data, such as an AP.
        unexplained: The errors over the data's own spread.
    """

    size: float
    spare: float
    fits: bool
    is_close: bool
    words: str
    parts: Mapping[str, float] = {}
    unexplained: float = 0.0

    @property
    def is_useless(self) -> bool:
        return not self.fits or self.unexplained > VAGUE


class Convention(NamedTuple, Generic[T]):
    """One way in which others write what we would write otherwise.

    Attributes:
        words: Follow "They would fit if".
        undo: Gives the data as we would write it.
        name: Under which `--convention` has it undone. Without one, it needs a `remedy`.
        parts: Those that it concerns, if not all.
        is_mild: Whether results are of some use in spite of it.
    """

    words: str
    undo: Callable[[T], T]
    name: str = ""
    remedy: str = ""
    parts: tuple[str, ...] = ()
    is_mild: bool = False


Kind: TypeAlias = Callable[[T], Iterable[Convention[T]]]
Table: TypeAlias = Sequence[Kind[T]]


class Reading(NamedTuple, Generic[T]):
    """The data with some conventions undone."""

    conventions: tuple[Convention[T], ...]
    data: T
    misfit: Misfit

    @property
    def fits(self) -> bool:
        most = VAGUE * FURTHER ** (len(self.conventions) - 1)
        return self.misfit.fits and self.misfit.unexplained < most

    @property
    def words(self) -> str:
        return ", and ".join(each.words for each in self.conventions)

    @property
    def remedy(self) -> str:
        flags = " ".join(f"--convention {each.name}" for each in self.conventions if each.name)
        own = [each.remedy for each in self.conventions if not each.name]
        return ", and ".join(own + [f"give {flags}"] * bool(flags))

    @property
    def parts(self) -> tuple[str, ...]:
        """Nothing if it concerns all the data."""
        parts = [each.parts for each in self.conventions]
        return tuple(dict.fromkeys(sum(parts, ()))) if all(parts) else ()


class Verdict(NamedTuple, Generic[T]):
    """What is wrong with the data as given.

    Attributes:
        reading: None if none makes it fit.
        rival: Another that fits, and not clearly worse.
    """

    given: Misfit
    reading: Reading[T] | None = None
    rival: Reading[T] | None = None
    is_sure: bool = False

    @property
    def spoils_all(self) -> bool:
        """Whether no result from the data as given is worth having."""
        if not (self.reading and self.is_sure) or self.reading.parts:
            return False
        return not all(each.is_mild for each in self.reading.conventions)

    def message(self, otherwise: str) -> str:
        """`otherwise` says what to check if no reading is sure."""
        if not self.reading:
            return f"{self.given.words}. None of the usual conventions explains that; {otherwise}"
        text = f"{self.given.words}. They would fit if {self.reading.words}: {self.reading.remedy}"
        if self.rival:
            text += f". They would also fit if {self.rival.words}: {self.rival.remedy}"
        return text if self.is_sure else f"{text}. That may be chance, so also {otherwise}"


def verdict_on(
    data: T, tables: Sequence[Table[T]], misfit_of: Callable[[T], Misfit]
) -> Verdict[T] | None:
    """None if nothing is wrong. Of readings that fit alike, the first in the tables is named."""
    given = best = Reading((), data, misfit_of(data))
    left, rival, tried = list(tables), None, 0
    while not best.misfit.is_close and len(best.conventions) < MOST_CONVENTIONS:
        found = _tried(best, left, misfit_of)
        tried += len(found)
        better = [each for each in found if _is_progress(best, each[1])]
        if not better:
            break
        table, best = _likeliest(better)
        rivals = (each for _, each in better if _rivals(each, best))
        rival = min(rivals, key=lambda each: each.misfit.size, default=None)
        left.remove(table)
    return _concluded(given, best, rival, tried)


def _concluded(
    given: Reading[T], best: Reading[T], rival: Reading[T] | None, tried: int
) -> Verdict[T] | None:
    gain, left = _gain(given, best) if best.conventions else 1.0, best.misfit.unexplained
    is_far_better = gain > CLEARLY**2
    is_guess = not given.misfit.fits and is_far_better and best.misfit.fits and left < ROUGH
    if not (is_guess or (best.fits and gain > CLEARLY)):
        return None if given.misfit.fits else Verdict(given.misfit)
    evidence = best.misfit.spare * math.log(given.misfit.size / best.misfit.size)
    is_likely = evidence > math.log(ODDS * tried)
    if given.misfit.fits and not is_likely:
        return None
    # Echoes err alike from epoch to epoch, so a rough fit can be better by chance.
    is_sure = is_likely and best.fits and (is_far_better or left < TIGHT or not given.misfit.fits)
    return Verdict(given.misfit, best, rival, is_sure)


def undone(data: T, tables: Sequence[Table[T]], names: Collection[str]) -> T:
    """The data with the conventions undone that a user has named."""
    known = [OURS]
    for kind in (kind for table in tables for kind in table if names):
        own = {each.name: each for each in kind(data) if each.name}
        known += own
        if (chosen := [name for name in own if name in names])[1:]:
            raise RflocError(f"--convention {' and '.join(chosen)} rule each other out; give one")
        data = own[chosen[0]].undo(data) if chosen else data
    for name in names:
        if name not in known:
            raise RflocError(f"--convention {quoted(name)} {_instead(name, known)}")
    return data


def _instead(name: str, known: Sequence[str]) -> str:
    if nearest := difflib.get_close_matches(name, known, n=1, cutoff=0.8):
        return f'does not apply; did you mean "{nearest[0]}"?'
    # Of names that differ only in a figure, one shows the pattern.
    listed = ", ".join(next(own) for _, own in groupby(known, lambda each: each.rstrip(digits)))
    return (
        f"does not apply to this file; choose from {listed}. A unit goes with --column, and "
        "docs/other-data.md says which file takes which"
    )


def without(tables: Sequence[Table[T]], data: T, names: Collection[str]) -> list[Table[T]]:
    """The tables less those kinds for which a user has named a convention."""
    return [
        [kind for kind in table if not (names and any(k.name in names for k in kind(data)))]
        for table in tables
    ]


def retraction(as_given: T, names: Collection[str]) -> Table[T]:
    """For data in which these conventions have been undone: that they were named in error."""
    flags = " ".join(f"--convention {name}" for name in names if name != OURS)
    words = f"they were read without {flags}"
    convention = Convention[T](words, lambda _: as_given, remedy="leave that out")
    return [lambda _: [convention]] if flags else []


def _tried(
    start: Reading[T], tables: Sequence[Table[T]], misfit_of: Callable[[T], Misfit]
) -> list[tuple[Table[T], Reading[T]]]:
    """Each convention alone. If the data is then still far from fitting, several together."""
    found: list[tuple[Table[T], Reading[T]]] = []
    for count in range(1, MOST_CONVENTIONS - len(start.conventions) + 1):
        found += (
            (table, Reading(conventions, data, misfit_of(data)))
            for table in tables
            for conventions, data in _combined(start.conventions, start.data, table, count)
        )
        solved = any(each.misfit.is_close and _is_clear(start, each) for _, each in found)
        if solved or not start.misfit.is_useless:
            break
    return found


def _combined(
    before: tuple[Convention[T], ...], data: T, table: Table[T], count: int
) -> Iterator[tuple[tuple[Convention[T], ...], T]]:
    if not count:
        yield before, data
        return
    for at, kind in enumerate(table[: max(len(table) - count + 1, 0)], 1):
        for each in kind(data):
            yield from _combined((*before, each), each.undo(data), table[at:], count - 1)


def _likeliest(found: list[tuple[Table[T], Reading[T]]]) -> tuple[Table[T], Reading[T]]:
    """Of those that fit about as well as the best, the first has the fewest conventions."""
    least = min(reading.misfit.size for _, reading in found)
    near = [each for each in found if each[1].misfit.size < CLEARLY * least]
    found = [each for each in near if each[1].fits] or near
    least = min(reading.misfit.size for _, reading in found)
    return next(each for each in found if each[1].misfit.size <= ALIKE * least)


def _rivals(other: Reading[T], best: Reading[T]) -> bool:
    is_as_simple = other is not best and len(other.conventions) <= len(best.conventions)
    return (
        is_as_simple
        and other.fits >= best.fits
        and other.misfit.fits
        and other.misfit.size < CLEARLY * best.misfit.size
    )


def _is_progress(before: Reading[T], after: Reading[T]) -> bool:
    """A first step may gain little while a second fault remains."""
    is_first = not before.conventions and before.misfit.is_useless
    halfway = is_first and after.misfit.size * ALIKE < before.misfit.size
    return halfway or _is_clear(before, after)


def _is_clear(before: Reading[T], after: Reading[T]) -> bool:
    return after.misfit.size < before.misfit.size and _gain(before, after) > CLEARLY


def _gain(before: Reading[T], after: Reading[T]) -> float:
    """On the whole, or on the parts that are concerned, which many sound ones would hide."""
    new = after._replace(conventions=after.conventions[len(before.conventions) :])
    gain, old, now = before.misfit.size / after.misfit.size, before.misfit.parts, after.misfit.parts
    parts = [part for part in new.parts if part in old and part in now]
    if parts and len(old) >= MANY_PARTS:
        return max(gain, fmean(map(old.__getitem__, parts)) / fmean(map(now.__getitem__, parts)))
    return gain
