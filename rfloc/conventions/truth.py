"""The usual conventions of a truth: its units, its axes, its clock and its origin.

Each kind gives all its conventions, as a user may name any, and says which are worth a trial.
"""

import cmath
import logging
import math
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TypeAlias

import numpy as np

from rfloc.base.errors import RflocError
from rfloc.base.units import ComplexArray
from rfloc.conventions.trial import (
    ALIKE,
    CLEARLY,
    OURS,
    Convention,
    Kind,
    Reading,
    Verdict,
    undone,
    verdict_on,
)
from rfloc.conventions.truth_clock import lateness
from rfloc.conventions.truth_fit import (
    HEIGHT_SLACK_M,
    PLACE_M,
    Truth,
    misfit_of,
    paired_m,
    spread_m,
    turn_and_shift,
    usual_m,
)
from rfloc.files.tables.positions import TruthRow, read_truth, with_heights
from rfloc.files.tables.units import NAMES, PER_STANDARD
from rfloc.records.fix import Fix
from rfloc.site.schema import Site

# By name: what our x, y and z are in theirs, and the words for that.
AXES = {
    "y-up": ("x -z y", "their y axis pointed up, in a right-handed frame as Motive's"),
    "y-up-left-handed": ("x z y", "their y axis pointed up, in a left-handed frame as Unity's"),
    "north-east-down": ("y x -z", "their axes were north, east and down, with x and y swapped"),
    "xy-swapped": ("y x z", "their x and y axes were swapped"),
    "x-negated": ("-x y z", "their x axis had the other sign, as in a mirror"),
    "y-negated": ("x -y z", "their y axis had the other sign, as in a mirror"),
    "z-negated": ("x y -z", "their z axis pointed down"),
}
LENGTH_UNITS = ("m", "ft", "in", "cm", "mm")
FRAME_RATES_HZ = (100, 120, 60, 50, 30, 25, 20, 10, 90, 150, 180, 200, 240, 250, 300, 360)
FITTED = ("clock", "origin", "turn")
LEAST_LATE_S = 0.02  # hosts' stamps differ by so much
LAG_S = 1.0  # no tracker lags by more
LAG_GAIN = 5.0  # undoing the lag of our tracker, on fast turns with poor ranges, gained 3.4
SMOOTHED_M = 0.1  # with smaller errors, it follows too closely to lag
WIDE_M = 1.5  # the spread of a walk of 5 m
LEAST_MOVE_M = 0.3  # a smaller shift may be the fixes' own bias, which must show in their score,
LEAST_SIGMAS = 2.0  # and so may one within this many of their stated errors
LONGER = 10.0  # a truth lasts no more than so many times longer or shorter than its fixes
SMALL_UNIT_M = 0.01  # in such a unit, a point is further off than a shift would put it
M_PER_DEG = 111_320.0  # of latitude

_FRAMES = "frames-at-"

Offers: TypeAlias = Iterator[tuple[Convention[Truth], bool]]

log = logging.getLogger(__name__)


def checked_truth(
    rows: Sequence[TruthRow],
    site: Site,
    conventions: Collection[str] = (),
    fixes: Sequence[Fix] = (),
    *,
    must_fit: bool = False,
) -> Sequence[TruthRow]:
    """The rows with the named conventions undone. Warns if they then do not fit.

    They are held against the fixes, or without any against the floor and the UEs' heights.

    Args:
        must_fit: Refuse rows that are surely in another convention.
    """
    if not rows or {*conventions} == {OURS}:
        return rows
    truth = Truth.of(rows, site, fixes)
    if conventions:
        if not truth.tracks and (fitted := [name for name in FITTED if name in conventions]):
            raise RflocError(
                f"--convention {fitted[0]} is fitted to fixes, and here there are none; "
                "rfloc evaluate tells the amount, by which to mend the truth's table"
            )
        truth = undone(truth, [[partial(_offered, kind, True) for kind in _KINDS]], conventions)
        new = zip(truth.times_s.tolist(), rows, truth.places_m.tolist(), strict=True)
        rows = [TruthRow(time_s, row.ue, *place_m) for time_s, row, place_m in new]
    if truth.fitted:
        log.warning(
            f"the truth was {', and '.join(truth.fitted)}. That was fitted to the fixes, so it "
            "flatters them: any lag or bias of their own is gone from the score"
        )
    if OURS not in conventions and (verdict := _verdict(truth, conventions)):
        fault = verdict.message("check that the truth is of this site and this run")
        if must_fit and verdict.is_sure:
            raise RflocError(f"{fault}. To use them all the same, give --convention {OURS}")
        is_fitted = verdict.reading and verdict.reading.data.fitted and truth.tracks
        log.warning(fault + ". That assumes that the fixes are right" * bool(is_fitted))
    return rows


