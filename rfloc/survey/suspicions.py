"""Which mistakes a site file may hold, and what a walk or a survey says of each."""

from collections.abc import Collection, Iterator, Mapping, Sequence

from msgspec.structs import replace

from rfloc.calibration.parameters import ApCalibration
from rfloc.inference.mistakes import Finding, Suspicion, Verdict, verdict_on
from rfloc.model.geometry import X, Y, Z
from rfloc.model.installation import TURN
from rfloc.site.arrays import arrays_of
from rfloc.site.schema import Ap, Site
from rfloc.survey.observed import Leg, observed_of

MOST_ARRAYS = 48  # in one fit, whose cost grows with their cube; a larger site goes in parts
SUSPECTED = 0.5  # the chance of a mistake in an array whose beacons' channels have changed


def site_verdict(
    site: Site, aps: Mapping[str, ApCalibration], legs: Sequence[Leg], suspects: Collection[str]
) -> Verdict:
    """Its arrays are numbered as in `arrays_of`. `aps` are those that the legs were ranged with."""
    verdict, first = Verdict([], []), 0
    for part in _parts(site):
        ids = {array.ap.id for array in arrays_of(part)}
        if near := [part_leg for leg in legs if (part_leg := leg.near(ids)).heard]:
            suspicions = _suspicions(part, suspects, is_whole=part.aps == site.aps)
            own = verdict_on(*observed_of(part, aps, near), suspicions, site.model)
            for findings, more in zip(verdict, own, strict=True):
                findings += (_renumbered(each, first) for each in more)
        first += len(arrays_of(part))
    return verdict


def _parts(site: Site) -> Iterator[Site]:
    """Of about equal size, in the site file's order."""
    total, before, parts = len(arrays_of(site)), 0, dict[int, list[Ap]]()
    for ap in site.aps:
        parts.setdefault(before * -(-total // MOST_ARRAYS) // total, []).append(ap)
        before += len(arrays_of(site, ap))
    return (replace(site, aps=tuple(aps)) for aps in parts.values())


def _suspicions(site: Site, suspects: Collection[str], is_whole: bool) -> list[Suspicion]:
    """Of each array, of each stripe as a whole, and of all APs together."""
    arrays, suspicions = arrays_of(site), []
    groups: list[tuple[int, ...]] = [(number,) for number in range(len(arrays))]
    groups += [tuple(n for n, each in enumerate(arrays) if each.radio == ap.id) for ap in site.aps]
    groups += [tuple(range(len(arrays)))] * is_whole
    for group in dict.fromkeys(groups):
        own = [arrays[number].ap for number in group]
        kinds: list[tuple[int, ...]] = [(X, Y)]
        kinds += [(Z,)] * (len(own) < len(arrays))
        kinds += [(TURN,)] * (len(own) == 1 and own[0].antennas > 1)
        chance = SUSPECTED if all(ap.id in suspects for ap in own) else site.model.mistake_chance
        suspicions += [Suspicion(group, kind, chance) for kind in kinds]
    return suspicions


def _renumbered(finding: Finding, first: int) -> Finding:
    suspicion, *rivals = (
        each._replace(arrays=tuple(first + number for number in each.arrays))
        for each in (finding.suspicion, *finding.rivals)
    )
    return finding._replace(suspicion=suspicion, rivals=tuple(rivals))
