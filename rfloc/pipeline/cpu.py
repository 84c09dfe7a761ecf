"""The CPU node's work: one epoch's reports in, fixes out."""

import math
from collections.abc import Mapping, Sequence

from msgspec.structs import replace

from rfloc.base.units import NS_PER_S
from rfloc.clock.estimates import median
from rfloc.clock.ranges import Flight
from rfloc.clock.synchroniser import Synchroniser
from rfloc.pipeline.compiling import compile_kernels
from rfloc.pipeline.methods import MethodChoice, method_named
from rfloc.positioning.evidence import evidence_of, evidence_of_ranges
from rfloc.positioning.locator import LOGGED, REPORTED, Locator, Trust
from rfloc.positioning.thesis import ThesisLocator
from rfloc.records.fix import Fix, NoFix, Outcome
from rfloc.records.link import UNTIMED, Link, Timing, UeLinks
from rfloc.records.report import Report, ReportBatch
from rfloc.site.schema import Ap, Area, Site, Ue

SERVING_APS = 10  # as in a cell-free network, a UE is served by those that hear it best
SERVING_RANGES = 16  # logged ranges come with no level, so more are kept: the shortest
LOGGED_SIGMA_M = 0.02  # the least that logged ranges err by: the locator finds how much more
JAMMED_SHARE = 0.5  # of a UE's APs: with fewer jammed, the others would have heard it

_ALONE = "too few reports: one range; give all the ranges of an epoch the same time_s"


