"""The tables of positions: truth or survey points, and fixes."""

import logging
import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from types import TracebackType
from typing import NamedTuple, Self
from urllib.parse import unquote

import numpy as np

from rfloc.base.errors import RflocError
from rfloc.base.text import folded, quoted
from rfloc.files.ids import find_id
from rfloc.files.output import Closing, GrowingFile, Inputs, open_lines, safe_output
from rfloc.files.tables.cells import cell_text, csv_line, text_cell
from rfloc.files.tables.frames import hidden, restart
from rfloc.files.tables.headings import NO_FLAG, Choices, Form
from rfloc.files.tables.range_rows import RANGE_COLUMNS
from rfloc.files.tables.rows import Table
from rfloc.files.tables.titles import AXES
from rfloc.records.fix import Fix
from rfloc.site.schema import Site

FIX_COLUMNS = (
    "time_s", "ue", "x_m", "y_m", "z_m", "cov_xx_m2", "cov_xy_m2", "cov_yy_m2",
    "vx_m_per_s", "vy_m_per_s", "aps", "notes", "cov_zz_m2",
)  # fmt: skip
FIRST_FIX_COLUMNS = FIX_COLUMNS[:12]  # a live run's table from before heights were estimated

SURVEY_TABLE = "survey.csv"  # in a survey's folder

_AXIS_CHOICE = re.compile(r"\s*[xyz]\s*[_=]", re.IGNORECASE)

log = logging.getLogger(__name__)


class TruthRow(NamedTuple):
    """Where a UE really was. `z_m` may be NaN."""

    time_s: float
    ue: str
    x_m: float
    y_m: float
    z_m: float


class TruthRows(list[TruthRow]):
    """Rows that remember the units in which their table was read, for advice on another."""

    length_unit, time_unit = "m", "s"


def read_truth(
    path: str | Path,
    site: Site | None = None,
    columns: Sequence[str] = (),
    *,
    fill_heights: bool = True,
) -> TruthRows:
    """A truth or survey table. Rows without a position, such as lost frames, are left out.

    Args:
        site: Spells the ids, and names the UE of a table that does not, if it has only one.
        columns: What the user gave as `--column`.
        fill_heights: Give a row without a height that of its UE in the site file.
    """
    ids = {folded(tx.id): tx.id for tx in site.transmitters} if site else {}
    only = site.ues[0].id if site and len(site.ues) == 1 else ""
    table = Table(path, _truth_form(site), columns)
    if "cov_xx_m2" in table.columns:
        log.warning(f"{path} is a table of fixes, and is taken as the truth")
    if not ("ue" in table.columns or table.bodies):
        log.warning(f"{path} has no column ue, so all its rows were taken as {quoted(only)}")
    bodies = {ue: [f"{ue} {axis}" for axis in AXES] for ue in table.bodies} or {only: [*AXES]}
    placed, lost_lines = list[tuple[int, TruthRow]](), []
    for cells in table:
        for body, axes in bodies.items():
            x_m, y_m, z_m = (cells.number(name, optional=True) for name in axes)
            if math.isnan(x_m + y_m):
                lost_lines.append(cells.line)
                continue
            ue = cells.id("ue") if "ue" in table.columns else body
            row = TruthRow(cells.time_s(), find_id(ue, ids) or ue, x_m, y_m, z_m)
            placed.append((cells.line, row))
    zeroed = _check_frames(path, placed)
    lost_lines += [placed[at][0] for at in zeroed]
    rows = TruthRows(row for at, (_, row) in enumerate(placed) if at not in zeroed)
    rows.length_unit = table.columns[next(iter(bodies.values()))[0]].unit or "m"
    rows.time_unit = table.columns["time_s"].unit or "s"
    if not rows:
        fault = "no row has a position" if lost_lines else "it has a header but no rows"
        raise RflocError(f"{path}: {fault}; add one for each known position")
    if lost_lines:
        log.warning(
            f"{path}: {len(lost_lines)} of {len(lost_lines) + len(rows)} rows have no position, "
            f"and are left out; the first is on line {min(lost_lines)}"
            + f". {len(zeroed)} of them leap to 0, 0, as a hidden body does"
            * bool(zeroed)
        )
    if site and fill_heights:
        rows[:] = with_heights(path, rows, site)
    return rows


