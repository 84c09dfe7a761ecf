"""What an epoch's APs said of one UE, as the two tables that the kernels take."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from msgspec.structs import astuple

from rfloc.base.kernels import kernel
from rfloc.base.units import LIGHT_M_PER_S, FloatArray
from rfloc.positioning.aliases import cosine_aliases
from rfloc.records.link import UNTIMED, Link
from rfloc.site.arrays import array_axes
from rfloc.site.schema import Ap

FARTHEST_M = 1e6  # ranges and sigmas are clipped to this, so that single precision holds them
REAL_COSINE = 1.1  # errors of phase can push a direction a little past the array's ends
LEVER_M = 4.0  # the distance at which an angle's sigma is compared with a range's

# A link's columns. Its guesses are the rows from FIRST to before END, the likeliest first. SIGMA
# is their typical one, in metres. AXES counts its cosines, and each has a unit vector from AXIS on.
AP, LINK_COLUMNS = 0, 20
RANGED, AXES, FIRST, END, SIGMA, FLOOR, GROWTH, LATE, AXIS = range(3, 12)
# A guess's columns. A cosine and its variance follow for each axis, from COSINE on.
WEIGHT, RANGE, VARIANCE, COSINE, GUESS_COLUMNS = 0, 1, 2, 3, 9
_NO_COSINES = (0.0, 1.0) * 3


class Evidence(NamedTuple):
    """Each link is a mixture of guesses at its direct path. The columns are named above."""

    links: FloatArray
    guesses: FloatArray


class Array(NamedTuple):
    """An AP's axes, as nine numbers, and the shifts of its cosines that it cannot tell from 0.

    A first cosine within `safe` of 0 has no such alias among the real directions.
    """

    cosines: int
    axes: tuple[float, ...]
    aliases: tuple[tuple[float, ...], ...]
    safe: float


def evidence_of(
    links: Sequence[tuple[Ap, Link]], carrier_hz: float, common_s: float = 0.0
) -> Evidence:
    """Tabulate links whose delays are `common_s` more than they need be. Each gets one row."""
    rows: list[float] = []
    guesses: list[float] = []
    for ap, link in links:
        array = _array(ap, link.turn_deg, carrier_hz, link.carrier_hz or carrier_hz)
        report, first = link.report, len(guesses) // GUESS_COLUMNS
        ranged, axes = link.clock_variance_s2 != UNTIMED, array.cosines
        for path in report.paths:
            axes = min(axes, 0 if path.cosine is None else 1 + len(path.more_cosines))
        for path, share in zip(report.paths, report.shares(), strict=True):
            range_m = variance_m2 = 0.0
            if ranged:
                range_m = LIGHT_M_PER_S * (path.delay_s - common_s)
                variance_m2 = LIGHT_M_PER_S**2 * (link.clock_variance_s2 + path.delay_sigma_s**2)
            guesses += share, range_m, variance_m2, path.cosine or 0.0, path.cosine_sigma**2
            for cosine, sigma in path.more_cosines:
                guesses += cosine, sigma**2
            guesses += _NO_COSINES[2 + 2 * len(path.more_cosines) :]
            if (
                axes == array.cosines
                and abs(path.cosine or 0.0) + 2 * path.cosine_sigma > array.safe
            ):
                _add_aliases(guesses, array.aliases)
        end = len(guesses) // GUESS_COLUMNS
        rows += *ap.position_m, ranged, axes, first, end, 0, *astuple(report.errors), *array.axes
    return _summarised(rows, guesses)


def evidence_of_ranges(ranges: Sequence[tuple[Ap, float]], sigma_m: float) -> Evidence:
    rows: list[float] = []
    guesses: list[float] = []
    for number, (ap, range_m) in enumerate(ranges):
        rows += *ap.position_m, True, 0, number, number + 1, *(0.0,) * 13
        guesses += 1.0, range_m, sigma_m**2, *_NO_COSINES
    return _summarised(rows, guesses)


def _add_aliases(guesses: list[float], aliases: tuple[tuple[float, ...], ...]) -> None:
    """Repeat the last guess in each real direction that looks alike to its array."""
    last = len(guesses) - GUESS_COLUMNS
    cosine, reach = guesses[last + COSINE], REAL_COSINE + 2 * math.sqrt(guesses[last + COSINE + 1])
    for shifts in aliases:
        if abs(cosine + shifts[0]) < reach:
            alias = guesses[last : last + GUESS_COLUMNS]
            for axis, shift in enumerate(shifts):
                alias[COSINE + 2 * axis] += shift
            if math.hypot(*alias[COSINE::2]) < reach:
                guesses += alias


def _array(ap: Ap, turn_deg: float, site_hz: float, carrier_hz: float) -> Array:
    key = ap.facing_deg, ap.antennas, ap.spacing_m, ap.elements_m
    return _array_of(key, turn_deg, site_hz, carrier_hz)


@lru_cache(maxsize=4096)
def _array_of(key: tuple[object, ...], turn_deg: float, site_hz: float, carrier_hz: float) -> Array:
    names = "facing_deg", "antennas", "spacing_m", "elements_m"
    ap = Ap(id="ap", position_m=(0, 0, 0), **dict(zip(names, key, strict=True)))  # type: ignore[arg-type]
    antennas_m = np.array(ap.antennas_m(LIGHT_M_PER_S / site_hz, turn_deg))
    axes = array_axes(antennas_m, ap.axis(turn_deg))
    aliases = cosine_aliases(antennas_m @ axes.T * carrier_hz / LIGHT_M_PER_S)
    if ap.antennas == 1:  # a table may still give its angles, as from an array of its own
        axes, aliases = np.array([ap.axis(turn_deg)]), ()
    padded = np.vstack([axes, np.zeros((3 - len(axes), 3))])
    safe = min((abs(shifts[0]) - REAL_COSINE for shifts in aliases or ()), default=math.inf)
    count = 0 if aliases is None else len(axes)
    return Array(count, tuple(padded.ravel().tolist()), aliases or (), safe)


def _summarised(rows: list[float], guesses: list[float]) -> Evidence:
    evidence = Evidence(
        np.array(rows, float).reshape(-1, LINK_COLUMNS),
        np.array(guesses, float).reshape(-1, GUESS_COLUMNS),
    )
    _summarise(*evidence)
    return evidence


@kernel
def _summarise(links: FloatArray, guesses: FloatArray) -> None:
    """Clip what single precision could not hold, and fill in each link's typical sigma."""
    for link in links:
        total = logs = 0.0
        for guess in guesses[int(link[FIRST]) : int(link[END])]:
            guess[RANGE] = min(max(guess[RANGE], -FARTHEST_M), FARTHEST_M)
            guess[VARIANCE] = min(max(guess[VARIANCE], 1e-6), FARTHEST_M)
            for column in range(COSINE + 1, GUESS_COLUMNS, 2):
                guess[column] = max(guess[column], 1e-7)
            variance = guess[VARIANCE] if link[RANGED] else guess[COSINE + 1] * LEVER_M**2
            total, logs = total + guess[WEIGHT], logs + guess[WEIGHT] * math.log(variance)
        link[SIGMA] = math.sqrt(math.exp(logs / total) + (link[GROWTH] / 2) ** 2)
