"""How well a truth fits the fixes, or where there are none, the floor and the UEs' heights."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from rfloc.base.text import folded
from rfloc.base.units import ComplexArray, FloatArray, IntArray
from rfloc.conventions.trial import Misfit
from rfloc.files.tables.positions import TruthRow, TruthRows
from rfloc.records.fix import Fix
from rfloc.site.schema import Site

SAMPLED = 300  # fixes or rows, by which a truth is judged
SAME_EPOCH_S = 0.05  # a fix further than this from a row is not of its epoch
BRIDGED_S = 0.25  # a walk is as good as straight over this time
SLOWEST_TRACK_S = 1.05  # rows further apart are points, with no known route between them
LEAST_PAIRS = 5  # fewer may meet by chance, unless the tables are as short
EXACT_M = 0.01  # no truth is better, so smaller errors prove nothing
POOR_M = 2.0  # poor fixes are so far off,
POOR_SHARE = 0.2  # or by this share of the floor's diagonal, as uncalibrated radios are,
POOR_SIGMAS = 3.0  # or by so many times their own scatter or stated error
PLACE_M = 1.0  # errors stay alike over this distance. A UE that spreads less stands
BIAS_M, STANDING_BIAS_M = 0.05, 0.3  # which good fixes may have, over a walk and at one place
OUTSIDE_M = 1.0  # a row that is further from the floor is not on it
ON_FLOOR_M = 0.1  # the misfit of rows that are all on it, which no convention can better
HEIGHT_SLACK_M = 0.75  # between a UE's height_m and how it is carried
NO_OVERLAP = 1e3  # the size of the misfit where no fix has truth


class Track(NamedTuple):
    """One UE's fixes, in time order, with each place as x + iy.

    Attributes:
        rows: Where that UE's rows stand in the truth, in time order.
    """

    rows: IntArray
    times_s: FloatArray
    places_m: ComplexArray


@dataclass(frozen=True, eq=False)
class Truth:
    """A truth, with all that it is held against.

    Attributes:
        places_m: Shape (row, xyz).
        heights_m: The least and the greatest that the site gives each row's UE, shape (row, 2).
        units: Of length and of time, in which its table was read.
        sigma_m: The horizontal error that the fixes usually state, or 0.
        is_tracked: Whether the fixes come from a tracker, which may lag.
        fitted: In words, how it was moved to fit the fixes.
        is_placed: Whether its origin was fitted, which also hides any bias of the fixes.
    """

    site: Site
    times_s: FloatArray
    places_m: FloatArray
    heights_m: FloatArray
    units: tuple[str, str]
    tracks: Sequence[Track]
    sigma_m: float
    is_tracked: bool
    fitted: tuple[str, ...] = ()
    is_placed: bool = False

    @classmethod
    def of(cls, rows: Sequence[TruthRow], site: Site, fixes: Sequence[Fix]) -> Self:
        heights_m = {folded(ue.id): ue.heights_m for ue in site.ues}
        times_s, ues, *axes_m = zip(*rows, strict=True)
        keys = {ue: folded(ue) for ue in {*ues, *(fix.ue for fix in fixes)}}
        indices, fixes_of = defaultdict[str, list[int]](list), defaultdict[str, list[Fix]](list)
        for index in np.argsort(times_s, kind="stable").tolist():
            indices[keys[ues[index]]].append(index)
        for fix in sorted(fixes, key=lambda fix: fix.time_s):
            fixes_of[keys[fix.ue]].append(fix)
        tracks = [
            Track(
                np.array(indices[ue]),
                np.array([fix.time_s for fix in own], float),
                np.array([complex(fix.x_m, fix.y_m) for fix in own]),
            )
            for ue, own in fixes_of.items()
            if ue in indices
        ]
        stated_m2 = [fix.covariance_m2[0][0] + fix.covariance_m2[1][1] for fix in fixes]
        return cls(
            site,
            np.array(times_s, float),
            np.array(axes_m, float).T,
            np.array([heights_m.get(keys[ue], (math.nan, math.nan)) for ue in ues]),
            (rows.length_unit, rows.time_unit) if isinstance(rows, TruthRows) else ("m", "s"),
            tracks,
            math.sqrt(np.median([each for each in stated_m2 if each > 0] or 0)),
            any(fix.velocity_m_per_s for fix in fixes),
        )

    @cached_property
    def plan_m(self) -> ComplexArray:
        return np.asarray(self.places_m[:, 0] + 1j * self.places_m[:, 1], complex)

    @cached_property
    def sample(self) -> slice:
        return slice(None, None, math.ceil(len(self.times_s) / SAMPLED))

    @cached_property
    def extent_m(self) -> FloatArray:
        """Along x, y and z, without stray rows."""
        low_m, high_m = np.quantile(self.places_m[self.sample], [0.02, 0.98], axis=0)
        return np.asarray(high_m - low_m)

    @cached_property
    def off_height_m(self) -> float:
        """How far the rows usually are from their UE's height; NaN if they have none."""
        z_m, (low_m, high_m) = self.places_m[self.sample, 2], self.heights_m[self.sample].T
        off_m = np.abs(z_m - np.clip(z_m, low_m, high_m))
        return float(np.median(off_m[known])) if (known := np.isfinite(off_m)).any() else math.nan

    def moved(self, plan_m: ComplexArray, words: str) -> Self:
        places_m = np.column_stack([plan_m.real, plan_m.imag, self.places_m[:, 2]])
        return replace(self, places_m=places_m, fitted=(*self.fitted, words), is_placed=True)

    def pairs_m(self, late_s: float | FloatArray = 0.0) -> tuple[ComplexArray, ComplexArray]:
        """Some fixes, shape (fix), and the truth if it were so late, shape (..., fix), or NaN."""
        every = math.ceil(sum(len(track.times_s) for track in self.tracks) / SAMPLED)
        true_m = [
            route.at(np.add.outer(late_s, track.times_s[::every]))
            for track, route in zip(self.tracks, self.routes, strict=True)
        ]
        fixes_m = np.concatenate([track.places_m[::every] for track in self.tracks])
        return fixes_m, np.concatenate(true_m, axis=-1)

    @cached_property
    def routes(self) -> list["Route"]:
        return [Route(self.times_s[track.rows], self.plan_m[track.rows]) for track in self.tracks]


