"""Hold logged ranges against the site: each by itself, and the log as a whole."""

import math
import statistics
from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from rfloc.base.text import quoted
from rfloc.base.units import FloatArray
from rfloc.files.tables.units import NAMES, PER_STANDARD
from rfloc.site.schema import Site

SLACK_M = 3.0  # for a radio's bias, an echo, and a UE a little off the floor or at another height
MOST_APS = 12  # of one epoch, in the fit of a whole log
GRID_POINTS, ZOOMS = 21, 3
GOOD_SHARE = 0.75  # of an epoch's ranges; the rest may be echoes
# Ranges that miss one place by so much, and by this share of their length, are looked into.
DOUBTED_M, DOUBTED_SHARE = 0.2, 0.04
USELESS_M, USELESS_SHARE = 1.0, 0.15  # and are reported, even if nothing explains them
CLEARLY_BETTER = 4.0  # how many times better an explanation must fit to be named
SWAP_EPOCHS = 7  # on which every pair of APs is tried exchanged
_ROUND_TRIP = 2.0
_NONE_POSITIVE = (
    "its ranges are all 0 or less. Check that the column holds distances and not signal levels, "
    'or set clock.mode = "aps" if they have a common offset'
)


class Doubt(NamedTuple):
    """What is wrong with a log as a whole. It is `certain` if one cause clearly explains it."""

    message: str
    certain: bool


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


def doubt_about(
    site: Site, epochs: Sequence[tuple[str, Mapping[str, float]]], unit: str
) -> Doubt | None:
    """Check that the ranges of an epoch meet in one place, and if not, look for the cause.

    Args:
        epochs: A sample of the log: each epoch's UE, and its ranges by AP.
        unit: What the ranges were taken to be written in.
    """
    shared, bounds = site.clock.mode == "shared", Bounds(site)
    if shared:  # radios log 0 or -1 for no answer
        answered = [(ue, {ap: r for ap, r in each.items() if r > 0}) for ue, each in epochs]
        if any(each for _, each in epochs) and not any(each for _, each in answered):
            return Doubt(_NONE_POSITIVE, True)
        epochs = answered
    fits = [_Fit(site, ue, ranges_m) for ue, ranges_m in epochs if len(ranges_m) > 2 - shared]
    count = sum(len(ranges_m) for _, ranges_m in epochs)
    impossible = sum(len(bounds.impossible(ranges_m)) for _, ranges_m in epochs) > count / 2

    def misfit_m(factor: float, offset: bool) -> float:
        return statistics.median([fit.misfit_m(factor, offset) for fit in fits] or [0.0])

    as_given_m = misfit_m(1.0, not shared)
    usual_m = statistics.median([fit.usual_m for fit in fits] or [0.0])
    doubted_m = max(DOUBTED_M, DOUBTED_SHARE * usual_m)
    if not impossible and as_given_m < doubted_m:
        return _exchanged(fits, not shared, doubted_m)
    causes = _causes(unit)
    scaled_m, factor = min((misfit_m(factor, not shared), factor) for factor in causes)
    spare = all(len(fit.ranges_m) > 3 for fit in fits)  # else an offset fits nearly anything
    offset_m = misfit_m(1.0, True) if shared and (spare or impossible) else math.inf
    fault = "its ranges do not fit the site" + (
        f": those of an epoch miss one place by {as_given_m:.1f} m" if fits else ""
    )
    if CLEARLY_BETTER * scaled_m < as_given_m and not (
        spare and CLEARLY_BETTER * offset_m < scaled_m
    ):
        return Doubt(f"{fault}. {causes[factor]}", True)
    if CLEARLY_BETTER * offset_m < as_given_m:
        remedy = 'subtract it, or set clock.mode = "aps" to have it fitted'
        return Doubt(f"{fault}. They seem to have a common offset: {remedy}", impossible)
    if not impossible and (doubt := _exchanged(fits, not shared, doubted_m)):
        return doubt
    if impossible or as_given_m > max(USELESS_M, USELESS_SHARE * usual_m):
        remedy = f"Check that they are in {NAMES[unit]}, and the APs' ids and positions, and [area]"
        return Doubt(f"{fault}. {remedy}", impossible)
    return None


