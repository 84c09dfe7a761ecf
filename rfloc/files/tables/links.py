"""The table of links: what each AP made of each UE by itself."""

import csv
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from rfloc.base.errors import RflocError
from rfloc.base.text import read_lines
from rfloc.files.labels import LABELS, Label
from rfloc.files.output import Inputs, safe_output
from rfloc.files.scratch import scratch_beside
from rfloc.files.tables.cells import cell_text, csv_line, text_cell
from rfloc.files.tables.header import find_header
from rfloc.files.tables.headings import NO_FLAG, Form, ap_column
from rfloc.files.tables.positions import check_not_measured
from rfloc.files.tables.range_rows import RangeRows
from rfloc.files.tables.rows import MAX_LINE_CHARS
from rfloc.records.link import LinkEstimate
from rfloc.site.arrays import with_arrays
from rfloc.site.schema import Site

_FORMATS = "z.4f", ".4g", "z.5f", ".4g", "z.3f", "z.2f", "z.2f"  # from range_m on
_LABEL_FORMATS = ("z.4f",) * len(LABELS)


@contextmanager
def link_writer(
    path: str | Path, inputs: Inputs = (), label: Label | None = None
) -> Iterator[Callable[[LinkEstimate], None]]:
    """Gives a function to call with each link. The file appears if the block succeeds."""
    with safe_output(path, inputs=inputs) as file:
        check_not_measured(Path(path))
        if label is None:
            file.write(csv_line(LinkEstimate._fields))
            yield _writer(file)
            return
        with scratch_beside(file) as unlabelled:
            yield _writer(unlabelled)
            file.write(csv_line([*LinkEstimate._fields, *LABELS]))
            unlabelled.seek(0)
            for cells in csv.reader(map(bytes.decode, unlabelled)):
                place_m = label(float(cells[0]), cell_text(cells[1]))
                file.write(csv_line([*cells, *_cells(place_m, _LABEL_FORMATS)]))


def holds_links(path: Path, site: Site) -> bool:
    """Whether a table's header names APs and no position. A pipe, read only once, is not asked."""
    if not path.is_file():
        return False
    aps = [ap.id for ap in site.aps]
    telling = "x_m", "range_m", "cosine", "angle_deg"
    form = Form(("ap",), telling, aps, {"ap": [*telling, *map(ap_column, aps)]})
    try:
        header = find_header(path, read_lines(path, MAX_LINE_CHARS), form, ())
    except RflocError:
        return False
    return "x_m" not in header.columns


def read_link_table(path: str | Path, site: Site) -> Iterator[LinkEstimate]:
    """Each row's range and angle. Unlike `solve`, this keeps the impossible ones."""
    site = with_arrays(site)
    for ue, (time_s, ap, measured) in RangeRows(path, site, NO_FLAG):
        angle_deg = math.degrees(math.asin(min(max(measured.cosine, -1), 1)))
        ids = site.ues[ue].id, site.aps[ap].id
        yield LinkEstimate(time_s, *ids, *measured[:4], angle_deg, math.nan, math.nan)


def _writer(file: IO[bytes]) -> Callable[[LinkEstimate], None]:
    def write(link: LinkEstimate) -> None:
        ids = map(text_cell, link[1:3])
        file.write(csv_line([repr(link.time_s), *ids, *_cells(link[3:], _FORMATS)]))

    return write


def _cells(values: Iterable[float], formats: Sequence[str]) -> Iterator[str]:
    for value, form in zip(values, formats, strict=True):
        yield "" if math.isnan(value) else format(value, form)