class CpuPipeline:
    """Keeps the APs' clock offsets and the UEs' tracks, so give it epochs in time order.

    Attributes:
        clock: The last epoch's common clock.
        heard: The last epoch's links, for each UE that was heard. Only the APs that serve a UE are
            among them, unless `every_link` is set.
    """

    def __init__(
        self,
        site: Site,
        method: MethodChoice = "default",
        track: bool = True,
        every_link: bool = False,
    ) -> None:
        self._site, self._track, self._every_link = site, track, every_link
        self._timing: Timing = "absolute" if site.clock.mode == "shared" else "common"
        self._solver = method_named(method, site).thesis_solver
        self._aps = {ap.id: ap for ap in site.aps}
        self._order = {ap.id: index for index, ap in enumerate(site.aps)}
        self.clock = Synchroniser(site)
        self.heard: list[UeLinks] = []
        self._batches: dict[str, ReportBatch] = {}  # the last epoch's, by AP
        self._serving: dict[str, tuple[str, ...]] = {}  # the APs of each UE's last fix
        self._locators: dict[tuple[str, Timing, Trust], Locator | ThesisLocator] = {}
        for ue in site.ues:
            self._locator(ue.id, self._timing, REPORTED)
        if not self._solver:
            compile_kernels("positioning")
            _warm_up()

    def process(self, batches: Sequence[ReportBatch]) -> Outcome:
        """One epoch: at least one batch, and at most one from each AP."""
        time_s = epoch_time_s(batches)
        known = sorted((b for b in batches if b.ap in self._aps), key=lambda b: self._order[b.ap])
        self.clock.begin_epoch(known)
        self._batches = {batch.ap: batch for batch in known}
        heard: dict[str, dict[str, Report]] = {ue.id: {} for ue in self._site.ues}
        for ap, batch in self._batches.items():
            for report in batch.reports:
                if report.tx in heard:
                    heard[report.tx][ap] = report
        self.heard = [self._on_one_clock(time_s, ue, by_ap) for ue, by_ap in heard.items() if by_ap]
        results = [self.process_links(*each) for each in self.heard]
        if self._track and not self._solver:
            results = self._through_interference(time_s, known, results)
        return Outcome(
            time_s,
            tuple(result for result in results if isinstance(result, Fix)),
            tuple(result for result in results if isinstance(result, NoFix)),
            self.clock.offsets_s,
            self.clock.troubles,
        )

    def process_links(
        self,
        time_s: float,
        ue: str,
        links: Sequence[Link],
        timing: Timing,
        notes: tuple[str, ...] = (),
        logged: bool = False,
    ) -> Fix | NoFix:
        """One UE's links, at most one for each of the site's APs.

        Args:
            logged: Whether their sigmas are only guesses, as those of an unknown radio are.
        """
        if len(links) > SERVING_APS and not self._solver:
            most = SERVING_RANGES if logged else SERVING_APS
            links = sorted(links, key=lambda k: (-k.report.snr_db, k.report.paths[0].delay_s))[
                :most
            ]
        links = sorted(links, key=lambda link: self._order[link.ap])
        if timing == "none":
            links = [link._replace(clock_variance_s2=UNTIMED) for link in links]
        delays_s = [k.report.paths[0].delay_s for k in links if k.clock_variance_s2 != UNTIMED]
        common_s = median(delays_s) if delays_s and timing == "common" else 0.0
        evidence = evidence_of(
            [(self._aps[link.ap], link) for link in links], self._site.signal.carrier_hz, common_s
        )
        # With a common offset, one range says nothing.
        notes += ("angles-only",) * (len(delays_s) < (1 if timing == "absolute" else 2))
        locator = self._locator(ue, timing, LOGGED if logged else REPORTED)
        novelty = median([link.report.novelty for link in links]) if links else 1.0
        return locator.locate(time_s, [link.ap for link in links], evidence, notes, novelty)

    def process_ranges(self, time_s: float, ue: str, ranges_m: Mapping[str, float]) -> Fix | NoFix:
        """One UE's logged slant ranges, by AP. Outside the mode `shared` they have an offset."""
        locator = self._locator(ue, self._timing, LOGGED)
        aps = [
            self._aps.get(ap) or self._site.ap(ap) for ap in ranges_m if math.isfinite(ranges_m[ap])
        ]
        aps = sorted(aps, key=lambda ap: (ranges_m[ap.id], self._order[ap.id]))[:SERVING_RANGES]
        common_m = (
            ranges_m[aps[len(aps) // 2].id] if aps and self._site.clock.mode != "shared" else 0.0
        )
        if len(aps) == 1:
            return NoFix(time_s, ue, _ALONE)
        evidence = evidence_of_ranges(
            [(ap, ranges_m[ap.id] - common_m) for ap in aps], LOGGED_SIGMA_M
        )
        return locator.locate(time_s, [ap.id for ap in aps], evidence)

    def _through_interference(
        self, time_s: float, batches: Sequence[ReportBatch], results: list[Fix | NoFix]
    ) -> list[Fix | NoFix]:
        """Predict the UEs that have no fix because most of their APs were jammed."""
        jammed = {batch.ap for batch in batches if batch.jammed}
        by_ue = {result.ue: result for result in results}
        for ue, aps in list(self._serving.items()):
            locator = self._locator(ue, self._timing, REPORTED)
            if isinstance(by_ue.get(ue), Fix) or not isinstance(locator, Locator):
                continue
            hidden = len(jammed.intersection(aps)) >= JAMMED_SHARE * len(aps)
            if hidden and (fix := locator.predict(time_s)):
                by_ue[ue] = fix
            elif ue not in by_ue:  # it is off
                del self._serving[ue]
        self._serving |= {
            ue: fix.aps for ue, fix in by_ue.items() if isinstance(fix, Fix) and fix.aps
        }
        return list(by_ue.values())

    def _locator(self, ue: str, timing: Timing, trust: Trust) -> Locator | ThesisLocator:
        if (ue, timing, trust) not in self._locators:
            site = self._site
            self._locators[ue, timing, trust] = (
                ThesisLocator(site, site.ue(ue), self._solver)
                if self._solver
                else Locator(site, site.ue(ue), self._track, trust, timing != "absolute")
            )
        return self._locators[ue, timing, trust]

    def _on_one_clock(self, time_s: float, ue: str, by_ap: dict[str, Report]) -> UeLinks:
        aps = list(by_ap)
        if len(aps) > SERVING_APS and not self._solver:
            snrs_db = {ap: report.snr_db for ap, report in by_ap.items()}
            aps = sorted(aps, key=snrs_db.__getitem__, reverse=True)[:SERVING_APS]
        serving = [(self._batches[ap], by_ap[ap]) for ap in aps]
        flights = self.clock.flights(ue, serving)
        lacks = {
            "uncalibrated": not all(batch.calibrated for batch, _ in serving),
            "no-beacon": not self.clock.unheard.isdisjoint(aps),
            "beacon-changed": not self.clock.changed.isdisjoint(aps),
        }
        notes = tuple(note for note, applies in lacks.items() if applies)
        if self._every_link and len(serving) < len(by_ap):
            heard = [(self._batches[ap], report) for ap, report in by_ap.items()]
            flights, serving = flights | self._other_flights(ue, heard, aps, flights), heard
        links = [_link(batch, report, flights.get(batch.ap)) for batch, report in serving]
        return UeLinks(time_s, ue, links, self._timing, notes)

    def _other_flights(
        self,
        ue: str,
        heard: list[tuple[ReportBatch, Report]],
        serving: list[str],
        flights: dict[str, Flight],
    ) -> dict[str, Flight]:
        """Those of the APs that do not serve a UE, on the clock of those that do."""
        troubles = dict(self.clock.troubles)
        every = self.clock.flights(ue, heard)
        self.clock.troubles = troubles
        steps_s = [flights[ap].time_s - every[ap].time_s for ap in flights if ap in every]
        return {
            ap: flight._replace(time_s=flight.time_s + median(steps_s))
            for ap, flight in every.items()
            if steps_s and ap not in serving
        }


def _link(batch: ReportBatch, report: Report, flight: Flight | None) -> Link:
    if flight is None:
        return Link(batch.ap, report, UNTIMED, batch.turn_deg)
    (time_s, variance_s2), first_s = flight, report.paths[0].delay_s
    paths = [replace(path, delay_s=time_s + (path.delay_s - first_s)) for path in report.paths]
    return Link(batch.ap, replace(report, paths=tuple(paths)), variance_s2, batch.turn_deg)


def epoch_time_s(batches: Sequence[ReportBatch]) -> float:
    """The median stamp, which one host's wrong clock cannot move."""
    return sorted(batch.time_ns for batch in batches)[len(batches) // 2] / NS_PER_S


def _warm_up() -> None:
    """Run every kernel once, on a made-up room."""
    corners = [(x, y, 3.0) for x in (0.0, 9.0) for y in (0.0, 9.0)]
    site = Site(area=Area((0.0, 9.0), (0.0, 9.0)), aps=(Ap(id="ap", position_m=corners[0]),))
    locator = Locator(site, Ue(id="ue"), True, REPORTED, False)
    aps = [Ap(id="ap", position_m=corner) for corner in corners]
    evidence = evidence_of_ranges([(ap, math.dist(ap.position_m, (2, 3, 1.5))) for ap in aps], 0.1)
    locator.locate(0.0, "abcd", evidence)
    locator.predict(0.1)
