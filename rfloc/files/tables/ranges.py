"""Read a table of ranges as epochs in time order, however long it is and however it is sorted."""

import heapq
import logging
import math
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from rfloc.base.progress import Progress, silent
from rfloc.base.text import quoted
from rfloc.files.output import Closing
from rfloc.files.scratch import filling_spool
from rfloc.files.tables.bounds import Sieve
from rfloc.files.tables.polling import at_first_times
from rfloc.files.tables.range_rows import RangeRows
from rfloc.files.tables.restarts import Runs
from rfloc.files.tables.rounds import MAX_ROUND_S, Measured, Rhythm, Round, Row, by_ap
from rfloc.site.schema import Site

RHYTHM_ROWS = 10_000  # of each UE, from which its rate is learnt
SIZED_EPOCHS = 10  # from which their number is guessed, to show progress
SHOWN_RESTARTS = 3

log = logging.getLogger(__name__)


class RangeEpoch(NamedTuple):
    """What a table says of one UE at one time, by AP."""

    time_s: float
    ue: str
    links: dict[str, Measured]

    @property
    def ranges_m(self) -> dict[str, float]:
        return {ap: k.range_m for ap, k in self.links.items() if not math.isnan(k.range_m)}


class RangeTable(Closing):
    """A table's rows, sorted by UE and time. Those that name a UE or an AP that the site lacks are
    left out, with a warning.

    Args:
        columns: What the user gave as `--column`.
        keep_times: Even those of a clock that starts again.

    Attributes:
        rows: What they were read from.
    """

    def __init__(
        self,
        path: str | Path,
        site: Site,
        progress: Progress = silent,
        columns: Sequence[str] = (),
        keep_times: bool = False,
    ) -> None:
        self._path, self._site, self._progress = path, site, progress
        self.rows, runs = RangeRows(path, site, columns), Runs()
        with filling_spool(path) as database:
            fields = "ue", "run", "time_s", "ap", *Measured._fields
            database.execute(f"create table links ({', '.join(fields)})")
            flat = (
                (ue, runs.number(ue, row, self.rows.line), row.time_s, row.ap, *row.measured)
                for ue, row in progress(self.rows, "reading ranges")
            )
            insert = f"insert into links values ({', '.join('?' * len(fields))})"
            self._count = database.executemany(insert, flat).rowcount
            database.execute("create index in_order on links (ue, time_s)")
            restarts = [*runs.put_in_turn(database, shift=not keep_times)]
        self._database = database
        more = f". Its clock falls back {len(restarts)} times" * (len(restarts) > SHOWN_RESTARTS)
        for restart in restarts[:SHOWN_RESTARTS]:
            log.warning(f"{path}: {restart}{more}")
        ues = [ue for (ue,) in database.execute("select distinct ue from links order by ue")]
        self._rhythms = {ue: Rhythm.of(islice(self._rows(ue), RHYTHM_ROWS)) for ue in ues}
        _mention_polling(path, site, self._rhythms)

    def sample(self, count: int) -> list[Round]:
        """About so many epochs, from all through the log."""
        found = {}
        for number in range(1, self._count + 1, math.ceil(self._count / count)):
            query = "select ue, time_s from links where rowid = ?"
            ue, time_s = self._database.execute(query, (number,)).fetchone()
            # The first may lack the rows before that time.
            whole = max(islice(self._rounds(ue, time_s), 2), key=lambda each: len(each.rows))
            found[whole[:2]] = whole
        return [found[key] for key in sorted(found)]

    def epochs(self, read: Callable[[Round], Round]) -> Iterator[RangeEpoch]:
        """By time and then in the site's order of UEs, each after `read`. Values that are
        impossible on the site are left out, with a warning."""
        sieve, sizes = Sieve(self._site), [len(each.rows) for each in self.sample(SIZED_EPOCHS)]
        epochs = heapq.merge(*(self._epochs(ue, read, sieve) for ue in self._rhythms), key=_time_s)
        yield from self._progress(epochs, "solving epochs", self._count * len(sizes) // sum(sizes))
        for fault in sieve.faults():
            log.warning(f"{self._path}: {fault}")

    def close(self) -> None:
        self._database.close()

    def _epochs(
        self, ue: int, read: Callable[[Round], Round], sieve: Sieve
    ) -> Iterator[RangeEpoch]:
        aps, has_offsets = self._site.aps, self._site.clock.mode != "shared"
        rounds = (read(each) for each in self._rounds(ue))
        sifted = (each._replace(rows=sieve.sift(by_ap(each.rows))) for each in rounds)
        for time_s, _, rows in at_first_times(sifted, has_offsets):
            links = {aps[row.ap].id: row.measured for row in rows}
            yield RangeEpoch(time_s, self._site.ues[ue].id, links)

    def _rounds(self, ue: int, from_s: float = -math.inf) -> Iterator[Round]:
        for rows in self._rhythms[ue].rounds(self._rows(ue, from_s)):
            yield Round(rows[0].time_s, ue, rows)

    def _rows(self, ue: int, from_s: float = -math.inf) -> Iterator[Row]:
        query = "select * from links where ue = ? and time_s >= ? order by time_s, rowid"
        for _, _, time_s, ap, *values in self._database.execute(query, (ue, from_s)):
            yield Row(time_s, ap, Measured._make(math.nan if v is None else v for v in values))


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
