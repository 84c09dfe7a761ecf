"""Run the live nodes' code over what was stored: snapshots, reports or ranges."""

import heapq
import logging
from collections.abc import Iterator, Sequence
from operator import attrgetter
from pathlib import Path
from typing import TYPE_CHECKING

from rfloc.base.errors import RflocError
from rfloc.base.progress import Progress, silent
from rfloc.base.text import some
from rfloc.files.log import is_log, read_log
from rfloc.files.sigmf.reader import Recording
from rfloc.files.tables.ranges import read_ranges
from rfloc.pipeline.cpu import CpuPipeline
from rfloc.pipeline.epochs import group_epochs
from rfloc.pipeline.methods import method_named
from rfloc.pipeline.workers import in_processes, usable_cores
from rfloc.records.fix import Fix, Outcome
from rfloc.records.report import ReportBatch
from rfloc.records.snapshot import Snapshot
from rfloc.site.schema import Site

if TYPE_CHECKING:
    from rfloc.files.calibration import Calibration

Solved = tuple[Sequence[ReportBatch], Outcome]

log = logging.getLogger(__name__)


def replay_epochs(
    site: Site,
    recording: Recording,
    calibration: "Calibration | None" = None,
    method: str = "default",
    track: bool = True,
) -> Iterator[Solved]:
    """Each epoch of a recording, and what the CPU makes of it.

    The APs share the cores that this process may use. Results do not depend on how many those are.

    Raises:
        RflocError: At the end, if no AP heard any of the site's transmitters.
    """
    if not site.ues:
        raise RflocError("the site has no UE to locate; add a [[ue]] table")
    cpu = CpuPipeline(site, method, track)
    missing = [ap.id for ap in site.aps if ap.id not in recording.aps]
    if missing and not recording.anonymous:
        log.warning(f"{recording.path} has nothing of {some(missing)}; going on without")
    streams = [_batches(site, recording, ap, calibration, method) for ap in recording.aps]
    workers, heard = min(usable_cores(), len(streams)), False
    with in_processes([_merged(streams[index::workers]) for index in range(workers)]) as shares:
        for epoch in group_epochs(_merged(shares)):
            heard = heard or any(batch.reports for batch in epoch)
            if heard and recording.anonymous:
                raise recording.unnamed_error()
            yield epoch, cpu.process(epoch)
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
    method: str = "default",
    track: bool = True,
    progress: Progress = silent,
    columns: Sequence[str] = (),
) -> Iterator[Solved]:
    """Each epoch of a report log or a table of ranges, and what the CPU makes of it.

    An epoch of a table has no batches, and only one UE.
    """
    cpu = CpuPipeline(site, method, track)
    if method != "default" and method_named(method, site).estimator:
        log.warning(f'method "{method}" differs from the default only on an AP, so not here')
    if not is_log(path):
        for ranges in read_ranges(path, site, progress, columns):
            time_s = ranges.time_s
            result = cpu.process_ranges(time_s, ranges.ue, ranges.ranges_m)
            if isinstance(result, Fix):
                yield (), Outcome(time_s, fixes=(result,))
            else:
                yield (), Outcome(time_s, misses=(result,))
        return
    known, strangers = {ap.id for ap in site.aps}, set[str]()
    for logged in progress(read_log(path, site), "solving epochs"):
        if new := {batch.ap for batch in logged} - known - strangers:
            strangers |= new
            log.warning(f"{path}: the site has no AP {some(sorted(new))}; going on without")
        if epoch := [batch for batch in logged if batch.ap in known]:
            yield epoch, cpu.process(epoch)


def _batches(
    site: Site, recording: Recording, ap: str, calibration: "Calibration | None", method: str
) -> Iterator[ReportBatch]:
    from rfloc.pipeline.ap import ApPipeline  # here, as `solve` has no use for its kernels

    pipeline = ApPipeline(site, ap, calibration, method)

    def process(snapshot: Snapshot) -> ReportBatch:
        try:
            return pipeline.process(snapshot)
        except RflocError as error:
            raise RflocError(f"{recording.path}: {error}") from None

    return map(process, recording.snapshots(ap))


def _merged(streams: Sequence[Iterator[ReportBatch]]) -> Iterator[ReportBatch]:
    # No two APs tie on this key, so merging in stages gives the same order as merging at once.
    return iter(heapq.merge(*streams, key=attrgetter("time_ns", "ap")))
