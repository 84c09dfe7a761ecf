"""`rfloc calibrate`: a calibration from a survey, or from a splitter."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, BadParameter, Option, echo

from rfloc.base.errors import RflocError
from rfloc.cli import calibrate_live
from rfloc.cli.options import Columns, Conventions, Force, Raw, SiteFile
from rfloc.cli.progress import progress

if TYPE_CHECKING:
    from rfloc.files.calibration import Calibration

DEFAULT_OUTPUT = Path("calibration.json")
MAX_CABLE_M = 1000.0


def calibrate(
    site_file: SiteFile,
    path: Annotated[
        Path | None,
        Argument(
            metavar="[RECORDING]",
            help="Or a channel file. Without one, the running site is calibrated.",
        ),
    ] = None,
    truth: Annotated[
        Path | None,
        Option(metavar="FILE", help="The survey's table: where the UE stood, and when."),
    ] = None,
    walk: Annotated[
        bool,
        Option("--walk", help="The UE was carried about the floor; its route need not be known."),
    ] = False,
    seconds: Annotated[
        float | None,
        Option(metavar="S", help="How long a walk on the running site lasts; 60 by default."),
    ] = None,
    cabled: Annotated[
        float | None,
        Option(
            metavar="METRES",
            help="No survey: the UE fed every port through this electrical length.",
        ),
    ] = None,
    output: Annotated[
        Path | None,
        Option(
            "--output",
            "-o",
            metavar="FILE",
            help="The file to write; from a recording, calibration.json by default.",
        ),
    ] = None,
    raw: Raw = None,
    force: Force = False,
    columns: Columns = None,
    conventions: Conventions = None,
    given: Annotated[
        Path | None,
        Option("--set", metavar="FILE", help="Only hand this calibration to the running site."),
    ] = None,
    since_file: Annotated[
        Path | None,
        Option(
            "--since",
            metavar="FILE",
            help="Say what has changed since this calibration; by default, the one it replaces.",
        ),
    ] = None,
) -> None:
    """Calibrate from a walk with the UE, or from known points."""
    from rfloc.conventions.truth import checked_survey
    from rfloc.files.channels.npz import is_npz
    from rfloc.files.output import check_output
    from rfloc.files.sigmf.reader import open_recording
    from rfloc.site.load import load_site

    if given:
        if path or truth or walk or output or since_file or cabled is not None:
            raise BadParameter("--set FILE goes with nothing but the site file")
        calibrate_live.from_file(load_site(site_file), given)
        return
    _check_flags(path, walk or truth is not None, walk, seconds, cabled)
    _check_conventions(conventions, truth is not None or (path is not None and is_npz(path)))
    site = load_site(site_file)
    rows = checked_survey(truth, site, columns or (), conventions or ()) if truth else []
    if path is None:
        if output:
            check_output(output, inputs=[site_file, truth], precious=True, force=force)
        files = calibrate_live.Files(_earlier(since_file, output, site_file), output, force)
        if walk:
            calibrate_live.from_walk(site, seconds, truth, rows, files)
        elif truth:
            calibrate_live.from_survey(site, truth, rows, files)
        return
    output = output or DEFAULT_OUTPUT
    if (channels := is_npz(path)) and (truth or raw or not walk):
        raise BadParameter("a channel file goes with --walk alone")
    recording = None if channels else open_recording(path, site, raw)
    inputs = site_file, truth, *(recording.files if recording else [path])
    check_output(output, inputs=inputs, precious=True, force=force)
    since = _earlier(since_file, output, site_file) if cabled is None else None

    from rfloc.survey.calibrate import calibrate_cabled, calibrate_survey
    from rfloc.survey.places import calibrate_channel_walk
    from rfloc.survey.walk import calibrate_recorded_walk

    if not recording:
        result = calibrate_channel_walk(site, path, progress, since, conventions or ())
    elif walk:
        result = calibrate_recorded_walk(site, recording, rows, progress, since)
    elif cabled is None:
        result = calibrate_survey(site, recording, rows, progress, since)
    else:
        result = calibrate_cabled(site, recording, cabled, progress)
    result.calibration.save(output, force)
    for warning in result.warnings:
        echo(f"rfloc: {warning}", err=True)
    echo(f"wrote {output}: {result.summary()}")


def _earlier(named: Path | None, output: Path | None, site_file: Path) -> "Calibration | None":
    """The one that is named, or else the file to be replaced, or else the site's own."""
    from rfloc.files.calibration import read_calibration
    from rfloc.nodes.held import default_file

    for path in [named] if named else [output, default_file(site_file)]:
        if path and (named or path.is_file()):
            try:
                calibration = read_calibration(path)
            except (RflocError, OSError):
                if named:
                    raise
                continue  # a damaged one may be why the user calibrates again
            echo(f"anything that has changed since {path} will be named", err=True)
            return calibration
    return None


def _check_conventions(conventions: list[str] | None, apply: bool) -> None:
    if conventions and not apply:
        raise BadParameter("--convention goes with --truth FILE, or with a channel file")


def _check_flags(
    path: Path | None, by_air: bool, walk: bool, seconds: float | None, cabled: float | None
) -> None:
    if by_air == (cabled is not None):
        raise BadParameter("give --walk, --truth FILE or both; or else --cabled METRES")
    if seconds is not None and (path or not walk):
        raise BadParameter("--seconds goes with --walk, and without a RECORDING")
    if cabled is not None and path is None:
        raise BadParameter("--cabled needs a RECORDING")
    if cabled is not None and not 0 <= cabled <= MAX_CABLE_M:
        raise RflocError(
            f"--cabled {cabled:g} is no cable's length; give 0 to {MAX_CABLE_M:g} metres"
        )