class Route:
    """One UE's rows in time order. Whether they are a motion does not depend on their unit."""

    def __init__(self, times_s: FloatArray, places_m: ComplexArray) -> None:
        self.times_s, self.places_m, steps_s = times_s, places_m, np.diff(times_s)
        self.step_s = usual_step_s(times_s)
        is_motion = len(steps_s) >= LEAST_PAIRS and self.step_s < SLOWEST_TRACK_S
        is_motion = is_motion and np.median(np.abs(np.diff(places_m))) <= spread_m(places_m) / 2
        self._reach_s = max(BRIDGED_S, 1.5 * self.step_s) if is_motion else 0.0

    def at(self, times_s: FloatArray) -> ComplexArray:
        after = np.minimum(self.times_s.searchsorted(times_s), len(self.times_s) - 1)
        before = np.maximum(after - 1, 0)
        since_s, until_s = times_s - self.times_s[before], self.times_s[after] - times_s
        between = (since_s > 0) & (until_s > 0) & (since_s + until_s < self._reach_s)
        share = np.where(
            between, since_s / np.where(between, since_s + until_s, 1), since_s > until_s
        )
        places_m = self.places_m[before] + share * (self.places_m[after] - self.places_m[before])
        known = between | (np.minimum(np.abs(since_s), np.abs(until_s)) <= SAME_EPOCH_S)
        return np.where(known, places_m, np.nan)


def usual_step_s(times_s: FloatArray) -> float:
    steps_s = np.diff(times_s)
    return float(np.median(steps_s[steps_s > 0])) if steps_s.any() else SAME_EPOCH_S


def spread_m(places_m: ComplexArray) -> float:
    return float(np.std(places_m))


def usual_m(errors_m: ComplexArray) -> FloatArray:
    """Along the last axis, the mean size of all but the worst tenth; infinite if all are NaN.

    A median would be blind to a late clock, if the UE stands for half the time.
    """
    sizes_m = np.sort(np.abs(errors_m), axis=-1)
    kept = np.ceil(0.9 * np.isfinite(sizes_m).sum(axis=-1))
    total_m = np.sum(sizes_m, axis=-1, where=np.arange(sizes_m.shape[-1]) < kept[..., None])
    return np.where(kept, np.hypot(total_m / np.maximum(kept, 1), EXACT_M), np.inf)


