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
_LIGHT_SQUARED = LIGHT_M_PER_S**2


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
        array = _array_of(
            (ap.facing_deg, ap.antennas, ap.spacing_m, ap.elements_m),
            link.turn_deg,
            carrier_hz,
            link.carrier_hz or carrier_hz,
        )
        report, clock_s2 = link.report, link.clock_variance_s2
        paths, first = report.paths, len(guesses) // GUESS_COLUMNS
        ranged, axes = clock_s2 != UNTIMED, array.cosines
        for path in paths:
            if path.cosine is None:
                axes = 0
            elif axes > 1:
                axes = min(axes, 1 + len(path.more_cosines))
        safe = array.safe if axes == array.cosines else math.inf
        for path, share in zip(paths, report.shares() if paths[1:] else (1.0,), strict=True):
            range_m = variance_m2 = 0.0
            if ranged:
                range_m = LIGHT_M_PER_S * (path.delay_s - common_s)
                variance_m2 = _LIGHT_SQUARED * (clock_s2 + path.delay_sigma_s**2)
            cosine, sigma = path.cosine or 0.0, path.cosine_sigma
            guess = [share, range_m, variance_m2, cosine, sigma * sigma, 0.0, 1.0, 0.0, 1.0]
            if path.more_cosines:
                for axis, (further, its_sigma) in enumerate(path.more_cosines, 1):
                    guess[COSINE + 2 * axis : COSINE + 2 * axis + 2] = further, its_sigma**2
            guesses += guess
            if abs(cosine) + 2 * sigma > safe:
                _add_aliases(guesses, guess, array.aliases, REAL_COSINE + 2 * sigma)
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


def _add_aliases(
    guesses: list[float], guess: list[float], aliases: tuple[tuple[float, ...], ...], reach: float
) -> None:
    """Repeat a guess in each direction within `reach` that looks alike to its array."""
    for shifts in aliases:
        if -reach < guess[COSINE] + shifts[0] < reach:
            alias = guess.copy()
            for axis, shift in enumerate(shifts):
                alias[COSINE + 2 * axis] += shift
            if len(shifts) == 1 or math.hypot(*alias[COSINE::2]) < reach:
                guesses += alias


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
