"""Read a table of ranges as epochs in time order, however long it is and however it is sorted."""

import heapq
import logging
import math
import sqlite3
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from rfloc.base.errors import RflocError
from rfloc.base.progress import Progress, silent
from rfloc.base.text import quoted, some
from rfloc.files.tables.plausibility import Bounds, doubt_about
from rfloc.files.tables.range_rows import RangeRows
from rfloc.files.tables.rounds import MAX_ROUND_S, Measured, Rhythm, Row, at_time, by_ap
from rfloc.site.schema import Site

RHYTHM_ROWS = 10_000  # of each UE, from which its rate is learnt
SAMPLED_EPOCHS = 40  # from all through the log, by which it is judged as a whole
MAX_COSINE = 1.2  # noise takes an estimate a little past 1

log = logging.getLogger(__name__)


class RangeEpoch(NamedTuple):
    """What a table says of one UE at one time, by AP."""

    time_s: float
    ue: str
    links: dict[str, Measured]

    @property
    def ranges_m(self) -> dict[str, float]:
        return {ap: k.range_m for ap, k in self.links.items() if not math.isnan(k.range_m)}


def read_ranges(
    path: str | Path, site: Site, progress: Progress = silent, columns: Sequence[str] = ()
) -> Iterator[RangeEpoch]:
    """The epochs of a table, by time and then in the site's order of UEs.

    Rows that name a UE or an AP that the site lacks are left out, and so are values that are
    impossible on the site, each with a warning. A log that is impossible as a whole is refused.

    Args:
        columns: What the user gave as `--column`.
    """
    rows = RangeRows(path, site, columns)
    # A nameless database sorts on disk whatever outgrows its 2 MB cache.
    with closing(sqlite3.connect("")) as database:
        try:
            spool = _Spool(database, site, progress(rows, "reading ranges"))
        except sqlite3.OperationalError as error:
            raise RflocError(
                f"{path} cannot be sorted ({error}); set TMPDIR to a larger disk"
            ) from None
        _mention_polling(path, site, spool.rhythms)
        if doubt := doubt_about(site, spool.sample(), rows.unit):
            if doubt.certain and not rows.vouched:
                raise RflocError(
                    f"{path}: {doubt.message}. To solve them as they are, give "
                    f"--column range_{rows.unit}"
                )
            log.warning(f"{path}: {doubt.message}")
        sieve = _Sieve(site)
        epochs = heapq.merge(*(spool.epochs(ue, sieve) for ue in spool.rhythms), key=_time_s)
        yield from progress(epochs, "solving epochs", spool.usual_epochs())
    for fault in sieve.faults():
        log.warning(f"{path}: {fault}")


class _Sieve:
    """Takes out of an epoch what is impossible on the site, and counts it."""

    def __init__(self, site: Site) -> None:
        self._bounds, self._aps = Bounds(site), [ap.id for ap in site.aps]
        self._left_out = {"ranges": Counter[str](), "cosines": Counter[str]()}
        self._first: dict[str, str] = {}
        self._count = 0

    def sift(self, rows: list[Row]) -> list[Row]:
        self._count += len(rows)
        ranges_m = {self._aps[row.ap]: row.measured.range_m for row in rows}
        wrong = self._bounds.impossible({ap: r for ap, r in ranges_m.items() if not math.isnan(r)})
        kept = []
        for time_s, index, link in rows:
            if (ap := self._aps[index]) in wrong:
                self._note("ranges", ap, f"{link.range_m:g} m at {time_s:.3f} s")
                link = link._replace(range_m=math.nan)
            if abs(link.cosine) > MAX_COSINE:
                self._note("cosines", ap, f"{link.cosine:g} at {time_s:.3f} s")
                link = link._replace(cosine=math.nan)
            if not (math.isnan(link.range_m) and math.isnan(link.cosine)):
                kept.append(Row(time_s, index, link))
        return kept

    def faults(self) -> Iterator[str]:
        causes = {
            "ranges": "are impossible for a UE within the site's [area]",
            "cosines": "are not within -1 to 1 (an angle belongs under angle_deg)",
        }
        for kind, first in self._first.items():
            counts = self._left_out[kind]
            yield (
                f"{counts.total()} of {self._count} {kind} {causes[kind]}, and are left out: "
                f"{some([f'{count} of {ap}' for ap, count in counts.most_common()])}. "
                f"The first is {first}"
            )

    def _note(self, kind: str, ap: str, value: str) -> None:
        self._left_out[kind][ap] += 1
        self._first.setdefault(kind, value)