def checked_survey(
    path: str | Path, site: Site, columns: Sequence[str], conventions: Collection[str]
) -> list[TruthRow]:
    """A survey's table, likewise. A row without a height has that of its UE."""
    rows = read_truth(path, site, columns, fill_heights=False)
    return with_heights(path, [*checked_truth(rows, site, conventions, must_fit=True)], site)


def is_of_truth(name: str) -> bool:
    """Whether a convention is one of these."""
    return name in (*AXES, *FITTED) or name.startswith(_FRAMES)


def _verdict(truth: Truth, named: Collection[str]) -> Verdict[Truth] | None:
    table: list[Kind[Truth]] = [
        partial(_offered, kind, False)
        for kind in _KINDS
        if not (named and any(each.name in named for each, _ in kind(truth)))
    ]
    # Several conventions together can bend any short walk onto poor fixes.
    given = misfit_of(truth)
    verdict = verdict_on(truth, [[kind] for kind in table] if given.fits else [table], misfit_of)
    if not verdict and truth.tracks and _error_m(truth) > PLACE_M:  # the floor may know better
        return _verdict(replace(truth, tracks=()), named)
    if not (verdict and verdict.reading and verdict.reading.data.fitted and truth.tracks):
        return verdict
    origins = (each for each, _ in _places(truth) if each.name == "origin")
    origin = next(origins, None)
    if not origin or _error_m(moved := origin.undo(truth)) > ALIKE * _error_m(verdict.reading.data):
        return verdict
    # A shift does as well, as it does for a late clock on a straight walk at a steady speed.
    if given.fits and not _is_wide(truth):
        return None
    if [each.name for each in verdict.reading.conventions] == ["clock"]:
        return verdict._replace(rival=Reading((origin,), moved, misfit_of(moved)))
    return verdict


def _is_wide(truth: Truth) -> bool:
    """Whether the walk goes further than poor fixes keep one bias."""
    return spread_m(paired_m(truth)[1]) > max(WIDE_M, _error_m(truth))


def _error_m(truth: Truth) -> float:
    return float(usual_m(np.subtract(*paired_m(truth))))


def _offered(kind: Callable[[Truth], Offers], every: bool, truth: Truth) -> list[Convention[Truth]]:
    return [convention for convention, is_likely in kind(truth) if is_likely or every]


def _time_units(truth: Truth) -> Offers:
    per_s, own = PER_STANDARD["s"], truth.units[1]
    fixes_s = max((float(np.ptp(track.times_s)) for track in truth.tracks), default=0.0)
    span_s = float(np.ptp(truth.times_s))

    def scaled(factor: float, words: str, name: str = "", remedy: str = "") -> Offers:
        undo = partial(_retimed, factor=factor)
        is_likely = fixes_s / LONGER < span_s * factor < fixes_s * LONGER
        yield Convention(words, undo, name, remedy), is_likely

    for unit in (unit for unit in per_s if unit != own):
        words = f"their times were in {NAMES[unit]}"
        yield from scaled(per_s[own] / per_s[unit], words, remedy=f"give --column time_{unit}")
    counts = truth.times_s[truth.sample]
    are_frames = not (counts % 1).any() and span_s > 2 * fixes_s
    for rate_hz in FRAME_RATES_HZ:
        words = f"their times counted frames, at a rate of {rate_hz} Hz"
        for convention, is_likely in scaled(1 / rate_hz, words, f"{_FRAMES}{rate_hz}"):
            yield convention, is_likely and are_frames


