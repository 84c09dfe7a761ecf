"""Run ranging and the CPU's code over a channel file."""

import logging
from collections.abc import Callable, Collection, Iterable, Iterator
from functools import cache, partial
from itertools import groupby
from pathlib import Path

import numpy as np

from rfloc.array.aliases import reports_gains
from rfloc.base.progress import Progress
from rfloc.base.text import some
from rfloc.conventions import of_channels, of_tones
from rfloc.conventions.case import Case, misfit
from rfloc.conventions.of_sites import SITE
from rfloc.conventions.refusal import object_to
from rfloc.conventions.sample import EPOCHS, MOST_LINKS
from rfloc.conventions.trial import OURS, Table, retraction, undone, verdict_on, without
from rfloc.files.channels.reader import ChannelFile, StoredEpoch
from rfloc.pipeline.locators import Locators
from rfloc.pipeline.looks import LinkWatcher, range_looks
from rfloc.pipeline.methods import MethodChoice, check_has_channels
from rfloc.ranging.ranger import Ranger
from rfloc.records.fix import Fix, NoFix, Outcome
from rfloc.records.link import Timing, UeLinks, UeLooks
from rfloc.site.arrays import arrays_of
from rfloc.site.schema import Site

_OF_TONES = "write NaN for the tones that are unused, and give frequency_hz in response's order"
_OF_LINKS = "check timing, the APs' ids, positions and facings, and that the arrays are calibrated"

log = logging.getLogger(__name__)


def solve_channels(ranged: Iterable[UeLinks], locators: Locators) -> Iterator[Outcome]:
    """What the CPU makes of each time in the file."""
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
    conventions: Collection[str] = (),
) -> Iterator[UeLinks]:
    """Each UE's links at each time. A file that does not fit the site is warned of, or refused.

    Args:
        conventions: What the user gave as `--convention`.
    """
    check_has_channels(method, site)
    with ChannelFile(path, site, progress) as file:
        case = _checked(path, file, _case_of(path, site, file), conventions)
        rangers = _rangers(site, method, file.timing, phased=True)
        for epoch in file.epochs(case.read):
            heard = range_looks(epoch, rangers, site.signal.carrier_hz)
            if watch:
                watch(heard, epoch.looks)
            yield heard


def read_channels(
    path: str | Path, site: Site, conventions: Collection[str] = ()
) -> Iterator[UeLooks]:
    """A file's epochs in time order, whether or not they fit the site."""
    with ChannelFile(path, site) as file:
        yield from file.epochs(undone(_case_of(path, site, file), _tables(file), conventions).read)


def _case_of(path: str | Path, site: Site, file: ChannelFile) -> Case[StoredEpoch]:
    case = Case.of(site, file.sample(EPOCHS), _ranging(site, file))
    if (stuck := of_tones.stuck_tones(case)).any():
        tones = some([*map(str, np.flatnonzero(stuck.any(axis=0)))])
        log.warning(f"{path}: the tones {tones} are stuck at one value, and are left out")
        case = of_tones.blanked(stuck)(case)
    return case


def _checked(
    path: str | Path, file: ChannelFile, given: Case[StoredEpoch], conventions: Collection[str]
) -> Case[StoredEpoch]:
    """The tones come first, as links from jumbled ones would mislead. What makes them smooth is
    undone unasked, since it does not rest on the site file's being right."""
    case, mistaken = undone(given, _tables(file), conventions), retraction(given, conventions)
    of_tones_left, of_links_left = without(_tables(file), case, conventions)
    if verdict := verdict_on(case, [of_tones_left], of_tones.misfit_of):
        if verdict.reading and verdict.is_sure and OURS not in conventions:
            case, reading = verdict.reading.data, verdict.reading
            log.warning(
                f"{path} was read as if {reading.words}. Otherwise {verdict.given.words}; "
                f"{reading.remedy} to confirm that, or --convention {OURS} to prevent it"
            )
        else:
            log.warning(f"{path}: {verdict.message(_OF_TONES)}")
    if verdict := verdict_on(case, [mistaken, of_links_left, *SITE], misfit):
        object_to(path, verdict.message(_OF_LINKS), verdict.spoils_all, conventions)
    return case


def _tables(file: ChannelFile) -> list[Table[Case[StoredEpoch]]]:
    return [of_tones.TONES, of_channels.table_for(file.timing)]


def _ranging(site: Site, file: ChannelFile) -> Callable[[StoredEpoch], UeLinks]:
    """Of an epoch's loudest arrays, with our own estimator: a user's is given each look once."""
    # Made when first needed, as merely reading a file ranges nothing.
    rangers = cache(partial(_rangers, site, "default", file.timing, phased=False))

    def links_of(stored: StoredEpoch) -> UeLinks:
        epoch = file.looks_of(stored)[0]
        loudest = sorted((look.channel for look in epoch.looks), key=lambda each: -each.level_db)
        kept = [*dict.fromkeys(channel.ap for channel in loudest)][:MOST_LINKS]
        epoch = epoch._replace(looks=[look for look in epoch.looks if look.channel.ap in kept])
        return range_looks(epoch, rangers(), site.signal.carrier_hz)

    return links_of


def _rangers(site: Site, method: MethodChoice, timing: Timing, phased: bool) -> dict[str, Ranger]:
    estimator_for = check_has_channels(method, site)
    return {
        array.ap.id: Ranger(
            estimator_for(site),
            site.model,
            timing != "none",
            # In a file, the phases of a stripe's arrays may be known against each other.
            phased and (array.on_stripe or reports_gains(site, array.ap)),
        )
        for array in arrays_of(site)
    }
