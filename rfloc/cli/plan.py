"""`rfloc plan`."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

from typer import Argument, Option, echo

from rfloc.base.errors import RflocError


def plan(
    site_files: Annotated[
        list[Path], Argument(metavar="SITE...", help="The site file, or several to compare.")
    ],
    output: Annotated[
        Path, Option("--output", "-o", metavar="FILE", help="The plot: .png, .pdf or .svg.")
    ] = Path("plan.png"),
    table: Annotated[
        Path | None, Option(metavar="FILE", help="Also write each cell's figures, as CSV.")
    ] = None,
) -> None:
    """Predict a layout's error and link budget, and say where it is weak; or compare several."""
    from rfloc.analysis.figures import save_figure
    from rfloc.deployment.plan.advice import advise
    from rfloc.deployment.plan.comparison import MOST_SITES, compare, plot_comparison
    from rfloc.deployment.plan.plot import plot_plan
    from rfloc.deployment.plan.prediction import plan_site
    from rfloc.deployment.plan.table import write_tables
    from rfloc.files.output import safe_output
    from rfloc.files.tables.positions import check_not_measured
    from rfloc.site.load import load_site

    if len(site_files) > MOST_SITES:
        raise RflocError(f"cannot compare {len(site_files)} sites; give {MOST_SITES} at most")
    if table and table.resolve() == output.resolve():
        raise RflocError(f"{table} is both the table and the plot; give each its own name")
    sites = {str(path): load_site(path) for path in site_files}
    inputs = [*site_files, *(Path(path) for site in sites.values() for path in site.files)]
    plans = {name: plan_site(site) for name, site in sites.items()}
    first, *others = plans.values()
    with ExitStack() as stack:  # so that the table appears only if the plot does
        if table:
            file = stack.enter_context(safe_output(table, inputs=inputs))
            check_not_measured(table)
            write_tables(file, plans)
        save_figure(plot_comparison(plans) if others else plot_plan(first), output, inputs)
    echo(compare(plans) if others else advise(first), err=str(table) in ("-", "/dev/stdout"))
    echo(f"wrote {output}" + f" and {table}" * bool(table), err=True)