def turn_and_shift(
    fixes_m: ComplexArray, true_m: ComplexArray, may_turn: bool = True
) -> tuple[ComplexArray, ComplexArray]:
    """With which turn * truth + shift is nearest to the fixes, along the last axis."""
    weights = np.isfinite(true_m).astype(float)
    true_m = np.nan_to_num(true_m)
    for _ in range(3):  # later rounds give stray fixes less weight
        shares = weights / np.maximum(weights.sum(axis=-1, keepdims=True), 1e-300)
        fixed_m, middle_m = (np.sum(shares * m, axis=-1, keepdims=True) for m in (fixes_m, true_m))
        moment = np.sum(
            shares * (fixes_m - fixed_m) * (true_m - middle_m).conj(), -1, keepdims=True
        )
        turn = np.exp(1j * may_turn * np.angle(moment))
        shift_m = fixed_m - turn * middle_m
        errors_m = np.abs(fixes_m - turn * true_m - shift_m)
        scale_m = np.sum(shares * errors_m, axis=-1, keepdims=True) + EXACT_M
        weights = (weights > 0) / np.maximum(errors_m, scale_m)
    return turn, shift_m


def paired_m(truth: Truth) -> tuple[ComplexArray, ComplexArray]:
    """Some fixes and their truth; none if so few have any that it may be chance."""
    fixes_m, true_m = truth.pairs_m()
    known = np.isfinite(true_m)
    known &= known.sum() >= min(LEAST_PAIRS, min(len(fixes_m), len(truth.times_s)) / 10)
    return fixes_m[known], true_m[known]


def misfit_of(truth: Truth) -> Misfit:
    return _against_fixes(truth) if truth.tracks else _against_floor(truth)


def _against_fixes(truth: Truth) -> Misfit:
    fixes_m, true_m = paired_m(truth)
    if not len(fixes_m):
        spans = (
            f"{times_s.min():.3f} to {times_s.max():.3f} s"
            for times_s in (truth.times_s, np.concatenate([t.times_s for t in truth.tracks]))
        )
        words = "the truth's rows, from {}, miss the times of the fixes, from {}".format(*spans)
        return Misfit(NO_OVERLAP, math.inf, False, False, words)
    error_m = float(usual_m(fixes_m - true_m))
    scatter_m = float(np.median(np.abs(np.diff(fixes_m - true_m)))) if len(fixes_m) > 1 else 0.0
    # A truth in a smaller unit scatters too.
    scatter_m = min(scatter_m, spread_m(fixes_m))
    poor_m = POOR_SIGMAS * max(truth.sigma_m, scatter_m / 2)
    fits = error_m < max(POOR_M, POOR_SHARE * truth.site.area.diagonal_m, poor_m)
    words = f"the truth's rows are typically {error_m:.3g} m from the fixes"
    is_close = error_m < 2 * EXACT_M
    if truth.is_placed:  # it must not beat an exact reading by hiding the fixes' bias
        error_m = math.hypot(error_m, STANDING_BIAS_M if spread_m(true_m) < PLACE_M else BIAS_M)
    spare = 2 * _places(fixes_m) - truth.is_placed
    return Misfit(error_m / max(spread_m(fixes_m), PLACE_M), spare, fits, is_close, words)


def _against_floor(truth: Truth) -> Misfit:
    plan_m = truth.plan_m[truth.sample]
    outside_m = np.array([truth.site.area.outside_m(at.real, at.imag) for at in plan_m.tolist()])
    share = float(np.mean(outside_m > OUTSIDE_M))
    high_m = max(np.nan_to_num(truth.off_height_m) - HEIGHT_SLACK_M, 0)
    words = f"{share:.0%} of the truth's rows lie outside the site's [area]"
    if fits := share <= 0.5:
        words = (
            f"the truth's heights are typically {truth.off_height_m:.3g} m from the UE's height_m"
        )
    # Not over the truth's own spread: a unit is tried only if it leaves a walk of a likely size.
    size = (float(outside_m.mean()) + high_m + ON_FLOOR_M) / OUTSIDE_M
    return Misfit(size, 2 * _places(plan_m), fits, fits and not high_m, words)


def _places(plan_m: ComplexArray) -> int:
    return len(np.unique(np.round((plan_m - plan_m[0]) / PLACE_M)))
