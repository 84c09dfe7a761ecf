"""Arguments and flags that several commands share, and their checks."""

from pathlib import Path
from typing import Annotated, TypeAlias

from typer import Argument, Option

from rfloc.base.errors import RflocError

STANDARD_OUTPUT = Path("-")

SiteFile: TypeAlias = Annotated[Path, Argument(metavar="SITE", help="The site file.")]
RecordingPath: TypeAlias = Annotated[
    Path, Argument(metavar="RECORDING", help="A folder, a SigMF archive or a collection.")
]
Raw: TypeAlias = Annotated[
    str | None,
    Option("--raw", metavar="TYPE", help="Read bare samples of this type, such as cf32 or sc16."),
]
Columns: TypeAlias = Annotated[
    list[str] | None,
    Option(
        "--column",
        metavar="NAME=HEADING",
        help="Which of a table's columns is which (ap=id), or its unit (range_mm). Repeatable.",
    ),
]
Conventions: TypeAlias = Annotated[
    list[str] | None,
    Option(
        "--convention",
        metavar="NAME",
        help="Undo this convention of another program's, as a message advises; or take the data "
        "as it stands (ours). Repeatable.",
    ),
]
CalibrationFile: TypeAlias = Annotated[
    Path | None, Option("--calibration", metavar="FILE", help="What `rfloc calibrate` wrote.")
]
Method: TypeAlias = Annotated[
    str,
    Option(
        "--method",
        metavar="NAME",
        help="default, music, mvdr, an installed estimator, or the monograph's thesis-lls and "
        "thesis-nls.",
    ),
]
NoTrack: TypeAlias = Annotated[bool, Option("--no-track", help="Turn the tracker off.")]
Force: TypeAlias = Annotated[bool, Option("--force", help="Replace what is already there.")]
Afresh: TypeAlias = Annotated[
    bool, Option("--force", help="Replace what an earlier run wrote, rather than add to it.")
]


def check_apart(outputs: dict[str, Path | None]) -> None:
    """Refuse two flags that name the same output."""
    flags: dict[Path, str] = {}
    for flag, path in outputs.items():
        if not path or path.is_char_device():
            continue
        if (other := flags.setdefault(path.resolve(), flag)) != flag:
            where = "standard output" if path == STANDARD_OUTPUT else path
            raise RflocError(f"{other} and {flag} would both write {where}; give each a file")
