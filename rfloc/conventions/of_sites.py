"""The usual slips in a site file, and in setting up one AP. They apply to links of any source."""

import cmath
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import combinations
from typing import Any, TypeAlias

import numpy as np

from rfloc.base.text import quoted
from rfloc.base.units import LIGHT_M_PER_S, BoolArray
from rfloc.conventions.case import Case, editing
from rfloc.conventions.link_fit import range_errors_m
from rfloc.conventions.sample import Sample
from rfloc.conventions.trial import Convention, Table
from rfloc.files.tables.units import NAMES, PER_STANDARD
from rfloc.model.geometry import COSINES, RANGE, Z
from rfloc.site.arrays import arrays_of, with_arrays
from rfloc.site.schema import Ap

SUSPECTS = 6  # the APs that fit worst; an error in one spreads to a few others
DEGREE_M = 111_200.0  # of latitude
WIDEST_DEG = 0.1  # no building spans more

Conventions: TypeAlias = Iterator[Convention[Case[Any]]]
_Facings: TypeAlias = dict[str, tuple[str, Callable[[float], float]]]

# What `facing_deg` may have been taken to be, and ours from that.
_ALONG_AXES: _Facings = {
    "along the arrays' axes, towards the last antenna": ("90 less", lambda deg: deg - 90),
    "along the arrays' axes, towards the first antenna": ("90 more", lambda deg: deg + 90),
}
_FACINGS: _Facings = {
    "a compass heading, clockwise from +y": ("90 minus it", lambda deg: 90 - deg),
    "counted clockwise from +x": ("its negative", lambda deg: -deg),
    "that of the arrays' backs, or their antennas were numbered in reverse": (
        "180 more",
        lambda deg: deg + 180,
    ),
    **_ALONG_AXES,
    "in radians": ("it in degrees", math.degrees),
}


def lengths(case: Case[Any]) -> Conventions:
    places = np.array([ap.position_m[:Z] for ap in case.site.aps])
    if 0 < np.ptp(places, axis=0).max() < WIDEST_DEG and np.abs(places).max() <= 360:
        for order, latitude in (("longitude and latitude", 1), ("latitude and longitude", 0)):
            yield Convention(
                f"the APs' x and y were degrees of {order}",
                editing(partial(_projected, latitude, case.site.area.diagonal_m)),
                remedy="project them and [area] to metres east and north, as UTM does",
            )
    for unit in ("ft", "cm", "mm") if _has(case, RANGE) else ():
        yield Convention(
            f"the site file were in {NAMES[unit]}",
            editing(partial(_scaled, 1 / PER_STANDARD["m"][unit])),
            remedy="give its positions in metres",
        )


def heights(case: Case[Any]) -> Conventions:
    aps_m, ues_m = case.sample.places_m[Z], case.sample.heights_m
    if np.median(aps_m) * np.median(ues_m) < 0:
        yield Convention(
            "z pointed down, as in north-east-down, for the APs or the UEs",
            editing(lambda sample: sample._replace(heights_m=-sample.heights_m[:, ::-1])),
            remedy="give every z and height_m upwards, so that none is below the floor",
            is_mild=True,
        )
    elif not np.ptp(ues_m, axis=1).any() and (top_m := float(aps_m.max())) > 0:
        yield Convention(
            "the UE were not at its height_m",
            editing(lambda sample: sample._replace(heights_m=0 * sample.heights_m + (0, top_m))),
            remedy=f"mend that, or set height_m = [0, {top_m:g}] to have it estimated",
            is_mild=True,
        )


def facings(case: Case[Any]) -> Conventions:
    aps = with_arrays(case.site).aps if _has(case, COSINES) else ()
    for words, (instead, ours) in _FACINGS.items():
        # Antennas that are given along the site's axes stay where they are, whatever they face.
        turns_deg = {ap.id: ours(ap.facing_deg) - ap.facing_deg for ap in aps if not ap.points_m}
        # Angles from 0 to 180 would fit arrays that face along their walls, but lose their sign.
        is_sensible = words not in _ALONG_AXES or _inwards(case, turns_deg) > _inwards(case, {})
        if is_sensible and any(turn_deg % 360 for turn_deg in turns_deg.values()):
            yield Convention(
                f"facing_deg were {words}",
                editing(partial(_turned, turns_deg)),
                remedy=f"write {instead} for each AP",
            )


def one_ap(case: Case[Any]) -> Conventions:
    suspects, ids = _suspects(case), case.sample.ids
    for one, other in combinations(suspects, 2):
        own, others = (_arrays(case, ap) for ap in (one, other))
        if len(own) == len(others) and {*own, *others} <= {*ids}:
            swap = dict(zip(own + others, others + own, strict=True))
            yield Convention(
                f"{quoted(one.id)} and {quoted(other.id)} were exchanged",
                editing(partial(_renamed, swap)),
                remedy="check those APs' ids and positions",
                parts=(*swap,),
            )
    for ap in (ap for ap in suspects if ap.id in ids and _has(case, COSINES)):
        for turn_deg in (180, 90, -90):
            facing_deg = (ap.facing_deg + turn_deg) % 360
            reversed_ = ", or its antennas were numbered in reverse" * (turn_deg == 180)
            yield Convention(
                f"{quoted(ap.id)} faced {facing_deg:g} degrees{reversed_}",
                editing(partial(_turned, {ap.id: turn_deg})),
                remedy=f"turn its elements_m by {turn_deg} degrees"
                if ap.points_m
                else f"set its facing_deg = {facing_deg:g}",
                parts=(ap.id,),
            )


