"""Locate each of a site's UEs from its links, whatever they came from."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from rfloc.base.units import LIGHT_M_PER_S
from rfloc.clock.estimates import median
from rfloc.inference.cables import CableWatch
from rfloc.inference.fastest import fastest_step
from rfloc.inference.locator import Locator
from rfloc.inference.phase_links import MOST_LINKS
from rfloc.inference.smoother import Visit, smoothed
from rfloc.inference.tabulation import Tabulator
from rfloc.inference.thesis import ThesisLocator
from rfloc.model.geometry import RANGE
from rfloc.pipeline.compiling import compile_kernels
from rfloc.pipeline.methods import MethodChoice, method_named
from rfloc.pipeline.phases import Phases
from rfloc.pipeline.turns import Turns
from rfloc.records.fix import Fix, NoFix
from rfloc.records.link import UNTIMED, Link, UeLinks
from rfloc.records.report import Placing
from rfloc.site.arrays import arrays_of
from rfloc.site.schema import Site

SERVING_APS = 10  # as in a cell-free network, a UE is served by those that hear it best
SERVING_RANGES = 16  # logged ranges come with no level, so more are kept: the shortest


class Kept(NamedTuple):
    """What a smoother needs of one UE in one epoch.

    Attributes:
        ranged, best: The result from ranges and angles, and that with the phases too.
        visit: None without a fix from ranges.
        heard: None if its track only coasted.
        offset_s: That the links' delays share.
    """

    ranged: Fix | NoFix
    best: Fix | NoFix
    visit: Visit | None
    heard: UeLinks | None = None
    offset_s: float = 0.0


class Locators:
    """Keeps the UEs' tracks, so give it each one's epochs in time order.

    Args:
        logged: Whether the links come from a radio that nothing is known of.
        placings: By array, where a calibration has found it, for links that do not say.
        turns: Without them, every epoch's ranges are taken in.

    Attributes:
        serving: How many links take part in a fix, at most.
        phases: What betters the fixes from ranges and angles.
    """

    def __init__(
        self,
        site: Site,
        method: MethodChoice = "default",
        track: bool = True,
        logged: bool = False,
        placings: Mapping[str, Placing] | None = None,
        turns: Turns | None = None,
    ) -> None:
        self._placings = placings
        self._site, self._track, self._logged = site, track, logged
        self._solver = method_named(method, site).thesis_solver
        self.is_thesis = bool(self._solver)
        arrays = arrays_of(site)
        self._ranged = len(arrays) if self._solver else SERVING_RANGES if logged else SERVING_APS
        phased = site.clock.coherent and track and not (logged or self._solver)
        self.serving = MOST_LINKS if phased else self._ranged
        self._radios = {array.ap.id: array.radio for array in arrays}
        self._order = {
            id: at for at, array in enumerate(arrays) for id in (array.radio, array.ap.id)
        }
        self._turns = turns
        self._tabulator = Tabulator(site)
        self._locators: dict[str, Locator | ThesisLocator] = {}
        self.cables = CableWatch(site)
        self._kept: list[Kept] | None = None
        if not self._solver:  # now, and not in the middle of a live run
            compile_kernels("inference")
            fastest_step()
        self.phases = Phases(site, track, phased)

    def locate(self, heard: UeLinks) -> Fix | NoFix:
        """All of a UE's epochs must have one kind of timing."""
        usable = heard
        if swapped := self.cables.swapped:
            usable = heard._replace(links=[link for link in heard.links if link.ap not in swapped])
        result = self._located(usable)
        if isinstance(result, Fix):
            self.cables.observe(result, heard.links)
        return result

    def _located(self, heard: UeLinks) -> Fix | NoFix:
        time_s, ue, _, timing, notes = heard
        if timing == "none":
            heard = heard._replace(
                links=[k._replace(clock_variance_s2=UNTIMED) for k in heard.links]
            )
        if self._placings:
            heard = heard.placed(
                {k.ap: k.report.placing or self._placings.get(k.ap) for k in heard.links}
            )
        if self._turns and (between := self._between(self._turns, heard)):
            return between
        if not (links := self._chosen(heard.links)):
            return NoFix(time_s, ue, "too few reports: there were none")
        delays_s = [k.report.paths[0].delay_s for k in links if k.clock_variance_s2 != UNTIMED]
        common_s = median(delays_s) if delays_s and timing == "common" else 0.0
        locator = self._locator(ue, free_offset=timing != "absolute")
        measurements = self._tabulator.measurements(links, locator.origin_m, common_s)
        # With a common offset, one range says nothing.
        ranges = sum(measurements.measured[RANGE].tolist())
        notes += ("angles-only",) * (ranges < (1 if timing == "absolute" else 2))
        aps = [self._radios.get(link.ap, link.ap) for link in links]
        result = locator.locate(time_s, aps, measurements, notes)
        if not isinstance(locator, Locator):
            return result
        visit = locator.visit if isinstance(result, Fix) else None
        offset_s = common_s + (visit.offset_m / LIGHT_M_PER_S if visit else 0.0)
        if self._turns:
            self._turns.note(heard, result, offset_s)
        return self._bettered(result, visit, heard, offset_s)

    def _between(self, turns: Turns, heard: UeLinks) -> Fix | NoFix | None:
        """Where the track leads, unless this epoch's ranges are needed."""
        if not (carried := turns.carried(heard)):
            return None
        locator = self.locator(heard.ue)
        if not (fix := locator.predict(heard.time_s, carried.aps, carried.notes)):
            return None
        return self._bettered(fix, locator.visit, heard, carried.offset_s)

    def _bettered(
        self, result: Fix | NoFix, visit: Visit | None, heard: UeLinks, offset_s: float
    ) -> Fix | NoFix:
        best = self.phases.bettered(result, heard, offset_s)
        if self._kept is not None:
            self._kept.append(Kept(result, best, visit, heard, offset_s))
        return best

    def predict(self, time_s: float, ue: str) -> Fix | None:
        """Where a UE's track leads, if it has one."""
        locator = self._locators.get(ue)
        if not (
            isinstance(locator, Locator) and (fix := locator.predict(time_s, (), ("predicted",)))
        ):
            return None
        if self._kept is not None:
            self._kept.append(Kept(fix, fix, locator.visit))
        return fix

    def keep(self) -> list[Kept]:
        """From now on it adds each result to this list."""
        self._kept = []
        return self._kept

    def locator(self, ue: str) -> Locator:
        """Of a UE that has had a fix."""
        locator = self._locators[ue]
        assert isinstance(locator, Locator)
        return locator

    def smoothed(self, kept: Sequence[Kept]) -> list[Fix | NoFix]:
        """One UE's results from ranges and angles, each with the benefit of the others."""
        locator, results = self.locator(kept[0].ranged.ue), [each.ranged for each in kept]
        if visits := {number: each.visit for number, each in enumerate(kept) if each.visit}:
            route = smoothed(locator.problem, [*visits.values()])
            for number, visit in zip(visits, route.visits, strict=True):
                fix = results[number]
                assert isinstance(fix, Fix)
                notes = tuple(note for note in fix.notes if note != "ambiguous")
                results[number] = locator.fix(visit, fix.aps, notes)
        return results

    def _chosen(self, links: Sequence[Link]) -> list[Link]:
        if len(links) > self._ranged:
            links = sorted(links, key=lambda k: (-k.report.snr_db, k.report.paths[0].delay_s))
        return sorted(links[: self._ranged], key=lambda link: self._order[link.ap])

    def _locator(self, ue: str, free_offset: bool) -> Locator | ThesisLocator:
        if ue not in self._locators:
            site = self._site
            self._locators[ue] = (
                ThesisLocator(site, site.ue(ue), self._solver)
                if self._solver
                else Locator(site, site.ue(ue), self._track, free_offset, self._logged)
            )
        return self._locators[ue]
