"""How other programs log ranges and angles."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import compress
from typing import TypeAlias

import numpy as np

from rfloc.base.text import quoted
from rfloc.base.units import LIGHT_M_PER_S
from rfloc.conventions.case import Case, Step, Stretches, editing, mapping
from rfloc.conventions.link_fit import range_errors_m
from rfloc.conventions.sample import with_free_offset
from rfloc.conventions.trial import Convention, Table
from rfloc.files.tables.rounds import Measured, Round, Row
from rfloc.files.tables.units import NAMES, PER_STANDARD
from rfloc.model.geometry import RANGE
from rfloc.site.arrays import with_arrays

Conventions: TypeAlias = Iterator[Convention[Case[Round]]]

LIKE = 30.0  # times larger or smaller than the site, ranges cannot be
LEARNT_BIASES = 2.0  # a common offset within so many of logged_bias_m is left to the tracker
WIDEST_DEG = 400.0  # a whole turn, and noise

# By name: what the ranges are, and ours over those.
_TIMES = {
    "nanoseconds": ("times of flight in nanoseconds", LIGHT_M_PER_S / 1e9),
    "seconds": ("times of flight in seconds", LIGHT_M_PER_S),
}
# By name: how the angles are counted, their sense, and where their zero lies if the AP faces f.
_BEARINGS: dict[str, tuple[str, int, Callable[[float], float]]] = {
    "clockwise": ("clockwise, or the antennas were numbered in reverse", -1, lambda f: f),
    "from-axis": ("from the array's axis, with 90 degrees at broadside", 1, lambda f: f - 90),
    "from-axis-clockwise": (
        "clockwise from the array's axis, with 90 degrees at broadside",
        -1,
        lambda f: f + 90,
    ),
    "from-x": ("from the site's +x axis, and not from each AP's facing", 1, lambda f: 0.0),
    "from-x-clockwise": ("clockwise from the site's +x axis", -1, lambda f: 0.0),
    "compass": ("as compass headings, clockwise from the site's +y", -1, lambda f: 90.0),
}


def tables_for(range_unit: str, angle_unit: str) -> Sequence[Table[Case[Round]]]:
    """For a table that was read in these units; "" where it has no such column."""
    tables: list[Table[Case[Round]]] = [
        (partial(_range_units, range_unit), _trips, _differences, _offset),
        (partial(_angle_units, angle_unit), _bearings),
    ]
    return [*compress(tables, (range_unit, angle_unit))]


def _range_units(unit: str, case: Case[Round]) -> Conventions:
    per_m = PER_STANDARD["m"]
    for other in ("m", "ft", "in", "dm", "cm", "mm"):
        if other != unit and _suits_site(factor := per_m[unit] / per_m[other], case):
            words = f"the ranges were in {NAMES[other]}, not {NAMES[unit]}"
            yield Convention(words, _times(factor), remedy=f"give --column range_{other}")
    for name, (words, factor) in _TIMES.items():
        if _suits_site(per_m[unit] * factor, case):
            yield Convention(f"the ranges were {words}", _times(per_m[unit] * factor), name)
    yield Convention("the ranges were half as long as they should be", _times(2.0), "halved")


def _suits_site(factor: float, case: Case[Round]) -> bool:
    """Whether the ranges would be of about the site's size, and so worth a trial."""
    epochs = ([row.measured.range_m for row in each.rows] for each in case.epochs)
    if not (known := [own for each in epochs if (own := [*filter(math.isfinite, each)])]):
        return False
    size, spread = np.median([(np.abs(own).max(), np.std(own)) for own in known], axis=0)
    diagonal_m = case.site.area.diagonal_m
    return bool(factor * size > diagonal_m / LIKE and factor * spread < diagonal_m * LIKE)


def _trips(case: Case[Round]) -> Conventions:
    words = "the ranges were round trips, and so twice too long"
    yield Convention(words, _times(0.5), "round-trip")


def _differences(case: Case[Round]) -> Conventions:
    yield Convention("the ranges had the other sign", _times(-1.0), "negated")
    fullest = max(case.epochs, key=lambda each: len(each.rows))
    order = [*dict.fromkeys(row.ap for each in (fullest, *case.epochs) for row in each.rows)]
    partners = {"pairs": ("the AP before it", -1), "pairs-next": ("the next AP", 1)}
    if any(row.measured.other_ap >= 0 for each in case.epochs for row in each.rows):
        partners = {"pairs": ("the other AP in its row", -1)}
    for name, (other, step) in partners.items():
        others = {ap: order[(at + step) % len(order)] for at, ap in enumerate(order)}
        words = "each range were the difference of a pair of APs"
        undo, negated = (mapping(partial(_from_pairs, sign, others)) for sign in (1, -1))
        yield Convention(f"{words}: its own less that of {other}", undo, name)
        yield Convention(f"{words}: that of {other} less its own", negated, f"{name}-negated")


