"""How far the links of an epoch are from meeting in one place.

Each epoch gets the pose with the least sum of absolute errors, which a few echoes cannot move far.
No sigma is trusted and no track is kept, so that wrong data cannot be explained away.
"""

import math
from collections.abc import Sequence
from statistics import geometric_mean
from typing import NamedTuple

import numpy as np

from rfloc.base.units import BoolArray, FloatArray
from rfloc.conventions.sample import Sample
from rfloc.conventions.trial import VAGUE, Misfit
from rfloc.inference.search import REACH_M
from rfloc.model.geometry import COSINES, RANGE

CELLS, SHRINK, LAST_STEP_M = 150, 0.55, 0.004  # of the search for a pose
MARGIN_M = 1.0  # for a UE a little off the floor
# The errors of ranges and of cosines. Beyond these, fixes are not worth having.
USELESS = np.array([1.5, 0.25])
USELESS_SHARE, USELESS_SIGMAS = 0.2, 2.0  # unless the ranges are long, or say so themselves
CLOSE = 0.2  # of those: less is not looked into
LEAST = np.array([0.02, 0.005])  # smaller errors are no evidence, as no site is measured so well
GOOD_SHARE = 0.75  # of an epoch's links, and of an AP's epochs; the rest may be echoes
PLACE_M = 1.0  # epochs within it share their errors

_KINDS = slice(RANGE, RANGE + 1), COSINES
_PATTERN = np.linspace(-2, 2, 5), np.linspace(-2, 2, 5), np.linspace(-1, 1, 3)


class _Judged(NamedTuple):
    """One kind of measurement: its usual error, that of each AP, and what those amount to."""

    error: float
    by_ap: FloatArray
    unexplained: float
    fits: bool
    is_close: bool


def misfit_of(sample: Sample, stretches: Sequence[float]) -> Misfit:
    """Sizes are in the source's own units, or shrinking the data would pass for a better fit.

    Args:
        stretches: By which the ranges, and the cosines, have been multiplied since.
    """
    counts = sample.measured.sum(axis=(0, 2))
    unknowns = 2 + (np.ptp(sample.heights_m, axis=1) > 0)
    unknowns += sample.free_offset & sample.measured[RANGE].any(axis=1)
    if not (kept := counts > unknowns).any():
        return Misfit(math.inf, 0, True, True, "")
    sample, counts, spare = _only(sample, kept), counts[kept], (counts - unknowns)[kept]
    poses_m = _best_poses_m(sample)
    errors, distances_m = _errors_at(sample, poses_m[..., None])
    # The fit has hidden as many errors as there are unknowns.
    errors = np.where(sample.measured, np.abs(errors[..., 0]), np.nan) * (counts / spare)[:, None]
    limits = np.maximum(USELESS, USELESS_SIGMAS * sample.sigmas)
    usual_m = np.median(distances_m[sample.measured.any(axis=0)])
    limits[RANGE] = max(limits[RANGE], USELESS_SHARE * usual_m)
    good = np.maximum(GOOD_SHARE, (counts - spare + 1) / counts)
    kinds = {
        kind: _judged(sample, kind, np.fmax.reduce(errors[quantities]), limits[kind], good)
        for kind, quantities in enumerate(_KINDS)
        if sample.measured[quantities].any()
    }
    size, parts = 1.0, np.ones(len(sample.ids))
    for kind, each in kinds.items():
        # Errors cannot grow past all bounds, so values that make no sense gain nothing by it.
        stretch = stretches[kind] if each.unexplained < VAGUE else min(stretches[kind], 1.0)
        size *= each.error / (stretch * USELESS[kind])
        parts *= np.nan_to_num(each.by_ap / stretch, nan=1.0)
    cell_m = max(PLACE_M, 3 * kinds[RANGE].error if RANGE in kinds else 0.0)
    places = len(np.unique(np.rint((poses_m[:2].T - poses_m[:2, 0]) / cell_m), axis=0))
    return Misfit(
        float(size),
        places * float(spare.mean()),
        all(each.fits for each in kinds.values()),
        all(each.is_close for each in kinds.values()),
        _words({kind: each.error for kind, each in kinds.items()}),
        dict(zip(sample.ids, parts.tolist(), strict=True)),
        geometric_mean(each.unexplained for each in kinds.values()),
    )


def _judged(
    sample: Sample, kind: int, errors: FloatArray, limit: float, good: FloatArray
) -> _Judged:
    """For errors (epoch, link), of which a `good` share (epoch) should be within the limit."""
    error = _usual(_least_of(errors, 1.0), LEAST[kind])
    unexplained = error / _usual(_spreads(sample, kind), LEAST[kind])
    own = np.where(sample.aps == np.arange(len(sample.ids))[:, None, None], errors, np.nan)
    by_ap = np.maximum(_least_of(own.reshape(len(own), -1), GOOD_SHARE), LEAST[kind])
    fits = _usual(_least_of(errors, good), 0.0) < limit
    is_close = max(error, float(np.nanmax(by_ap)) / 2) < CLOSE * limit and unexplained < CLOSE
    return _Judged(error, by_ap, unexplained, bool(fits), bool(is_close))


