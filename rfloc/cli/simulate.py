"""`rfloc simulate`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Option

from rfloc.cli.options import Columns, Force, SiteFile
from rfloc.cli.progress import progress


class Scene(StrEnum):
    WALK = "walk"
    RANDOM = "random"
    SURVEY = "survey"


def simulate(
    site_file: SiteFile,
    folder: Annotated[Path, Option("--output", "-o", metavar="FOLDER", help="Where to write.")],
    scene: Annotated[
        Scene,
        Option(help="UEs that walk, or jump to random places, or a survey to calibrate from."),
    ] = Scene.WALK,
    epochs: Annotated[
        int | None,
        Option(metavar="N", help="How many: by default a whole walk, 50 random, 20 of a survey."),
    ] = None,
    route: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="A table of waypoints (x_m, y_m), or of truth (with time_s), to walk instead of a "
            "tour of the floor.",
        ),
    ] = None,
    columns: Columns = None,
    force: Force = False,
) -> None:
    """Write a simulated SigMF recording, with the true positions in truth.csv."""
    from rfloc.simulation.itinerary import itinerary_of
    from rfloc.simulation.recording import record
    from rfloc.site.load import load_site

    site = load_site(site_file)
    itinerary = itinerary_of(site, scene.value, epochs, route, columns or ())
    truth = record(site, folder, itinerary, force=force, progress=progress)
    print(f"Simulated {itinerary.epochs} epochs into {folder}; the true positions are in {truth}")