def _exchanged(fits: Sequence["_Fit"], offset: bool, doubted_m: float) -> Doubt | None:
    """Two APs under each other's ids. The better ranges may still meet, so all are counted."""
    fits = [fit for fit in fits if len(fit.aps) > 3 + offset]
    if not (fits := fits[:: math.ceil(len(fits) / SWAP_EPOCHS) or 1]):
        return None

    def misfit_m(pair: Sequence[str]) -> float:
        return statistics.median(fit.misfit_m(1.0, offset, 1.0, pair) for fit in fits)

    if (as_given_m := misfit_m(())) < doubted_m:
        return None
    aps = max((fit.aps for fit in fits), key=len)
    best_m, pair = min((misfit_m(pair), pair) for pair in combinations(aps, 2))
    if CLEARLY_BETTER * best_m > as_given_m:
        return None
    return Doubt(
        f"its ranges fit the site far better with {' and '.join(map(quoted, pair))} exchanged; "
        "check those APs' ids and positions",
        False,
    )


def _causes(unit: str) -> dict[float, str]:
    """By how many times too long ranges are, the mistake that makes them so."""
    per_m, causes = PER_STANDARD["m"], {}
    for other in ("ft", "cm", "mm"):
        causes[round(1 / per_m[other], 9)] = (
            f"They would fit if the site file were in {NAMES[other]}: give its positions in metres"
        )
    for other in ("m", "ft", "in", "dm", "cm", "mm"):
        if other != unit:
            causes[round(per_m[other] / per_m[unit], 9)] = (
                f"They were read as {NAMES[unit]}, and would fit as {NAMES[other]}: if that is "
                f"their unit, give --column range_{other}"
            )
    causes[_ROUND_TRIP] = "They are twice too long, as round trips are: halve them"
    causes[1 / _ROUND_TRIP] = "They are half as long as they should be: double them"
    return causes


class _Fit:
    """One epoch's ranges, and a coarse search for the place where they meet."""

    def __init__(self, site: Site, ue: str, ranges_m: Mapping[str, float]) -> None:
        self.aps = aps = list(ranges_m)[:: math.ceil(len(ranges_m) / MOST_APS)]
        self.ranges_m = np.array([ranges_m[ap] for ap in aps])
        self._aps_m = np.array([site.ap(ap).position_m for ap in aps])
        self._heights_m = np.unique(np.linspace(*site.ue(ue).heights_m, 3))
        spans_m = np.array([site.area.x_m, site.area.y_m])
        self._centre_m, self._half_m = spans_m.mean(axis=1), np.ptp(spans_m, axis=1) / 2 + SLACK_M
        self.usual_m = float(np.median(self._distances_m(self._centre_m[None])))

    def misfit_m(
        self, factor: float, offset: bool, share: float = GOOD_SHARE, exchanged: Sequence[str] = ()
    ) -> float:
        """How far the best `share` of the ranges is from `factor` times the distances, at best."""
        kept = max(math.ceil(share * len(self.ranges_m)), 3 + offset)
        ranges_m = self.ranges_m.copy()
        pair = [self.aps.index(ap) for ap in exchanged if ap in self.aps]
        ranges_m[pair] = ranges_m[pair[::-1]]
        steps = np.linspace(-1, 1, GRID_POINTS)
        grid = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
        centre_m, half_m, best_m = self._centre_m, self._half_m, math.inf
        for _ in range(ZOOMS):
            places_m = centre_m + grid * half_m
            errors_m = ranges_m - factor * self._distances_m(places_m)
            if offset:
                errors_m -= np.median(errors_m, axis=-1, keepdims=True)
            misfits_m = np.sort(np.abs(errors_m))[..., :kept].mean(axis=-1).min(axis=0)
            centre_m, best_m = places_m[misfits_m.argmin()], float(misfits_m.min())
            half_m = half_m * 4 / GRID_POINTS
        return best_m

    def _distances_m(self, places_m: FloatArray) -> FloatArray:
        """Shape (height, place, AP)."""
        level_m2 = np.sum((places_m[:, None] - self._aps_m[:, :2]) ** 2, axis=-1)
        rises_m = self._heights_m[:, None, None] - self._aps_m[:, 2]
        return np.asarray(np.sqrt(level_m2 + rises_m**2))
