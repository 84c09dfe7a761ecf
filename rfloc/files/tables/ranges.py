"""Read a table of ranges as epochs in time order, however long it is and however it is sorted."""

import logging
import math
import sqlite3
import statistics
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

from rfloc.base.errors import RflocError, suggest
from rfloc.base.progress import Progress, silent
from rfloc.base.text import folded, quoted
from rfloc.files.tables.rows import Table
from rfloc.site.schema import Site

RANGE_COLUMNS = ("time_s", "ue", "ap", "range_m")
MAX_NAMED_IDS = 5  # unknown ids that a warning lists

log = logging.getLogger(__name__)


class RangeEpoch(NamedTuple):
    """One UE's slant ranges at one time, by AP."""

    time_s: float
    ue: str
    ranges_m: dict[str, float]


def read_ranges(path: str | Path, site: Site, progress: Progress = silent) -> Iterator[RangeEpoch]:
    """The epochs of a table, by time and then in the site's order of UEs.

    A blank or NaN range is a missing one. Ranges given twice for one AP count as their median.
    Rows that name a UE or an AP that the site lacks are left out, with a warning.
    """
    # A nameless database sorts on disk whatever outgrows its 2 MB cache.
    with closing(sqlite3.connect("")) as spool:
        try:
            spool.execute("create table ranges (time_s, ue, ap, range_m)")
            unsorted = progress(_rows(path, site), "reading ranges")
            count = spool.executemany("insert into ranges values (?, ?, ?, ?)", unsorted).rowcount
            rows = spool.execute("select * from ranges order by time_s, ue, ap")
        except sqlite3.OperationalError as error:
            raise RflocError(
                f"{path} cannot be sorted ({error}); set TMPDIR to a larger disk"
            ) from None
        in_order = progress(rows, "working through ranges", count)
        for (time_s, ue), epoch in groupby(in_order, key=lambda row: row[:2]):
            ranges_m = {
                site.aps[ap].id: statistics.median(row[3] for row in repeats)
                for ap, repeats in groupby(
                    (row for row in epoch if row[3] is not None), key=lambda row: row[2]
                )
            }
            yield RangeEpoch(time_s, site.ues[ue].id, ranges_m)


def _rows(path: str | Path, site: Site) -> Iterator[tuple[float, int, int, float | None]]:
    nodes = {"ue": site.ues, "ap": site.aps}
    places = {
        kind: {folded(node.id): place for place, node in enumerate(listed)}
        for kind, listed in nodes.items()
    }
    unknown: dict[tuple[str, str], str] = {}
    counts: Counter[bool] = Counter()
    for row in Table(path, RANGE_COLUMNS):
        time_s, range_m = row.time_s(), row.number("range_m", optional=True)
        found = []
        for kind, listed in nodes.items():
            name = row.id(kind)
            if (place := places[kind].get(folded(name))) is not None:
                found.append(place)
            elif len(unknown) < MAX_NAMED_IDS and (kind, name) not in unknown:
                hint = suggest(name, (node.id for node in listed))
                unknown[kind, name] = f"{kind} {quoted(name)} on line {row.line} ({hint})"
        counts[len(found) == 2] += 1
        if len(found) == 2:
            yield time_s, found[0], found[1], None if math.isnan(range_m) else range_m
    if not counts:
        raise RflocError(f"{path} has a header but no rows; add one for each range")
    if unknown:
        message = (
            f"{path}: {counts[False]} of {counts.total()} rows are left out, as the site has no "
            f"{', '.join(unknown.values())}"
        )
        if not counts[True]:
            raise RflocError(f"{message}; make the ids agree")
        log.warning(message)
