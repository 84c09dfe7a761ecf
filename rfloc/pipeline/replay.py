"""Run the live nodes' code over what was stored: snapshots, channels, reports or ranges."""

import heapq
import logging
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import AbstractContextManager
from functools import partial
from itertools import chain, repeat
from pathlib import Path
from typing import TYPE_CHECKING

from rfloc.base.errors import RflocError
from rfloc.base.progress import Progress, silent
from rfloc.base.text import some
from rfloc.conventions.trial import undone
from rfloc.conventions.watch import TO_CHECK, Watch
from rfloc.files.channels.npz import is_npz
from rfloc.files.log import is_log, read_log
from rfloc.files.sigmf.reader import Recording
from rfloc.pipeline.channel_file import range_channels, solve_channels
from rfloc.pipeline.checked_table import read_ranges
from rfloc.pipeline.cluster import on_cluster
from rfloc.pipeline.compiling import compile_kernels
from rfloc.pipeline.cpu import CpuPipeline
from rfloc.pipeline.epochs import group_with
from rfloc.pipeline.link_table import solve_table
from rfloc.pipeline.locators import Locators
from rfloc.pipeline.looks import LinkWatcher, looks_on_one_clock
from rfloc.pipeline.methods import MethodChoice, method_named, suspects
from rfloc.pipeline.smoothing import smoothed_epochs
from rfloc.pipeline.workers import in_processes, usable_cores
from rfloc.records.channel import Channel
from rfloc.records.fix import Outcome
from rfloc.records.raw import Received
from rfloc.records.report import ReportBatch
from rfloc.records.snapshot import Snapshot
from rfloc.site.arrays import array_id
from rfloc.site.schema import Site

if TYPE_CHECKING:
    from rfloc.files.calibration import Calibration

Solved = tuple[Sequence[ReportBatch], Outcome]
Worked = tuple[ReportBatch, Sequence[Channel]]  # one snapshot's, with the channels if wanted

log = logging.getLogger(__name__)


def replay_epochs(
    site: Site,
    recording: Recording,
    calibration: "Calibration | None" = None,
    method: MethodChoice = "default",
    track: bool = True,
    watch: LinkWatcher | None = None,
    scheduler: str | None = None,
    smooth: bool = False,
) -> Iterator[Solved]:
    """Each epoch of a recording, and what the CPU makes of it.

    The APs share the cores that this process may use, or the workers of a Dask `scheduler`.
    Results do not depend on how many those are.

    Raises:
        RflocError: At the end, if no AP heard any of the site's transmitters.
    """
    if not site.ues:
        raise RflocError("the site has no UE to locate; add a [[ue]] table")
    if not scheduler and method_named(method, site).estimator:
        compile_kernels()  # all at once, where the pipelines would take turns
    cpu = CpuPipeline(site, method, track, every_link=bool(watch))
    worked = _replayed(site, recording, calibration, method, track, cpu, watch, scheduler)
    yield from smoothed_epochs(cpu.locators, worked) if smooth else worked


def _replayed(
    site: Site,
    recording: Recording,
    calibration: "Calibration | None",
    method: MethodChoice,
    track: bool,
    cpu: CpuPipeline,
    watch: LinkWatcher | None,
    scheduler: str | None,
) -> Iterator[Solved]:
    from rfloc.conventions.of_samples import check_sample_types  # `solve` needs no receiver

    check_sample_types(site, recording)
    missing = [ap.id for ap in site.aps if ap.id not in recording.aps]
    if missing and not recording.anonymous:
        log.warning(f"{recording.path} has nothing of {some(missing)}; going on without")
    makers = [
        partial(_batches, site, recording, ap, calibration, method, track, bool(watch))
        for ap in recording.aps
    ]
    heard, why, slips = False, None, Watch()
    own = suspects([method])
    with on_cluster(scheduler, makers, own) if scheduler else _on_cores(makers, method) as shares:
        for epoch, channels in group_with(_merged(shares)):
            heard = heard or any(batch.reports for batch in epoch)
            if not heard and all(batch.trouble for batch in epoch):
                why = epoch[0].trouble
            if heard and recording.anonymous:
                raise recording.unnamed_error()
            outcome = cpu.process(epoch)
            slips.add(cpu.heard)
            if watch:
                _show_links(cpu, epoch, channels, watch)
            yield epoch, outcome
    _name_slips(recording.path, site, slips, cpu, has_files=True)
    if not heard and why:
        raise RflocError(f"{recording.path}: no pilot found by any AP: {why.cause}; {why.remedy}")
    if not heard:
        sought = some([tx.id for tx in site.transmitters])
        raise RflocError(
            f"{recording.path}: no pilot found of {sought}; "
            "check that they were sending, and that their ids, [signal] and any --raw are those "
            "that the recording was made with"
        )


