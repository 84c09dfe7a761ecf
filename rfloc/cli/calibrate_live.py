"""`rfloc calibrate` without a recording: on a site that runs."""

import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING

from typer import echo

from rfloc.base.errors import RflocError
from rfloc.cli.progress import progress

if TYPE_CHECKING:
    from rfloc.files.calibration import Calibration
    from rfloc.files.tables.positions import TruthRow
    from rfloc.site.schema import Site
    from rfloc.survey.calibrate import Calibrated
    from rfloc.survey.live import LiveSite

WALK_S = 60.0
LONGEST_WALK_S = 900.0  # all its channels are held in memory, and more would add nothing


def from_walk(
    site: "Site",
    seconds: float | None,
    table: Path | None,
    rows: "list[TruthRow]",
    since: "Calibration | None",
    output: Path | None,
    force: bool,
) -> None:
    """`rows` are those of `table`, from `rfloc survey --live`."""
    from rfloc.survey.live import LiveSite
    from rfloc.survey.live_points import read_channels
    from rfloc.survey.walk import calibrate_walk

    seconds = WALK_S if seconds is None else seconds
    if not 1 <= seconds <= LONGEST_WALK_S:
        raise RflocError(f"--seconds cannot be {seconds:g}; give 1 to {LONGEST_WALK_S:g}")
    if not site.ues:
        raise RflocError("the site has no UE to carry; add a [[ue]] table")
    surveyed = read_channels(table, site) if table else []
    with LiveSite(site) as live:
        _warn(*live.check([ue.id for ue in site.ues]))
        with _noting_ctrl_c() as was_pressed:
            echo(
                f"Carry the UE over the whole floor for {seconds:g} s. Ctrl-C ends the walk early."
            )
            walked = live.walk(seconds, was_pressed, progress)
        echo(f"The walk is over, with {len(walked)} epochs.")
        _finish(live, calibrate_walk(site, surveyed + walked, rows, progress, since), output, force)


def from_survey(
    site: "Site",
    table: Path,
    rows: "list[TruthRow]",
    since: "Calibration | None",
    output: Path | None,
    force: bool,
) -> None:
    """From the points of `rfloc survey --live`."""
    from rfloc.survey.calibrate import calibrate_measured
    from rfloc.survey.live import LiveSite
    from rfloc.survey.live_points import read_channels

    epochs = read_channels(table, site)
    with LiveSite(site) as live:
        _finish(live, calibrate_measured(site, epochs, rows, table, progress, since), output, force)


def from_file(site: "Site", path: Path) -> None:
    from rfloc.files.calibration import load_calibration
    from rfloc.survey.live import LiveSite

    calibration = load_calibration(path, site)
    with LiveSite(site) as live:
        _hand_over(live, calibration)


def _finish(live: "LiveSite", result: "Calibrated", output: Path | None, force: bool) -> None:
    _warn(*result.warnings)
    echo(f"calibrated {result.summary()}")
    calibration = result.calibration
    try:
        calibration = live.stamped(calibration)
        _hand_over(live, calibration)
    except RflocError as error:
        names = (Path(f"calibration-{number}.json") for number in count(1))
        output = output or next(path for path in names if not path.exists())
        raise RflocError(
            f"{error}. Then hand it over with `rfloc calibrate SITE --set {output}`"
        ) from None
    finally:
        if output:
            calibration.save(output, force)
            echo(f"wrote {output}")


def _hand_over(live: "LiveSite", calibration: "Calibration") -> None:
    done, exceptions = live.hand_over(calibration)
    _warn(*exceptions)
    echo(done)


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