def absent_reference(case: Case[Round]) -> Conventions:
    """Differences against one AP, which has no row of its own."""
    heard = {row.ap for each in case.epochs for row in each.rows}
    absent = [at for at in range(len(case.site.aps)) if at not in heard]
    if len(absent) == 1 and case.site.clock.mode != "shared":

        def with_zero(each: Round) -> Round:
            return each._replace(rows=[*each.rows, Row(each.time_s, absent[0], Measured(0.0))])

        words = f"the ranges were differences against {quoted(case.site.aps[absent[0]].id)}"
        yield Convention(words, mapping(with_zero), "against-absent", is_mild=True)


def _offset(case: Case[Round]) -> Conventions:
    if case.site.clock.mode != "shared" or not (ranged := case.sample.measured[RANGE]).any():
        return
    offset_m = np.median(range_errors_m(case.sample, with_free_offset(case.sample))[ranged])
    if abs(offset_m) > LEARNT_BIASES * case.site.model.logged_bias_m:
        yield Convention(
            "an epoch's ranges had a common offset, as from a delay, or as time differences "
            "against one AP have",
            editing(with_free_offset),
            remedy='set clock.mode = "aps" to have it fitted',
            is_mild=case.misfit.fits,
        )


def _angle_units(unit: str, case: Case[Round]) -> Conventions:
    per_deg = PER_STANDARD["deg"]
    for other in per_deg.keys() - {unit} if unit in per_deg else ():
        factor = per_deg[unit] / per_deg[other]
        rows = (row for each in case.epochs for row in each.rows)
        if any(abs(factor * row.measured.angle_deg) > WIDEST_DEG for row in rows):
            continue
        yield Convention(
            f"the angles were in {NAMES[other]}, not {NAMES[unit]}",
            partial(_reangled, factor, [0.0] * len(with_arrays(case.site).aps)),
            remedy=f"give --column angle_{other}",
        )


def _bearings(case: Case[Round]) -> Conventions:
    for name, (words, sense, zero_deg) in _BEARINGS.items():
        turns_deg = [zero_deg(ap.facing_deg) - ap.facing_deg for ap in with_arrays(case.site).aps]
        undo = partial(_reangled, sense, turns_deg)
        yield Convention(f"the angles were counted {words}", undo, name)


def _each_row(change: Step[Row], stretches: Stretches) -> Step[Case[Round]]:
    return mapping(lambda each: each._replace(rows=[*map(change, each.rows)]), stretches)


def _times(factor: float) -> Step[Case[Round]]:
    def scaled(row: Row) -> Row:
        range_m, sigma_m = factor * row.measured.range_m, abs(factor) * row.measured.range_sigma_m
        return row._replace(measured=row.measured._replace(range_m=range_m, range_sigma_m=sigma_m))

    return _each_row(scaled, (abs(factor), 1.0))


def _reangled(factor: float, turns_deg: Sequence[float], case: Case[Round]) -> Case[Round]:
    def changed(row: Row) -> Row:
        angle_deg = factor * row.measured.angle_deg + turns_deg[row.ap]
        return row._replace(measured=row.measured.at_angle(angle_deg))

    # Misfits are in cosines, which change little along the array's axis.
    rows = [row for each in case.epochs for row in each.rows if math.isfinite(row.measured.cosine)]
    before, after = (
        sum(abs(math.cos(math.radians(row.measured.angle_deg))) for row in own)
        + len(rows) / 10
        + 1e-9
        for own in (rows, map(changed, rows))
    )
    # Angles wrap, so those that were read too large have no more precision to lose.
    return _each_row(changed, (1.0, max(abs(factor), 1.0) * after / before))(case)


def _from_pairs(sign: int, others: Mapping[int, int], heard: Round) -> Round:
    """Ranges but for a common offset, by least squares:  range[ap] - range[other] = value."""
    if not (rows := [row for row in heard.rows if not math.isnan(row.measured.range_m)]):
        return heard
    pairs = [
        (ap, int(link.other_ap) if link.other_ap >= 0 else others.get(ap, ap))
        for _, ap, link in rows
    ]
    aps = _most_linked(pairs)
    design = [[(ap == one) - (ap == other) for ap in aps] for one, other in pairs]
    ranges_m = np.linalg.lstsq(design, [sign * row.measured.range_m for row in rows])[0].tolist()
    found = dict(zip(aps, ranges_m, strict=True))
    own = {ap: Row(heard.time_s, ap, Measured()) for ap in aps} | {r.ap: r for r in heard.rows}
    return heard._replace(
        rows=[
            row._replace(measured=row.measured._replace(range_m=found.get(ap, math.nan)))
            for ap, row in own.items()
        ]
    )


def _most_linked(pairs: Sequence[tuple[int, int]]) -> list[int]:
    """The largest group of APs that pairs connect. Another group would have its own offset."""
    groups: list[set[int]] = []
    for pair in pairs:
        linked = [group for group in groups if not group.isdisjoint(pair)]
        groups = [group for group in groups if group not in linked] + [set(pair).union(*linked)]
    return max(map(sorted, groups), key=lambda group: len(group))