def _retimed(truth: Truth, factor: float) -> Truth:
    return replace(truth, times_s=truth.times_s * factor)


def _length_units(truth: Truth) -> Offers:
    per_m, own = PER_STANDARD["m"], truth.units[0]
    extent_m, floor_m = math.hypot(*truth.extent_m[:2]), truth.site.area.diagonal_m
    for unit in (unit for unit in LENGTH_UNITS if unit != own):
        factor = per_m[own] / per_m[unit]
        undo = partial(_rescaled, factor=factor)
        axes = "xy" if np.isnan(truth.places_m[:, 2]).all() else "xyz"
        flags = " ".join(f"--column {axis}_{unit}" for axis in axes)
        words = f"their lengths were in {NAMES[unit]}"
        yield Convention(words, undo, remedy=f"give {flags}"), _may_be_scaled(truth, factor)
    in_degrees = np.abs(truth.places_m[truth.sample, :2]).max() <= 360
    words = "they were degrees of latitude and longitude"
    remedy = "project them to metres in the site's frame"
    yield (
        Convention(words, _projected, remedy=remedy),
        in_degrees and 0 < extent_m * M_PER_DEG < 3 * floor_m,
    )


def _may_be_scaled(truth: Truth, factor: float) -> bool:
    """Any small unit would bring a shifted truth onto a floor that begins at the origin."""
    extent_m, floor_m = math.hypot(*truth.extent_m[:2]), truth.site.area.diagonal_m
    if extent_m * factor > 2 * floor_m or not _is_in_doubt(truth):
        return False
    scaled = _rescaled(truth, factor)
    if (extent_m > floor_m and extent_m * factor > PLACE_M) or (
        scaled.off_height_m < HEIGHT_SLACK_M < truth.off_height_m
    ):
        return True
    if truth.off_height_m < HEIGHT_SLACK_M < scaled.off_height_m:
        return False
    is_far_point = extent_m < PLACE_M < abs(scaled.plan_m[0]) and factor <= SMALL_UNIT_M
    return bool(truth.tracks or is_far_point)


def _is_in_doubt(truth: Truth) -> bool:
    """Without fixes, an odd height alone does not make a truth that is on the floor suspect."""
    return bool(truth.tracks) or not misfit_of(truth).fits


def _rescaled(truth: Truth, factor: float) -> Truth:
    return replace(truth, places_m=truth.places_m * factor)


def _projected(truth: Truth) -> Truth:
    """With either as the latitude, and put where it fits best."""
    readings = []
    for lon, lat in (truth.places_m.T[:2], truth.places_m.T[1::-1]):
        plan = (lon - lon[0]) * math.cos(math.radians(lat[0])) + 1j * (lat - lat[0])
        flat = truth.moved(M_PER_DEG * plan, "projected")
        readings += [each.undo(flat) for each, _ in _places(flat)] or [flat]
    return min(readings, key=lambda each: misfit_of(each).size)


def _axes(truth: Truth) -> Offers:
    for name, (order, words) in AXES.items():
        undo = partial(_with_axes, order=order.split())
        if name.startswith("y-up"):
            if np.isnan(truth.places_m[:, 2]).any():
                continue
            is_lower = undo(truth).off_height_m < truth.off_height_m / CLEARLY
            is_likely = _has_y_up(truth) or (is_lower and _is_in_doubt(truth))
        else:
            is_down = undo(truth).off_height_m < truth.off_height_m
            is_likely = is_down if order.endswith("-z") else _is_in_doubt(truth)
        yield Convention(words, undo, name), is_likely


