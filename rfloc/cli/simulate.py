"""`rfloc simulate`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Option

from rfloc.cli.options import Force, SiteFile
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
        int | None, Option(metavar="N", help="How many: 50 by default, or 20 for a survey.")
    ] = None,
    force: Force = False,
) -> None:
    """Write a simulated SigMF recording, with the true positions in truth.csv."""
    from rfloc.simulation.recording import simulate
    from rfloc.simulation.scenes import epoch_count
    from rfloc.site.load import load_site

    site, count = load_site(site_file), epoch_count(scene.value, epochs)
    truth = simulate(site, folder, scene.value, count, force=force, progress=progress)
    print(f"Simulated {count} epochs into {folder}; the true positions are in {truth}")
