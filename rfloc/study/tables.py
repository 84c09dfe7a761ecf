"""A study's results as tables: errors.csv, summary.csv, and the summary for a terminal."""

import csv
import io
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from rfloc.base.text import aligned
from rfloc.files.output import safe_output
from rfloc.files.tables.cells import text_cell
from rfloc.study.experiment import Result, quantile

Row = dict[str, str]


def summary_row(result: Result) -> Row:
    errors_m = result.errors_m
    return result.labels | {
        "method": result.method,
        "positions": str(errors_m.size),
        "fixed_share": f"{np.isfinite(errors_m).mean():.3f}",
        "median_m": _metres(quantile(errors_m, 0.5)),
        "p90_m": _metres(quantile(errors_m, 0.9)),
        "range_median_m": _metres(quantile(result.range_errors_m, 0.5)),
    }


def write_tables(folder: Path, results: Sequence[Result], summary: Sequence[Row]) -> None:
    _write(folder / "summary.csv", list(summary[0]), (list(row.values()) for row in summary))
    columns = "method", "seed", "epoch", "ue", "x_m", "y_m", "error_m", "range_error_m"
    rows = (
        [
            *result.labels.values(),
            *(score.method, seed, score.epoch, text_cell(score.ue)),
            *(score.x_m, score.y_m, score.error_m, score.range_error_m),
        ]
        for result in results
        for seed, score in result.scores
    )
    _write(folder / "errors.csv", [*results[0].labels, *columns], rows)


def as_text(summary: Sequence[Row]) -> str:
    return aligned([[*summary[0]], *([*row.values()] for row in summary)])


def _metres(value_m: float) -> str:
    """A solver that diverged gives numbers of any length."""
    return f"{value_m:.3f}" if value_m < 1e4 else f"{value_m:.1e}"


def _write(path: Path, header: list[str], rows: Iterable[Sequence[object]]) -> None:
    with safe_output(path) as file, io.TextIOWrapper(file, "utf-8", newline="") as text:
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(header)
        writer.writerows(rows)
