"""`rfloc plan`."""

from pathlib import Path
from typing import Annotated

from typer import Option, echo

from rfloc.cli.options import SiteFile


def plan(
    site_file: SiteFile,
    output: Annotated[
        Path, Option("--output", "-o", metavar="FILE", help="The plot: .png, .pdf or .svg.")
    ] = Path("plan.png"),
) -> None:
    """Predict a layout's error and link budget, and say where it is weak."""
    from rfloc.analysis.figures import save_figure
    from rfloc.deployment.plan.advice import advise
    from rfloc.deployment.plan.plot import plot_plan
    from rfloc.deployment.plan.prediction import plan_site
    from rfloc.site.load import load_site

    site = load_site(site_file)
    planned = plan_site(site)
    save_figure(plot_plan(planned), output, [site_file, *site.files])
    echo(advise(planned))
    echo(f"wrote {output}", err=True)