def _best_poses_m(sample: Sample) -> FloatArray:
    """Shape (xyz, epoch): the best of a grid over the floor, and then of ever finer ones."""
    aps_m, heard = sample.places_m[:2, sample.aps], sample.measured.any(axis=0)
    floor_m = (sample.floor_m + np.array([-MARGIN_M, MARGIN_M])).T[..., None]
    low_m = np.clip(aps_m.min(axis=2, where=heard, initial=np.inf) - REACH_M, *floor_m)
    high_m = np.clip(aps_m.max(axis=2, where=heard, initial=-np.inf) + REACH_M, *floor_m)
    low_m, high_m = map(np.vstack, zip((low_m, high_m), sample.heights_m.T, strict=True))
    sides_m = np.abs(high_m - low_m).max(axis=1) + 1e-9
    cells = np.ceil(np.sqrt(CELLS * sides_m[:2] / sides_m[1::-1])).clip(2, CELLS).astype(int)
    free = 2 + int(sides_m[2] > LAST_STEP_M)
    cells = np.append(cells, 3 if free == 3 else 1)
    poses_m, steps_m = (low_m + high_m) / 2, (high_m - low_m) / cells[:, None]
    grid = _grid([np.arange(count) - (count - 1) / 2 for count in cells])
    pattern = _grid([*_PATTERN[:free], np.zeros(1)][:3])
    while True:
        tried_m = poses_m[..., None] + steps_m[..., None] * grid[:, None]
        tried_m = tried_m.clip(low_m[..., None], high_m[..., None])
        best = _losses(sample, _errors_at(sample, tried_m)[0]).sum(axis=1).argmin(axis=1)
        poses_m = tried_m[:, np.arange(len(best)), best]
        if steps_m.max() < LAST_STEP_M:
            return np.asarray(poses_m)
        grid, steps_m = pattern, steps_m * SHRINK


def range_errors_m(sample: Sample, fitted_to: Sample) -> FloatArray:
    """Shape (epoch, link), at the poses that suit another view of the same epochs."""
    return np.asarray(_errors_at(sample, _best_poses_m(fitted_to)[..., None])[0][RANGE, ..., 0])


def _errors_at(sample: Sample, poses_m: FloatArray) -> tuple[FloatArray, FloatArray]:
    """For poses (xyz, epoch, pose): the errors (quantity, epoch, link, pose) of each link's nearest
    peak, and the distances (epoch, link, pose)."""
    towards_m = poses_m[:, :, None] - sample.places_m[:, sample.aps, None]
    distances_m = np.sqrt((towards_m * towards_m).sum(axis=0) + 1e-12)
    cosines = (sample.axes[:, :, sample.aps, None] * towards_m).sum(axis=1) / distances_m
    errors = sample.values[..., None] - np.concatenate([distances_m[None], cosines])[:, None]
    if sample.free_offset:
        ranged = sample.measured[RANGE]
        rising = np.sort(np.where(ranged[..., None], errors[RANGE, 0], np.inf), axis=1)
        medians = rising[np.arange(len(rising)), (ranged.sum(axis=1) - 1) // 2]
        errors[RANGE] -= np.nan_to_num(medians, posinf=0.0)[:, None]
    nearest, *rivals = errors.swapaxes(0, 1)
    for rival in rivals:
        nearest = np.where(_losses(sample, rival) < _losses(sample, nearest), rival, nearest)
    return nearest, distances_m


def _losses(sample: Sample, errors: FloatArray) -> FloatArray:
    """Shape (epoch, link, pose)."""
    weights = sample.measured / USELESS.take(range(len(errors)), mode="clip")[:, None, None]
    return np.asarray((np.abs(errors) * weights[..., None]).sum(axis=0))


def _spreads(sample: Sample, kind: int) -> FloatArray:
    """Of each epoch's ranges about their median, or of all cosines about theirs."""
    rows = np.where(sample.measured[kind], sample.values[kind, 0], np.nan)
    rows = rows.reshape(1, -1) if kind else rows
    medians = np.sort(rows)[np.arange(len(rows)), np.isfinite(rows).sum(axis=1) // 2]
    return _least_of(np.abs(rows - medians[:, None]), 1.0)


def _least_of(rows: FloatArray, share: float | FloatArray) -> FloatArray:
    """The mean of so large a share of each row's values, the least ones. NaN is no value."""
    counts = np.ceil(share * np.isfinite(rows).sum(axis=1) - 1e-9)
    kept = np.arange(rows.shape[1]) < counts[:, None]
    return np.asarray(np.sort(rows).sum(axis=1, where=kept) / np.where(counts, counts, np.nan))


def _usual(values: FloatArray, least: float) -> float:
    return max(float(np.median(values[np.isfinite(values)])), least)


def _grid(sides: Sequence[FloatArray]) -> FloatArray:
    return np.stack(np.meshgrid(*sides)).reshape(3, -1)


def _only(sample: Sample, epochs: BoolArray) -> Sample:
    return sample._replace(
        heights_m=sample.heights_m[epochs],
        aps=sample.aps[epochs],
        measured=sample.measured[:, epochs],
        values=sample.values[:, :, epochs],
    )


def _words(errors: dict[int, float]) -> str:
    by = {
        "angles" if kind else "ranges": f"{math.degrees(math.asin(min(error, 1))):.1f} degrees"
        if kind
        else f"{error:.1f} m"
        for kind, error in errors.items()
    }
    return (
        f"its {' and '.join(by)} do not fit the site: at each epoch's best place they are "
        f"typically {' and '.join(by.values())} off"
    )
