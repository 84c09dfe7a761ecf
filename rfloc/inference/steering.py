"""Pick each link's gain out of its report, at the delay and in the direction that a fix expects."""

import cmath
import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from operator import sub
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from rfloc.array.aliases import is_sparse
from rfloc.base.units import LIGHT_M_PER_S, ComplexArray, FloatArray
from rfloc.records.link import UNTIMED, Link
from rfloc.records.report import Placing
from rfloc.site.arrays import Array, arrays_of
from rfloc.site.schema import Site
from rfloc.site.section import Point

LEAST_JOINT = 3  # antennas


class Steered(Struct, frozen=True, gc=False):
    """One link's gain; where its array's middle is, with these sigmas; and its AP's number."""

    gain: complex
    place_m: Point
    sigmas_m: Point
    radio: int


class Joint(NamedTuple):
    """Antennas of one AP whose phases are known against each other: their ids, places and gains."""

    ap: str
    ids: list[str]
    antennas_m: FloatArray
    gains: ComplexArray
    wavenumber: float


class Expected(NamedTuple):
    """Where a fix has the UE, and the offset that its delays share."""

    place_m: Point
    offset_s: float


class _Hung(Struct, frozen=True):
    """An array as it hangs: its middle, the sigmas of that, and its antennas' offsets from it."""

    array: Array
    middle_m: Point
    sigmas_m: Point
    offsets_m: Sequence[Point]
    radio: int


class _Picked(Struct, frozen=True, gc=False):
    link: Link
    hung: _Hung
    gains: list[complex]  # by antenna
    carrier_hz: float
    delay_s: float


class Steerer:
    """Keeps the places of a site's antennas.

    Attributes:
        carrier_hz: At which all steered gains are given: that of the first one.
    """

    def __init__(self, site: Site) -> None:
        self._site, self.carrier_hz = site, 0.0
        self._arrays = {array.ap.id: array for array in arrays_of(site)}
        self._numbers = {ap.id: number for number, ap in enumerate(site.aps)}
        self._hung = lru_cache(maxsize=4 * len(self._arrays))(self._hung_as)
        wavelength_m = site.signal.wavelength_m
        self._sparse = {id for id, own in self._arrays.items() if is_sparse(own.ap, wavelength_m)}

    def steered(self, links: Sequence[Link], expected: Expected) -> dict[str, Steered]:
        """One gain for each array, as if it were one antenna at its middle."""
        found = {}
        for each in self._picked(links, expected):
            link, hung, gains, carrier_hz = each.link, each.hung, each.gains, each.carrier_hz
            self.carrier_hz = self.carrier_hz or carrier_hz
            gain = gains[0] if len(gains) == 1 else _beam(hung, gains, carrier_hz, expected.place_m)
            phase_rad = link.phase_rad + math.tau * (carrier_hz - self.carrier_hz) * each.delay_s
            gain *= cmath.rect(1.0, phase_rad)
            found[link.ap] = Steered(gain, hung.middle_m, hung.sigmas_m, hung.radio)
        return found

    def joints(self, links: Sequence[Link], expected: Expected | None) -> list[Joint]:
        """Those that can say more than their angles have, or where those have given no fix."""
        groups = dict[str, list[_Picked]]()
        wanted = [
            link for link in links if link.amplitude or not expected or link.ap in self._sparse
        ]
        for each in self._picked(wanted, expected):
            group = each.hung.array.radio if each.link.amplitude else each.link.ap
            groups.setdefault(group, []).append(each)
        joints = map(_joint, groups.values())
        return [joint for joint in joints if np.count_nonzero(joint.gains) >= LEAST_JOINT]

    def _picked(self, links: Sequence[Link], expected: Expected | None) -> Iterator[_Picked]:
        for link in links:
            report, gains = link.report, link.report.gains
            hung = self._hung(link.ap, link.turn_deg, report.placing)
            if not (hung and gains and gains.antennas == len(hung.offsets_m)):
                continue
            delay_s = first_s = report.paths[0].delay_s
            if expected and link.clock_variance_s2 != UNTIMED:
                away_m = math.dist(expected.place_m, hung.middle_m)
                delay_s = away_m / LIGHT_M_PER_S + expected.offset_s
            if values := gains.at(delay_s - first_s):
                yield _Picked(link, hung, values, gains.carrier_hz, delay_s)

    def _hung_as(self, id: str, turn_deg: float, placing: Placing | None) -> _Hung | None:
        if not (array := self._arrays.get(id)):
            return None
        site, tape_m = self._site, self._site.model.tape_m
        x_m, y_m, z_m = np.add(array.ap.position_m, placing.moved_m if placing else 0.0).tolist()
        sigmas_m = placing.sigmas_m if placing else (tape_m, tape_m, tape_m)
        offsets_m = array.ap.antennas_m(site.signal.wavelength_m, turn_deg)
        return _Hung(array, (x_m, y_m, z_m), sigmas_m, offsets_m, self._numbers[array.radio])


def _beam(hung: _Hung, gains: list[complex], carrier_hz: float, place_m: Point) -> complex:
    """The mean of the antennas' gains, each turned back by its way to the place."""
    towards_m = [*map(sub, place_m, hung.middle_m)]
    middle_m, wavenumber = math.hypot(*towards_m), math.tau * carrier_hz / LIGHT_M_PER_S
    return sum(
        gain * cmath.rect(1 / len(gains), wavenumber * (math.dist(towards_m, offset_m) - middle_m))
        for gain, offset_m in zip(gains, hung.offsets_m, strict=True)
    )


def _joint(group: list[_Picked]) -> Joint:
    arrays = [each.hung.array for each in group]
    ids = [f"{array.radio}/{number}" for array in arrays for number in array.antennas]
    antennas_m = [np.add(each.hung.middle_m, each.hung.offsets_m) for each in group]
    gains = [gain * (each.link.amplitude or 1.0) for each in group for gain in each.gains]
    wavenumber = math.tau * group[0].carrier_hz / LIGHT_M_PER_S
    return Joint(arrays[0].radio, ids, np.vstack(antennas_m), np.array(gains), wavenumber)
