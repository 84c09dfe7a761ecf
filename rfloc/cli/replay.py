"""`rfloc replay` and `rfloc solve`: fixes from a recording, a channel file, a log or a table."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeAlias

from typer import Argument, Option, echo

from rfloc.base.errors import RflocError
from rfloc.cli.options import (
    CalibrationFile,
    Columns,
    Method,
    NoTrack,
    Raw,
    RecordingPath,
    SiteFile,
)
from rfloc.cli.progress import progress

if TYPE_CHECKING:
    from rfloc.pipeline.looks import LinkWatcher
    from rfloc.pipeline.replay import Solved
    from rfloc.records.link import Look, UeLinks
    from rfloc.site.schema import Site

FixesFile: TypeAlias = Annotated[
    Path, Option("--output", "-o", metavar="FILE", help="The table of fixes; - is standard output.")
]
LinksFile: TypeAlias = Annotated[
    Path | None,
    Option("--links", metavar="FILE", help="Also write each link's range, angle and level."),
]
ChannelsFile: TypeAlias = Annotated[
    Path | None,
    Option("--channels", metavar="FILE.npz", help="Also write the corrected channels."),
]
Scheduler: TypeAlias = Annotated[
    str | None,
    Option(metavar="ADDRESS", help="Run the APs' part on this Dask cluster, not on these cores."),
]
STANDARD_OUTPUT = Path("-")  # a default name could be that of a live run's only copy


def replay(
    site_file: SiteFile,
    path: RecordingPath,
    output: FixesFile = STANDARD_OUTPUT,
    calibration_file: CalibrationFile = None,
    method: Method = "default",
    no_track: NoTrack = False,
    raw: Raw = None,
    channels_file: ChannelsFile = None,
    links_file: LinksFile = None,
    scheduler: Scheduler = None,
) -> None:
    """Run the AP and CPU code over a recording."""
    from rfloc.files.sigmf.reader import open_recording
    from rfloc.site.load import load_site

    site = load_site(site_file)
    recording = open_recording(path.absolute() if scheduler else path, site, raw)

    # Only now, so that a wrong recording is refused before the kernels load.
    from rfloc.files.calibration import load_calibration
    from rfloc.pipeline.methods import check_has_channels
    from rfloc.pipeline.replay import replay_epochs

    calibration = load_calibration(calibration_file, site) if calibration_file else None
    if channels_file:
        check_has_channels(method, site)

    def epochs(watch: "LinkWatcher | None") -> Iterable["Solved"]:
        solved = replay_epochs(site, recording, calibration, method, not no_track, watch, scheduler)
        return progress(solved, "replaying epochs", recording.epochs)

    inputs = [site_file, calibration_file, path, *recording.files, *site.files]
    _write(site, epochs, inputs, output, links_file, channels_file)


def solve(
    site_file: SiteFile,
    path: Annotated[
        Path,
        Argument(
            metavar="FILE", help="A channel file, a table of ranges or angles, or a report log."
        ),
    ],
    output: FixesFile = STANDARD_OUTPUT,
    calibration_file: CalibrationFile = None,
    method: Method = "default",
    no_track: NoTrack = False,
    columns: Columns = None,
    links_file: LinksFile = None,
) -> None:
    """Locate UEs from stored channels, ranges, angles or reports."""
    from rfloc.files.calibration import load_calibration
    from rfloc.pipeline.replay import solve_epochs
    from rfloc.site.load import load_site

    site = load_site(site_file)
    calibration = load_calibration(calibration_file, site) if calibration_file else None

    def epochs(watch: "LinkWatcher | None") -> Iterable["Solved"]:
        return solve_epochs(
            site, path, method, not no_track, progress, columns or (), watch, calibration
        )

    _write(site, epochs, [site_file, calibration_file, path, *site.files], output, links_file)


def _write(
    site: "Site",
    epochs: Callable[["LinkWatcher | None"], Iterable["Solved"]],
    inputs: Sequence[Path | str | None],
    output: Path,
    links_file: Path | None,
    channels_file: Path | None = None,
) -> None:
    from rfloc.files.tables.positions import FixWriter
    from rfloc.health.tally import Tally

    _check_apart({"-o": output, "--links": links_file, "--channels": channels_file})
    tally = Tally(site)
    with (
        FixWriter(output, inputs) as writer,
        _watcher(site, inputs, links_file, channels_file) as watch,
    ):
        try:
            for batches, outcome in epochs(watch):
                tally.add(batches, outcome)
                for fix in outcome.fixes:
                    writer.write(fix)
        finally:
            for line in tally.explanations():
                echo(line, err=True)
    files = [str(each) for each in (output, links_file, channels_file) if each and str(each) != "-"]
    wrote = f"wrote {', '.join(files)}: " if files else ""
    echo(f"{wrote}{tally.fixes} fixes from {tally.epochs} epochs", err=True)


@contextmanager
def _watcher(
    site: "Site",
    inputs: Sequence[Path | str | None],
    links_file: Path | None,
    channels_file: Path | None,
) -> Iterator["LinkWatcher | None"]:
    from rfloc.files.channels.writer import channel_writer
    from rfloc.files.tables.links import link_writer
    from rfloc.pipeline.link_estimates import link_estimates

    with ExitStack() as stack:
        write_link = links_file and stack.enter_context(link_writer(links_file, inputs))
        add_looks = channels_file and stack.enter_context(
            channel_writer(channels_file, site, inputs)
        )

        def watch(heard: "UeLinks", looks: Sequence["Look"]) -> None:
            if write_link:
                for link in link_estimates(heard, looks):
                    write_link(link)
            if add_looks:
                add_looks(heard, looks)

        yield watch if links_file or channels_file else None


def _check_apart(outputs: dict[str, Path | None]) -> None:
    flags: dict[Path, str] = {}
    for flag, path in outputs.items():
        if not path or path.is_char_device():
            continue
        if (other := flags.setdefault(path.resolve(), flag)) != flag:
            where = "standard output" if path == STANDARD_OUTPUT else path
            raise RflocError(f"{other} and {flag} would both write {where}; give each a file")
