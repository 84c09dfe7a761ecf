"""`rfloc replay` and `rfloc solve`: fixes from a recording, a report log or a table of ranges."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeAlias

from typer import Argument, Option, echo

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
    from rfloc.pipeline.replay import Solved
    from rfloc.site.schema import Site

FixesFile: TypeAlias = Annotated[
    Path, Option("--output", "-o", metavar="FILE", help="The table of fixes; - is standard output.")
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
) -> None:
    """Run the AP and CPU code over a recording."""
    from rfloc.files.sigmf.reader import open_recording
    from rfloc.site.load import load_site

    site = load_site(site_file)
    recording = open_recording(path, site, raw)

    # Only now, so that a wrong recording is refused before the kernels load.
    from rfloc.files.calibration import load_calibration
    from rfloc.pipeline.replay import replay_epochs

    calibration = load_calibration(calibration_file, site) if calibration_file else None
    epochs = replay_epochs(site, recording, calibration, method, not no_track)
    inputs = [site_file, calibration_file, path, *recording.files]
    _write_fixes(site, progress(epochs, "replaying epochs", recording.epochs), output, inputs)


def solve(
    site_file: SiteFile,
    path: Annotated[Path, Argument(metavar="RANGES", help="A table of ranges, or a report log.")],
    output: FixesFile = STANDARD_OUTPUT,
    method: Method = "default",
    no_track: NoTrack = False,
    columns: Columns = None,
) -> None:
    """Run the CPU code over logged ranges or reports."""
    from rfloc.pipeline.replay import solve_epochs
    from rfloc.site.load import load_site

    site = load_site(site_file)
    epochs = solve_epochs(site, path, method, not no_track, progress, columns or ())
    _write_fixes(site, epochs, output, [site_file, path])


def _write_fixes(
    site: "Site", epochs: Iterable["Solved"], output: Path, inputs: list[Path | None]
) -> None:
    from rfloc.files.tables.positions import FixWriter
    from rfloc.pipeline.tally import Tally

    tally = Tally(site)
    with FixWriter(output, [*inputs, *site.files]) as writer:
        try:
            for batches, outcome in epochs:
                tally.add(batches, outcome)
                for fix in outcome.fixes:
                    writer.write(fix)
        finally:
            for line in tally.explanations():
                echo(line, err=True)
    wrote = "" if output == STANDARD_OUTPUT else f"wrote {output}: "
    echo(f"{wrote}{tally.fixes} fixes from {tally.epochs} epochs", err=True)