def solve_epochs(
    site: Site,
    path: str | Path,
    method: MethodChoice = "default",
    track: bool = True,
    progress: Progress = silent,
    columns: Sequence[str] = (),
    watch: LinkWatcher | None = None,
    calibration: "Calibration | None" = None,
    smooth: bool = False,
    conventions: Collection[str] = (),
) -> Iterator[Solved]:
    """Each epoch of a channel file, a report log or a table, and what the CPU makes of it.

    Only a log's epochs have batches. An epoch of a table has only one UE. Of a calibration, only
    the antennas' places are used: all of these are corrected already.
    """
    placings = calibration.following(site).placings() if calibration else None
    if calibration and not placings:
        raise RflocError(
            f"{path} needs no correcting, and the calibration holds no antennas' places; leave it "
            "out, or make one with --walk on a site with coherent = true"
        )
    solved: Iterator[Solved]
    if channels := is_npz(path):
        if columns:
            raise RflocError(f"{path} has arrays, not columns; leave out --column")
        locators = Locators(site, method, track, placings=placings)
        ranged = range_channels(site, path, method, progress, watch, conventions)
        solved = zip(repeat(()), solve_channels(ranged, locators))
    elif is_log(path):
        undone(None, [], conventions)  # our own logs have none
        cpu = CpuPipeline(site, method, track, bool(watch), placings)
        locators, solved = cpu.locators, _solved_log(site, path, cpu, progress, watch)
    else:
        locators = Locators(site, method, track, logged=True, placings=placings)
        epochs = read_ranges(path, site, progress, columns, conventions)
        solved = zip(repeat(()), solve_table(site, epochs, locators, watch))
    if not channels and method != "default" and method_named(method, site).estimator:
        log.warning(f"{path} holds no channels, so the method's own estimator is not used")
    yield from smoothed_epochs(locators, solved) if smooth else solved


def _solved_log(
    site: Site, path: str | Path, cpu: CpuPipeline, progress: Progress, watch: LinkWatcher | None
) -> Iterator[Solved]:
    known, strangers, slips = {ap.id for ap in site.aps}, set[str](), Watch()
    for logged in progress(read_log(path, site), "solving epochs"):
        if new := {batch.ap for batch in logged} - known - strangers:
            strangers |= new
            log.warning(f"{path}: the site has no AP {some(sorted(new))}; going on without")
        if epoch := [batch for batch in logged if batch.ap in known]:
            outcome = cpu.process(epoch)
            slips.add(cpu.heard)
            if watch:
                _show_links(cpu, epoch, (), watch)
            yield epoch, outcome
    _name_slips(path, site, slips, cpu)


def _name_slips(
    path: str | Path, site: Site, slips: Watch, cpu: CpuPipeline, has_files: bool = False
) -> None:
    """The monograph's links are whole taps off, and fit no site."""
    if not cpu.locators.is_thesis and (verdict := slips.verdict(site, has_files)):
        log.warning(f"{path}: {verdict.message(TO_CHECK)}")


def _on_cores(
    makers: Sequence[Callable[[], Iterator[Worked]]], method: MethodChoice
) -> AbstractContextManager[list[Iterator[Worked]]]:
    streams = [make() for make in makers]
    # A function of the caller's stays in the caller's process, where it can be debugged.
    workers = min(usable_cores(), len(streams)) if isinstance(method, str) else 1
    shares = [_merged(streams[index::workers]) for index in range(workers)]
    return in_processes(shares, suspects([method]))


def _batches(
    site: Site,
    recording: Recording,
    ap: str,
    calibration: "Calibration | None",
    method: MethodChoice,
    track: bool,
    with_channels: bool,
) -> Iterator[Worked]:
    from rfloc.pipeline.ap import ApPipeline  # here, as `solve` has no use for its kernels

    pipeline = ApPipeline(site, ap, calibration, method, track)

    def process(snapshot: Snapshot | Received) -> Worked:
        try:
            return pipeline.process(snapshot), pipeline.channels if with_channels else ()
        except RflocError as error:
            raise RflocError(f"{recording.path}: {error}") from error.__cause__

    return map(process, recording.recorded(ap))


def _merged(streams: Sequence[Iterator[Worked]]) -> Iterator[Worked]:
    # No two APs tie on this key, so merging in stages gives the same order as merging at once.
    return iter(heapq.merge(*streams, key=lambda each: (each[0].time_ns, each[0].ap)))


def _show_links(
    cpu: CpuPipeline,
    epoch: Sequence[ReportBatch],
    channels: Sequence[Sequence[Channel]],
    watch: LinkWatcher,
) -> None:
    reports = {(r.tx, array_id(batch.ap, r.antenna)): r for batch in epoch for r in batch.reports}
    measured = {(each.tx, each.ap): (reports[each.tx, each.ap], each) for each in chain(*channels)}
    for heard in cpu.heard:
        watch(heard, looks_on_one_clock(heard, measured))
