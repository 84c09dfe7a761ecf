"""`rfloc evaluate` and `rfloc inspect`: how good the fixes are, and what a recording holds."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option, echo

from rfloc.base.errors import RflocError
from rfloc.cli.options import (
    STANDARD_OUTPUT,
    Columns,
    Conventions,
    Raw,
    RecordingPath,
    SiteFile,
    check_apart,
)
from rfloc.cli.progress import progress

_PLOT = Option("--output", "-o", metavar="FILE", help="The plot to write: .png, .pdf or .svg.")


def evaluate(
    site_file: SiteFile,
    tables: Annotated[
        list[Path], Argument(metavar="TABLE", help="One or more tables of fixes or of links.")
    ],
    truth_file: Annotated[Path, Option("--truth", metavar="FILE", help="The table of truth.")],
    output: Annotated[Path | None, _PLOT] = None,
    csv_file: Annotated[
        Path | None,
        Option("--csv", metavar="FILE", help="Also write the numbers; - is standard output."),
    ] = None,
    bound: Annotated[
        bool, Option("--bound", help="Also plot the Cramér-Rao bound at the true positions.")
    ] = False,
    columns: Columns = None,
    conventions: Conventions = None,
) -> None:
    """Compare fixes or links with the truth, and optionally plot the errors' CDFs."""
    from rfloc.analysis.comparison import compare
    from rfloc.files.tables.scores import check_scores_output, write_scores
    from rfloc.site.load import load_site

    site = load_site(site_file)
    inputs: list[str | Path] = [site_file, *site.files, *tables, truth_file]
    check_apart({"-o": output, "--csv": csv_file})
    if csv_file:
        check_scores_output(csv_file, inputs)
    comparison = compare(site, tables, truth_file, columns or (), progress, conventions or ())
    if bound and not (output and comparison.fixes):
        raise RflocError("--bound is drawn beside fixes; give a table of fixes, and -o FILE")
    if output:
        from rfloc.analysis.figures import save_figure
        from rfloc.deployment.plan.bound import bound_m

        bounds_m = bound_m(site, next(iter(comparison.fixes.values())).truth_m) if bound else None
        save_figure(comparison.plot(site, bounds_m), output, inputs)
        echo(f"wrote {output}", err=True)
    if csv_file:
        write_scores(csv_file, comparison.scores(), inputs)
        if csv_file == STANDARD_OUTPUT:
            return
        echo(f"wrote {csv_file}", err=True)
    echo(comparison.summary())


def inspect(
    site_file: SiteFile,
    path: RecordingPath,
    output: Annotated[Path, _PLOT] = Path("inspect.png"),
    ap: Annotated[str | None, Option(metavar="ID", help="By default, the first AP.")] = None,
    snapshot: Annotated[int, Option(metavar="N", help="Which of its snapshots, from 0.")] = 0,
    raw: Raw = None,
) -> None:
    """Plot a snapshot's spectrum, impulse responses and angle-delay maps."""
    from rfloc.analysis.figures import save_figure
    from rfloc.analysis.inspection import inspect_recording
    from rfloc.analysis.inspection_plot import plot_inspection
    from rfloc.files.sigmf.reader import open_recording
    from rfloc.site.load import load_site

    site = load_site(site_file)
    recording = open_recording(path, site, raw)
    inspection = inspect_recording(site, recording, ap, snapshot)
    save_figure(plot_inspection(inspection), output, [site_file, *site.files, *recording.files])
    echo(inspection.summary())
    echo(f"wrote {output}", err=True)