def truth_choices(choices: Sequence[str], site: Site) -> tuple[Choices, list[str]]:
    """Share `--column` between a truth, which gets its axes and bodies, and another table."""
    form = _truth_form(site)
    own = [each for each in choices if _AXIS_CHOICE.match(each) or form.chosen_bodies([each])]
    return Choices(own, ("x", "y", "z")), [each for each in choices if each not in own]


def _truth_form(site: Site | None) -> Form:
    ues = [ue.id for ue in site.ues] if site else []
    instead = {"ue": ["time_s", "x_m"]} if len(ues) == 1 else {}
    return Form(TruthRow._fields[:4], ("z_m", "cov_xx_m2"), instead=instead, ues=ues)


def _check_frames(path: str | Path, placed: Sequence[tuple[int, TruthRow]]) -> set[int]:
    """Which of these lines' rows are lost frames. Refuses a clock that starts again."""
    by_ue, zeroed = defaultdict[str, list[int]](list), set[int]()
    for at, (_, row) in enumerate(placed):
        by_ue[row.ue].append(at)
    for indices in map(np.array, by_ue.values()):
        rows = np.array([(placed[at][1].time_s, *placed[at][1][2:]) for at in indices])
        lost = hidden(rows)
        zeroed.update(indices[lost].tolist())
        if (fall := restart(rows[~lost])) is not None:
            (_, before), (line, row) = (placed[at] for at in indices[~lost][fall - 1 : fall + 1])
            raise RflocError(
                f"{path}: line {line}: the clock starts again, from {before.time_s:.3f} s back to "
                f"{row.time_s:.3f} s, so {quoted(row.ue)} would be in two places at once; give "
                "each run a file, and each UE its own id"
            )
    return zeroed


def with_heights(path: str | Path, rows: Sequence[TruthRow], site: Site) -> list[TruthRow]:
    """The rows of this file, where those without a height have their UE's from the site file."""
    ues, rows = {ue.id: ue for ue in site.ues}, [*rows]
    lacking = [at for at, row in enumerate(rows) if math.isnan(row.z_m) and row.ue in ues]
    for at in lacking:
        low_m, high_m = ues[rows[at].ue].heights_m
        if low_m != high_m:
            raise RflocError(
                f"{path}: the row at {rows[at].time_s:.3f} s has no z_m, and the site gives "
                f"{quoted(rows[at].ue)} a range of heights; add the height to each row"
            )
        rows[at] = rows[at]._replace(z_m=low_m)
    if lacking:
        log.warning(f"{path}: {len(lacking)} rows have no z_m, so the UE's height_m was assumed")
    return rows


class TruthWriter(Closing):
    """Writes a truth or survey table. Like a recording, it keeps every row if it is stopped.

    Args:
        append: Go on with the table if there is one already.
    """

    def __init__(self, path: str | Path, force: bool = False, append: bool = False) -> None:
        header = csv_line(TruthRow._fields)
        if not (append and Path(path).is_file()):
            self._file = GrowingFile(path, force)
            self._file.append(header)
            return
        earlier = Path(path).read_bytes()
        if earlier.splitlines()[:1] != [header.strip()]:
            raise RflocError(
                f"{path} cannot be continued, as it was saved in another form; save it as UTF-8 "
                f"CSV that starts with {header.decode().strip()}"
            )
        self._file = GrowingFile(path, keep=len(earlier))
        self._file.append(b"" if earlier.endswith(b"\n") else b"\n")

    def write(self, row: TruthRow) -> None:
        position = (f"{metres:.4f}" for metres in (row.x_m, row.y_m, row.z_m))
        self._file.append(csv_line([repr(float(row.time_s)), text_cell(row.ue), *position]))

    def close(self) -> None:
        self._file.close()


