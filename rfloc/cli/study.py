"""`rfloc study`: Monte Carlo runs of the simulator through the real pipelines."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeAlias

from typer import Exit, Option, Typer, echo

from rfloc.cli.interrupt import INTERRUPTED
from rfloc.cli.options import SiteFile
from rfloc.cli.progress import progress

if TYPE_CHECKING:
    from rfloc.study.experiment import Result, Study


Folder: TypeAlias = Annotated[
    Path, Option("--output", "-o", metavar="FOLDER", help="Where to write, or to go on.")
]
Scheduler: TypeAlias = Annotated[
    str | None, Option(metavar="ADDRESS", help="A Dask scheduler. By default, all local cores.")
]


class Scene(StrEnum):
    RANDOM = "random"
    WALK = "walk"


study = Typer(no_args_is_help=True, help="Repeat the monograph's experiments, or run your own.")


@study.command()
def thesis(
    folder: Folder,
    quick: Annotated[bool, Option("--quick", help="12 positions instead of 400.")] = False,
    scheduler: Scheduler = None,
) -> None:
    """Repeat the monograph's experiments, beside its figures and rfloc's default."""
    from rfloc.analysis.figures import save_figure
    from rfloc.study.tables import as_text, write_tables
    from rfloc.study.thesis import thesis_study, thesis_summary
    from rfloc.study.thesis_plot import plot_thesis

    results = _run(thesis_study(quick), folder, scheduler)
    summary = thesis_summary(results)
    write_tables(folder, results, summary)
    for name, figure in plot_thesis(results):
        save_figure(figure, folder / f"{name}.png")
    echo(as_text(summary))
    echo(f"wrote summary.csv, errors.csv and the figures into {folder}", err=True)


@study.command()
def sweep(
    site_file: SiteFile,
    folder: Folder,
    vary: Annotated[
        list[str] | None,
        Option(
            metavar="KEY=VALUES",
            help="Such as signal.subcarriers=100,200, ap.antennas=1,2 or method=default,music. "
            "Repeat it for every combination.",
        ),
    ] = None,
    scene: Annotated[
        Scene, Option(help="Random places, each solved alone, or a tracked walk.")
    ] = Scene.RANDOM,
    seeds: Annotated[int, Option(metavar="N", help="Rooms and radios drawn for each case.")] = 4,
    epochs: Annotated[int, Option(metavar="N", help="For each seed.")] = 25,
    scheduler: Scheduler = None,
) -> None:
    """Simulate a site with each of several values of its keys, and compare the errors."""
    from rfloc.analysis.figures import save_figure
    from rfloc.site.load import load_site
    from rfloc.study.sweep import sweep_study
    from rfloc.study.sweep_plot import plot_sweep
    from rfloc.study.tables import as_text, summary_row, write_tables

    wanted = sweep_study(load_site(site_file), vary or (), scene.value, seeds, epochs)
    results = _run(wanted, folder, scheduler)
    summary = list(map(summary_row, results))
    write_tables(folder, results, summary)
    save_figure(plot_sweep(results), folder / "sweep.png")
    echo(as_text(summary))
    echo(f"wrote summary.csv, errors.csv and sweep.png into {folder}", err=True)


def _run(wanted: "Study", folder: Path, scheduler: str | None) -> list["Result"]:
    from rfloc.study.experiment import run_study

    try:
        return run_study(wanted, folder, scheduler, progress)
    except KeyboardInterrupt:
        echo("rfloc: stopped; the same command goes on from here", err=True)
        raise Exit(INTERRUPTED) from None
