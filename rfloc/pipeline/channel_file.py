"""Run ranging and the CPU's code over a channel file."""

import logging
from collections import Counter
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path

from rfloc.array.aliases import reports_gains
from rfloc.base.progress import Progress
from rfloc.files.channels.reader import read_channels
from rfloc.pipeline.locators import Locators
from rfloc.pipeline.looks import LinkWatcher, range_looks
from rfloc.pipeline.methods import MethodChoice, check_has_channels
from rfloc.ranging.ranger import Ranger
from rfloc.records.fix import Fix, NoFix, Outcome
from rfloc.records.link import UNTIMED, UeLinks
from rfloc.site.arrays import arrays_of
from rfloc.site.schema import Site

EARLY_S = -3e-9  # a metre before the UE sent: more than noise explains

log = logging.getLogger(__name__)


def solve_channels(
    site: Site,
    path: str | Path,
    locators: Locators,
    method: MethodChoice,
    progress: Progress,
    watch: LinkWatcher | None,
) -> Iterator[Outcome]:
    """What the CPU makes of each time in the file."""
    ranged = range_channels(site, path, method, progress, watch)
    for time_s, epochs in groupby(ranged, lambda each: each.time_s):
        results = [locators.locate(heard) for heard in epochs]
        yield Outcome(
            time_s,
            tuple(result for result in results if isinstance(result, Fix)),
            tuple(result for result in results if isinstance(result, NoFix)),
        )
    for ap, trouble in locators.cables.troubles.items():
        log.warning(f"{ap}: {trouble.cause}; {trouble.remedy}")


def range_channels(
    site: Site,
    path: str | Path,
    method: MethodChoice,
    progress: Progress,
    watch: LinkWatcher | None = None,
) -> Iterator[UeLinks]:
    """Each UE's links at each time in the file."""
    estimator_for = check_has_channels(method, site)
    rangers: dict[str, Ranger] = {}
    # In a file, the phases of a stripe's arrays may be known against each other.
    phased = {a.ap.id: a.on_stripe or reports_gains(site, a.ap) for a in arrays_of(site)}
    early = Counter[bool]()
    for epoch in read_channels(path, site, progress):
        rangers = rangers or {
            id: Ranger(estimator_for(site), site.model, epoch.timing != "none", phased[id])
            for id in phased
        }
        heard = range_looks(epoch, rangers, site.signal.carrier_hz)
        early.update(
            link.report.paths[0].delay_s < EARLY_S
            for link in heard.links
            if heard.timing == "absolute" and link.clock_variance_s2 != UNTIMED
        )
        if watch:
            watch(heard, epoch.looks)
        yield heard
    if early[True] > early[False]:
        log.warning(
            f"{path}: {early[True]} of {early.total()} times of flight are negative, so the fixes "
            "are wrong. A delay t must have the phase exp(-2j*pi*f*t): conjugate response if it "
            'has the other sign, or set timing to "common" if the delays have an offset'
        )
