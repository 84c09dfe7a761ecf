"""Divide an AP's antennas into arrays: those that hang close enough to see the same paths.

Most APs are one array. A radio stripe is several, often of one antenna each. Each array is
calibrated and ranged by itself, and has a link of its own, as an AP in its place would.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import combinations
from typing import NamedTuple, TypeVar

from msgspec.structs import replace

from rfloc.site.schema import Ap, Site
from rfloc.site.section import Point

GAP_M = 0.5  # antennas that are further apart are in different arrays
WIDEST_SPARSE_M = 1.0  # a wider array is divided wherever a gap is over a wavelength
WIDEST_M = 4.0  # and a wider one still into single antennas

T = TypeVar("T")


class Array(NamedTuple):
    """Some of an AP's antennas.

    Attributes:
        ap: An AP with these antennas alone. On a stripe its id is like "ap0/2", where 2 is the
            number of its first antenna.
        radio: The id of the whole AP.
        antennas: Their numbers on that.
    """

    ap: Ap
    radio: str
    antennas: tuple[int, ...]

    @property
    def on_stripe(self) -> bool:
        return self.ap.id != self.radio

    def own(self, values: Sequence[T]) -> tuple[T, ...]:
        """Its share of values that are given for each antenna of the whole AP."""
        return tuple(values[antenna] for antenna in self.antennas)


def array_id(ap: str, antenna: int | None) -> str:
    """Of the array that starts at this antenna, or of the whole AP."""
    return ap if antenna is None else f"{ap}/{antenna}"


def array_ids(site: Site) -> dict[str, dict[int | None, str]]:
    """By AP, and by a report's `antenna`. An older AP reports a stripe as a whole."""
    ids: dict[str, dict[int | None, str]] = {ap.id: {None: ap.id} for ap in site.aps}
    for array in arrays_of(site):
        if array.on_stripe:
            ids[array.radio][array.antennas[0]] = array.ap.id
    return ids


def arrays_of(site: Site, ap: Ap | None = None) -> tuple[Array, ...]:
    """Of one AP, or of all."""
    aps = [ap] if ap else site.aps
    return tuple(array for each in aps for array in _arrays(each, site.signal.wavelength_m))


def by_array(site: Site) -> Site:
    """The site with each array as an AP."""
    return replace(site, aps=tuple(array.ap for array in arrays_of(site)))


def with_arrays(site: Site) -> Site:
    """The site with its stripes' arrays as further APs: all that a link may name."""
    return replace(site, aps=(*site.aps, *(each.ap for each in arrays_of(site) if each.on_stripe)))


def is_stripe(site: Site, ap: Ap) -> bool:
    return len(arrays_of(site, ap)) > 1


@lru_cache(maxsize=2048)
def _arrays(ap: Ap, wavelength_m: float) -> tuple[Array, ...]:
    places_m, groups = ap.antennas_m(wavelength_m), [tuple(range(ap.antennas))]
    gaps_m = max(GAP_M, wavelength_m), wavelength_m, 0.0
    for widest_m, gap_m in zip((0.0, WIDEST_SPARSE_M, WIDEST_M), gaps_m, strict=True):
        groups = [part for group in groups for part in _divided(group, places_m, widest_m, gap_m)]
    if len(groups) == 1:
        return (Array(ap, ap.id, groups[0]),)
    return tuple(_array(ap, group, places_m) for group in sorted(groups))


def _divided(
    group: tuple[int, ...], places_m: Sequence[Point], widest_m: float, gap_m: float
) -> list[tuple[int, ...]]:
    """At every wider gap, if the group is too wide."""
    apart_m = {(a, b): math.dist(places_m[a], places_m[b]) for a, b in combinations(group, 2)}
    if max(apart_m.values(), default=0.0) <= widest_m:
        return [group]
    joined = {antenna: {antenna} for antenna in group}
    for (one, other), distance_m in apart_m.items():
        if distance_m <= gap_m:
            both = joined[one] | joined[other]
            joined |= dict.fromkeys(both, both)
    return list({tuple(sorted(part)) for part in joined.values()})


def _array(ap: Ap, group: tuple[int, ...], places_m: Sequence[Point]) -> Array:
    array = Array(ap, ap.id, group)
    own_m = array.own(places_m)
    x, y, z = (sum(along) / len(group) for along in zip(*own_m, strict=True))
    facings_deg = ap.facings_deg and array.own(ap.facings_deg)
    alone = replace(
        ap,
        id=array_id(ap.id, group[0]),
        position_m=(ap.position_m[0] + x, ap.position_m[1] + y, ap.position_m[2] + z),
        facing_deg=facings_deg[0] if facings_deg else ap.facing_deg,
        antennas=len(group),
        spacing_m=None,
        elements_m=tuple((a - x, b - y, c - z) for a, b, c in own_m) if group[1:] else None,
        facings_deg=facings_deg,
        cables_m=ap.cables_m and array.own(ap.cables_m),
    )
    return array._replace(ap=alone)
