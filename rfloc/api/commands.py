"""What the commands do, on objects rather than flags."""

import logging
from collections.abc import Iterable, Iterator
from pathlib import Path

from rfloc.api.arguments import (
    check_flag,
    check_raw,
    check_site,
    check_solving,
    columns_of,
    conventions_of,
    each_fix,
)
from rfloc.base.arguments import expect, path_of
from rfloc.base.blas import on_one_blas_thread, one_blas_thread
from rfloc.base.errors import RflocError
from rfloc.base.progress import silent
from rfloc.base.units import ComplexArray
from rfloc.conventions.truth import checked_survey
from rfloc.files import calibration as calibration_file
from rfloc.files.calibration import Calibration
from rfloc.files.channels.npz import is_npz
from rfloc.files.sigmf.reader import open_recording
from rfloc.files.tables.positions import FixWriter
from rfloc.health.tally import Tally
from rfloc.pipeline.methods import MethodChoice
from rfloc.pipeline.replay import Solved, replay_epochs, solve_epochs
from rfloc.records.fix import Fix
from rfloc.site.schema import Site
from rfloc.survey.calibrate import calibrate_survey
from rfloc.survey.places import calibrate_channel_walk
from rfloc.survey.walk import calibrate_recorded_walk
from rfloc.waveform import burst, schedule

log = logging.getLogger("rfloc")


@one_blas_thread
def calibrate(
    site: Site,
    recording: str | Path,
    truth: str | Path | None = None,
    *,
    walk: bool = False,
    raw: str | None = None,
    columns: Iterable[str] = (),
    conventions: Iterable[str] = (),
    since: Calibration | None = None,
) -> Calibration:
    """Calibrate from a survey, a walk or both. Doubts are logged as warnings, the rest as info."""
    check_site(site, since, "since")
    check_raw(raw)
    check_flag("walk", walk)
    recording, choices = path_of("recording", recording), columns_of(columns)
    names = conventions_of(conventions)
    if truth is None and not walk:
        raise RflocError("give the path of the survey's table as truth, or walk=True")
    if is_npz(recording):
        if truth is not None or raw:
            raise RflocError(f"{recording} is a channel file, which goes with walk=True alone")
        result = calibrate_channel_walk(site, recording, since=since, conventions=names)
    else:
        opened = open_recording(recording, site, raw)
        rows = (
            [] if truth is None else checked_survey(path_of("truth", truth), site, choices, names)
        )
        make = calibrate_recorded_walk if walk else calibrate_survey
        result = make(site, opened, rows, since=since)
    for warning in result.warnings:
        log.warning(warning)
    log.info(result.summary())
    return result.calibration


def load_calibration(site: Site, path: str | Path) -> Calibration:
    """Read a calibration file, and check that it fits the site."""
    check_site(site)
    return calibration_file.load_calibration(path_of("path", path), site)


def replay(
    site: Site,
    recording: str | Path,
    calibration: Calibration | None = None,
    *,
    method: MethodChoice = "default",
    track: bool = True,
    smooth: bool = False,
    raw: str | None = None,
) -> Iterator[Fix]:
    """The fixes of a recording, in time order, as they are worked out."""
    check_site(site, calibration)
    check_solving(site, method, track, smooth)
    check_raw(raw)
    opened = open_recording(path_of("recording", recording), site, raw)
    replayed = replay_epochs(site, opened, calibration, method, track, smooth=smooth)
    return _fixes(Tally(site, method, "recording"), replayed)


def solve(
    site: Site,
    ranges: str | Path,
    calibration: Calibration | None = None,
    *,
    method: MethodChoice = "default",
    track: bool = True,
    smooth: bool = False,
    columns: Iterable[str] = (),
    conventions: Iterable[str] = (),
) -> Iterator[Fix]:
    """The fixes of a channel file, a table of ranges or angles, or a report log, likewise."""
    check_site(site, calibration)
    check_solving(site, method, track, smooth)
    path = path_of(
        "ranges", ranges, "save them as a CSV table or a channel file, and give its path"
    )
    choices, names = columns_of(columns), conventions_of(conventions)
    solved = solve_epochs(
        site, path, method, track, silent, choices, None, calibration, smooth, names
    )
    return _fixes(Tally(site, method, "log"), solved)


def save_fixes(fixes: Iterable[Fix], path: str | Path) -> None:
    """Write the table that `rfloc replay` writes."""
    with FixWriter(path_of("path", path, "give the fixes first")) as writer:
        for fix in each_fix(fixes):
            writer.write(fix)


def transmit_cycle(site: Site, tx_id: str) -> ComplexArray:
    """One whole cycle of what a UE or beacon sends in a loop: complex64, within +-1."""
    check_site(site)
    expect("tx_id", tx_id, (str,), "give the id of a UE or a beacon")
    return burst.transmit_cycle(site, tx_id)


def snapshot_samples(site: Site) -> int:
    """How many contiguous samples hold a whole burst of every transmitter, wherever they start."""
    check_site(site)
    return schedule.snapshot_samples(site)


def _fixes(tally: Tally, epochs: Iterable[Solved]) -> Iterator[Fix]:
    """At the end, the causes of missing fixes are logged."""
    for batches, outcome in on_one_blas_thread(epochs):
        tally.add(batches, outcome)
        yield from outcome.fixes
    for line in tally.explanations():
        log.warning(line)
