"""What is tried on links: a site, and some epochs as their source wrote them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial, reduce
from typing import Generic, Self, TypeAlias, TypeVar

from rfloc.conventions.link_fit import misfit_of
from rfloc.conventions.sample import Sample, sample_of
from rfloc.conventions.trial import Misfit
from rfloc.inference.tabulation import Tabulator
from rfloc.records.link import UeLinks
from rfloc.site.schema import Site

T = TypeVar("T")
Step: TypeAlias = Callable[[T], T]
Stretches: TypeAlias = tuple[float, float]

_AS_THEY_WERE = 1.0, 1.0


@dataclass(frozen=True)
class Case(Generic[T]):
    """A convention of the data is undone in each epoch, and one of the site in the sample.

    Attributes:
        steps, edits: What has been done so far, to the epochs and to the sample.
        stretches: The factors by which that has scaled the ranges, and the cosines.
    """

    site: Site
    epochs: Sequence[T]
    _tabulate: Callable[[Sequence[T]], Sample]
    _unedited: Callable[[], Sample]
    steps: tuple[Step[T], ...] = ()
    edits: tuple[Step[Sample], ...] = ()
    stretches: Stretches = _AS_THEY_WERE

    @classmethod
    def of(cls, site: Site, epochs: Sequence[T], links_of: Callable[[T], UeLinks]) -> Self:
        tabulator = Tabulator(site)

        def tabulate(some: Sequence[T]) -> Sample:
            return sample_of(site, [*map(links_of, some)], tabulator)

        return cls(site, epochs, tabulate, cache(partial(tabulate, epochs)))

    @cached_property
    def sample(self) -> Sample:
        return _through(self.edits, self._unedited())

    @cached_property
    def misfit(self) -> Misfit:
        return misfit_of(self.sample, self.stretches)

    def mapped(self, step: Step[T], stretches: Stretches = _AS_THEY_WERE) -> Self:
        epochs, steps = [*map(step, self.epochs)], (*self.steps, step)
        unedited = cache(partial(self._tabulate, epochs))
        stretches = self.stretches[0] * stretches[0], self.stretches[1] * stretches[1]
        return replace(self, epochs=epochs, _unedited=unedited, steps=steps, stretches=stretches)

    def edited(self, edit: Step[Sample]) -> Self:
        return replace(self, edits=(*self.edits, edit))

    def read(self, epoch: T) -> T:
        """Any other epoch, with the same done to it."""
        return _through(self.steps, epoch)


def misfit(case: Case[T]) -> Misfit:
    return case.misfit


def mapping(step: Step[T], stretches: Stretches = _AS_THEY_WERE) -> Step[Case[T]]:
    return lambda case: case.mapped(step, stretches)


def editing(edit: Step[Sample]) -> Step[Case[T]]:
    return lambda case: case.edited(edit)


def _through(steps: Sequence[Step[T]], value: T) -> T:
    return reduce(lambda done, step: step(done), steps, value)
