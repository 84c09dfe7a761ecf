"""Read a CSV table row by row, however it was saved."""

import csv
import logging
import math
import re
import shlex
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path

from rfloc.base.errors import RflocError
from rfloc.base.text import quoted, read_lines, some
from rfloc.files.tables.cells import NumberColumn, cell_text, is_date, time_of
from rfloc.files.tables.header import find_header
from rfloc.files.tables.headings import Form, can_choose, standard_unit, stem, words
from rfloc.files.tables.units import NAMES, PER_STANDARD, unit_named, unix_unit

MAX_LINE_CHARS = 100_000
MAX_MAGNITUDE = 1e15  # beyond any time or length, and far from overflow when squared
MAX_TIME_S = 1e11  # the year 5138. Unix time in milliseconds is beyond it.

_ZONELESS = re.compile(r".*[T ][0-9:]+(?:[.,][0-9]+)?")

log = logging.getLogger(__name__)


class Table:
    """Iterating steps through the rows; the other methods read the present row's cells.

    Columns are asked for by our names, and numbers come in the unit that the name ends in. Title
    lines, blank rows, comments, repeated headers and further columns are passed over.

    Args:
        choices: What the user gave as `--column`; a `Choices` if it does not apply to all columns.

    Attributes:
        headings: The header's cells.
        columns: By our name, those of the form that the table has.
        bodies: The UEs that have columns of their own, such as `ue0 x_m`.
    """

    def __init__(self, path: str | Path, form: Form, choices: Sequence[str] = ()) -> None:
        self.path, self._ended = path, False
        self._cells: list[str] = []
        self._said: set[str] = set()
        lines = read_lines(path, MAX_LINE_CHARS)
        header, self._form, self._choices = find_header(path, lines, form, choices), form, choices
        self.line, self._delimiter, self.headings, self.columns, self.bodies, self._guess, _ = (
            header
        )
        rest = self._watch(chain(filter(None, [header.first_row]), lines))
        self._rows = csv.reader(rest, delimiter=self._delimiter, skipinitialspace=True)
        self._first = next(iter(self.columns))
        self._numbers: dict[str, tuple[NumberColumn, float]] = {}

    def __iter__(self) -> Iterator["Table"]:
        above, width = self.line, len(self.headings)
        try:
            for cells in self._rows:
                if self._ended:  # only an open quotation reads past the last line
                    raise csv.Error
                self.line = above + self._rows.line_num
                self._cells = cells = [cell.strip() for cell in cells]
                if not any(cells) or self._is_comment(cells[0]) or self._continues_header():
                    continue
                if any(cells[width:]):
                    raise self.error(
                        f"it has {len(cells)} cells under {width} headings; if numbers have "
                        "decimal commas, separate the cells with semicolons"
                    )
                if not self._numbers:
                    self._settle_units()
                yield self
        except csv.Error:
            raise self.error("a quotation mark after this line is never closed; close it") from None
        for cell in filter(None, (reader.maybe_grouped for reader, _ in self._numbers.values())):
            self._say(
                "grouping",
                f"millimetres such as {quoted(cell)} were read as having decimals. If that mark "
                "groups thousands, remove it",
            )

    @property
    def cells(self) -> list[str]:
        return self._cells

    def text(self, name: str) -> str:
        """A cell as it stands. It is empty if the row or the table lacks it."""
        column = self.columns.get(name)
        return self._cells[column.index] if column and column.index < len(self._cells) else ""

    def id(self, name: str) -> str:
        text = cell_text(self.text(name))
        if not text or not text.isprintable():
            raise self.error(f"{name} is {quoted(text)}; give an id from the site file")
        return text

    def number(self, name: str, optional: bool = False) -> float:
        """A finite number, or NaN if it is `optional` and the cell has none."""
        if not (cell := self.text(name)):
            return self._checked(name, math.nan, optional)
        reader, per_standard = self._numbers[name]
        try:
            return self._checked(name, reader.number(cell) / per_standard, optional)
        except ValueError as error:
            raise self._cell_error(name, error) from None

    def time_s(self, optional: bool = False) -> float:
        """The row's time, or NaN if it is `optional` and the cell has none."""
        cell, column = self.text("time_s"), self.columns["time_s"]
        reader, per_s = self._numbers["time_s"]
        try:
            time_s = time_of(cell, reader, per_s)
        except ValueError as error:
            raise self._cell_error("time_s", error) from None
        if column.frames:
            rate_hz, first = column.frames
            self._say(
                "unit",
                f"{quoted(column.heading)} counts frames at the rate of {rate_hz:g} Hz that stands "
                f"above it, so frame {first} was taken to be at 0 s",
            )
            return self._checked("time_s", (time_s - first) / rate_hz, optional)
        if ":" in cell and _ZONELESS.fullmatch(cell):
            self._say(
                "zone",
                f"times such as {quoted(cell)} name no zone, so they were read as UTC. If they "
                "are local, add the offset, as in +02:00",
            )
        if time_s > MAX_TIME_S:
            unit = unix_unit(time_s * per_s)
            if unit is None or (column.unit and column.chosen):
                raise self.error(
                    f"{column.heading} {quoted(cell)} is too large for {NAMES[column.unit or 's']}"
                    f"; give its unit, as in {self._naming('time_s', 'us')}"
                )
            self._say("unit", f"times such as {cell} were read as Unix time in {NAMES[unit]}")
            time_s = time_s * per_s / PER_STANDARD["s"][unit]
        elif per_s > 1 and not column.chosen and unix_unit(time_s * per_s) == "s":
            self._say(
                "unit",
                f"{cell} was read as {NAMES[column.unit or 's']}, as its heading says, but looks "
                f"like Unix time in seconds. If it is, give {self._naming('time_s', 's')}",
            )
        elif not (column.unit or "unit" in self._said or is_date(cell) or math.isnan(time_s)):
            self._say(
                "unit",
                f"{quoted(column.heading)} names no unit, so it was read as seconds. If it is "
                f"not, give the unit, as in {self._naming('time_s', 'ms')}",
            )
        return self._checked("time_s", time_s, optional)

    def error(self, message: str) -> RflocError:
        return RflocError(f"{self.path}: line {self.line}: {message}")

    def _cell_error(self, name: str, cause: object) -> RflocError:
        return self.error(f"{self.columns[name].heading} {cause}")

    def _naming(self, name: str, unit: str) -> str:
        """How the user can give a column's unit."""
        called = stem(name).rpartition(" ")[2]
        return (
            f"{'--column' if can_choose(self._choices, called) else 'the heading'} {called}_{unit}"
        )

    def _is_comment(self, first: str) -> bool:
        return first.startswith("# ") or (first == "#" and self._delimiter == " ")

    def _say(self, topic: str, guess: str) -> None:
        if topic not in self._said:
            self._said.add(topic)
            log.warning(f"{self.path}: {guess}")

    def _checked(self, name: str, value: float, optional: bool) -> float:
        if math.isnan(value) and not optional:
            raise self._cell_error(name, "has no number; fill it in, or delete the row")
        if abs(value) > MAX_MAGNITUDE:
            raise self._cell_error(
                name, f"= {value:g} is over the limit of {MAX_MAGNITUDE:g}; check its unit"
            )
        return value

    def _settle_units(self) -> None:
        """Fix each column's unit, now that no row of units can follow, and state the guesses."""
        for name, column in self.columns.items():
            standard = standard_unit(name)
            unit = column.unit or standard
            self._numbers[name] = NumberColumn(unit), PER_STANDARD[standard][unit] if unit else 1.0
        columns = self.columns.items()
        if self._guess:
            self._say("header", self._guess)
        elif taken := {name: c.heading for name, c in columns if c.synonym}:
            guess = ", ".join(
                f"{quoted(heading)} as {stem(name)}" for name, heading in taken.items()
            )
            if all(can_choose(self._choices, name) for name in taken):
                guess += "; --column NAME=HEADING chooses others"
            self._say("synonyms", f"took {guess}")
        if angle := self._form.loose_angle(self.headings, self.columns):
            flag = f"give --column {shlex.quote(f'angle={angle.heading}')}"
            remedy = flag if can_choose(self._choices, "angle") else "call it angle_deg"
            self._say(
                "angle",
                f"{quoted(angle.heading)} may be any angle, so it is left out. If it is the "
                f"angle of arrival, {remedy}",
            )
        for standard, other in (("m", "mm"), ("deg", "rad")):
            bare = {n: c for n, c in columns if standard_unit(n) == standard and not c.unit}
            if bare:
                self._say(
                    standard,
                    f"no unit is given for {some([quoted(c.heading) for c in bare.values()])}, "
                    f"so {NAMES[standard]} were assumed. If that is wrong, give the unit, as in "
                    + self._naming(next(iter(bare)), other),
                )

    def _continues_header(self) -> bool:
        """Whether this row is the header again, or a row of units, which are then taken."""
        cell = self.text(self._first)
        if cell[-1:].isdigit():
            return False
        if words(cell) == words(self.columns[self._first].heading):
            return True
        given = {
            name: unit_named("".join(words(self.text(name))), standard_unit(name))
            for name in self.columns
            if standard_unit(name) and words(self.text(name)) and not self.columns[name].frames
        }
        if not given or not all(given.values()):
            return False
        for name, unit in given.items():
            column = self.columns[name]
            if column.unit is None and not self._numbers:
                self.columns[name] = replace(column, unit=unit)
            elif unit != column.unit and not (column.unit and column.chosen):
                raise self._cell_error(name, f"has the unit {unit} here; make the two agree")
        return True

    def _watch(self, lines: Iterator[str]) -> Iterator[str]:
        yield from lines
        self._ended = True
