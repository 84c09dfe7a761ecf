"""The table of links: what each AP made of each UE by itself."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from rfloc.files.output import Inputs, safe_output
from rfloc.files.tables.cells import csv_line, text_cell
from rfloc.files.tables.positions import check_not_measured
from rfloc.records.link import LinkEstimate

_FORMATS = "z.4f", ".4g", "z.5f", ".4g", "z.3f", "z.2f", "z.2f"  # from range_m on


@contextmanager
def link_writer(path: str | Path, inputs: Inputs = ()) -> Iterator[Callable[[LinkEstimate], None]]:
    """Gives a function to call with each link. The file appears if the block succeeds."""
    with safe_output(path, inputs=inputs) as file:
        check_not_measured(Path(path))
        file.write(csv_line(LinkEstimate._fields))

        def write(link: LinkEstimate) -> None:
            numbers = (
                "" if math.isnan(value) else format(value, form)
                for value, form in zip(link[3:], _FORMATS, strict=True)
            )
            file.write(csv_line([repr(link.time_s), *map(text_cell, link[1:3]), *numbers]))

        yield write
