"""`rfloc calibrate` without a recording: on a site that runs."""

import os
import shlex
import signal
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, TypeVar

from typer import echo

from rfloc.base.errors import RflocError
from rfloc.base.progress import Progress
from rfloc.cli.progress import progress

if TYPE_CHECKING:
    from rfloc.files.calibration import Calibration
    from rfloc.files.tables.positions import TruthRow
    from rfloc.site.schema import Site
    from rfloc.survey.calibrate import Calibrated
    from rfloc.survey.live import LiveSite

WALK_S = 60.0
FIT_NICENESS = 5  # the nodes on this host get three times the fit's share of a core

T = TypeVar("T")


class Files(NamedTuple):
    """The calibration to compare with, and where to keep a copy of the new one."""

    since: "Calibration | None" = None
    output: Path | None = None
    force: bool = False


def from_walk(
    site: "Site", seconds: float | None, table: Path | None, rows: "list[TruthRow]", files: Files
) -> None:
    """`rows` are those of `table`, from `rfloc survey --live`."""
    from msgspec.structs import replace

    from rfloc.survey.live import LiveSite
    from rfloc.survey.live_points import read_channels
    from rfloc.survey.live_walk import LONGEST_WALK_S, Walk
    from rfloc.survey.walk import calibrate_walk

    seconds = WALK_S if seconds is None else seconds
    if not 1 <= seconds <= LONGEST_WALK_S:
        raise RflocError(f"--seconds cannot be {seconds:g}; give 1 to {LONGEST_WALK_S:g}")
    if not site.ues:
        raise RflocError("the site has no UE to carry; add a [[ue]] table")
    surveyed = read_channels(table, site) if table else []
    after_ns = max((each.stamps.time_ns for last in surveyed for each in last.values()), default=0)
    outlast_the_terminal()
    with LiveSite(site, "walk") as live:
        _warn(*live.check([ue.id for ue in site.ues]))
        since = files.since or live.held()
        with _noting_ctrl_c() as was_pressed:
            echo(
                f"Carry the UE over the whole floor for {seconds:g} s. Ctrl-C ends the walk early."
            )
            walked = Walk(live, seconds).run(was_pressed, progress, after_ns)
        echo(f"The walk is over, with {len(walked.epochs)} epochs.")
        with _fitting(live, walked.warnings) as shown:
            result = calibrate_walk(site, surveyed + walked.epochs, rows, shown, since)
        calibration = replace(result.calibration, made_s=walked.ended_s)
        _finish(live, calibration, result, files, walked.warnings, walked.shortfall)


def from_survey(site: "Site", table: Path, rows: "list[TruthRow]", files: Files) -> None:
    """From the points of `rfloc survey --live`."""
    from rfloc.survey.live import LiveSite

    outlast_the_terminal()
    with LiveSite(site, "survey") as live:
        finish_survey(live, table, rows, files)


def finish_survey(live: "LiveSite", table: Path, rows: "list[TruthRow]", files: Files) -> None:
    from rfloc.survey.calibrate import calibrate_measured
    from rfloc.survey.live_points import read_channels

    epochs, since = read_channels(table, live.site), files.since or live.held()
    with _fitting(live) as shown:
        result = calibrate_measured(live.site, epochs, rows, table, shown, since)
    _finish(live, result.calibration, result, files)


def from_file(site: "Site", path: Path) -> None:
    from rfloc.files.calibration import load_calibration
    from rfloc.survey.live import LiveSite

    calibration = load_calibration(path, site)
    with LiveSite(site) as live:
        done, exceptions = live.hand_over(calibration)
    _warn(*exceptions)
    echo(done)


def outlast_the_terminal() -> None:
    """Whoever carries the UE may carry their laptop out of reach. The page shows the rest."""

    def go_on_unseen(*_: object) -> None:
        with Path(os.devnull).open("wb") as nowhere:
            for stream in (1, 2):
                os.dup2(nowhere.fileno(), stream)

    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        signal.signal(signal.SIGHUP, go_on_unseen)


@contextmanager
def _fitting(live: "LiveSite", warnings: Sequence[str] = ()) -> Iterator[Progress]:
    """Gives a progress for the terminal and the page. The `warnings` may be why the fit fails."""

    def shown(items: Iterable[T], label: str, total: int | None = None) -> Iterable[T]:
        return live.page.fitting(progress(items, label, total), label, total)

    live.page.show("fitting", actions=("stop",))
    os.nice(FIT_NICENESS)
    try:
        yield shown
    except RflocError as error:
        raise type(error)("\n  ".join([str(error), *warnings])) from None


def _finish(
    live: "LiveSite",
    calibration: "Calibration",
    result: "Calibrated",
    files: Files,
    warnings: Sequence[str] = (),
    shortfall: str = "",
) -> None:
    """A calibration that the site does not end up with is kept in a file."""
    from rfloc.survey.showing import StoppedError

    warnings = [*warnings, *result.warnings]
    try:
        if shortfall:
            raise RflocError(
                f"{shortfall}, so the site keeps what it had; mend that and walk again"
            )
        live.page.commit()
        calibration = live.stamped(calibration)
        done, exceptions = live.hand_over(calibration)
    except StoppedError:
        raise
    except RflocError as error:
        echo(f"fitted {result.summary()}")
        command = f"rfloc calibrate SITE --set {shlex.quote(str(_keep(calibration, files)))}"
        said = f"{error}. To use this calibration after all, run `{command}`"
        raise RflocError("\n  ".join([said, *warnings])) from None
    except BaseException:
        _keep(calibration, files)
        raise
    _warn(*warnings, *exceptions)
    echo(f"calibrated {result.summary()}\n{done}")
    live.page.show("done", result.summary(), [*warnings, *exceptions], accuracy_m=result.accuracy_m)
    if files.output:
        calibration.save(files.output, files.force)
        echo(f"wrote {files.output}")


def _keep(calibration: "Calibration", files: Files) -> Path:
    """Where the user said, or else in this folder, or else wherever it can be written."""
    error = None
    for path in filter(None, [files.output, _unused(Path()), _unused(Path(tempfile.gettempdir()))]):
        try:
            calibration.save(path, files.force and path == files.output)
        except (RflocError, OSError) as failure:
            error = error or failure
        else:
            echo(f"wrote {path}")
            return path.absolute()
    raise RflocError(f"the calibration was neither handed over nor kept: {error}")


def _unused(folder: Path) -> Path:
    paths = (folder / f"calibration-{number}.json" for number in count(1))
    return next(path for path in paths if not os.path.lexists(path))


@contextmanager
def _noting_ctrl_c() -> Iterator[Callable[[], bool]]:
    presses: list[int] = []
    before = signal.signal(signal.SIGINT, lambda number, _: presses.append(number))
    try:
        yield lambda: bool(presses)
    finally:
        signal.signal(signal.SIGINT, before)


def _warn(*lines: str) -> None:
    for line in lines:
        echo(f"rfloc: {line}", err=True)
