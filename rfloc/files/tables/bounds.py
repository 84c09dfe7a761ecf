"""Take out of a log the ranges and angles that no UE on the site can have."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping

from rfloc.base.text import some
from rfloc.files.tables.rounds import Row
from rfloc.site.schema import Site

SLACK_M = 3.0  # for a radio's bias, an echo, and a UE a little off the floor or at another height
MOST_APS = 12  # that a range with a common offset is compared with
MAX_COSINE = 1.2  # noise takes an estimate a little past 1


class Bounds:
    """The ranges that a UE on the site's floor can have."""

    def __init__(self, site: Site) -> None:
        self._shared = site.clock.mode == "shared"
        self._aps_m = {ap.id: ap.position_m for ap in site.aps}
        heights_m = [height_m for ue in site.ues for height_m in ue.heights_m]
        corners_m = [(*xy_m, z_m) for xy_m in site.area.corners_m for z_m in set(heights_m)]
        self._limits_m = {
            ap.id: (
                max(site.area.outside_m(*ap.position_m[:2]) - SLACK_M, 0.0),
                max(math.dist(ap.position_m, corner_m) for corner_m in corners_m) + SLACK_M,
            )
            for ap in site.aps
        }

    def impossible(self, ranges_m: Mapping[str, float]) -> list[str]:
        """The APs whose ranges of one epoch cannot be right."""
        if self._shared:
            limits_m = self._limits_m
            return [ap for ap, r in ranges_m.items() if not limits_m[ap][0] < r < limits_m[ap][1]]
        # Whatever their common offset, two ranges differ by no more than their APs are apart.
        by_range = sorted(ranges_m, key=ranges_m.__getitem__)
        middle = max(len(by_range) - MOST_APS, 0) // 2
        peers = by_range[middle : middle + MOST_APS]
        return [
            ap
            for ap, range_m in ranges_m.items()
            if sum(
                abs(range_m - ranges_m[peer]) - math.dist(self._aps_m[ap], self._aps_m[peer])
                > SLACK_M
                for peer in peers
            )
            > (len(peers) - 1) / 2
        ]


class Sieve:
    """Takes out of an epoch what is impossible on the site, and counts it."""

    def __init__(self, site: Site) -> None:
        self._bounds, self._aps = Bounds(site), [ap.id for ap in site.aps]
        self._left_out = {"ranges": Counter[str](), "cosines": Counter[str]()}
        self._first: dict[str, str] = {}
        self._count = 0

    def sift(self, rows: list[Row]) -> list[Row]:
        self._count += len(rows)
        ranges_m = {self._aps[row.ap]: row.measured.range_m for row in rows}
        wrong = self._bounds.impossible({ap: r for ap, r in ranges_m.items() if not math.isnan(r)})
        kept = []
        for time_s, index, link in rows:
            if (ap := self._aps[index]) in wrong:
                self._note("ranges", ap, f"{link.range_m:g} m at {time_s:.3f} s")
                link = link._replace(range_m=math.nan)
            if abs(link.cosine) > MAX_COSINE:
                self._note("cosines", ap, f"{link.cosine:g} at {time_s:.3f} s")
                link = link._replace(cosine=math.nan)
            if not (math.isnan(link.range_m) and math.isnan(link.cosine)):
                kept.append(Row(time_s, index, link))
        return kept

    @property
    def left_out_share(self) -> float:
        """Of the ranges."""
        return self._left_out["ranges"].total() / max(self._count, 1)

    def faults(self) -> Iterator[str]:
        causes = {
            "ranges": "are impossible for a UE within the site's [area]",
            "cosines": "are not within -1 to 1 (an angle belongs under angle_deg)",
        }
        for kind, first in self._first.items():
            counts = self._left_out[kind]
            yield (
                f"{counts.total()} of {self._count} {kind} {causes[kind]}, and are left out: "
                f"{some([f'{count} of {ap}' for ap, count in counts.most_common()])}. "
                f"The first is {first}"
            )

    def _note(self, kind: str, ap: str, value: str) -> None:
        self._left_out[kind][ap] += 1
        self._first.setdefault(kind, value)
