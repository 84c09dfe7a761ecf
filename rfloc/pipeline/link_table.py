"""Locate UEs from a table of ranges or angles, as another radio or a user's estimator made it."""

import math
import statistics
from collections.abc import Collection, Iterable, Iterator, Sequence
from pathlib import Path

from rfloc.base.progress import Progress, silent
from rfloc.base.units import LIGHT_M_PER_S
from rfloc.clock.linker import timing_of
from rfloc.conventions.case import Case, misfit
from rfloc.conventions.of_sites import SITE
from rfloc.conventions.of_tables import tables_for
from rfloc.conventions.refusal import object_to
from rfloc.conventions.sample import EPOCHS
from rfloc.conventions.trial import OURS, retraction, undone, verdict_on, without
from rfloc.files.tables.bounds import MAX_COSINE, Sieve
from rfloc.files.tables.ranges import RangeEpoch, RangeTable
from rfloc.files.tables.rounds import Measured, Round, by_ap
from rfloc.model.parameters import Parameters
from rfloc.pipeline.locators import Locators
from rfloc.pipeline.looks import LinkWatcher
from rfloc.records import report
from rfloc.records.fix import Fix, NoFix, Outcome
from rfloc.records.link import UNTIMED, Link, UeLinks
from rfloc.site.arrays import with_arrays
from rfloc.site.schema import Site

LEAST_SIGMA = 1e-4  # in metres or in cosine; a smaller one would only upset the arithmetic

_TO_CHECK = "check its units, the APs' ids and positions, and [area]"
_NONE_POSITIVE = (
    "its ranges are all 0 or less. Check that the column holds distances and not signal levels, "
    'or set clock.mode = "aps" if they have a common offset'
)
_ALONE = "too few reports: one range; give all the ranges of an epoch the same time_s"


def read_ranges(
    path: str | Path,
    site: Site,
    progress: Progress = silent,
    columns: Sequence[str] = (),
    conventions: Collection[str] = (),
) -> Iterator[RangeEpoch]:
    """A table's epochs in time order. One that does not fit the site is warned of, or refused.

    Args:
        columns, conventions: What the user gave as `--column` and `--convention`.
    """
    named, timing = with_arrays(site), timing_of(site)

    def links_of(heard: Round) -> UeLinks:
        ue, rows = site.ues[heard.ue].id, by_ap(heard.rows)
        measured = {named.aps[row.ap].id: row.measured for row in rows}
        measured = {ap: k for ap, k in measured.items() if not abs(k.cosine) > MAX_COSINE}
        if timing == "absolute":  # radios log 0 or -1 for no answer
            measured = {ap: k for ap, k in measured.items() if k.range_m not in (0, -1)}
        return UeLinks(heard.time_s, ue, logged_links(ue, measured, site.model), timing)

    with RangeTable(path, named, progress, columns, keep_times=OURS in conventions) as table:
        rows, tables = table.rows, tables_for(table.rows.range_unit, table.rows.angle_unit)
        given = Case.of(site, table.sample(EPOCHS), links_of)
        case = undone(given, tables, conventions)
        left = [retraction(given, conventions), *without(tables, case, conventions), *SITE]
        verdict = verdict_on(case, left, misfit)
        fault, impossible = verdict.message(_TO_CHECK) if verdict else "", _impossible(case)
        reading = verdict.reading if verdict else None
        # Levels fall with the distance, so with the other sign they pass for rough ranges.
        if impossible and not (
            reading and (impossible != _NONE_POSITIVE or reading.misfit.is_close)
        ):
            fault = impossible
        if fault:
            is_fatal = bool(impossible or (verdict and verdict.spoils_all)) and not rows.vouched
            object_to(path, fault, is_fatal, conventions)
        yield from table.epochs(case.read)


def _impossible(case: Case[Round]) -> str:
    """Why most of the ranges cannot be right, if so."""
    sieve, rounds = Sieve(with_arrays(case.site)), [by_ap(each.rows) for each in case.epochs]
    is_answer = [row.measured.range_m > 0 for rows in rounds for row in rows]
    if case.site.clock.mode == "shared":
        if not any(is_answer) and not any(abs(r.measured.cosine) >= 0 for e in rounds for r in e):
            return _NONE_POSITIVE * bool(is_answer)
        rounds = [[row for row in rows if row.measured.range_m > 0] for rows in rounds]
    for rows in rounds:
        sieve.sift(rows)
    return f"most of its ranges are impossible on the site; {_TO_CHECK}" * (
        sieve.left_out_share > 0.5
    )


def solve_table(
    site: Site,
    epochs: Iterable[RangeEpoch],
    locators: Locators,
    watch: LinkWatcher | None,
) -> Iterator[Outcome]:
    """One outcome for each UE and epoch."""
    timing = timing_of(site)
    for time_s, ue, measured in epochs:
        if watch:
            watch(UeLinks(time_s, ue, _links(ue, measured), timing), ())
        links = logged_links(ue, measured, site.model)
        result = locators.locate(UeLinks(time_s, ue, links, timing))
        if [math.isnan(each.cosine) for each in measured.values()] == [True]:
            result = NoFix(time_s, ue, _ALONE)
        yield (
            Outcome(time_s, (result,))
            if isinstance(result, Fix)
            else Outcome(time_s, (), (result,))
        )


def logged_links(ue: str, measured: dict[str, Measured], model: Parameters) -> list[Link]:
    """A link that states no sigma is taken to be as good as the others of its epoch."""
    usual_m = _usual((link.range_sigma_m for link in measured.values()), model.logged_range_m)
    usual = _usual((link.cosine_sigma for link in measured.values()), model.logged_cosine)
    filled = {
        ap: link._replace(
            range_sigma_m=_usual([link.range_sigma_m], usual_m),
            cosine_sigma=_usual([link.cosine_sigma], usual),
        )
        for ap, link in measured.items()
    }
    return _links(ue, filled)


def _usual(sigmas: Iterable[float], default: float) -> float:
    stated = [sigma for sigma in sigmas if not math.isnan(sigma)]
    return max(statistics.median(stated or [default]), LEAST_SIGMA)


def _links(ue: str, measured: dict[str, Measured]) -> list[Link]:
    links = []
    for ap, (range_m, sigma_m, cosine, cosine_sigma, *_) in measured.items():
        timed = not math.isnan(range_m)
        direct = report.Path(
            range_m / LIGHT_M_PER_S if timed else 0.0,
            sigma_m / LIGHT_M_PER_S,
            None if math.isnan(cosine) else cosine,
            cosine_sigma,
        )
        links.append(Link(ap, report.Report(ue, 0, (direct,), 0.0), 0.0 if timed else UNTIMED))
    return links
