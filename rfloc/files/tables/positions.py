"""The tables of positions: truth or survey points, and fixes."""

import csv
import io
import logging
import math
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from types import TracebackType
from typing import NamedTuple, Self
from urllib.parse import unquote

from rfloc.base.errors import RflocError
from rfloc.base.text import folded
from rfloc.files.output import Closing, GrowingFile, Inputs, open_lines, safe_output
from rfloc.files.tables.cells import cell_text, text_cell
from rfloc.files.tables.ranges import RANGE_COLUMNS
from rfloc.files.tables.rows import Table
from rfloc.records.fix import Fix
from rfloc.site.schema import Site

FIX_COLUMNS = (
    "time_s", "ue", "x_m", "y_m", "z_m", "cov_xx_m2", "cov_xy_m2", "cov_yy_m2",
    "vx_m_per_s", "vy_m_per_s", "aps", "notes", "cov_zz_m2",
)  # fmt: skip
FIRST_FIX_COLUMNS = FIX_COLUMNS[:12]  # a live run's table from before heights were estimated

log = logging.getLogger(__name__)


class TruthRow(NamedTuple):
    """Where a UE really was."""

    time_s: float
    ue: str
    x_m: float
    y_m: float
    z_m: float


def read_truth(path: str | Path, site: Site | None = None) -> list[TruthRow]:
    """A truth or survey table. With a site, its ids are spelt as the site spells them."""
    ids = {folded(tx.id): tx.id for tx in site.transmitters} if site else {}
    rows, table = [], Table(path, TruthRow._fields)
    if table.has("cov_xx_m2"):
        log.warning(f"{path} is a table of fixes, and is taken as the truth")
    for row in table:
        ue = row.id("ue")
        x_m, y_m, z_m = (row.number(column) for column in ("x_m", "y_m", "z_m"))
        rows.append(TruthRow(row.time_s(), ids.get(folded(ue), ue), x_m, y_m, z_m))
    if not rows:
        raise RflocError(f"{path} has a header but no rows; add one for each known position")
    return rows


class TruthWriter(Closing):
    """Writes a truth or survey table. Like a recording, it keeps every row if it is stopped.

    Args:
        append: Go on with the table if there is one already.
    """

    def __init__(self, path: str | Path, force: bool = False, append: bool = False) -> None:
        header = _line(TruthRow._fields)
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
        self._file.append(_line([repr(float(row.time_s)), text_cell(row.ue), *position]))

    def close(self) -> None:
        self._file.close()


def read_fixes(path: str | Path) -> Iterator[Fix]:
    """A table of fixes. A row without a position is no fix; other missing numbers are NaN."""
    for row in Table(path, FIX_COLUMNS[:4]):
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
            if _is_measured(self._path):
                raise RflocError(
                    f"{self._path} holds truth, survey points or ranges; "
                    "choose another name, or delete it first"
                )
            self._file.write(_line(FIX_COLUMNS))
            self._stack = stack.pop_all()
        return self

    def write(self, fix: Fix) -> None:
        self._file.write(_line(_fix_cells(fix)))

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
        earlier = not force and _header_of(Path(path)) == _line(FIRST_FIX_COLUMNS)
        self._columns = FIRST_FIX_COLUMNS if earlier else FIX_COLUMNS
        self._file = open_lines(path, _line(self._columns), force)

    def write(self, fix: Fix) -> None:
        self._file.append(_line(_fix_cells(fix)[: len(self._columns)]))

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


def _is_measured(path: Path) -> bool:
    """Whether a file starts as a table of truth or ranges does, which cannot be computed again."""
    return _header_of(path) in (_line(TruthRow._fields), _line(RANGE_COLUMNS))


def _header_of(path: Path) -> bytes:
    if not path.is_file():
        return b""
    with path.open("rb") as file:
        return file.readline(200).replace(b"\r", b"")


def _line(cells: Iterable[str]) -> bytes:
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow(cells)
    return line.getvalue().encode()


def _join(words: Iterable[str]) -> str:
    return text_cell(" ".join(word.replace("%", "%25").replace(" ", "%20") for word in words))


def _split(cell: str) -> tuple[str, ...]:
    return tuple(map(unquote, cell_text(cell).split()))
