"""The table of scores that `rfloc evaluate --csv` writes."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import TypeAlias

from rfloc.base.errors import RflocError
from rfloc.files.output import Inputs, check_output, safe_output
from rfloc.files.tables.cells import csv_line, text_cell

Scores: TypeAlias = dict[str, str | float]  # one row, by column. The first is "table".


def check_scores_output(path: Path, inputs: Inputs = ()) -> None:
    """In `--csv a.csv b.csv`, the user may have meant both as inputs: replace only scores."""
    check_output(path, inputs=inputs)
    if not path.is_file() or str(path) == "/dev/stdout":
        return
    with path.open("rb") as file:
        if not b"table,".startswith(file.read(6)):
            raise RflocError(
                f"{path} exists, and is no table of scores; give --csv another name, or delete it"
            )


def write_scores(path: Path, rows: Sequence[Scores], inputs: Inputs = ()) -> None:
    """A cell is blank where its value is unknown, or its row has no such column."""
    check_scores_output(path, inputs)
    examples = {name: value for row in rows for name, value in row.items()}
    names = sorted(examples, key=lambda name: not isinstance(examples[name], str))  # ids first
    with safe_output(path, inputs=inputs) as file:
        file.write(csv_line(names))
        for row in rows:
            file.write(csv_line(_cell(row.get(name, math.nan)) for name in names))


def _cell(value: str | float) -> str:
    if isinstance(value, str):
        return text_cell(value)
    return "" if math.isnan(value) else format(value, "d" if isinstance(value, int) else "z.6g")
