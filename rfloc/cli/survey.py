"""`rfloc survey`."""

import shlex
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Annotated

from typer import BadParameter, Option

from rfloc.base.errors import RflocError
from rfloc.cli.options import SiteFile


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
) -> None:
    """Guide you from point to point, and record what `rfloc calibrate` needs."""
    from rfloc.site.load import load_site
    from rfloc.survey.guide import Guide
    from rfloc.survey.live import LiveSite
    from rfloc.survey.live_points import CHANNELS_NAME, LiveRecorder
    from rfloc.survey.notebook import TABLE_NAME, Notebook
    from rfloc.survey.points import proposed_points, read_points
    from rfloc.survey.recorder import Recorder, Take, note_time
    from rfloc.survey.rehearsal import rehearsal

    if live and notes_only:
        raise BadParameter("give either --live or --notes-only")
    site = load_site(site_file)
    if not site.ues:
        raise RflocError(f"{site_file} has no UE to carry; add a [[ue]] table")
    ue = site.ues[0] if ue_id is None else site.ue(ue_id)
    points = read_points(points_file, site, ue) if points_file else proposed_points(site, ue)
    if not (notes_only or (folder / TABLE_NAME).exists()) and any(folder.glob("*.sigmf*")):
        raise RflocError(f"{folder} holds a recording that is no survey; choose another folder")
    _check_kind(folder, live, (folder / CHANNELS_NAME).exists())
    with ExitStack() as stack:
        if live:
            running = stack.enter_context(LiveSite(site))
            print(*running.check([ue.id]), "Every AP sends its channels.", sep="\n")
        notebook = Notebook(folder, site)
        take: Callable[[], Take]
        if live:
            take = stack.enter_context(LiveRecorder(site, folder, ue.id, running)).take
        elif notes_only:
            print("Only noting times: every AP must be recording, and this host's clock be right.")
            take = partial(note_time, site)
        else:
            print("Opening the APs' radios ...", flush=True)
            take = stack.enter_context(Recorder(site, folder, ue.id)).take
        carry = None
        if not any(ap.radio.is_hardware for ap in site.aps):
            print(f"The radios are simulated, so this is a rehearsal: {ue.id} moves by itself.")
            carry = stack.enter_context(rehearsal(site, ue, switch_on=not live))
        Guide(site, ue, points, notebook, take, carry).run()
    count = len(notebook.places())
    print(f"{notebook.path} has {count} point{'s' * (count != 1)}.")
    if count:
        words = [site_file, folder, "--truth", notebook.path, "-o", "calibration.json"]
        words = [site_file, "--truth", notebook.path] if live else words
        print(f"Copy every AP's recording into {folder}, then:" if notes_only else "Next:")
        print(f"  rfloc calibrate {shlex.join(map(str, words))}")


def _check_kind(folder: Path, live: bool, was_live: bool) -> None:
    """A calibration reads either channels or a recording, so a survey must not mix them."""
    if was_live and not live:
        raise RflocError(f"{folder} holds a survey of a running site; go on with --live")
    if live and any(folder.glob("*.sigmf*")):
        raise RflocError(f"{folder} holds a recorded survey; choose another folder for --live")
