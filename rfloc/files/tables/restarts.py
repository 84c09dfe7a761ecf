"""Tell a logger's clock that starts again from rows that are merely out of order.

Both make a link's time fall back, which begins a new *run* of rows. After a restart, the new run
goes over the same times again, and finds the UE elsewhere.
"""

import math
import sqlite3
import statistics
from collections.abc import Iterator
from itertools import groupby, pairwise
from operator import itemgetter

from rfloc.files.tables.rounds import Row

FALL_S = 1.0  # rows that come less late have only been overtaken
MOST_RUNS = 200  # of one UE. With more, the rows are in no order at all
COMPARED_ROWS, LEAST_STEPS = 2000, 6
ELSEWHERE = 3.0  # times the step from one epoch to the next, by which two runs must differ


class Runs:
    """Give it a table's rows in the file's order, and store each with the number that it gives."""

    def __init__(self) -> None:
        self._of_ues: dict[int, tuple[float, int]] = {}  # the last row's time and run
        self._of_links: dict[tuple[int, int], tuple[float, int]] = {}
        self._lines: dict[tuple[int, int], int] = {}  # by UE and run, where it begins
        self._unordered: set[int] = set()

    def number(self, ue: int, row: Row, line: int) -> int:
        own_s, run = self._of_links.get((ue, row.ap), (-math.inf, 0))
        last_s, last_run = self._of_ues.get(ue, (-math.inf, 0))
        run += row.time_s < own_s - FALL_S
        if row.time_s >= last_s - FALL_S:  # else this may be where another AP's rows begin
            run = max(run, last_run)
        self._of_ues[ue] = self._of_links[ue, row.ap] = row.time_s, run
        if run > MOST_RUNS:
            self._unordered.add(ue)
        elif run:
            self._lines.setdefault((ue, run), line)
        return run

    def put_in_turn(self, links: sqlite3.Connection, shift: bool) -> Iterator[str]:
        """Delay the rows after each restart, if `shift`; and say what has become of them."""
        for (ue, run), line in sorted(self._lines.items()):
            if ue in self._unordered:
                continue
            span = "select min(time_s), max(time_s) from links where ue = ? and run {} ?"
            first_s, last_s = links.execute(span.format("="), (ue, run)).fetchone()
            end_s = links.execute(span.format("<"), (ue, run)).fetchone()[1]
            rows = links.execute(
                "select ap, time_s, run = ?, coalesce(range_m, cosine) as value from links "
                "where ue = ? and run <= ? and time_s between ? and ? and value is not null "
                "order by time_s limit ?",
                (run, ue, run, first_s, min(last_s, end_s), COMPARED_ROWS),
            ).fetchall()
            own, earlier = (_steps([row for row in rows if row[2] == new]) for new in (True, False))
            if min(len(own), len(earlier)) < LEAST_STEPS:
                continue
            period_s, usual = map(statistics.median, zip(*own, strict=True))
            apart = statistics.median([step for _, step in _steps(rows, across=True)] or [0.0])
            fault = f"line {line}: its clock falls back to {first_s:g} s, and starts again"
            if shift and apart > ELSEWHERE * usual:
                late_s = round(end_s + period_s - first_s, 6)
                update = "update links set time_s = time_s + ? where ue = ? and run >= ?"
                links.execute(update, (late_s, ue, run))
                yield (
                    f"{fault} with the UE elsewhere. The rows from there on were taken to follow "
                    f"the others, {late_s:g} s later than they say; to keep their own times, "
                    "split the table there"
                )
            elif apart:
                yield (
                    f"{fault}. Rows with the same time were taken as one epoch; if they are of "
                    "different runs, split the table there"
                )


def _steps(
    rows: list[tuple[int, float, int, float]], across: bool = False
) -> list[tuple[float, float]]:
    """In time and in value, from each row of an AP to its next; or only from run to run."""
    return [
        (after[1] - row[1], abs(after[3] - row[3]))
        for _, own in groupby(sorted(rows), itemgetter(0))
        for row, after in pairwise(own)
        if (row[2] != after[2] if across else after[1] > row[1])
    ]