def read_fixes(path: str | Path) -> Iterator[Fix]:
    """A table of fixes. A row without a position is no fix; other missing numbers are NaN."""
    for row in Table(path, Form(FIX_COLUMNS[:4], FIX_COLUMNS[4:]), NO_FLAG):
        x_m, y_m, z_m, xx, xy, yy, vx, vy = (
            row.number(column, optional=True) for column in FIX_COLUMNS[2:10]
        )
        zz = row.number("cov_zz_m2", optional=True)
        if not math.isnan(x_m + y_m):
            yield Fix(
                time_s=row.time_s(),
                ue=row.id("ue"),
                x_m=x_m,
                y_m=y_m,
                z_m=z_m,
                covariance_m2=((xx, xy), (xy, yy)),
                aps=_split(row.text("aps")),
                velocity_m_per_s=None if math.isnan(vx + vy) else (vx, vy),
                notes=_split(row.text("notes")),
                z_variance_m2=None if math.isnan(zz) else zz,
            )


class FixWriter:
    """Writes a table of fixes, which appears when the `with` block ends without an error."""

    def __init__(self, path: str | Path, inputs: Inputs = ()) -> None:
        self._path, self._inputs = Path(path), inputs

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            self._file = stack.enter_context(safe_output(self._path, inputs=self._inputs))
            check_not_measured(self._path)
            self._file.write(csv_line(FIX_COLUMNS))
            self._stack = stack.pop_all()
        return self

    def write(self, fix: Fix) -> None:
        self._file.write(csv_line(_fix_cells(fix)))

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        self._stack.__exit__(kind, error, traceback)


class FixLog(Closing):
    """Writes or continues that table for a live run: each row is in it at once, and stays."""

    def __init__(self, path: str | Path, force: bool = False) -> None:
        earlier = not force and _header_of(Path(path)) == csv_line(FIRST_FIX_COLUMNS)
        self._columns = FIRST_FIX_COLUMNS if earlier else FIX_COLUMNS
        self._file = open_lines(path, csv_line(self._columns), force)

    def write(self, fix: Fix) -> None:
        self._file.append(csv_line(_fix_cells(fix)[: len(self._columns)]))

    def close(self) -> None:
        self._file.close()


def _fix_cells(fix: Fix) -> list[str]:
    (xx, xy), (_, yy) = fix.covariance_m2
    velocity = fix.velocity_m_per_s
    return [
        repr(float(fix.time_s)),
        text_cell(fix.ue),
        *(f"{metres:.4f}" for metres in (fix.x_m, fix.y_m, fix.z_m)),
        *(f"{square_metres:.6g}" for square_metres in (xx, xy, yy)),
        *((f"{speed:.4f}" for speed in velocity) if velocity else ("", "")),
        _join(fix.aps),
        _join(fix.notes),
        "" if fix.z_variance_m2 is None else f"{fix.z_variance_m2:.6g}",
    ]


def check_not_measured(path: Path) -> None:
    """Refuse to replace a table of truth or ranges, which cannot be computed again."""
    if _header_of(path) in (csv_line(TruthRow._fields), csv_line(RANGE_COLUMNS)):
        raise RflocError(
            f"{path} holds truth, survey points or ranges; choose another name, or delete it first"
        )


def _header_of(path: Path) -> bytes:
    if not path.is_file():
        return b""
    with path.open("rb") as file:
        return file.readline(200).replace(b"\r", b"")


def _join(words: Iterable[str]) -> str:
    return text_cell(" ".join(word.replace("%", "%25").replace(" ", "%20") for word in words))


def _split(cell: str) -> tuple[str, ...]:
    return tuple(map(unquote, cell_text(cell).split()))
