"""From an epoch's batches to each UE's links, on one clock."""

from collections.abc import Iterable, Sequence
from operator import attrgetter

from msgspec import Struct
from msgspec.structs import replace

from rfloc.base.units import NS_PER_S
from rfloc.clock.estimates import median
from rfloc.clock.ranges import Flight
from rfloc.clock.synchroniser import Synchroniser
from rfloc.records.link import UNTIMED, Link, Timing, UeLinks
from rfloc.records.report import Report, ReportBatch
from rfloc.site.arrays import array_ids
from rfloc.site.schema import Site

_SNR = attrgetter("report.snr_db")


class _Heard(Struct, frozen=True, gc=False):
    """One UE at one array."""

    array: str
    batch: ReportBatch
    report: Report


class Linker:
    """Keeps the APs' clock offsets, so give it epochs in time order.

    Args:
        serving: So many of a UE's links, the best heard, set its clock.
        every_link: Whether the other links are given too.
    """

    def __init__(self, site: Site, serving: int, every_link: bool = False) -> None:
        self._site, self._serving, self._every_link = site, serving, every_link
        self._order = {ap.id: index for index, ap in enumerate(site.aps)}
        self._arrays = array_ids(site)
        self.clock = Synchroniser(site)

    def links(self, batches: Sequence[ReportBatch]) -> list[UeLinks]:
        """For each UE that was heard. Give at least one batch, and at most one from each AP."""
        known = sorted((b for b in batches if b.ap in self._order), key=lambda b: self._order[b.ap])
        self.clock.begin_epoch(known)
        by_ue: dict[str, dict[str, _Heard]] = {ue.id: {} for ue in self._site.ues}
        for batch in known:
            arrays = self._arrays[batch.ap]
            for report in batch.reports:
                if report.tx in by_ue and (array := arrays.get(report.antenna)):
                    by_ue[report.tx][array] = _Heard(array, batch, report)
        time_s = epoch_time_s(batches)
        return [
            self._ue_links(time_s, ue, [*heard.values()]) for ue, heard in by_ue.items() if heard
        ]

    def _ue_links(self, time_s: float, ue: str, heard: list[_Heard]) -> UeLinks:
        serving = heard
        if len(heard) > self._serving:
            serving = sorted(heard, key=_SNR, reverse=True)[: self._serving]
        # A stripe's arrays share a clock, so one of them is timed, and stands for the others.
        timed = _one_of_each_ap(serving)
        aps, flights = [*timed], self.clock.flights(ue, timed)
        turns_rad = self.clock.turns_rad(timed)
        lacks = {
            "uncalibrated": not all(each.batch.calibrated for each in serving),
            "no-beacon": not self.clock.unheard.isdisjoint(aps),
            "beacon-changed": not self.clock.changed.isdisjoint(aps),
        }
        notes = tuple(note for note, applies in lacks.items() if applies)
        if self._every_link and len(serving) < len(heard):
            timed, serving = _one_of_each_ap(heard) | timed, heard
            flights |= self._other_flights(ue, timed, aps, flights)
        links = [_link(each, timed, flights, turns_rad) for each in serving]
        return UeLinks(time_s, ue, links, timing_of(self._site), notes)

    def _other_flights(
        self, ue: str, heard: dict[str, Report], serving: list[str], flights: dict[str, Flight]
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


def timing_of(site: Site) -> Timing:
    return "absolute" if site.clock.mode == "shared" else "common"


def epoch_time_s(batches: Sequence[ReportBatch]) -> float:
    """The median stamp, which one host's wrong clock cannot move."""
    return sorted(batch.time_ns for batch in batches)[len(batches) // 2] / NS_PER_S


def _one_of_each_ap(heard: Iterable[_Heard]) -> dict[str, Report]:
    return {each.batch.ap: each.report for each in heard}


def _link(
    heard: _Heard, timed: dict[str, Report], flights: dict[str, Flight], turns_rad: dict[str, float]
) -> Link:
    """By AP: the report that was timed, its flight, and its turn, without which phases go."""
    ap, report = heard.batch.ap, heard.report
    turn_deg = heard.batch.turn_deg if report.antenna is None else report.turn_deg
    if ap not in flights:
        return Link(heard.array, replace(report, gains=None), UNTIMED, turn_deg)
    (time_s, variance_s2), first_s = flights[ap], timed[ap].paths[0].delay_s
    paths = [replace(path, delay_s=time_s + (path.delay_s - first_s)) for path in report.paths]
    report = replace(report, paths=tuple(paths), gains=report.gains if ap in turns_rad else None)
    return Link(heard.array, report, variance_s2, turn_deg, None, turns_rad.get(ap, 0.0))
