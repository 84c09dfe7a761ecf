"""`rfloc evaluate` and `rfloc inspect`: how good the fixes are, and what a recording holds."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option, echo

from rfloc.cli.options import Columns, Raw, RecordingPath, SiteFile
from rfloc.cli.progress import progress

_PLOT = Option("--output", "-o", metavar="FILE", help="The plot to write: .png, .pdf or .svg.")


def evaluate(
    site_file: SiteFile,
    fixes_file: Annotated[Path, Argument(metavar="FIXES", help="The table of fixes.")],
    truth_file: Annotated[Path, Option("--truth", metavar="FILE", help="The table of truth.")],
    output: Annotated[Path | None, _PLOT] = None,
    columns: Columns = None,
) -> None:
    """Compare fixes with the truth, and optionally plot the map and the errors' CDF."""
    from rfloc.analysis import evaluation
    from rfloc.files.tables.positions import read_fixes, read_truth
    from rfloc.site.load import load_site

    site = load_site(site_file)
    fixes = progress(read_fixes(fixes_file), "reading fixes")
    truth = read_truth(truth_file, site, columns or (), fill_heights=False)
    result = evaluation.evaluate(fixes, truth, site)
    if output:
        from rfloc.analysis.evaluation_plot import plot_evaluation
        from rfloc.analysis.figures import save_figure

        figure = plot_evaluation(result, site)
        save_figure(figure, output, [site_file, *site.files, fixes_file, truth_file])
        echo(f"wrote {output}", err=True)
    echo(result.summary())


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
