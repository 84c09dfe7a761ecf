"""Turn an epoch's links into the arrays that the model takes."""

import math
from collections.abc import Sequence
from functools import lru_cache
from operator import add
from struct import pack
from typing import NamedTuple

import numpy as np

from rfloc.array.aliases import cosine_aliases
from rfloc.array.geometry import REAL_COSINE, array_axes
from rfloc.base.units import LIGHT_M_PER_S, FloatArray
from rfloc.model.geometry import Geometry
from rfloc.model.link import Measurements
from rfloc.records.link import Link
from rfloc.records.report import Placing, path_shares
from rfloc.site.arrays import with_arrays
from rfloc.site.schema import Site

QUANTITIES = 4  # a range and three cosines, at most
LEAST_VARIANCE = 1e-7
_NO_PEAK = [0.0] + [0.0] * QUANTITIES + [1.0] * QUANTITIES  # a share, values and variances


class _Array(NamedTuple):
    """An AP's place and three axes as twelve numbers, how many of those axes it measures along,
    and the shifts of its cosines that it cannot tell from 0. A first cosine within `safe` of
    0 has no such alias among the real directions."""

    numbers: list[float]
    cosines: int
    aliases: tuple[tuple[float, ...], ...]
    safe: float


class Tabulator:
    """Keeps the geometry of a site's arrays."""

    def __init__(self, site: Site) -> None:
        self._site = site
        # An older AP reports a sparse array as a whole, where a newer one divides it.
        self._aps = {ap.id: ap for ap in with_arrays(site).aps}
        self._array = lru_cache(maxsize=4 * len(self._aps))(self._array_of)
        # A range that is vaguer than the site is large says nothing, as from a single tone.
        self._vaguest_m2 = site.area.diagonal_m**2

    def measurements(
        self, links: Sequence[Link], origin_m: FloatArray, common_s: float = 0.0
    ) -> Measurements:
        """With places counted from `origin_m`, and delays from `common_s`. Give a link or more."""
        by_link: list[float] = []
        rows, count, most = [], 1, 1
        logs, counts = [0.0] * QUANTITIES, [1e-12] * QUANTITIES
        for link in links:
            errors, placing = link.report.errors, link.report.placing
            array = self._array(link.ap, link.turn_deg, link.carrier_hz, placing)
            peaks, cosines = _peaks(link, array, common_s)
            rows.append(peaks)
            ranged = peaks[1 + QUANTITIES] < self._vaguest_m2
            by_link += ranged, cosines > 0, cosines > 1, cosines > 2, cosines == 1
            by_link += errors.growth_m, errors.late_m
            by_link += array.numbers
            for quantity in range(not ranged, 1 + cosines):
                logs[quantity] += math.log(peaks[1 + QUANTITIES + quantity])
                counts[quantity] += 1
            count, most = max(count, 1 + cosines), max(most, len(peaks))
        padded: list[float] = []
        for peaks in rows:
            padded += peaks
            padded += _NO_PEAK * ((most - len(peaks)) // len(_NO_PEAK))

        table = _packed(padded).reshape(len(links), -1, len(_NO_PEAK)).T.copy()
        columns = _packed(by_link).reshape(len(links), -1).T.copy()
        vectors = columns[QUANTITIES + 3 :].reshape(QUANTITIES, 3, -1)
        return Measurements(
            Geometry(vectors[0] - origin_m[:, None], vectors[1:count]),
            measured=columns[:count] > 0,
            shares=table[0],
            values=table[1 : 1 + count],
            variances=table[1 + QUANTITIES : 1 + QUANTITIES + count],
            typical=np.array([math.exp(logs[k] / counts[k]) for k in range(count)]),
            growth_m=columns[QUANTITIES + 1],
            late_m=columns[QUANTITIES + 2],
            is_line=columns[QUANTITIES] > 0,
        )

    def _array_of(
        self, ap_id: str, turn_deg: float, carrier_hz: float | None, placing: Placing | None
    ) -> _Array:
        ap, signal = self._aps[ap_id], self._site.signal
        antennas_m = np.array(ap.antennas_m(signal.wavelength_m, turn_deg))
        axes = array_axes(antennas_m, ap.axis(turn_deg))
        wavelength_m = LIGHT_M_PER_S / (carrier_hz or signal.carrier_hz)
        aliases = _aliases(tuple(map(tuple, (antennas_m @ axes.T / wavelength_m).round(6))))
        if ap.antennas == 1:  # a table may still give its angles, as from an array of its own
            axes, aliases = np.array([ap.axis(turn_deg)]), ()
        place_m = map(add, ap.position_m, placing.moved_m if placing else (0.0,) * 3)
        numbers = [*place_m, *axes.ravel().tolist(), *[0.0] * (9 - axes.size)]
        safe = min((abs(shifts[0]) - REAL_COSINE for shifts in aliases or ()), default=math.inf)
        return _Array(numbers, 0 if aliases is None else len(axes), aliases or (), safe)


def _packed(numbers: list[float]) -> FloatArray:
    """In a third of the time that `np.array` takes."""
    return np.frombuffer(pack(f"{len(numbers)}d", *numbers))


def _peaks(link: Link, array: _Array, common_s: float) -> tuple[list[float], int]:
    """A link's peaks, each laid out as _NO_PEAK is; and how many cosines they have.

    They are those of its report, and each again in every real direction that looks alike.
    """
    paths, cosines = link.report.paths, array.cosines
    peaks: list[float] = []
    for path in paths:
        if path.cosine is None or len(path.more_cosines) < cosines - 1:
            cosines = 0 if path.cosine is None else 1 + len(path.more_cosines)
    safe = array.safe if cosines == array.cosines else math.inf
    least_m2 = LIGHT_M_PER_S**2 * min(link.clock_variance_s2, 1.0) + LEAST_VARIANCE
    for path, share in zip(paths, path_shares(paths), strict=False):
        delay_s, cosine, sigma = path.delay_s - common_s, path.cosine or 0.0, path.cosine_sigma
        range_m = LIGHT_M_PER_S * (delay_s if -1 < delay_s < 1 else 1.0)
        sigma_m = LIGHT_M_PER_S * path.delay_sigma_s
        variance = sigma * sigma + LEAST_VARIANCE if cosines else 1.0
        peak = [share, range_m, cosine, 0.0, 0.0, sigma_m * sigma_m + least_m2, variance, 1.0, 1.0]
        if cosines > 1:
            for axis, (further, its_sigma) in enumerate(path.more_cosines, 2):
                peak[1 + axis], peak[1 + QUANTITIES + axis] = further, its_sigma**2 + LEAST_VARIANCE
        peaks += peak
        if abs(cosine) + 2 * sigma > safe:
            reach, seen = REAL_COSINE + 2 * sigma, peak[2 : 2 + cosines]
            for shifts in array.aliases:
                if -reach < cosine + shifts[0] < reach:
                    peak[2 : 2 + cosines] = alias = [*map(add, seen, shifts)]
                    if math.hypot(*alias) < reach:
                        peaks += peak
    return peaks, cosines


@lru_cache(maxsize=64)
def _aliases(offsets: tuple[tuple[float, ...], ...]) -> tuple[tuple[float, ...], ...] | None:
    """A site's arrays are mostly alike."""
    return cosine_aliases(np.array(offsets))
