"""Turn a replay's epochs into the live page's statuses, with remedies that suit a recording."""

import logging
import math
from collections.abc import Iterable, Iterator, Sequence

from msgspec.structs import replace

from rfloc.health.remedies import Source
from rfloc.health.site import Health
from rfloc.records.fix import Outcome
from rfloc.records.report import ReportBatch
from rfloc.records.status import SiteStatus
from rfloc.site.schema import Site

log = logging.getLogger(__name__)


def statuses(
    site: Site,
    epochs: Iterable[tuple[Sequence[ReportBatch], Outcome]],
    method: str = "default",
    source: Source = "recording",
) -> Iterator[SiteStatus]:
    """One for each epoch, in the order of time."""
    health, latest_s, behind = Health(site, method, source), -math.inf, 0
    for batches, outcome in epochs:
        if outcome.time_s < latest_s:
            behind += 1
            continue
        latest_s = outcome.time_s
        health.add_epoch(batches, outcome, latest_s)
        status = health.status(latest_s)
        yield status if batches else _without_aps(status)
    if behind:
        log.warning("%d epochs go back in time and are not shown; sort them by time", behind)


def _without_aps(status: SiteStatus) -> SiteStatus:
    """A table of ranges has no batches, which does not mean that every AP was down."""
    ues = {ue.id for ue in status.ues}
    return replace(status, aps=(), troubles=tuple(t for t in status.troubles if t.node in ues))
