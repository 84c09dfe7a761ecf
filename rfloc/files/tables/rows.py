"""Read a CSV table row by row, however it was saved."""

import csv
import logging
import math
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

from rfloc.base.errors import RflocError
from rfloc.base.text import quoted, read_lines
from rfloc.files.tables.cells import NumberColumn, cell_text

MAX_LINE_CHARS = 100_000
MAX_TITLE_LINES = 50  # above the header
MAX_MAGNITUDE = 1e15  # beyond any time or length, and far from overflow when squared
DELIMITERS = ",;\t| "

_ZONELESS = re.compile(r".*[T ][0-9:]+(?:[.,][0-9]+)?")

log = logging.getLogger(__name__)


class Table:
    """Iterating steps through the rows; the other methods read the present row's cells.

    Every table has the column `time_s`. Title lines, blank rows, comments, repeated headers and
    further columns are passed over.
    """

    def __init__(self, path: str | Path, columns: Sequence[str]) -> None:
        self.path, self.line = path, 0
        self._cells: list[str] = []
        self._warned = self._ended = False
        lines = read_lines(path, MAX_LINE_CHARS)
        self._header, delimiter = self._find_header(lines, columns)
        self._rows = csv.reader(self._watch(lines), delimiter=delimiter, skipinitialspace=True)
        self._index = {name: index for index, name in enumerate(self._header)}
        self._numbers = {name: NumberColumn(name.partition("_")[2]) for name in self._header}

    def __iter__(self) -> Iterator["Table"]:
        above, width = self.line, len(self._header)
        try:
            for cells in self._rows:
                if self._ended:  # only an open quotation reads past the last line
                    raise csv.Error
                self.line = above + self._rows.line_num
                self._cells = cells = [cell.strip() for cell in cells]
                if not any(cells) or cells[0].startswith("# ") or self._repeats_header():
                    continue
                if any(cells[width:]):
                    raise self.error(
                        f"it has {len(cells)} cells under {width} headings; if numbers have "
                        "decimal commas, separate the cells with semicolons"
                    )
                yield self
        except csv.Error:
            raise self.error("a quotation mark after this line is never closed; close it") from None

    def has(self, column: str) -> bool:
        return column in self._index

    def text(self, column: str) -> str:
        """A cell as it stands. It is empty if the row or the table lacks it."""
        index = self._index.get(column, len(self._cells))
        return self._cells[index] if index < len(self._cells) else ""

    def id(self, column: str) -> str:
        name = cell_text(self.text(column))
        if not name or not name.isprintable():
            raise self.error(f"{column} is {quoted(name)}; give an id from the site file")
        return name

    def number(self, column: str, optional: bool = False) -> float:
        """A finite number, or NaN if it is `optional` and the cell has none."""
        try:
            value = self._numbers[column].number(self.text(column)) if self.text(column) else None
        except ValueError as error:
            raise self.error(f"{column} {error}") from None
        return self._checked(column, math.nan if value is None else value, optional)

    def time_s(self) -> float:
        cell = self.text("time_s")
        try:
            value = self._numbers["time_s"].seconds(cell)
        except ValueError as error:
            raise self.error(f"time_s {error}") from None
        if ":" in cell and not self._warned and _ZONELESS.fullmatch(cell):
            self._warned = True
            log.warning(
                f"{self.path}: times such as {quoted(cell)} name no zone, so they were read as "
                "UTC. If they are local, add the offset, as in +02:00"
            )
        return self._checked("time_s", value, optional=False)

    def error(self, message: str) -> RflocError:
        return RflocError(f"{self.path}: line {self.line}: {message}")

    def _checked(self, column: str, value: float, optional: bool) -> float:
        if math.isnan(value) and not optional:
            raise self.error(f"{column} has no number; fill it in, or delete the row")
        if abs(value) > MAX_MAGNITUDE:
            raise self.error(
                f"{column} = {value:g} is over the limit of {MAX_MAGNITUDE:g}; "
                "give it in seconds or metres"
            )
        return value

    def _repeats_header(self) -> bool:
        """Whether this row is the header again, or a row of units."""
        cell = self.text("time_s")
        if cell[:1].isdigit():
            return False
        units = {name.partition("_")[2] for name in self._header}
        return _heading(cell) == "time_s" or set(map(_heading, self._cells)) <= units

    def _watch(self, lines: Iterator[str]) -> Iterator[str]:
        yield from lines
        self._ended = True

    def _find_header(self, lines: Iterator[str], columns: Sequence[str]) -> tuple[list[str], str]:
        nearest: set[str] = set()
        for line in islice(lines, MAX_TITLE_LINES + 1):
            self.line += 1
            if self.line == 1 and line.startswith(("PK\3\4", "ÐÏ\x11")):
                raise RflocError(f"{self.path} is a workbook or an archive; save it as CSV")
            if self.line == 1 and line.startswith('{"format"'):
                raise RflocError(f"{self.path} is not a table; give a report log as a plain file")
            for delimiter in DELIMITERS:
                cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
                header = [_heading(cell) for cell in cells]
                if twice := [name for name in columns if header.count(name) > 1]:
                    raise self.error(f"two columns are called {twice[0]}; keep one")
                if set(columns) <= set(header):
                    return header, delimiter
                nearest = max(nearest, set(columns) & set(header), key=len)
        missing = ", ".join(name for name in columns if name not in nearest)
        fault = f"its header lacks {missing}" if nearest else "it has no header"
        raise RflocError(f"{self.path}: {fault}; start it with the line {','.join(columns)}")


def _heading(cell: str) -> str:
    """`Time (s)`, `TIME_S`, `timeS` and `# time_s` are all `time_s`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=^[XYZ])(?=M$)", " ", cell)
    return "_".join(re.findall(r"[^\W_]+", spaced.lower()))
