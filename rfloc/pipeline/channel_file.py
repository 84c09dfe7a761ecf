"""Run ranging and the CPU's code over a channel file."""

from collections.abc import Iterator
from itertools import groupby
from pathlib import Path

from rfloc.base.progress import Progress
from rfloc.files.channels.reader import read_channels
from rfloc.pipeline.cpu import CpuPipeline
from rfloc.pipeline.links import LinkWatcher, range_looks
from rfloc.pipeline.methods import MethodChoice, check_has_channels
from rfloc.ranging.ranger import Ranger
from rfloc.records.fix import Fix, NoFix, Outcome
from rfloc.site.schema import Site


def solve_channels(
    site: Site,
    path: str | Path,
    cpu: CpuPipeline,
    method: MethodChoice,
    progress: Progress,
    watch: LinkWatcher | None,
) -> Iterator[Outcome]:
    """What the CPU makes of each time in the file."""
    estimator_for = check_has_channels(method, site)
    rangers: dict[str, Ranger] = {}
    for time_s, epochs in groupby(read_channels(path, site, progress), lambda each: each.time_s):
        results = []
        for epoch in epochs:
            rangers = rangers or {
                ap.id: Ranger(estimator_for(site), epoch.timing != "none") for ap in site.aps
            }
            heard = range_looks(epoch, rangers, site.signal.carrier_hz)
            if watch:
                watch(heard, epoch.looks)
            results.append(cpu.process_links(*heard))
        yield Outcome(
            time_s,
            tuple(result for result in results if isinstance(result, Fix)),
            tuple(result for result in results if isinstance(result, NoFix)),
        )
