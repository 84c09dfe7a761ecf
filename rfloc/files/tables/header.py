"""Find a table's header among its first lines, and the mark that separates its cells."""

import csv
import math
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from rfloc.base.errors import RflocError
from rfloc.base.text import folded, quoted
from rfloc.files.tables.cells import NumberColumn
from rfloc.files.tables.headings import Form, shown, stem
from rfloc.files.tables.titles import AXES, Columns, Lines, bodies_in, bodies_of, with_stated

MAX_TITLE_LINES = 50  # above the header
DELIMITERS = ",;\t| "
TUM_HEADINGS = ["time_s", "x_m", "y_m", "z_m", "qx", "qy", "qz", "qw"]
UNIT_SLACK = 0.02  # in the length of a quaternion that is rounded to two decimals

_NUMERIC = re.compile(r"[+-]?[0-9][0-9.,:eETZ+ -]*")


class Header(NamedTuple):
    """The line that names the columns.

    Attributes:
        bodies: The UEs that have columns of their own, such as `ue0 x_m`.
        guess: What was assumed, to be said aloud.
        first_row: If a row had to be read to tell the columns.
    """

    line: int
    delimiter: str
    cells: list[str]
    columns: Columns
    bodies: Sequence[str] = ()
    guess: str = ""
    first_row: str = ""


def find_header(
    path: str | Path, lines: Iterator[str], form: Form, choices: Sequence[str]
) -> Header:
    """Read up to the first line that names all the columns that a form needs."""
    nearest, best, shapes = None, (0, False, 1), set[tuple[str, int]]()
    above: dict[str, list[list[str]]] = {delimiter: [] for delimiter in DELIMITERS}
    for number, line in enumerate(islice(lines, MAX_TITLE_LINES + 1), 1):
        if number == 1:
            _check_is_text(path, line)
        for delimiter, titles in above.items():
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
            if delimiter == " " and cells[:1] == ["#"]:
                del cells[0]
            # A row of data may name an AP, but it has a number too.
            worded = not any(_NUMERIC.fullmatch(cell.strip()) for cell in cells)
            header = Header(number, delimiter, cells, form.match(cells, choices))
            if form.ues is not None and not worded and _is_pose(header, titles):
                return _of_poses(path, header._replace(first_row=line), form, choices)
            try:
                header = _under(titles, header, form, choices)
            except ValueError as error:
                raise RflocError(f"{path}: line {number}: {error}") from None
            if header.bodies or not form.lacks(header.columns):
                _check_choices(path, header, form, choices)
                return header
            known = len(header.columns.keys() & {*form.needed}) if worded else 0
            likeness = known, worded and len(cells) > 1 and delimiter != " ", len(cells)
            if (worded or "time_s" in header.columns) and likeness > best:
                nearest, best = header, likeness
            shapes |= set() if worded else {(delimiter, len(cells))}
            titles += [[cell.strip() for cell in cells]] * any(cells)
    # Words between spaces are a remark, unless there is one for each column.
    if not nearest or (shapes and not any(best[:2]) and (" ", best[2]) not in shapes):
        raise RflocError(
            f"{path}: it has no header; add a first line that names the columns "
            f"{', '.join(map(stem, form.needed))}, each with the unit that its numbers are in, as "
            f"in {stem(form.needed[0])} ({'ms' if form.needed[0] == 'time_s' else 'cm'})"
        )
    _check_choices(path, nearest, form, choices)
    raise RflocError(f"{path}: {form.advice(nearest.cells, nearest.columns, choices)}")


def _under(titles: Lines, header: Header, form: Form, choices: Sequence[str]) -> Header:
    """A line as the titles above it qualify it.

    Raises:
        ValueError: If it is the header, but leaves in doubt which column is which.
    """
    cells, columns = header.cells, header.columns
    if columns and "time_s" in form.needed:
        columns = with_stated(columns, cells, titles)
    twice = [name for name, column in columns.items() if column.twice]
    chosen = form.chosen_bodies(choices)
    in_doubt = twice or chosen or form.lacks(columns)
    if form.ues is not None and in_doubt and "ue" not in columns and "time_s" in columns:
        bodies, markers = bodies_in(cells, titles, form, choices)
        if bodies and {*twice} <= {*AXES}:
            named = bodies_of(form.ues, bodies, markers, chosen)
            own = {f"{ue} {axis}": c for ue in named for axis, c in bodies[named[ue]].items()}
            taken = [f"{quoted(name)} as {quoted(ue)}" for ue, name in named.items()]
            guess = f"took the position of the body {', '.join(taken)}"
            if others := [name for name in bodies if name not in {*markers, *named.values()}]:
                guess += f", and left out {shown(others)}; --column UE=BODY chooses another"
            columns = with_stated({"time_s": columns["time_s"]} | own, cells, titles)
            return header._replace(columns=columns, bodies=[*named], guess=guess)
    if twice and not form.lacks(columns):
        fault = f"two columns are called {columns[twice[0]].heading}; keep one"
        if form.ues is not None and twice[0] in AXES:
            fault += ", or write each body's name above its first column"
        raise ValueError(fault)
    return header._replace(columns=columns)


def _is_pose(row: Header, titles: Lines) -> bool:
    """Whether this is a row of a TUM file, under no header: a time, a place and a quaternion."""
    width = len(TUM_HEADINGS)
    for line in ([cell for cell in line if cell] for line in titles):
        # A header that we do not know may put such numbers in another order.
        of_turns = sum(cell[0] in "qQ" for cell in line) > 2
        if len(line) == width and (row.delimiter != " " or of_turns or _NUMERIC.fullmatch(line[0])):
            return False
    try:
        numbers = [NumberColumn().number(cell.strip()) for cell in row.cells if cell.strip()]
    except ValueError:
        return False
    is_unit = abs(math.hypot(*numbers[4:]) - 1) < UNIT_SLACK
    return len(numbers) == width and (is_unit or not any(numbers[1:]))  # or a hidden body


def _of_poses(path: str | Path, row: Header, form: Form, choices: Sequence[str]) -> Header:
    guess = (
        "it has no header, and its rows have 8 numbers that end in a unit quaternion, so it was "
        "read as a TUM file: the time in seconds, and then x, y and z in metres"
    )
    columns = form.match(TUM_HEADINGS, choices)
    header = row._replace(line=row.line - 1, cells=TUM_HEADINGS, columns=columns, guess=guess)
    _check_choices(path, header, form, choices)
    if form.lacks(columns):
        raise RflocError(f"{path} is a TUM file, which names no UE; add a header and a column ue")
    return header


def _check_is_text(path: str | Path, first_line: str) -> None:
    if first_line.startswith(("PK\3\4", "ÐÏ\x11")):
        raise RflocError(f"{path} is a workbook or an archive; save it as CSV")
    if first_line.startswith('{"format"'):
        raise RflocError(f"{path} is not a table; give a report log as a plain file")


def _check_choices(path: str | Path, header: Header, form: Form, choices: Sequence[str]) -> None:
    headings = {folded(cell.strip()) for cell in header.cells}
    for choice in choices:
        heading = choice.partition("=")[2].strip()
        if form.chosen_bodies([choice]):
            if not header.bodies:
                raise RflocError(f"{path} names no bodies above its header; drop --column {choice}")
        elif heading and folded(heading) not in headings:
            raise RflocError(
                f"{path} has no heading {quoted(heading)}; give --column one of "
                f"{shown(header.cells)}"
            )