def _has_y_up(truth: Truth) -> bool:
    """A UE stays at about one height."""
    return bool(truth.extent_m[2] > max(CLEARLY * truth.extent_m[1], PLACE_M))


def _with_axes(truth: Truth, order: Sequence[str]) -> Truth:
    columns = ["xyz".index(axis[-1]) for axis in order]
    signs = [-1 if axis[0] == "-" else 1 for axis in order]
    return replace(truth, places_m=truth.places_m[:, columns] * signs)


def _clock(truth: Truth) -> Offers:
    if not (truth.tracks and (found := lateness(truth))):
        return
    late_s = round(found.late_s, 3)
    amount = f"{abs(late_s):.3f} s" + f" ({abs(late_s) / 3600:.3g} h)" * (900 < abs(late_s) < 1e5)
    words = (
        f"their clock were {amount} {'later' if late_s > 0 else 'earlier'} than the fixes' clock"
    )
    may_lag = -LAG_S < late_s < 0
    words += ", or the fixes lagged by that" * may_lag
    done = f"shifted {amount} {'earlier' if late_s > 0 else 'later'} in time"
    new = replace(truth, times_s=truth.times_s - late_s, fitted=(*truth.fitted, done))
    is_smoothed = may_lag and truth.is_tracked and _error_m(new) > SMOOTHED_M
    is_likely = abs(late_s) >= LEAST_LATE_S and found.gain > (LAG_GAIN if is_smoothed else CLEARLY)
    yield Convention(words, lambda _: new, "clock"), is_likely


def _places(truth: Truth) -> Offers:
    """The fixes show an origin and a turn. The floor shows only that the origin is another."""
    if not truth.tracks:
        yield from _onto_floor(truth)
        return
    fixes_m, true_m = paired_m(truth)
    errors_m = [usual_m(fixes_m - true_m)]
    for name in ("origin", "turn") if len(fixes_m) else ():
        turn, shift_m = (each.item() for each in turn_and_shift(fixes_m, true_m, name == "turn"))
        shift = f"by {shift_m.real:z.3f} m in x and {shift_m.imag:z.3f} m in y"
        words, done = f"they had another origin, and were shifted {shift}", f"shifted {shift}"
        if name == "turn":
            done = f"rotated by {math.degrees(cmath.phase(turn)):z.1f} degrees, then {done}"
            words = f"they were in a turned frame, and were {done}"
        move_m = float(usual_m(turn * true_m + shift_m - true_m))
        errors_m.append(usual_m(fixes_m - turn * true_m - shift_m))
        is_likely = (
            move_m > max(LEAST_MOVE_M, LEAST_SIGMAS * truth.sigma_m)
            and errors_m[0] > CLEARLY * errors_m[-1]
            and errors_m[-2] > ALIKE * errors_m[-1]
            and (_is_wide(truth) or not misfit_of(truth).fits)
            and not (name == "turn" and _has_y_up(truth))
        )
        undo = partial(_moved, plan_m=turn * truth.plan_m + shift_m, words=done)
        yield Convention(words, undo, name), bool(is_likely)


def _onto_floor(truth: Truth) -> Offers:
    area, plan_m = truth.site.area, truth.plan_m[truth.sample]
    low_m, high_m = np.quantile([plan_m.real, plan_m.imag], [0.02, 0.98], axis=1)
    shift_m = complex(*(np.mean([area.x_m, area.y_m], axis=1) - (low_m + high_m) / 2))
    undo = partial(_moved, plan_m=truth.plan_m + shift_m, words="shifted")
    remedy = "shift them into the site's frame; rfloc evaluate finds the offset from fixes"
    yield Convention("they had another origin", undo, remedy=remedy), not misfit_of(truth).fits


def _moved(truth: Truth, plan_m: ComplexArray, words: str) -> Truth:
    return truth.moved(plan_m, words)


_KINDS = (_time_units, _axes, _length_units, _clock, _places)