def lost_samples(has_files: bool, case: Case[Any]) -> Conventions:
    """Only for links that come from samples which share a counter."""
    sample, sample_m = case.sample, LIGHT_M_PER_S / case.site.signal.sample_rate_hz
    for ap in _suspects(case) if case.site.clock.mode != "free" else ():
        arrays = [id for id in (ap.id, *_arrays(case, ap)) if id in sample.ids]
        own = np.isin(sample.aps, [*map(sample.ids.index, arrays)]) & sample.measured[RANGE]
        if not own.any():
            continue
        others = sample._replace(measured=sample.measured & ~own)
        errors_m = range_errors_m(others, others)
        if count := round(float(np.median(errors_m[own])) / sample_m):
            mend = (
                f"give each file a core:global_index, with that AP's {abs(count)} "
                f"{'higher' if count < 0 else 'lower'} against the others'"
            )
            samples = "one sample" if abs(count) == 1 else f"{abs(count)} samples"
            yield Convention(
                f"the ranges of {quoted(ap.id)} were {abs(count) * sample_m:.1f} m too "
                + (
                    f"short, as when it has lost {samples}"
                    if count < 0
                    else f"long, which is {samples}"
                ),
                editing(partial(_shortened, count * sample_m, own)),
                remedy=f"{mend if has_files else 'restart it'}, or calibrate again",
                parts=(*dict.fromkeys(arrays),),
            )


SITE: Sequence[Table[Case[Any]]] = [lengths, heights], [facings], [one_ap]


def _has(case: Case[Any], quantities: int | slice) -> bool:
    return bool(case.sample.measured[quantities].any())


def _inwards(case: Case[Any], turns_deg: Mapping[str, float]) -> float:
    """How far the middle of the floor lies before the APs, if they were so turned."""
    middle_m = complex(*case.sample.floor_m.mean(axis=1))
    return sum(
        (
            (middle_m - complex(*ap.position_m[:Z]))
            / cmath.rect(1, math.radians(ap.facing_deg + turns_deg.get(ap.id, 0)))
        ).real
        for ap in case.site.aps
    )


def _arrays(case: Case[Any], ap: Ap) -> list[str]:
    return [ap.id] if ap.id in case.sample.ids else [a.ap.id for a in arrays_of(case.site, ap)]


def _suspects(case: Case[Any]) -> list[Ap]:
    """In the site's order."""
    parts = case.misfit.parts
    worst = {ap: max(parts.get(id, 0.0) for id in _arrays(case, ap)) for ap in case.site.aps}
    chosen = sorted(filter(worst.__getitem__, worst), key=worst.__getitem__)[-SUSPECTS:]
    return [ap for ap in case.site.aps if ap in chosen]


def _projected(latitude: int, diagonal: float, sample: Sample) -> Sample:
    """The area may be in degrees too, or in metres from another origin: it is near the APs."""
    north, east = sample.places_m[latitude], sample.places_m[1 - latitude]
    plan_m = DEGREE_M * np.array([east * math.cos(math.radians(north[0])), north])
    margin_m = diagonal * (DEGREE_M if diagonal < WIDEST_DEG else 1) / 4
    return sample._replace(
        places_m=np.vstack([plan_m, sample.places_m[Z]]),
        floor_m=np.column_stack([plan_m.min(axis=1) - margin_m, plan_m.max(axis=1) + margin_m]),
    )


def _scaled(factor: float, sample: Sample) -> Sample:
    """A UE's height may be in that unit too, or be the default, which is in metres."""
    ends_m = np.hstack([sample.heights_m, sample.heights_m * factor])
    return sample._replace(
        places_m=factor * sample.places_m,
        floor_m=factor * sample.floor_m,
        heights_m=np.column_stack([ends_m.min(axis=1), ends_m.max(axis=1)]),
    )


def _turned(turns_deg: Mapping[str, float], sample: Sample) -> Sample:
    x, y, z = sample.axes.swapaxes(0, 1)
    level = (x + 1j * y) * np.exp(1j * np.radians([turns_deg.get(id, 0) for id in sample.ids]))
    return sample._replace(axes=np.stack([level.real, level.imag, z], axis=1))


def _renamed(ids: Mapping[str, str], sample: Sample) -> Sample:
    known = {id: number for number, id in enumerate(sample.ids)}
    numbers = [known.get(ids.get(id, id), number) for id, number in known.items()]
    return sample._replace(aps=np.take(numbers, sample.aps))


def _shortened(by_m: float, links: BoolArray, sample: Sample) -> Sample:
    values = sample.values.copy()
    values[RANGE] -= by_m * links
    return sample._replace(values=values)
