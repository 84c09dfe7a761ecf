"""Read a table of ranges or angles, once it has been held against the site."""

import math
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

from rfloc.base.progress import Progress, silent
from rfloc.clock.linker import timing_of
from rfloc.conventions.case import Case, misfit
from rfloc.conventions.of_sites import SITE
from rfloc.conventions.of_tables import absent_reference, tables_for
from rfloc.conventions.refusal import object_to
from rfloc.conventions.sample import EPOCHS
from rfloc.conventions.trial import OURS, Misfit, Verdict, retraction, undone, verdict_on, without
from rfloc.files.tables.bounds import MAX_COSINE, Sieve
from rfloc.files.tables.ranges import RangeEpoch, RangeTable
from rfloc.files.tables.rounds import Round, by_ap
from rfloc.pipeline.link_table import logged_links
from rfloc.records.link import UeLinks
from rfloc.site.arrays import with_arrays
from rfloc.site.schema import Site

_TO_CHECK = "check its units, the APs' ids and positions, and [area]"
_NONE_POSITIVE = (
    "its ranges are all 0 or less. Check that the column holds distances and not signal levels, "
    'or set clock.mode = "aps" if they have a common offset'
)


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
        case = undone(given, [*tables, [absent_reference]], conventions)
        left = [retraction(given, conventions), *without(tables, case, conventions), *SITE]
        verdict = verdict_on(case, left, misfit) or _lacking_reference(case)
        fault, is_fatal = _fault(case, verdict)
        if fault:
            object_to(path, fault, is_fatal and not rows.vouched, conventions)
        yield from table.epochs(case.read)


def _lacking_reference(case: Case[Round]) -> Verdict[Case[Round]] | None:
    """The other APs' differences fit without it, but give fewer fixes, or none."""
    wanting = Misfit(1.0, 0, True, False, "its ranges leave out one of the site's APs")
    return verdict_on(case, [[absent_reference]], lambda k: wanting if k is case else k.misfit)


def _fault(case: Case[Round], verdict: Verdict[Case[Round]] | None) -> tuple[str, bool]:
    """And whether it is fatal. Ranges can be impossible where too few APs meet for a verdict."""
    sieve, rounds = Sieve(with_arrays(case.site)), [by_ap(each.rows) for each in case.epochs]
    reading, links = verdict and verdict.reading, [row.measured for own in rounds for row in own]
    if case.site.clock.mode == "shared":
        # Levels fall with the distance, so with the other sign they would pass for rough ranges.
        are_levels = links and all(k.range_m <= 0 and math.isnan(k.cosine) for k in links)
        if are_levels and not (reading and reading.misfit.is_close):
            return _NONE_POSITIVE, True
        rounds = [[row for row in own if row.measured.range_m > 0] for own in rounds]
    for own in rounds:
        sieve.sift(own)
    if sieve.left_out_share > 0.5 and not reading:
        return f"most of its ranges are impossible on the site; {_TO_CHECK}", True
    if not verdict:
        return "", False
    return verdict.message(_TO_CHECK), verdict.spoils_all or sieve.left_out_share > 0.5
