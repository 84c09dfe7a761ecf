"""Find a table's header among its first lines, and the mark that separates its cells."""

import csv
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from rfloc.base.errors import RflocError
from rfloc.base.text import folded, quoted
from rfloc.files.tables.headings import Column, Form, shown, stem

MAX_TITLE_LINES = 50  # above the header
DELIMITERS = ",;\t| "

_NUMERIC = re.compile(r"[+-]?[0-9][0-9.,:eETZ+ -]*")


class Header(NamedTuple):
    line: int
    delimiter: str
    cells: list[str]
    columns: dict[str, Column]


def find_header(
    path: str | Path, lines: Iterator[str], form: Form, choices: Sequence[str]
) -> Header:
    """Read up to the first line that names all the columns that a form needs."""
    nearest, best = None, (0, False, 1)
    for number, line in enumerate(islice(lines, MAX_TITLE_LINES + 1), 1):
        if number == 1 and line.startswith(("PK\3\4", "ÐÏ\x11")):
            raise RflocError(f"{path} is a workbook or an archive; save it as CSV")
        if number == 1 and line.startswith('{"format"'):
            raise RflocError(f"{path} is not a table; give a report log as a plain file")
        for delimiter in DELIMITERS:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
            if delimiter == " " and cells[:1] == ["#"]:
                del cells[0]
            try:
                header = Header(number, delimiter, cells, form.match(cells, choices))
            except ValueError as error:
                raise RflocError(f"{path}: line {number}: {error}") from None
            if not form.lacks(header.columns):
                _check_choices(path, header, choices)
                return header
            # A row of data may name an AP, but it has a number too.
            worded = not any(_NUMERIC.fullmatch(cell.strip()) for cell in cells)
            known = len(header.columns.keys() & {*form.needed}) if worded else 0
            likeness = known, worded and len(cells) > 1 and delimiter != " ", len(cells)
            if (worded or "time_s" in header.columns) and likeness > best:
                nearest, best = header, likeness
    if nearest is None:
        raise RflocError(
            f"{path}: it has no header; add a first line that names the columns "
            f"{', '.join(map(stem, form.needed))}, each with the unit that its numbers are in, as "
            f"in {stem(form.needed[0])} ({'ms' if form.needed[0] == 'time_s' else 'cm'})"
        )
    _check_choices(path, nearest, choices)
    raise RflocError(f"{path}: {form.advice(nearest.cells, nearest.columns)}")


def _check_choices(path: str | Path, header: Header, choices: Sequence[str]) -> None:
    headings = {folded(cell.strip()) for cell in header.cells}
    for choice in choices:
        if (heading := choice.partition("=")[2].strip()) and folded(heading) not in headings:
            raise RflocError(
                f"{path} has no heading {quoted(heading)}; give --column one of "
                f"{shown(header.cells)}"
            )