class _Spool:
    """The table's rows, sorted by UE and time.

    Attributes:
        rhythms: By the index of each UE that has a row.
    """

    def __init__(
        self, database: sqlite3.Connection, site: Site, rows: Iterable[tuple[int, Row]]
    ) -> None:
        self._database, self._site = database, site
        database.execute(f"create table links (ue, time_s, ap, {', '.join(Measured._fields)})")
        flat = ((ue, row.time_s, row.ap, *row.measured) for ue, row in rows)
        self._count = database.executemany(
            "insert into links values (?,?,?,?,?,?,?)", flat
        ).rowcount
        database.execute("create index in_order on links (ue, time_s)")
        ues = [ue for (ue,) in database.execute("select distinct ue from links order by ue")]
        self.rhythms = {ue: Rhythm.of(islice(self._rows(ue), RHYTHM_ROWS)) for ue in ues}
        self._sizes: list[int] = []

    def epochs(self, ue: int, sieve: _Sieve) -> Iterator[RangeEpoch]:
        earlier: dict[int, Row] = {}
        for rows in self.rhythms[ue].rounds(self._rows(ue)):
            time_s, kept = rows[0].time_s, sieve.sift(by_ap(rows))
            links = {
                self._site.aps[row.ap].id: at_time(time_s, row, earlier.get(row.ap)) for row in kept
            }
            if self._site.clock.mode == "shared":  # otherwise each epoch has its own offset
                earlier = {row.ap: row for row in kept}
            yield RangeEpoch(time_s, self._site.ues[ue].id, links)

    def sample(self) -> list[tuple[str, dict[str, float]]]:
        """The UE and the ranges of some epochs from all through the log."""
        sample = []
        for number in range(1, self._count + 1, math.ceil(self._count / SAMPLED_EPOCHS)):
            query = "select ue, time_s from links where rowid = ?"
            ue, time_s = self._database.execute(query, (number,)).fetchone()
            rows = max(islice(self.rhythms[ue].rounds(self._rows(ue, time_s)), 2), key=len)
            self._sizes.append(len(rows))
            links = {self._site.aps[row.ap].id: row.measured for row in by_ap(rows)}
            sample.append((self._site.ues[ue].id, RangeEpoch(time_s, "", links).ranges_m))
        return sample

    def usual_epochs(self) -> int:
        """About how many there are, by the sample."""
        return self._count * len(self._sizes) // sum(self._sizes)

    def _rows(self, ue: int, from_s: float = -math.inf) -> Iterator[Row]:
        query = "select * from links where ue = ? and time_s >= ? order by time_s"
        for _, time_s, ap, *values in self._database.execute(query, (ue, from_s)):
            yield Row(time_s, ap, Measured(*[math.nan if v is None else v for v in values]))


def _mention_polling(path: str | Path, site: Site, rhythms: dict[int, Rhythm]) -> None:
    for ue, rhythm in rhythms.items():
        if rhythm.polled:
            start = f"{path}: the ranges of {quoted(site.ues[ue].id)} have times of their own"
            log.warning(
                f"{start}, and an AP comes round only every {rhythm.period_s:g} s. An epoch lasts "
                f"{MAX_ROUND_S:g} s at most; if the times are not seconds, give their unit, as in "
                "--column time_ms"
                if rhythm.too_slow
                else f"{start}, so each round of the APs is taken as one epoch, at its first time"
            )
            return


def _time_s(epoch: RangeEpoch) -> float:
    return epoch.time_s
