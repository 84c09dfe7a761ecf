"""`rfloc play`."""

import signal
from contextlib import closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option, echo

from rfloc.base.errors import RflocError
from rfloc.cli.options import CalibrationFile, Columns, Conventions, Method, NoTrack, Raw, SiteFile
from rfloc.cli.progress import progress

if TYPE_CHECKING:
    from collections.abc import Iterator, Sequence

    from rfloc.health.remedies import Source
    from rfloc.pipeline.replay import Solved
    from rfloc.site.schema import Site


def play(
    site_file: SiteFile,
    path: Annotated[
        Path,
        Argument(metavar="RECORDING", help="A recording, a channel file, a log or a table."),
    ],
    calibration_file: CalibrationFile = None,
    method: Method = "default",
    no_track: NoTrack = False,
    raw: Raw = None,
    columns: Columns = None,
    conventions: Conventions = None,
    port: Annotated[
        int, Option("--port", metavar="PORT", help="On 127.0.0.1. A free one by default.")
    ] = 0,
) -> None:
    """Replay onto the page, where you can pause, seek and change the speed."""
    from rfloc.dashboard.playback import statuses
    from rfloc.dashboard.routes import Playback
    from rfloc.dashboard.server import Dashboard
    from rfloc.dashboard.timeline import RecordedTimeline
    from rfloc.site.load import load_site

    site = load_site(site_file)
    epochs, source, simulated = _open(
        site, path, calibration_file, method, not no_track, raw, columns or (), conventions or ()
    )
    with closing(RecordedTimeline()) as timeline:
        coming = statuses(site, epochs, method, source)
        if (first := next(coming, None)) is None:
            raise RflocError(f"{path} holds no epoch of this site's APs; play another")
        playback = Playback(path.resolve().name, timeline, simulated)
        with (
            Dashboard(site, "127.0.0.1", port, playback=playback, site_name=site_file.name) as page,
            suppress(KeyboardInterrupt),  # from here on, Ctrl-C is the normal end
        ):
            page.publish(first)
            echo(f"page at {page.url} (Ctrl-C ends it)", err=True)
            for status in progress(coming, "replaying epochs"):
                page.publish(status)
            signal.pause()


def _open(
    site: "Site",
    path: Path,
    calibration_file: Path | None,
    method: str,
    track: bool,
    raw: str | None,
    columns: "Sequence[str]" = (),
    conventions: "Sequence[str]" = (),
) -> tuple["Iterator[Solved]", "Source", list[str]]:
    """The epochs, their source, and the ids of the nodes that are known to have been simulated."""
    from rfloc.dashboard.floor import simulated_nodes
    from rfloc.files.calibration import load_calibration
    from rfloc.files.log import is_log
    from rfloc.files.sigmf.layout import holds_samples
    from rfloc.files.sigmf.reader import open_recording
    from rfloc.pipeline.replay import replay_epochs, solve_epochs

    if not (raw or holds_samples(path)):
        if calibration_file:
            raise RflocError(f"{path} holds no samples to calibrate; leave out --calibration")
        simulated = simulated_nodes(site) if is_log(path) else []
        epochs = solve_epochs(site, path, method, track, columns=columns, conventions=conventions)
        return epochs, "log", simulated
    if columns or conventions:
        raise RflocError(f"{path} holds samples; leave out --column and --convention")
    recording = open_recording(path, site, raw)
    calibration = load_calibration(calibration_file, site) if calibration_file else None
    epochs = replay_epochs(site, recording, calibration, method, track)
    return epochs, "recording", [node.id for node in site.nodes if recording.simulated]
