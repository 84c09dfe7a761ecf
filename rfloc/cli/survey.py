"""`rfloc survey`."""

import shlex
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import BadParameter, Option

from rfloc.base.errors import RflocError
from rfloc.cli import calibrate_live
from rfloc.cli.options import SiteFile

if TYPE_CHECKING:
    from rfloc.site.schema import Site, Ue
    from rfloc.site.section import Point
    from rfloc.survey.dialogue import Dialogue
    from rfloc.survey.notebook import Notebook
    from rfloc.survey.recorder import Take


def survey(
    site_file: SiteFile,
    folder: Annotated[
        Path, Option("--output", "-o", metavar="FOLDER", help="Where to keep or resume the survey.")
    ],
    points_file: Annotated[
        Path | None, Option("--points", metavar="FILE", help="Your own points: CSV of x_m, y_m.")
    ] = None,
    ue_id: Annotated[
        str | None, Option("--ue", metavar="ID", help="The UE that is carried, if not the first.")
    ] = None,
    notes_only: Annotated[
        bool,
        Option("--notes-only", help="Open no radio, as the APs record with `rfloc ap --record`."),
    ] = False,
    live: Annotated[
        bool, Option("--live", help="Open no radio, but ask the running site for its channels.")
    ] = False,
    on_page: Annotated[
        bool, Option("--page", help="As --live, but by taps on the live page; then calibrate.")
    ] = False,
) -> None:
    """Guide you from point to point, and record what `rfloc calibrate` needs."""
    from rfloc.files.tables.positions import SURVEY_TABLE
    from rfloc.site.load import load_site
    from rfloc.survey.live_points import CHANNELS_NAME
    from rfloc.survey.points import proposed_points, read_points

    live |= on_page
    if live and notes_only:
        raise BadParameter("give either --notes-only, or --live or --page")
    site = load_site(site_file)
    if not site.ues:
        raise RflocError(f"{site_file} has no UE to carry; add a [[ue]] table")
    ue = site.ues[0] if ue_id is None else site.ue(ue_id)
    points = read_points(points_file, site, ue) if points_file else proposed_points(site, ue)
    if not (notes_only or (folder / SURVEY_TABLE).exists()) and any(folder.glob("*.sigmf*")):
        raise RflocError(f"{folder} holds a recording that is no survey; choose another folder")
    _check_kind(folder, live, (folder / CHANNELS_NAME).exists())
    if live:
        _of_running_site(site_file, site, ue, points, folder, on_page)
    else:
        _recorded(site_file, site, ue, points, folder, notes_only)


def _recorded(
    site_file: Path, site: "Site", ue: "Ue", points: "list[Point]", folder: Path, notes_only: bool
) -> None:
    from rfloc.survey.notebook import Notebook
    from rfloc.survey.recorder import Recorder, note_time

    notebook = Notebook(folder, site)
    if notes_only:
        print("Only noting times: every AP must be recording, and this host's clock be right.")
        count = _guide(site, ue, points, notebook, partial(note_time, site))
    else:
        print("Opening the APs' radios ...", flush=True)
        with Recorder(site, folder, ue.id) as recorder:
            count = _guide(site, ue, points, notebook, recorder.take)
    if count:
        print(f"Copy every AP's recording into {folder}, then:" if notes_only else "Next:")
        print(
            f"  {_command(site_file, folder, '--truth', notebook.path, '-o', 'calibration.json')}"
        )


def _of_running_site(
    site_file: Path, site: "Site", ue: "Ue", points: "list[Point]", folder: Path, on_page: bool
) -> None:
    from rfloc.files.tables.positions import read_truth
    from rfloc.survey.calibrate import LEAST_PLACES
    from rfloc.survey.dialogue import ShownDialogue, TappedDialogue
    from rfloc.survey.live import LiveSite
    from rfloc.survey.live_points import LiveRecorder
    from rfloc.survey.notebook import Notebook

    if on_page and len(points) < LEAST_PLACES:
        raise RflocError(
            f"there are {len(points)} marks, and a calibration needs {LEAST_PLACES}; list about 20"
        )
    if on_page:
        calibrate_live.outlast_the_terminal()
    with LiveSite(site, "survey") as live:
        print(*live.check([ue.id]), "Every AP sends its channels.", sep="\n")
        notebook = Notebook(folder, site)
        dialogue = (TappedDialogue if on_page else ShownDialogue)(live.page)
        with LiveRecorder(site, folder, ue.id, live) as recorder:
            count = _guide(site, ue, points, notebook, recorder.take, dialogue)
        if count and isinstance(dialogue, TappedDialogue) and dialogue.is_finished:
            rows = read_truth(notebook.path, site)
            calibrate_live.finish_survey(live, notebook.path, rows, calibrate_live.Files())
            return
        live.page.show("stopped", f"{count} of {len(points)} marks are taken, and kept")
    if count:
        print(f"Next:\n  {_command(site_file, '--truth', notebook.path)}")


def _guide(
    site: "Site",
    ue: "Ue",
    points: "list[Point]",
    notebook: "Notebook",
    take: "Callable[[], Take]",
    live_dialogue: "Dialogue | None" = None,
) -> int:
    """Returns how many points the table has."""
    from rfloc.survey.guide import Guide
    from rfloc.survey.rehearsal import rehearsal

    with ExitStack() as stack:
        carry = None
        if not any(ap.radio.is_hardware for ap in site.aps):
            print(f"The radios are simulated, so this is a rehearsal: {ue.id} moves by itself.")
            carry = stack.enter_context(rehearsal(site, ue, switch_on=not live_dialogue))
        Guide(site, ue, points, notebook, take, carry, live_dialogue).run()
    count = len(notebook.places())
    print(f"{notebook.path} has {count} point{'s' * (count != 1)}.")
    return count


def _command(*words: str | Path) -> str:
    return f"rfloc calibrate {shlex.join(map(str, words))}"


def _check_kind(folder: Path, live: bool, was_live: bool) -> None:
    """A calibration reads either channels or a recording, so a survey must not mix them."""
    if was_live and not live:
        raise RflocError(f"{folder} holds a survey of a running site; go on with --live")
    if live and any(folder.glob("*.sigmf*")):
        raise RflocError(f"{folder} holds a recorded survey; choose another folder for --live")
