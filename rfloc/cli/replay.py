"""`rfloc replay` and `rfloc solve`: fixes from a recording, a channel file, a log or a table."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeAlias

from typer import Argument, Option, echo

from rfloc.base.errors import RflocError
from rfloc.cli.options import (
    STANDARD_OUTPUT,
    CalibrationFile,
    Columns,
    Conventions,
    Method,
    NoTrack,
    Raw,
    RecordingPath,
    SiteFile,
    check_apart,
)
from rfloc.cli.progress import progress

if TYPE_CHECKING:
    from rfloc.analysis.labelling import Labeller
    from rfloc.health.tally import Tally
    from rfloc.pipeline.looks import LinkWatcher
    from rfloc.pipeline.replay import Solved
    from rfloc.records.link import Look, UeLinks
    from rfloc.site.schema import Site

# Standard output by default, as a default name could be that of a live run's only copy.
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
Smooth: TypeAlias = Annotated[
    bool, Option("--smooth", help="Give each fix the benefit of later epochs too.")
]
Scheduler: TypeAlias = Annotated[
    str | None,
    Option(metavar="ADDRESS", help="Run the APs' part on this Dask cluster, not on these cores."),
]
TruthFile: TypeAlias = Annotated[
    Path | None,
    Option("--truth", metavar="FILE", help="Label the links or channels with these positions."),
]


def replay(
    site_file: SiteFile,
    path: RecordingPath,
    output: FixesFile = STANDARD_OUTPUT,
    calibration_file: CalibrationFile = None,
    method: Method = "default",
    no_track: NoTrack = False,
    smooth: Smooth = False,
    raw: Raw = None,
    channels_file: ChannelsFile = None,
    links_file: LinksFile = None,
    truth_file: TruthFile = None,
    columns: Columns = None,
    conventions: Conventions = None,
    scheduler: Scheduler = None,
) -> None:
    """Run the AP and CPU code over a recording."""
    from rfloc.files.sigmf.reader import open_recording
    from rfloc.site.load import load_site

    if truth_file and not (links_file or channels_file):
        raise _nothing_to_label("--links FILE or --channels FILE.npz")
    if columns and not truth_file:
        raise RflocError("--column names the truth's columns; give --truth too, or leave it out")
    if conventions and not truth_file:
        raise RflocError("here --convention is of the truth; give --truth too, or leave it out")
    site = load_site(site_file)
    labeller = _labeller(site, truth_file, columns or (), conventions or ()) if truth_file else None
    recording = open_recording(path.absolute() if scheduler else path, site, raw)

    # Only now, so that a wrong recording is refused before the kernels load.
    from rfloc.files.calibration import load_calibration
    from rfloc.health.tally import Tally
    from rfloc.pipeline.methods import check_has_channels, check_has_track
    from rfloc.pipeline.replay import replay_epochs

    calibration = load_calibration(calibration_file, site) if calibration_file else None
    if smooth:
        check_has_track(method, site, not no_track)
    if channels_file:
        check_has_channels(method, site)

    def epochs(watch: "LinkWatcher | None") -> Iterable["Solved"]:
        solved = replay_epochs(
            site, recording, calibration, method, not no_track, watch, scheduler, smooth
        )
        return progress(solved, "replaying epochs", recording.epochs)

    inputs = [site_file, calibration_file, truth_file, path, *recording.files, *site.files]
    tally = Tally(site, method, "recording")
    _write(site, epochs, tally, inputs, labeller, output, links_file, channels_file)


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
    smooth: Smooth = False,
    columns: Columns = None,
    conventions: Conventions = None,
    links_file: LinksFile = None,
    truth_file: TruthFile = None,
) -> None:
    """Locate UEs from stored channels, ranges, angles or reports."""
    from rfloc.files.calibration import load_calibration
    from rfloc.health.tally import Tally
    from rfloc.pipeline.methods import check_has_track
    from rfloc.pipeline.replay import solve_epochs
    from rfloc.site.load import load_site

    if truth_file and not links_file:
        raise _nothing_to_label("--links FILE")
    site, labeller, named = load_site(site_file), None, conventions or []
    choices: Sequence[str] = columns or ()
    if truth_file:
        labeller, choices, named = _labeller_beside(path, site, truth_file, choices, named)
    calibration = load_calibration(calibration_file, site) if calibration_file else None
    if smooth:
        check_has_track(method, site, not no_track)

    def epochs(watch: "LinkWatcher | None") -> Iterable["Solved"]:
        return solve_epochs(
            site, path, method, not no_track, progress, choices, watch, calibration, smooth, named
        )

    inputs = [site_file, calibration_file, truth_file, path, *site.files]
    _write(site, epochs, Tally(site, method, "log"), inputs, labeller, output, links_file)


def _nothing_to_label(flags: str) -> RflocError:
    return RflocError(
        f"--truth has nothing to label; add {flags}. To score the fixes, use rfloc evaluate"
    )


def _labeller(
    site: "Site", truth_file: Path, choices: Sequence[str], conventions: Sequence[str]
) -> "Labeller":
    from rfloc.analysis.labelling import Labeller
    from rfloc.files.tables.positions import read_truth

    return Labeller(site, read_truth(truth_file, site, choices, fill_heights=False), conventions)


def _labeller_beside(
    path: Path, site: "Site", truth_file: Path, choices: Sequence[str], conventions: Sequence[str]
) -> tuple["Labeller", Sequence[str], list[str]]:
    """Also gives the choices and the conventions that are not the truth's, and so of `path`."""
    from rfloc.conventions.truth import is_of_truth
    from rfloc.files.channels.npz import is_npz
    from rfloc.files.log import is_log
    from rfloc.files.tables.positions import truth_choices

    own, rest = (choices, ()) if is_npz(path) or is_log(path) else truth_choices(choices, site)
    labeller = _labeller(site, truth_file, own, [*filter(is_of_truth, conventions)])
    return labeller, rest, [name for name in conventions if not is_of_truth(name)]


def _write(
    site: "Site",
    epochs: Callable[["LinkWatcher | None"], Iterable["Solved"]],
    tally: "Tally",
    inputs: Sequence[Path | str | None],
    labeller: "Labeller | None",
    output: Path,
    links_file: Path | None,
    channels_file: Path | None = None,
) -> None:
    from rfloc.files.tables.positions import FixWriter

    check_apart({"-o": output, "--links": links_file, "--channels": channels_file})
    with (
        FixWriter(output, inputs) as writer,
        _watcher(site, inputs, labeller, links_file, channels_file) as watch,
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
    labeller: "Labeller | None",
    links_file: Path | None,
    channels_file: Path | None,
) -> Iterator["LinkWatcher | None"]:
    from rfloc.files.channels.writer import channel_writer
    from rfloc.files.tables.links import link_writer
    from rfloc.pipeline.link_estimates import link_estimates

    label = labeller.label if labeller else None
    with ExitStack() as stack:
        write_link = links_file and stack.enter_context(link_writer(links_file, inputs, label))
        add_looks = channels_file and stack.enter_context(
            channel_writer(channels_file, site, inputs, label)
        )

        def watch(heard: "UeLinks", looks: Sequence["Look"]) -> None:
            if labeller:
                labeller.add(heard.time_s, heard.ue)
            if write_link:
                for link in link_estimates(heard, looks):
                    write_link(link)
            if add_looks:
                add_looks(heard, looks)

        yield watch if links_file or channels_file else None
        if labeller:
            labeller.finish()
