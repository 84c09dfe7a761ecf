"""Name a stripe's dead or swapped cables: the antenna that a UE passes should hear it best."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence

from rfloc.records.fix import Fix
from rfloc.records.link import Link
from rfloc.records.report import Trouble
from rfloc.site.arrays import Array, arrays_of, is_stripe
from rfloc.site.schema import Site
from rfloc.site.section import Point

NEARER = 0.7  # a UE passes an array while it is so much nearer than the stripe's next
STEP_M = 0.25  # of a UE's way for each vote: one that stands may be in its own shadow
VOTES = 8  # running, that name a cable


class CableWatch:
    """Give it each fix, with the links that it came from.

    Attributes:
        troubles: By AP.
        swapped: The arrays whose links come from another's place.
    """

    def __init__(self, site: Site) -> None:
        self._stripes = {ap.id: arrays_of(site, ap) for ap in site.aps if is_stripe(site, ap)}
        self._radios = {each.ap.id: ap for ap, arrays in self._stripes.items() for each in arrays}
        self._voted_m: dict[str, tuple[float, float]] = {}  # by UE
        self._votes: dict[str, list[str]] = defaultdict(list)  # by array passed, the loudest
        self.troubles: dict[str, Trouble] = {}
        self.swapped: set[str] = set()

    def observe(self, fix: Fix, links: Sequence[Link]) -> None:
        place_m = fix.x_m, fix.y_m
        if (
            not self._stripes
            or math.dist(place_m, self._voted_m.get(fix.ue, (math.inf, 0))) < STEP_M
        ):
            return
        self._voted_m[fix.ue] = place_m
        rising = sorted(links, key=lambda link: (link.amplitude, link.report.snr_db))
        loudest = {self._radios[link.ap]: link.ap for link in rising if link.ap in self._radios}
        for ap, heard in loudest.items():
            if passed := _passed((*place_m, fix.z_m), self._stripes[ap]):
                self._votes[passed] = [*self._votes[passed], heard][-VOTES:]
                self._judge(ap)

    def _judge(self, ap: str) -> None:
        arrays = {each.ap.id: each for each in self._stripes[ap]}
        instead = {
            id: Counter(votes).most_common(1)[0][0]
            for id in arrays
            if len(votes := self._votes[id]) == VOTES and id not in votes
        }
        swapped = [id for id, other in instead.items() if instead.get(other) == id]
        self.swapped = self.swapped - arrays.keys() | {*swapped}
        self.troubles.pop(ap, None)
        if swapped:
            self.troubles[ap] = swap_trouble(arrays[swapped[0]], arrays[instead[swapped[0]]])
        elif instead:
            self.troubles[ap] = _dead(arrays[next(iter(instead))])


def _passed(place_m: Point, arrays: Sequence[Array]) -> str | None:
    """The array that a place lies before, within a quarter of the way to the next."""
    near, other, *_ = sorted((a.ap for a in arrays), key=lambda a: math.dist(place_m, a.position_m))
    near_m, other_m = (math.dist(place_m, each.position_m) for each in (near, other))
    gap_m = math.dist(near.position_m, other.position_m)
    along_m = (near_m**2 + gap_m**2 - other_m**2) / (2 * gap_m + 1e-9)
    return near.id if abs(along_m) < gap_m / 4 and near_m < NEARER * other_m else None


def swap_trouble(one: Array, other: Array) -> Trouble:
    return Trouble(
        f"its antennas {one.antennas[0]} and {other.antennas[0]} each hear a UE that is at the "
        "other, so both are left out",
        "swap their cables at the radio, and calibrate again if that was done with them swapped",
    )


def _dead(array: Array) -> Trouble:
    x_m, y_m, _ = array.ap.position_m
    return Trouble(
        f"its antenna {array.antennas[0]}, at x = {x_m:.1f}, y = {y_m:.1f}, hears a UE beside it "
        "less than another antenna does",
        "check that its cable is whole and in the right socket, and which way it faces",
    )
